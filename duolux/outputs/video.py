"""MP4 (H.264) and lossless MKV (FFV1). Both keep each frame's real time, and play even if the writer is killed."""

import math
import os
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from capture.frames import Event
from capture.recording.parts import later_parts, part_path
from duolux.outputs import yuv
from duolux.outputs.fitting import fitted
from duolux.outputs.images import to_eight_bits
from duolux.outputs.tags import Tags
from duolux.outputs.timing import frame_rate
from duolux.running.protocols import RestoredFrame

_TICKS = 90_000  # a second
_PAUSE_NS, _PAUSE_STEPS, _LONGEST_NS = 60 * 10**9, 20, 3600 * 10**9  # a pause exceeds the first two, or the third
_BT709, _SRGB, _RGB, _LIMITED, _FULL = 1, 13, 0, 1, 2  # FFmpeg's codes for colour tags
# Each half second is closed as a fragment or cluster of its own, and handed to the system at once.
_MP4 = {"movflags": "empty_moov+default_base_moof", "frag_duration": "500000", "flush_packets": "1"}
_MKV = {"cluster_time_limit": "500", "flush_packets": "1"}
# A constant quantiser: to keep a constant rate factor, x264 would first analyse each frame, at twice the cost.
_H264 = {"qp": "17", "preset": "ultrafast", "tune": "zerolatency"}
# Live, it leaves restoration most of the computer, and spends less on the grain that is left.
_LIVE_H264 = _H264 | {"qp": "20", "threads": str(max((os.cpu_count() or 1) // 2, 1))}


class VideoOutput:
    def __init__(self, path: Path, *, live: bool = False) -> None:
        self._live, self._first_index, self.size = live, 0, 0  # bytes of its pictures
        self.path, self._lossless = path, path.suffix.lower() == ".mkv"
        self._first: np.ndarray | None = None  # held until the second frame tells the rate
        self._container: Any = None
        self._shape, self._start_ns = tuple[int, ...](), 0
        self._converter = VideoReformatter()
        self._ticks, self._is_scaling = -_TICKS, False
        self._metadata, self._last_ns, self._least_step_ns, self._has_paused = dict[str, str](), 0, _LONGEST_NS, False
        self._news: list[Event] = []

    def write(self, restored: RestoredFrame) -> None:
        self.add(restored.picture, restored.pair.time_ns, restored.pair.index, Tags.of(restored.pair, restored.name))

    def add(self, rgb: np.ndarray, time_ns: int, index: int = 0, tags: Tags | None = None) -> None:
        """`index` is that of its pair, and tells how many were skipped."""
        if not self._shape:
            self._first, self._shape, self._start_ns, self._first_index = rgb, rgb.shape, time_ns, index
            self._metadata, self._last_ns = tags.metadata() if tags else {}, time_ns
            return
        if not self._lossless:
            self._shorten_pause(time_ns - self._last_ns)
        self._last_ns = time_ns
        self._begin((time_ns - self._start_ns) // max(index - self._first_index, 1))
        if rgb.shape != (shape := self._shape) and not self._is_scaling:
            text = f"The frames change size. They are scaled to the {shape[1]}x{shape[0]} of {self.path.name}."
            self._news.append(Event("notice", text))
        self._is_scaling |= rgb.shape != shape
        self._encode(fitted(rgb, shape), time_ns - self._start_ns)

    def pending(self) -> list[Event]:
        return [self._news.pop() for _ in range(len(self._news))]

    def close(self) -> None:
        self._begin(10**9 // 30)
        if self._container is not None:
            with self._container as container:
                self._container = None
                self._mux(container, None)

    def _shorten_pause(self, step_ns: int) -> None:
        """Players would stand still through it, and MP4 cannot count beyond some hours."""
        if step_ns > min(max(_PAUSE_NS, _PAUSE_STEPS * self._least_step_ns), _LONGEST_NS):
            self._start_ns += step_ns - 10**9
            text = f"{self.path.name} shortens long pauses to a second. MKV and folders keep the true times."
            self._news += [Event("notice", text)] * (not self._has_paused)
            self._has_paused = True
        elif step_ns > 0:
            self._least_step_ns = min(self._least_step_ns, step_ns)

    def _begin(self, period_ns: int) -> None:
        """Opens the file with the first frame, if that is still held."""
        rgb, self._first = self._first, None
        if rgb is None:
            return
        height, width = rgb.shape[:2]
        rate = frame_rate(period_ns)
        self._container = av.open(str(self.path.resolve()), "w", container_options=_MKV if self._lossless else _MP4)
        self._container.metadata.update(self._metadata)
        stream = self._stream = self._container.add_stream(
            "ffv1" if self._lossless else "libx264", rate, {} if self._lossless else _LIVE_H264 if self._live else _H264
        )
        codec = stream.codec_context
        codec.width, codec.height, codec.time_base = width, height, Fraction(1, _TICKS)
        codec.color_primaries, codec.color_trc = _BT709, _SRGB
        self._period_s = 1 / rate
        if self._lossless:
            codec.pix_fmt, codec.colorspace, codec.color_range = (
                "gray16le" if rgb.ndim == 2 else "bgr0" if rgb.dtype == np.uint8 else "gbrp16le",
                _RGB,
                _FULL,
            )
        else:  # halved chroma, which every player takes, needs even sides
            codec.pix_fmt, codec.colorspace, codec.color_range = (
                "yuv444p" if width % 2 or height % 2 else "yuv420p",
                _BT709,
                _LIMITED,
            )
            if rgb.dtype != np.uint8 and not self._live:  # MKV is too slow to advise for a live run
                self._news.append(Event("notice", f"{self.path.name} holds 8 bits. MKV and folders keep all 16."))
        self._encode(rgb, 0)

    def _encode(self, rgb: np.ndarray, since_first_ns: int) -> None:
        frame = self._converted(rgb)
        self._ticks = max(round(since_first_ns * _TICKS / 1e9), self._ticks + _TICKS // 1000)
        frame.pts, frame.time_base = self._ticks, Fraction(1, _TICKS)
        self._mux(self._container, frame)

    def _converted(self, rgb: np.ndarray) -> av.VideoFrame:
        if not self._lossless and yuv.fits(rgb):
            return av.VideoFrame.from_numpy_buffer(yuv.to_yuv(rgb), format="yuv420p")
        if rgb.ndim == 2:
            return av.VideoFrame.from_ndarray(rgb, format="gray16le")
        rgb = rgb if self._lossless else to_eight_bits(rgb)
        frame = av.VideoFrame.from_ndarray(rgb, format="rgb24" if rgb.dtype == np.uint8 else "rgb48le")
        tags: dict[str, Any] = {} if self._lossless else {"dst_colorspace": "ITU709", "dst_color_range": "MPEG"}
        return self._converter.reformat(frame, format=self._stream.codec_context.pix_fmt, **tags)

    def _mux(self, container: Any, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = round(self._period_s / packet.time_base)
            self.size += packet.size
            container.mux(packet)


class SplitVideo:
    """A video in parts that are named like a recording's, and that each play alone."""

    def __init__(self, path: Path, split_mb: float | None, split_minutes: float | None, *, live: bool) -> None:
        self._path, self._live, self._parts = path, live, 1
        self._limits = (split_mb or math.inf) * 1e6, (split_minutes or math.inf) * 60e9
        self._part, self._step = VideoOutput(path, live=live), 0
        self._began_ns: int | None = None

    def write(self, restored: RestoredFrame) -> None:
        time_ns, part = restored.pair.time_ns, self._part
        if self._began_ns is None:
            self._began_ns = time_ns
            for stale in later_parts(self._path) if min(self._limits) < math.inf else []:  # leave was given
                stale.unlink()
        elif part.size + self._step > self._limits[0] or time_ns - self._began_ns >= self._limits[1]:
            part.close()
            self._parts, self._began_ns = self._parts + 1, time_ns
            part = self._part = VideoOutput(part_path(self._path, self._parts), live=self._live)
        size = part.size
        part.write(restored)
        self._step = part.size - size

    def pending(self) -> list[Event]:
        return self._part.pending()

    def close(self) -> None:
        self._part.close()
