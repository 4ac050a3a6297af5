"""Two videos as a source, paired by their time since the first frame."""

from collections.abc import Generator, Iterator
from pathlib import Path
from threading import Event as Flag

import av
import numpy as np

from capture.errors import SourceError
from capture.files.images import refuse_oversize
from capture.frames import LABELS, ROLES, Event, Frame, FramePair
from capture.pairing import pair_streams
from capture.pixels import frame_from_array

VIDEO_SUFFIXES = (".mp4", ".mkv", ".mov", ".avi", ".m4v", ".webm", ".mts", ".mpg", ".wmv")
_SHORTFALL_S = 0.5  # a video that ends this much before its stated length was cut


class Videos:
    live = False

    def __init__(self, mono: Path, color: Path) -> None:
        self._paths = mono, color
        self.length = min(_stated_frames(mono), _stated_frames(color)) or None

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        alone = dict.fromkeys(ROLES, 0)
        for item in pair_streams(*map(_read_video, self._paths)):
            if stop.is_set():
                return
            if isinstance(item, Event) and item.role:
                alone[item.role] += 1
            yield item
        for role in filter(alone.get, ROLES):
            yield Event("warning", f"{alone[role]} frames of the {LABELS[role]} video have no partner.")


def _unreadable(path: Path) -> SourceError:
    return SourceError(f"{path} is cut short, damaged or not a video. Copy or export it again.")


def _stated_frames(path: Path) -> int:
    try:
        with av.open(str(path.resolve())) as container:
            stream = container.streams.video[0]
            refuse_oversize(path, stream.width * stream.height)
            return stream.frames
    except (av.FFmpegError, IndexError) as error:
        raise _unreadable(path) from error


def _read_video(path: Path) -> Iterator[Frame]:
    try:
        with av.open(str(path.resolve())) as container:
            stream, first_s, seconds = container.streams.video[0], None, -1.0
            period_s = 1 / float(stream.guessed_rate or 30)
            for index, frame in enumerate(container.decode(stream)):
                seconds = index * period_s if frame.time is None else frame.time
                first_s = seconds if first_s is None else first_s
                deep = frame.format.components[0].bits > 8
                names = ("gray", "gray16le") if frame.format.name.startswith("gray") else ("rgb24", "rgb48le")
                pixels = np.ascontiguousarray(
                    np.rot90(frame.to_ndarray(format=names[deep]), round(frame.rotation / 90))
                )
                yield frame_from_array(pixels, frame_id=index, time_ns=round((seconds - first_s) * 1e9))
            stated_s = float(stream.duration * stream.time_base) if stream.duration and stream.time_base else None
            if stated_s is None and len(container.streams) == 1:
                stated_s = (container.duration or 0) / av.time_base
            if first_s is None or seconds + 2 * period_s + _SHORTFALL_S < (stated_s or 0):
                raise _unreadable(path)
    except av.FFmpegError as error:
        raise _unreadable(path) from error
