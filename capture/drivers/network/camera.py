"""An RTSP, HTTP or other stream as a camera."""

import time
from collections import deque
from dataclasses import replace
from typing import Any

import av
from av.video.reformatter import VideoReformatter

from capture.camera import Camera, Traits, Trigger
from capture.drivers.frozen import FrozenWatch
from capture.drivers.network.clock import MOST_LATE_NS
from capture.drivers.network.link import SILENCE_S, Link
from capture.drivers.network.timing import Timekeeper
from capture.drivers.settings import CameraSettings
from capture.errors import CameraError
from capture.files.pictures import from_video
from capture.formats import pixel_format
from capture.frames import Event, Frame
from capture.passwords import redacted
from capture.pixels import frame_from_array, to_mono

_KEY_FRAME_S = 20  # the longest wait for one
_QUIET_S = 600  # before a warning is given again
_NO_CONTROLS = "its exposure and gain cannot be set from here. Use its own web page."


class NetworkCamera(Camera):
    traits = Traits(times_frames=True, hides_delay=True, slack_s=SILENCE_S, patience_s=_KEY_FRAME_S)

    def __init__(self, settings: CameraSettings) -> None:
        self._settings, self._url = settings, settings.device or ""
        self.name = redacted(self._url)
        self._link: Link | None = None
        self._told_s: dict[str, float] = {}

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        try:
            self._link = Link(self._url)
        except CameraError as error:
            raise CameraError(f"Cannot open {self.name}: {error}") from None
        self._times, self._frozen = Timekeeper(has_times=self._link.has_times), FrozenWatch()
        self._converter, self._ready = VideoReformatter(), deque[Frame | Event]()
        self._count, self._is_whole = 0, True
        warnings = [] if trigger == "free" else ["it takes no trigger over the network, and runs free."]
        return warnings + self.expose(self._settings.exposure_us, self._settings.gain_db)

    def expose(self, exposure_us: float | None, gain_db: float | None) -> list[str]:
        return [] if exposure_us is gain_db is None else [_NO_CONTROLS]

    def features(self) -> dict[str, Any]:
        return self._link.facts if self._link else {}

    def poll(self) -> Frame | Event | None:
        if not self._ready and self._link and (taken := self._link.take()):
            self._take(self._link, *taken)
            for topic in list(self._times.warnings):
                self._warn(topic, self._times.warnings.pop(topic))
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def _take(self, link: Link, packet: Any, arrival_ns: int, ready_ns: int) -> None:
        """After damage, or when decoding has fallen behind, it skips to the next key frame."""
        self._times.arrived(link.in_ns(packet.pts), arrival_ns)
        is_behind = time.perf_counter_ns() - ready_ns > MOST_LATE_NS
        if is_behind and self._count:
            self._warn("slow", "this computer decodes its stream too slowly. Choose a smaller size or rate in it.")
        self._is_whole = (self._is_whole or packet.is_keyframe) and not (is_behind or packet.is_corrupt)
        try:
            pictures = link.codec.decode(packet) if self._is_whole else []
        except av.FFmpegError:
            pictures, self._is_whole = [], False
        for picture in pictures:
            if picture.is_corrupt:
                self._is_whole = False
                continue
            time_ns, lost = self._times.taken(stamp_ns := link.in_ns(picture.pts))
            if time_ns is not None:
                self._deliver(from_video(picture, link.codec, self._converter), time_ns, stamp_ns, packet)
            if lost:
                self._ready.append(Event("lost", count=lost))

    def _deliver(self, frame: Frame, time_ns: int, stamp_ns: int | None, packet: Any) -> None:
        settings = self._settings
        if not self._link or not self._link.has_times:
            self._frozen.observe(bytes(packet), frame.data)
        if not self._count and (settings.width or frame.width, settings.height or frame.height) != frame.size:
            self._warn("size", f"it sends {frame.width}x{frame.height}. Choose the size in its own web page.")
        if (settings.pixel_format or "").upper() in ("GREY", "Y16"):
            frame = frame_from_array(to_mono(frame.data), bits=pixel_format(frame.pixel_format).bits)
        self._count, self.drift = self._count + 1, self._times.clock.drift
        self._ready.append(
            replace(
                frame,
                linear=frame.linear if settings.linear is None else settings.linear,
                frame_id=self._count,
                time_ns=time_ns,
                device_time_ns=stamp_ns if self._times.is_stamped else None,
            )
        )

    def _warn(self, topic: str, text: str) -> None:
        if time.perf_counter() > self._told_s.get(topic, -_QUIET_S) + _QUIET_S:
            self._told_s[topic] = time.perf_counter()
            self._ready.append(Event("warning", text, topic=f"{self.name} {topic}"))
