"""One video, in whatever container FFmpeg finds by its content."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import av
from av.video.reformatter import VideoReformatter

from capture.errors import SourceError
from capture.files.colorspace import HDR_NAMES
from capture.files.details import clock_at
from capture.files.orientation import upright
from capture.files.pictures import from_video, orientation
from capture.frames import Event, Frame, WallClock
from capture.limits import MOST_PIXELS, refuse_oversize

_SHORTFALL_S = 0.5  # a video that ends this much before its stated length was cut
_STATE_THEIR_LENGTH = ("mov", "matroska", "avi")
_NOT_FOOTAGE = ("tty", "hls", "dash", "concat", "imf", "sdp", "bin", "adf", "idf", "xbin")  # texts, and lists of others
_NO_TIMESTAMPS = 0x80  # a flag of FFmpeg's formats
_GUESSED_RATE = 25  # what FFmpeg says where a file says nothing


def _nameless(path: Path) -> io.FileIO:
    """FFmpeg would believe a name's ending, and read a pattern into its % signs."""
    file = io.FileIO(path)
    file.name = ""
    return file


def _pixels(stream: Any) -> int:
    return stream.codec_context.width * stream.codec_context.height if stream.codec_context else 0


def _clock(metadata: dict[str, str]) -> WallClock | None:
    """Our own comment has the zone too."""
    for name in ("comment", "COMMENT", "creation_time"):
        with suppress(KeyError, ValueError, OverflowError):
            if (time := datetime.fromisoformat(metadata[name])).year >= 2000 and time.tzinfo:
                return WallClock(clock_at(time, 0).epoch_ns) if name == "creation_time" else clock_at(time, 0)
    return None


class Video:
    """`period_ns` is None where the file tells no times. `form` names a container that FFmpeg would not guess."""

    def __init__(self, path: Path, form: str | None = None) -> None:
        self.path, self._form = path, form
        self.news: list[Event] = []
        with self._opened() as (container, stream):
            refuse_oversize(path, _pixels(stream))
            name, rate = container.format.name, stream.guessed_rate or stream.average_rate
            is_bare = bool(container.format.flags & _NO_TIMESTAMPS) or name.endswith(
                ("_pipe", "mjpeg", "ser", "image2")
            )
            if is_bare:
                rate = stream.codec_context.framerate or rate
            self._has_times, self.count = not is_bare, stream.frames or None
            self.period_ns = float(1e9 / rate) if rate and not (is_bare and rate == _GUESSED_RATE) else None
            self.clock = _clock(container.metadata)
            if curve := HDR_NAMES.get(stream.codec_context.color_trc):
                self.news.append(Event("notice", f"{path.name} is HDR ({curve}). It is brought to sRGB."))

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """FFmpeg may read no other file or address, as a playlist would have it do."""
        options = {"protocol_whitelist": "none"}
        try:
            with _nameless(self.path) as file, av.open(file, "r", self._form, container_options=options) as container:
                streams = [own for own in container.streams.video if not own.disposition & own.disposition.attached_pic]
                if container.format.name in _NOT_FOOTAGE or not streams:
                    raise SourceError(f"{self.path} holds no picture or video. Check that it is the right file.")
                if streams[0].codec_context is None:
                    raise SourceError(
                        f"FFmpeg has no decoder for the video in {self.path}. Convert it to H.264 or FFV1."
                    )
                stream = max(streams, key=_pixels)
                stream.codec_context.options = {"max_pixels": str(MOST_PIXELS)}
                yield container, stream
        except (av.FFmpegError, OSError) as error:
            raise SourceError(
                f"{self.path} is no picture or video that FFmpeg knows, or it is cut short. "
                "Check the file; for bare sensor data, end its name in .raw and give --size."
            ) from error

    def frames(self) -> Iterator[Frame]:
        """Timed from the first."""
        with self._opened() as (container, stream):
            converter, first_s, seconds, count, turn = VideoReformatter(), None, 0.0, 0, 0
            for picture in self._pictures(container, stream):
                refuse_oversize(self.path, picture.width * picture.height)
                step_s = (self.period_ns or 1e9 / 30) / 1e9 * bool(count)
                seconds = picture.time if self._has_times and picture.time is not None else seconds + step_s
                first_s, count = seconds if first_s is None else first_s, count + 1
                turn = turn or orientation(picture)
                frame = upright(from_video(picture, stream.codec_context, converter), turn)
                yield replace(frame, frame_id=count - 1, time_ns=round((seconds - first_s) * 1e9))
            if not count:
                raise SourceError(f"{self.path} holds no frame that can be decoded. Copy or export it again.")

    def _pictures(self, container: Any, stream: Any) -> Iterator[Any]:
        """A stream that was joined midway begins with packets that cannot be decoded."""
        end_s, failures, packets, stated_s = 0.0, 0, 0, 0.0
        for packet in container.demux():
            if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
                end_s = max(end_s, float((stamp + (packet.duration or 0)) * packet.time_base))
            if packet.stream.index == stream.index:
                packets += packet.size > 0
                try:
                    yield from packet.decode()
                except av.InvalidDataError:
                    failures += 1
                except av.ArgumentError as error:  # the decoder's answer to a frame over `max_pixels`
                    raise SourceError(
                        f"{self.path} has a frame of an impossible size, or over {MOST_PIXELS // 10**6} megapixels. "
                        "Export it again, smaller."
                    ) from error
        if container.format.name.startswith(_STATE_THEIR_LENGTH) and not packets >= stream.frames > 0:
            stated_s = (container.duration or 0) / av.time_base
            if container.format.name == "avi":  # FFmpeg shortens its duration to what is left
                stated_s = float(stream.frames * stream.time_base)
        if end_s + 2 * (self.period_ns or 0) / 1e9 + _SHORTFALL_S < stated_s:
            raise SourceError(f"{self.path} is cut short: it ends at {end_s:.1f} of {stated_s:.1f} s. Copy it again.")
        if failures:
            self.news.append(Event("warning", f"{failures} frames of {self.path.name} could not be decoded."))
