"""`duolux.open`: restored frames from a rig, a recording, files or any SDK, for other programs."""

import os
from pathlib import Path
from typing import Unpack

from capture.files.layout import Layout
from capture.iterables import Iterables, Shots
from capture.recording.format import Compression
from capture.recording.reader import is_recording
from duolux.calibrating.store import calibration_text, load_calibration
from duolux.errors import UsageError
from duolux.launch.background import Stream
from duolux.launch.jobs import files_job, frames_job, rig_job
from duolux.recordings.replay import Replay, choose_range
from duolux.rigs.rigfile import load_rig
from pipeline.options import Keywords, Preset

Location = str | os.PathLike[str]


def open(
    source: Location | Shots,
    color: Location | Shots | None = None,
    *,
    preset: Preset | None = None,
    calibration: Location | None = None,
    record: Location | None = None,
    compress: Compression | None = None,
    overwrite: bool = False,
    undistort: bool = False,
    size: tuple[int, int] | None = None,
    fps: float = 30,
    mono_topic: str | None = None,
    color_topic: str | None = None,
    live: bool = False,
    **options: Unpack[Keywords],
) -> Stream:
    """Frames of a rig file, of a recording or bag, or of mono footage with its `color` footage. Use it in `with`.

    Footage is a path, or an iterable of `(pixels, time_ns)` from any SDK, which `live` lets restoration skip.
    The keywords are the commands' flags of those names, and the options of `Restorer`; see docs/api.md.
    """
    known, kept = (None if path is None else Path(path) for path in (calibration, record))
    if not isinstance(source, str | os.PathLike):
        if color is None or isinstance(color, str | os.PathLike):
            raise UsageError("Give a path, two paths, or two iterables of (pixels, time_ns): mono, then colour.")
        if size or mono_topic or color_topic:
            raise UsageError("size and the topics describe files, not iterables. Drop them.")
        layout = _layout(options, None)
        frames, rest = Iterables(source, color, layout, live=live), {**layout.options, **options}
        rest |= {"compress": compress, "overwrite": overwrite, "undistort": undistort}
        return Stream(frames_job(frames, preset or "live", known, kept, **rest))
    if live or not isinstance(color, str | os.PathLike | None):
        raise UsageError("Give two iterables of (pixels, time_ns), or only paths and no `live`.")
    first = Path(source)
    if color is None and not is_recording(first):
        if first.is_dir() or (first.is_file() and first.suffix.lower() not in (".yaml", ".yml", ".txt", "")):
            raise UsageError(f"{first} is not a rig file or a recording. For footage, give the colour path too.")
        if options.get("bits") or options.get("bayer") or size or mono_topic or color_topic:
            raise UsageError("bayer, bits, size and the topics describe footage, not a rig. Drop them.")
        job = rig_job(
            load_rig(first),
            first,
            preset=preset,
            calibration=known,
            record=kept,
            compress=compress,
            overwrite=overwrite,
            undistort=undistort,
            **options,
        )
        return Stream(job)
    if record is not None or compress is not None:
        raise UsageError("Only a rig or two iterables can be recorded. Drop `record` and `compress`.")
    layout = _layout(options, size)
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


def _layout(options: Keywords, size: tuple[int, int] | None) -> Layout:
    """Takes what describes the frames out of the restorer's options."""
    bayer, bits = options.pop("bayer", None), options.pop("bits", None)
    return Layout(bayer=bayer, size=size, bits=bits, linear=options.get("linear") is True)
