"""`duolux.open`: restored frames from a rig, a recording or files, for other programs."""

import os
from pathlib import Path
from typing import Unpack

from capture.files.layout import Layout
from capture.recording.reader import is_recording
from duolux.calibrating.store import calibration_text, load_calibration
from duolux.errors import UsageError
from duolux.recordings.replay import Replay, choose_range
from duolux.rigs.job import rig_job
from duolux.rigs.rigfile import load_rig
from duolux.running.background import Stream
from duolux.running.files import files_job
from pipeline.options import Keywords, Preset

Location = str | os.PathLike[str]


def open(
    source: Location,
    color: Location | None = None,
    *,
    preset: Preset | None = None,
    calibration: Location | None = None,
    record: Location | None = None,
    overwrite: bool = False,
    undistort: bool = False,
    size: tuple[int, int] | None = None,
    fps: float = 30,
    mono_topic: str | None = None,
    color_topic: str | None = None,
    **options: Unpack[Keywords],
) -> Stream:
    """Frames of a rig file, of a recording or bag, or of mono footage with its `color` footage. Use it in `with`.

    The keywords are the commands' flags of those names, and the options of `Restorer`; see docs/api.md.
    """
    first, known = Path(source), None if calibration is None else Path(calibration)
    if color is None and not is_recording(first):
        if first.is_dir() or (first.is_file() and first.suffix.lower() not in (".yaml", ".yml", ".txt", "")):
            raise UsageError(f"{first} is not a rig file or a recording. For footage, give the colour path too.")
        if options.get("bits") or options.get("bayer") or size or mono_topic or color_topic:
            raise UsageError("bayer, bits, size and the topics describe footage, not a rig. Drop them.")
        kept = None if record is None else Path(record)
        job = rig_job(
            load_rig(first),
            first,
            preset=preset,
            calibration=known,
            record=kept,
            overwrite=overwrite,
            undistort=undistort,
            **options,
        )
        return Stream(job)
    if record is not None:
        raise UsageError("Only a rig can be recorded. Drop `record`.")
    bayer, bits = options.pop("bayer", None), options.pop("bits", None)
    layout = Layout(bayer=bayer, size=size, bits=bits, linear=options.get("linear") is True)
    rest = {"undistort": undistort, **options}
    if color is not None:
        return Stream(files_job(first, Path(color), layout, fps, preset or "best", load_calibration(known), rest))
    work = Replay(
        path=first,
        topics=(mono_topic, color_topic),
        layout=layout,
        preset=preset or "best",
        calibration=calibration_text(known) if known else None,
        options=rest,
    )
    footage = work.open()
    return Stream(work.job(footage, choose_range(footage, None, None)))
