"""`duolux demo`"""

from itertools import chain, count
from pathlib import Path

from duolux.commands import options as shared
from duolux.settings import Settings

DEMO_S = 10


def demo(
    output: shared.Output = None,
    preset: shared.Preset = "live",
    frames: shared.Frames = None,
    duration: shared.Duration = None,
    record: shared.Record = None,
    report: shared.Report = None,
    log: shared.Log = None,
    overwrite: shared.Overwrite = False,
    no_preview: shared.NoPreview = False,
    host: shared.Host = "127.0.0.1",
    port: shared.Port = None,
) -> None:
    """Run the live loop on a simulated low-light rig. It stops after 10 seconds unless told otherwise."""
    from duolux.config import RigConfig
    from duolux.live import run_rig
    from duolux.outputs.comparison import Comparison
    from duolux.outputs.guard import claim, output_kind
    from duolux.terminal import say

    if output is None:
        names = chain(["duolux-demo"], (f"duolux-demo-{number}" for number in count(2)))
        output = next(Path(name) for name in names if not Path(name).exists()) / "restored.mp4"
    # Beside a folder rather than in it, so that the folder holds frames alone.
    name = "before-after.png" if output.name == "restored.mp4" else f"{output.resolve().stem}-before-after.png"
    picture = (output.resolve() if output_kind(output) == "folder" else output).with_name(name)
    settings = Settings(
        output=output,
        overwrite=overwrite,
        frames=frames,
        duration_s=DEMO_S if frames is duration is None else duration,
        report=report,
        log=log,
        preview=not no_preview,
        host=host,
        port=port,
    )
    settings.check()
    claim(picture, overwrite=overwrite)
    camera = {"driver": "simulated"}
    rig = {"mono": camera, "color": camera, "sync": {"fps": 30}}
    run_rig(RigConfig.model_validate(rig), None, settings, preset=preset, record=record, sinks=[Comparison(picture)])
    if picture.exists():
        say(f"Wrote {picture}")
