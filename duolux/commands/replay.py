"""`duolux replay`"""

from dataclasses import replace
from typing import Annotated

import typer

from duolux.commands.groups import Look, Pixels, Recorded, Stretch, Watching, Writing
from duolux.commands.options import Calibration, Preset, Undistort, given


def replay(
    *,
    recorded: Recorded,
    writing: Writing,
    preset: Preset = "best",
    calibration: Calibration = None,
    stretch: Stretch,
    paced: Annotated[bool, typer.Option("--paced", help="No faster than it was recorded.")] = False,
    pixels: Pixels,
    look: Look,
    undistort: Undistort = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the work out over a Dask cluster.")
    ] = None,
    watching: Watching,
) -> None:
    """Restore a recording. With no output, browse it in the console. An interrupted replay into a folder resumes."""
    from duolux.calibrating.store import calibration_text
    from duolux.launch.foreground import run_in_foreground
    from duolux.outputs.folder import resume_index
    from duolux.recordings.replay import Replay, choose_range
    from duolux.running.terminal import say

    plan = writing.plan(watching, recorded.recording, calibration)
    work = Replay(
        path=recorded.recording.resolve(),
        topics=recorded.topics,
        layout=pixels.layout(),
        preset=preset,
        calibration=calibration_text(calibration) if calibration else None,
        options=look.options() | given(undistort=undistort or None),
    )
    footage = work.open()
    indexes = choose_range(footage, stretch.start, stretch.end)[: None if plan.every_s else plan.frames]
    plan = replace(plan, identity=f"{work} {footage.notes.get('id')} {indexes} {plan.duration_s} {plan.every_s}")
    plan.check()
    browsing = plan.preview and not plan.targets and not plan.every_s
    linger = browsing and not (plan.frames or plan.duration_s or plan.report)
    if plan.duration_s:
        indexes = range(indexes.start, min(indexes.stop, footage.index_at(plan.duration_s, indexes.start)))
    plan = replace(plan, frames=plan.frames if plan.every_s else None, duration_s=None)
    if scheduler:
        from duolux.recordings.cluster import replay_on_cluster

        replay_on_cluster(work, indexes, plan, scheduler)
        return
    is_alone = len(plan.targets) == len(plan.files) == 1  # any other output needs every frame
    may_resume = is_alone and not (plan.overwrite or plan.every_s)
    if may_resume and (resumed := resume_index(plan.files[0], plan.identity or "", plan.suffix_of(plan.files[0]))):
        say(f"Resuming at pair {resumed}.")
        indexes = range(min(resumed, indexes.stop - 1), indexes.stop)
    run_in_foreground(work.job(footage, indexes, paced=paced or browsing, seekable=browsing, linger=linger), plan)
