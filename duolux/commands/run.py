"""`duolux run`"""

from dataclasses import replace
from typing import Annotated

import typer

from duolux.commands.groups import Look, Watching, Writing
from duolux.commands.options import (
    PRESET_OPTION,
    Calibration,
    Compress,
    Record,
    RigFile,
    Undistort,
)


def run(
    rig: RigFile,
    *,
    writing: Writing,
    record: Record = None,
    compress: Compress = None,
    no_restore: Annotated[bool, typer.Option("--no-restore", help="Only capture and record.")] = False,
    preset: Annotated[str | None, PRESET_OPTION] = None,
    look: Look,
    calibration: Calibration = None,
    undistort: Undistort = False,
    watching: Watching,
) -> None:
    """Run a rig live, until Ctrl-C or a limit."""
    from duolux.rigs.rigfile import load_rig

    plan, config = writing.plan(watching, rig, calibration), load_rig(rig)
    plan = replace(plan, split_mb=config.record.split_mb, split_minutes=config.record.split_minutes)
    plan.check(record)
    from duolux.launch.foreground import run_in_foreground
    from duolux.launch.jobs import rig_job

    job = rig_job(
        config,
        rig,
        preset=preset,
        calibration=calibration,
        restore=not no_restore,
        record=record,
        compress=compress,
        overwrite=plan.overwrite,
        pre_roll=plan.preview,
        undistort=undistort,
        **look.options(),
    )
    run_in_foreground(job, plan)
