"""`duolux run`"""

from pathlib import Path
from typing import Annotated

import typer

from duolux.commands import options as shared
from duolux.settings import Settings


def run(
    rig: Annotated[Path, typer.Argument(metavar="RIG.yaml", help="The rig file, as `duolux init` writes it.")],
    output: shared.Output = None,
    record: shared.Record = None,
    no_restore: Annotated[bool, typer.Option("--no-restore", help="Only capture and record.")] = False,
    preset: Annotated[str | None, shared.PRESET_OPTION] = None,
    calibration: shared.Calibration = None,
    undistort: shared.Undistort = False,
    frames: shared.Frames = None,
    duration: shared.Duration = None,
    report: shared.Report = None,
    log: shared.Log = None,
    overwrite: shared.Overwrite = False,
    no_preview: shared.NoPreview = False,
    host: shared.Host = "127.0.0.1",
    port: shared.Port = None,
) -> None:
    """Run a rig live, until Ctrl-C or a limit."""
    from duolux.config import load_rig

    config = load_rig(rig)
    from duolux.live import run_rig
    from duolux.outputs.guard import refuse_clashes

    inputs = tuple(filter(None, (rig, calibration)))
    refuse_clashes([path for path in (record, output, report, log) if path], inputs)
    settings = Settings(
        output=output,
        overwrite=overwrite,
        frames=frames,
        duration_s=duration,
        report=report,
        log=log,
        preview=not no_preview,
        host=host,
        port=port,
        inputs=inputs,
    )
    run_rig(
        config,
        rig,
        settings,
        preset=preset,
        calibration_path=calibration,
        record=record,
        restore=not no_restore,
        undistort=undistort,
    )
