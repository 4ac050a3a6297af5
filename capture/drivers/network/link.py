"""One connection to a stream. A thread of its own takes the packets, so that decoding delays no arrival."""

import time
from collections.abc import Iterator
from contextlib import suppress
from queue import Empty, Full, Queue
from threading import Event as Flag
from threading import Thread
from typing import Any

import av

from capture.errors import CameraError
from capture.limits import MOST_PIXELS

OPEN_S, SILENCE_S = 8.0, 3.0
_MOST_PACKETS = 512
_PROBING = {"analyzeduration": "500000", "fpsprobesize": "0"}  # the decoder finds out the rest
# A second track would make FFmpeg shift the times when the camera first reports its wall clock.
_RTSP = {"rtsp_flags": "prefer_tcp", "allowed_media_types": "video"}
_NO_TIMESTAMPS = 0x80  # a flag of FFmpeg's formats
_BARE = ("_pipe", "mjpeg", "mpjpeg", "image2", "h264", "hevc", "rawvideo")  # FFmpeg makes their times up
_UNFRAMED = ("rtsp", "sdp", "rtp", "mpegts", "h264", "hevc")  # FFmpeg ends their frames only when the next begins


class Link:
    def __init__(self, url: str) -> None:
        scheme, _, rest = url.partition("://")
        options = _PROBING | (_RTSP if scheme.lower().startswith("rtsp") else {})
        try:
            self._container = av.open(
                f"{scheme.lower()}://{rest}", container_options=options, timeout=(OPEN_S, SILENCE_S)
            )
        except (av.FFmpegError, OSError, ValueError) as error:  # its text would hold the URL, and so the password
            raise CameraError(_refusal(error)) from None
        streams, form = self._container.streams.video, self._container.format
        if not streams or streams[0].codec_context is None:
            self._container.close()
            raise CameraError("it holds no video that FFmpeg can decode. Check the URL, or choose H.264 in the camera.")
        self._stream, self.codec = streams[0], streams[0].codec_context
        self.codec.options = {"max_pixels": str(MOST_PIXELS)}
        self.has_times = not (form.flags & _NO_TIMESTAMPS or form.name.endswith(_BARE))
        self.facts = {"container": form.name, "codec": self.codec.name, "has_times": self.has_times}
        self._is_held = form.name in _UNFRAMED and self.codec.name in ("h264", "hevc", "mpeg4")
        self._packets: Queue[tuple[Any, int, int]] = Queue(_MOST_PACKETS)
        self._trouble, self._closed = "its stream ended.", Flag()
        self._thread = Thread(target=self._receive, name="duolux-camera", daemon=True)
        self._thread.start()

    def take(self) -> tuple[Any, int, int] | None:
        """A packet, its arrival, and when FFmpeg handed it on; or None after a short wait."""
        is_over = not self._thread.is_alive()
        try:
            return self._packets.get(timeout=0.02)
        except Empty:
            if is_over:
                raise CameraError(self._trouble) from None
            return None

    def in_ns(self, pts: int | None) -> int | None:
        return None if pts is None or not self._stream.time_base else round(pts * self._stream.time_base * 10**9)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        with suppress(av.FFmpegError, OSError):
            self._container.close()

    def _receive(self) -> None:
        for arrival in self._arrivals():
            while not self._closed.is_set():
                with suppress(Full):
                    self._packets.put(arrival, timeout=0.1)
                    break
            else:
                return

    def _arrivals(self) -> Iterator[tuple[Any, int, int]]:
        """A stored video, which has a length, is taken at its own pace."""
        began_ns, before_ns = None, 0
        try:
            for packet in filter(lambda own: own.size, self._container.demux(self._stream)):
                if self._container.duration and (due_ns := self.in_ns(packet.dts)) is not None:
                    began_ns = began_ns or time.perf_counter_ns() - due_ns
                    self._closed.wait(min((began_ns + due_ns - time.perf_counter_ns()) / 1e9, 1))
                now_ns = time.perf_counter_ns()
                yield packet, before_ns or now_ns, now_ns
                before_ns = now_ns * self._is_held
        except av.ExitError:
            self._trouble = "it is silent; check its link and power."
        except (av.FFmpegError, OSError, IndexError) as error:
            self._trouble = f"its stream broke off ({getattr(error, 'strerror', None) or 'it changed its tracks'})."


def _refusal(error: Exception) -> str:
    reason = getattr(error, "strerror", None) or "the URL is not valid"
    if isinstance(error, av.HTTPUnauthorizedError | av.HTTPForbiddenError):
        return (
            "it refuses the login. Check the user name and password, with @ as %40, / as %2F and # as %23; and let it "
            "take MD5 digests, since FFmpeg cannot give one of SHA-256."
        )
    if isinstance(error, av.ExitError):
        reason = f"no answer in {OPEN_S:g} s"
    return f"{reason.rstrip('.')}. Check the URL, and that the camera is on and has room for another viewer."
