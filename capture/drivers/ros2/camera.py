"""An image topic as a camera."""

import time
from collections import deque
from contextlib import closing, suppress
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from capture.cadence import Cadence
from capture.camera import Camera, Traits, Trigger
from capture.drivers.ros2 import bus
from capture.drivers.ros2.lens import Lens
from capture.drivers.ros2.topics import IMAGES, full_name
from capture.drivers.settings import CameraSettings
from capture.errors import CameraError, SourceError
from capture.frames import Event, Frame, Role
from capture.recording.encodings import is_depth, shows_full_range, to_frame
from capture.recording.stores import Stored
from capture.sharedclock import MOST_LATE_S, SharedClock

SILENCE_S = 3.0  # or five frame times
_MOST_SILENCE_S = 60.0
_DEPTH = 15  # messages that wait out a busy computer
_LENS_S = 1.0  # between looks at the calibration, once it has had that long to come
_FIRST_LENS_S = 0.2  # for which the first frame waits for its camera_info
_LOSS_FRAMES, _MOST_LOST = 100, 5
_BUFFER = Path("/proc/sys/net/core/rmem_max")


class TopicCamera(Camera):
    """`clock` is shared by the topics of one rig."""

    traits = Traits(times_frames=True, hides_delay=True, slack_s=MOST_LATE_S, patience_s=float("inf"))

    def __init__(self, role: Role, settings: CameraSettings, clock: SharedClock) -> None:
        self.name, self._role, self._settings, self._clock = full_name(settings.topic or ""), role, settings, clock
        self._images: bus.Subscription | None = None
        self._lens: Lens | None = None
        self._is_loss_told, self._is_full_range, self._silence_s = False, False, SILENCE_S

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        self._bus, deadline = bus.join(), time.perf_counter() + bus.DISCOVERY_S
        while not (found := [own for own in self._bus.publishers() if own.topic == self.name]):
            if time.perf_counter() > deadline:
                raise CameraError(self._unpublished())
            time.sleep(0.02)
        if found[0].kind not in IMAGES:
            raise SourceError(f"{self.name} carries {found[0].kind}, not images. {self._choices()}")
        self._publisher, self._lens = found[0], Lens(self._bus, self.name)
        self._lens.refresh()
        self._cadence, self._looked_s = Cadence(), 0.0
        self._count, self._news, self._losses = 0, deque[Event](), deque[int](maxlen=_LOSS_FRAMES)
        self._silence_s, self._first_s = max(self._silence_s, 5 / (fps or 30)), 0.0
        return [] if trigger == "free" else ["it takes no trigger from here; its own driver decides."]

    def expose(self, exposure_us: float | None, gain_db: float | None) -> list[str]:
        return [] if exposure_us is gain_db is None else ["a topic has no exposure or gain. Set them in its driver."]

    def features(self) -> dict[str, Any]:
        return self._publisher._asdict() | self._bus.environment._asdict() | {"rmem_max": _buffer_bytes()}

    def poll(self) -> Frame | Event | None:
        if self._news:
            return self._news.popleft()
        if self._images is None:  # only now, or its first frames would have waited for the other camera to open
            self._images, self._heard_s = self._bus.subscribe(self.name, _DEPTH), time.perf_counter()
        if self._images is None:
            raise CameraError(self._unpublished())
        data, now_s = self._images.take(0.02), time.perf_counter()
        if data is not None and (frame := self._frame(data, now_s)):
            self._silence_s = max(SILENCE_S, 5 * (now_s - self._heard_s)) if self._count > 1 else self._silence_s
            self._heard_s = now_s
            return frame
        if now_s - self._heard_s > self._silence_s:
            if self._count < 2:  # it may just be slow
                self._silence_s = min(2 * self._silence_s, max(self._silence_s, _MOST_SILENCE_S))
            if not any(own.topic == self.name for own in self._bus.publishers()):
                raise CameraError(self._unpublished())
            raise CameraError(f"it has a publisher, but no whole image arrives. Check that node. {_buffer_advice()}")
        return None

    def close(self) -> None:
        if self._images:
            self._images.close()
        if self._lens:
            self._lens.close()
        self._images = self._lens = None

    def _frame(self, data: bytes, now_s: float) -> Frame | None:
        """None for a malformed one, whose gap is then counted."""
        try:
            message = Stored(self.name, self._publisher.kind, False, 0, data).message(Path(self.name))
            self._is_full_range = self._is_full_range or shows_full_range(message, Path(self.name))
            frame = to_frame(message, Path(self.name), full_range=self._is_full_range)
        except SourceError as error:
            if not self._count:
                raise SourceError(str(error).replace("Record or convert it again", "Check its publisher")) from None
            return None
        if not self._count and is_depth(self.name, message):
            self._news.append(Event("warning", "it seems to hold depth, not a picture."))
        time_ns, amiss = self._clock.to_host(self._role, frame.device_time_ns or 0, round(now_s * 1e9))
        self._news += [Event("warning", amiss, topic=f"{self._role} clock")] * bool(amiss)
        self._note_loss(self._cadence.lost_before(time_ns), len(data))
        self._count, self._first_s = self._count + 1, self._first_s or now_s
        if self._lens and (now_s < self._first_s + _LENS_S or now_s > self._looked_s + _LENS_S):
            self._lens.refresh(_FIRST_LENS_S * (self._count == 1))
            self._looked_s = now_s
        return replace(
            frame,
            linear=frame.linear if self._settings.linear is None else self._settings.linear,
            frame_id=self._count,
            time_ns=time_ns,
            optics=self._lens.optics if self._lens else None,
        )

    def _note_loss(self, count: int, size: int) -> None:
        """Told by the stamps, since DDS does not count a message of which a part came."""
        self._losses.append(count)
        self._news += [Event("lost", count=count)] * bool(count)
        if sum(self._losses) > _MOST_LOST and not self._is_loss_told:
            self._is_loss_told = True
            self._news.append(Event("warning", f"images of {size / 1e6:.1f} MB go missing. {_buffer_advice()}"))

    def _unpublished(self) -> str:
        return f"Nothing publishes {self.name} in {self._bus.environment}. {self._choices()}".strip()

    def _choices(self) -> str:
        if not (topics := image_topics(self._bus)):
            return (
                ""
                if self._bus.environment.has_server
                else (
                    "No image topic was found there. Start the camera's driver, with the same ROS_DOMAIN_ID and "
                    "ROS_AUTOMATIC_DISCOVERY_RANGE, and on DDS rather than Zenoh."
                )
            )
        return f"The image topics are {', '.join(get_close_matches(self.name, topics, 8, 0))}."


def image_topics(joined: bus.Bus) -> list[str]:
    return sorted({own.topic for own in joined.publishers() if own.kind in IMAGES})


def survey(seconds: float) -> dict[str, Frame | None]:
    """The topics of pictures, each with a frame if one came in that time. A compressed copy is no other camera."""
    joined, found = bus.join(), dict[str, Frame | None]()
    time.sleep(seconds)
    kinds = {own.topic: own.kind for own in joined.publishers() if own.kind in IMAGES}
    wanted = [name for name in kinds if name.rpartition("/")[0] not in kinds]
    subscriptions = {name: subscription for name in wanted if (subscription := joined.subscribe(name, 1))}
    deadline = time.perf_counter() + seconds
    for name, subscription in subscriptions.items():
        with closing(subscription), suppress(SourceError):
            if (data := subscription.take(max(deadline - time.perf_counter(), 0.001))) is None:
                found |= {} if is_depth(name) else {name: None}
            elif not is_depth(
                name, message := Stored(name, kinds[name], False, 0, data).message(Path(name)), by_type=True
            ):
                found[name] = to_frame(message, Path(name))
    return found


def _buffer_bytes() -> int | None:
    with suppress(OSError, ValueError):
        return int(_BUFFER.read_text())
    return None


def _buffer_advice() -> str:
    now = f", now {size}" if (size := _buffer_bytes()) else ""
    return (
        f"The usual cause is a small socket buffer: raise net.core.rmem_max{now}, as with "
        "`sudo sysctl -w net.core.rmem_max=16777216`, or use a compressed topic."
    )
