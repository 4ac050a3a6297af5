"""Two cameras as one source of pairs."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from queue import Empty, SimpleQueue
from threading import Event as Flag
from threading import Thread
from typing import Literal

from capture.camera import Camera, Exposure, Trigger
from capture.feed import Feed
from capture.frames import ROLES, Event, Frame, FramePair, Role, WallClock
from capture.pairing import Pairer
from capture.stamps import Timed
from capture.triggers import Pulser
from capture.watch import RateWatch, SkewWatch

_MOST_QUEUED = 128  # frames between the cameras' threads and pairing
_LAST_FRAMES_S = 1.0
_RELEASE_S = 5.0  # a camera that has dropped off the network closes only after its timeouts
_UNKNOWN_PERIOD_NS = 8_000_000
SOFTWARE_FPS = 30


@dataclass(frozen=True, kw_only=True)
class Sync:
    trigger: Literal["free", "software", "hardware"] = "free"
    fps: float | None = None
    leader: Role | None = None  # under a hardware trigger, the camera that sends the pulse; None for an external one
    max_skew_ms: float | None = None

    def part_of(self, role: Role) -> Trigger:
        if self.trigger == "hardware" and self.leader:
            return "leader" if self.leader == role else "follower"
        return self.trigger


class Rig:
    live, length = True, None

    def __init__(
        self,
        mono: Camera,
        color: Camera,
        sync: Sync,
        *,
        latency_ms: Mapping[Role, float] | None = None,
        notices: Sequence[str] = (),
    ) -> None:
        self.sync, self.opened, self._notices = sync, Flag(), notices
        self.latency_s = max((latency_ms or {}).values(), default=0) / 1000
        self.on_frame: Callable[[Role, Frame], None] | None = None  # sees every frame, whether or not it pairs
        self.fps = sync.fps or (SOFTWARE_FPS if sync.trigger == "software" else None)
        self._inbox: SimpleQueue[tuple[Role, Frame | Event]] = SimpleQueue()
        self._errors: list[Exception] = []
        self._both_alive_s = 0.0
        self.feeds: dict[Role, Feed] = {}
        self.rates: dict[Role, RateWatch] = {}
        for role, camera in zip(ROLES, (mono, color), strict=True):
            trigger, latency_ns = sync.part_of(role), round((latency_ms or {}).get(role, 0) * 1e6)
            self.feeds[role] = Feed(role, camera, self._deliver, trigger=trigger, fps=self.fps, latency_ns=latency_ns)
            self.rates[role] = RateWatch(self.feeds[role], self.fps, triggered=trigger not in ("free", "leader"))
        self.skew = SkewWatch(list(self.feeds.values()), self.feeds[sync.leader] if sync.leader else None)
        self._pulser = Pulser(self.feeds, self.fps or SOFTWARE_FPS)
        self._pairer = Pairer(max_skew_ns=(sync.max_skew_ms or math.inf) * 1e6)

    @property
    def report(self) -> dict:
        return {
            "cameras": {
                role: {
                    "name": feed.camera.name,
                    "frames": feed.frames,
                    "reconnects": feed.reconnects,
                    "drift_ppm": round(-feed.drift * 1e6, 1),
                }
                for role, feed in self.feeds.items()
            }
        }

    @property
    def is_triggered(self) -> bool:
        return self.sync.trigger != "free" and all(feed.camera.traits.takes_triggers for feed in self.feeds.values())

    @property
    def wait_s(self) -> float:
        """By which one camera's frames may trail the other's."""
        return self.latency_s + max(feed.camera.traits.slack_s for feed in self.feeds.values())

    @property
    def longest_exposure_us(self) -> float:
        """That costs no frames."""
        return min(watch.longest_exposure_us for watch in self.rates.values())

    def exposure(self, role: Role) -> Exposure:
        return self.feeds[role].camera.exposure

    def expose(self, role: Role, exposure_us: float | None = None, gain_db: float | None = None) -> list[str]:
        """Safe from any thread. Returns warnings."""
        return self.feeds[role].expose(exposure_us, gain_db)

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        """It may be read again, which opens the cameras anew."""
        halt, threads, self._errors = Flag(), [], []
        try:
            # The leader first: it sets its line, and leaves it idle for the follower to see until it is polled.
            for feed in sorted(self.feeds.values(), key=lambda feed: feed.role != self.sync.leader):
                feed.open()
            self._pairer.begin(wait_ns=1e9 * self.wait_s)
            for watch in self.rates.values():
                watch.begin()
            self.opened.set()
            threads = [self._start(feed.run, halt) for feed in self.feeds.values()]
            if self.sync.trigger == "software":
                threads.append(self._start(self._pulser.run, halt))
            yield from (Event("notice", text) for text in self._notices)
            while not stop.is_set() and not self._errors and (self._is_running(threads[:2]) or not self._inbox.empty()):
                yield from self._drain()
        finally:
            halt.set()
            self.opened.clear()
            deadline = time.perf_counter() + _RELEASE_S
            for thread in threads:
                thread.join(max(0, deadline - time.perf_counter()))
            if not threads:
                for feed in self.feeds.values():
                    feed.camera.close()
        while not self._inbox.empty():
            yield from self._drain()
        for role in ROLES:
            yield from self._pairer.end(role)
        if self._errors:
            raise self._errors[0]

    def _is_running(self, threads: list[Thread]) -> bool:
        """Once one camera's footage has ended, the other gets a moment to deliver its last frames."""
        if all(thread.is_alive() for thread in threads):
            self._both_alive_s = time.perf_counter()
        is_recent = time.perf_counter() - self._both_alive_s < _LAST_FRAMES_S
        return is_recent and any(thread.is_alive() for thread in threads)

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

    def _drain(self) -> Iterator[FramePair | Event]:
        try:
            role, item = self._inbox.get(timeout=0.05)
        except Empty:
            return
        if isinstance(item, Event):
            self.rates[role].note_loss(item.count * (item.kind == "lost"))
            yield item
            return
        is_ours = self.sync.trigger == "software" and self.feeds[role].camera.traits.takes_triggers
        if (frame := self._pulser.timed(role, item) if is_ours else item) is None:
            yield Event("unpaired", role=role, time_ns=item.time_ns)
            return
        if on_frame := self.on_frame:
            on_frame(role, frame)
        yield from filter(None, [self.rates[role].observe(frame)])
        for result in self._pairer.add(role, Timed(frame, self._period_ns(role))):
            yield replace(result, clock=WallClock.now()) if isinstance(result, FramePair) else result
            if isinstance(result, FramePair) and self.is_triggered:
                yield from filter(None, [self.skew.observe(result)])

    def _period_ns(self, role: Role) -> float:
        """Cameras that skip triggers have a longer period than those, and must not pair two different ones."""
        asked, measured = 1e9 / self.fps if self.fps else None, self.feeds[role].clock.period_ns
        if self.is_triggered and measured:
            return min(measured, asked or 0.8 * measured)
        return measured or asked or _UNKNOWN_PERIOD_NS
