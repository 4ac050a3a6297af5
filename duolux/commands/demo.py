"""`duolux demo`"""

from dataclasses import replace
from itertools import chain, count
from pathlib import Path

from duolux.commands.groups import Look, Watching, Writing
from duolux.commands.options import Compress, Preset, Record

DEMO_S = 10


def demo(
    *,
    writing: Writing,
    preset: Preset = "live",
    look: Look,
    record: Record = None,
    compress: Compress = None,
    watching: Watching,
) -> None:
    """Run the live loop on a simulated low-light rig. It stops after 10 seconds unless told otherwise."""
    from duolux.calibrating.restorer import CalibratedRestorer
    from duolux.launch.foreground import run_in_foreground
    from duolux.launch.jobs import rig_job
    from duolux.launch.progress import compiling
    from duolux.launch.rehearsal import RATES, rehearse
    from duolux.launch.warming import warm_engine
    from duolux.outputs.comparison import Comparison
    from duolux.rigs.rigfile import RigConfig
    from duolux.running.terminal import say
    from duolux.storage.guard import claim

    plan = writing.plan(watching)
    if not plan.outputs:
        names = chain(["duolux-demo"], (f"duolux-demo-{number}" for number in count(2)))
        plan = replace(plan, outputs=(next(Path(name) for name in names if not Path(name).exists()) / "restored.mp4",))
    if plan.frames is plan.duration_s is None:
        plan = replace(plan, duration_s=DEMO_S)
    pictures = [_picture_beside(path) for path in plan.outputs if isinstance(path, Path)][:1]
    plan.check(record, *pictures)
    for picture in pictures:
        claim(picture, overwrite=plan.overwrite)
    camera = {"driver": "simulated"}
    restorer = CalibratedRestorer(preset, **look.options())
    warm_engine(paper=plan.preview or preset == "paper", progress=compiling)
    if (fps := rehearse(restorer)) < RATES[0]:
        say(f"The cameras run at {fps} fps, to leave this computer time to spare.")
    config = RigConfig.model_validate({"mono": camera, "color": camera, "sync": {"fps": fps}})
    job = rig_job(
        config, None, restore=False, record=record, compress=compress, overwrite=plan.overwrite, pre_roll=plan.preview
    )
    job = replace(job, restorer=restorer)
    run_in_foreground(job, plan, sinks=[Comparison(picture, job.newest, look.rotate or 0) for picture in pictures])
    for picture in filter(Path.exists, pictures):
        say(f"Wrote {picture}")


def _picture_beside(output: Path) -> Path:
    """Beside a folder rather than in it, so that the folder holds frames alone."""
    from duolux.storage.guard import output_kind

    name = "before-after.png" if output.name == "restored.mp4" else f"{output.resolve().stem}-before-after.png"
    return (output.resolve() if output_kind(output) == "folder" else output).with_name(name)
