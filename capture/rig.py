"""Two cameras as one source of pairs."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from threading import Event as Flag
from threading import Thread
from typing import Literal

from capture.camera import Camera, Exposure, Trigger
from capture.errors import CameraError
from capture.feed import Feed
from capture.frames import ROLES, Event, Frame, FramePair, Role
from capture.pairing import Pairer

_MOST_QUEUED = 128  # frames between the cameras' threads and pairing
_RELEASE_S = 1.0
_TRIGGER_SLACK_NS = 2_000_000
_RATE_CHECK = 60  # triggers between checks that the cameras keep up


@dataclass(frozen=True, kw_only=True)
class Sync:
    trigger: Literal["free", "software", "hardware"] = "free"
    fps: float | None = None
    leader: Role | None = None  # under a hardware trigger, the camera that sends the pulse; None for an external one
    max_skew_ms: float | None = None


class Rig:
    live, length = True, None

    def __init__(
        self, mono: Camera, color: Camera, sync: Sync, *, latency_ms: Mapping[Role, float] | None = None
    ) -> None:
        self.sync = sync
        self._inbox: SimpleQueue[tuple[Role, Frame | Event]] = SimpleQueue()
        self._triggers_ns: deque[int] = deque(maxlen=256)
        self._errors: list[Exception] = []
        self._both_alive_s = 0.0
        self.feeds: dict[Role, Feed] = {}
        for role, camera in zip(ROLES, (mono, color), strict=True):
            trigger: Trigger = "leader" if sync.trigger == "hardware" and sync.leader == role else sync.trigger
            latency_ns = round((latency_ms or {}).get(role, 0) * 1e6)
            self.feeds[role] = Feed(role, camera, self._deliver, trigger=trigger, fps=sync.fps, latency_ns=latency_ns)

    @property
    def report(self) -> dict:
        return {
            "cameras": {
                role: {
                    "name": feed.camera.name,
                    "frames": feed.frames,
                    "reconnects": feed.reconnects,
                    "drift_ppm": round(-feed.clock.drift * 1e6, 1),
                }
                for role, feed in self.feeds.items()
            }
        }

    def exposure(self, role: Role) -> Exposure:
        return self.feeds[role].camera.exposure

    def expose(self, role: Role, exposure_us: float | None = None, gain_db: float | None = None) -> list[str]:
        """Safe from any thread. Returns warnings."""
        feed = self.feeds[role]
        try:
            return [f"{feed.label}: {warning}" for warning in feed.camera.expose(exposure_us, gain_db)]
        except CameraError as error:
            return [f"{feed.label} did not take the setting: {error}"]

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        halt, threads = Flag(), []
        pairer = Pairer(
            fps=self.sync.fps, max_skew_ns=round(self.sync.max_skew_ms * 1e6) if self.sync.max_skew_ms else None
        )
        try:
            for feed in sorted(
                self.feeds.values(), key=lambda feed: feed.role == self.sync.leader
            ):  # the follower first
                feed.open()
            threads = [self._start(feed.run, halt) for feed in self.feeds.values()]
            if self.sync.trigger == "software":
                threads.append(self._start(self._pulse, halt))
            while not stop.is_set() and not self._errors and (self._is_running(threads[:2]) or not self._inbox.empty()):
                yield from self._drain(pairer)
        finally:
            halt.set()
            deadline = time.monotonic() + _RELEASE_S
            for thread in threads:
                thread.join(max(0, deadline - time.monotonic()))
            if not threads:
                for feed in self.feeds.values():
                    feed.camera.close()
        while not self._inbox.empty():
            yield from self._drain(pairer)
        yield from pairer.flush()
        if self._errors:
            raise self._errors[0]

    def _is_running(self, threads: list[Thread]) -> bool:
        """Once one camera's footage has ended, the other gets a moment to deliver its last frames."""
        if all(thread.is_alive() for thread in threads):
            self._both_alive_s = time.monotonic()
        return any(thread.is_alive() for thread in threads) and time.monotonic() - self._both_alive_s < _RELEASE_S

    def _start(self, work: Callable[[Flag], None], halt: Flag) -> Thread:
        def guarded() -> None:
            try:
                work(halt)
            except Exception as error:
                self._errors.append(error)

        thread = Thread(target=guarded, name="duolux-camera", daemon=True)
        thread.start()
        return thread

    def _deliver(self, role: Role, item: Frame | Event) -> None:
        overflows = isinstance(item, Frame) and self._inbox.qsize() > _MOST_QUEUED
        self._inbox.put((role, Event("unpaired", role=role, time_ns=item.time_ns) if overflows else item))

    def _drain(self, pairer: Pairer) -> Iterator[FramePair | Event]:
        try:
            role, item = self._inbox.get(timeout=0.05)
        except Empty:
            return
        if isinstance(item, Event):
            yield item
        elif self.sync.trigger == "software" and (
            not self._triggers_ns or item.time_ns < self._triggers_ns[0] - _TRIGGER_SLACK_NS
        ):
            yield Event("unpaired", role=role, time_ns=item.time_ns)  # left over from a trigger that was not ours
        else:
            pairer.periods_ns[role] = self.feeds[role].clock.period_ns
            yield from pairer.add(role, self._timed_by_trigger(item) if self.sync.trigger == "software" else item)

    def _timed_by_trigger(self, frame: Frame) -> Frame:
        """The trigger's own time is better than any estimate, since it has no transfer delay in it."""
        half_ns = round((frame.exposure_us or 0) * 500)
        earlier = [sent for sent in self._triggers_ns.copy() if sent <= frame.time_ns - half_ns + _TRIGGER_SLACK_NS]
        return replace(frame, time_ns=earlier[-1] + half_ns) if earlier else frame

    def _pulse(self, halt: Flag) -> None:
        period_s, due, sent = 1 / (self.sync.fps or 30), time.monotonic(), 0
        counted, warned = dict.fromkeys(ROLES, (0, 0)), set()
        while not halt.wait(max(0, due - time.monotonic())):
            due = max(due + period_s, time.monotonic() + period_s / 2)
            self._triggers_ns.append(time.monotonic_ns())
            for feed in self.feeds.values():
                with suppress(CameraError):  # the feed finds out for itself
                    if feed.connected:
                        feed.camera.trigger()
            if (sent := sent + 1) % _RATE_CHECK == 0:
                for role, feed in self.feeds.items():
                    (frames, reconnects), counted[role] = counted[role], (feed.frames, feed.reconnects)
                    missed = _RATE_CHECK - (feed.frames - frames)
                    if (
                        missed > _RATE_CHECK / 4
                        and feed.connected
                        and reconnects == feed.reconnects
                        and role not in warned
                    ):
                        warned.add(role)
                        advice = "A frame time must hold exposure and readout: lower sync.fps or the exposure."
                        feed.tell(Event("warning", f"{feed.label} missed {missed} of {_RATE_CHECK} triggers. {advice}"))
