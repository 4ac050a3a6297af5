"""`duolux replay`"""

from pathlib import Path
from typing import Annotated

import typer

from duolux.commands import options as shared
from duolux.settings import Settings

Recording = Annotated[Path, typer.Argument(metavar="FILE.mcap", help="A recording's first part, or a ROS 2 bag.")]
Start = Annotated[str | None, typer.Option(metavar="N|SECONDSs", help="The first pair, such as 120 or 4.5s.")]
End = Annotated[str | None, typer.Option(metavar="N|SECONDSs", help="The pair before which to stop.")]
Topic = Annotated[str | None, typer.Option(metavar="TOPIC", help="Of a bag with other image topics too.")]


def replay(
    recording: Recording,
    output: shared.Output = None,
    preset: shared.Preset = "best",
    calibration: shared.Calibration = None,
    start: Start = None,
    end: End = None,
    frames: shared.Frames = None,
    duration: shared.Duration = None,
    paced: Annotated[bool, typer.Option("--paced", help="No faster than it was recorded.")] = False,
    linear: shared.Linear = False,
    white_balance: shared.WhiteBalance = None,
    tone: shared.Tone = None,
    undistort: shared.Undistort = False,
    mono_topic: Topic = None,
    color_topic: Topic = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Share the work out over a Dask cluster.")
    ] = None,
    report: shared.Report = None,
    log: shared.Log = None,
    overwrite: shared.Overwrite = False,
    no_preview: shared.NoPreview = False,
    host: shared.Host = "127.0.0.1",
    port: shared.Port = None,
) -> None:
    """Restore a recording. With no output, browse it in the console. An interrupted replay into a folder resumes."""
    from dataclasses import replace

    from capture.recording.playback import Playback
    from duolux.calibrations import calibration_text
    from duolux.launch import launch
    from duolux.outputs.folder import resume_index
    from duolux.replaying import Replay, choose_range, lead_in
    from duolux.terminal import say

    options = shared.look(white_balance, tone) | shared.given(linear=linear or None, undistort=undistort or None)
    text = calibration_text(calibration) if calibration else None
    job = Replay(
        path=recording.resolve(), topics=(mono_topic, color_topic), preset=preset, calibration=text, options=options
    )
    footage = job.open()
    indexes = choose_range(footage, start, end)[:frames]
    settings = Settings(
        output=output,
        overwrite=overwrite,
        duration_s=duration,
        report=report,
        log=log,
        preview=not no_preview,
        host=host,
        port=port,
        job=f"{job} {footage.notes.get('id')} {indexes} {duration}",
        inputs=(recording,),
    )
    settings.check()
    if duration:
        indexes = range(indexes.start, min(indexes.stop, footage.index_at(duration, indexes.start)))
        settings = replace(settings, duration_s=None)
    if scheduler:
        from duolux.cluster import replay_on_cluster

        replay_on_cluster(job, indexes, settings, scheduler)
        return
    if not overwrite and (resumed := resume_index(output, settings.job or "")) is not None:
        say(f"Resuming at pair {resumed}.")
        indexes = range(lead_in(resumed, indexes.start), indexes.stop)
    browsing = output is None and not no_preview
    linger = browsing and not (frames or duration or report)
    source = Playback(footage, indexes, paced=paced or browsing, seekable=browsing, linger=linger)
    launch(source, job.developer(footage), settings, controls={"playback": source})
