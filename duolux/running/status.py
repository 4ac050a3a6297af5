"""The account of a run: what came, what became of it, and how fast."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from capture.frames import ROLES, Event, FramePair
from capture.passwords import redacted

RECENT = 1000  # frames behind a percentile
RATE_WINDOW_S = 2.0
KEPT_MESSAGES, MOST_UNREAD = 200, 10_000
NOTICE_S = 10.0  # for which a notice is news


class Message(NamedTuple):
    elapsed_s: float
    level: str  # "warning" or "notice"
    text: str
    holds: bool = True  # a warning holds until later news of its topic, and a notice for a short while


@dataclass(frozen=True, kw_only=True)
class Status:
    """A run at one moment. Once it has ended, `pairs == restored + skipped`."""

    pairs: int = 0
    restored: int = 0
    skipped: int = 0
    lost: dict[str, int] = field(default_factory=lambda: dict.fromkeys(ROLES, 0))
    unpaired: dict[str, int] = field(default_factory=lambda: dict.fromkeys(ROLES, 0))
    elapsed_s: float = 0.0  # since the first pair
    fps: float = 0.0  # restored frames a second, of late
    capture_fps: float = 0.0
    latency_ms: dict[str, float] = field(default_factory=dict)  # exposure to output: mean, p95, max
    skew_ms: dict[str, float] = field(default_factory=dict)  # between a pair's exposures: mean, p95, max
    preset: str | None = None  # None where restoration is off
    color_scale: float = 1.0
    estimates: dict[str, Any] = field(default_factory=dict)
    messages: tuple[Message, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"messages": [message._asdict() for message in self.messages]}


class _Series:
    """Mean and maximum of all values, and the 95th percentile of the recent ones, in constant memory."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=RECENT)
        self._count, self._sum, self._max = 0, 0.0, 0.0

    def add(self, value: float) -> None:
        self._recent.append(value)
        self._count, self._sum, self._max = self._count + 1, self._sum + value, max(self._max, value)

    def summary(self) -> dict[str, float]:
        if not self._count:
            return {}
        figures = {"mean": self._sum / self._count, "p95": np.percentile(self._recent, 95), "max": self._max}
        return {name: round(float(value), 3) for name, value in figures.items()}


class _Counter:
    def __init__(self) -> None:
        self.count = 0
        self._times: deque[float] = deque(maxlen=RECENT)

    def tick(self) -> None:
        self.count += 1
        self._times.append(time.perf_counter())

    def rate(self, now: float) -> float:
        """Ticks a second. It falls towards zero when they stop."""
        times = [moment for moment in self._times if now - moment < RATE_WINDOW_S]
        if len(times) < 3:
            times = list(self._times)[-3:]
        if len(times) < 2:
            return 0.0
        interval = max((times[-1] - times[0]) / (len(times) - 1), (now - times[0]) / len(times))
        return round(1 / interval, 2) if interval else 0.0


class Tally:
    """Counts for all the loop's threads."""

    def __init__(self, listener: Callable[[Event], None] | None = None, *, skips: bool = True) -> None:
        self._skips = skips  # if not, pairs that a stop finds on their way were never taken
        self._listener = listener  # of each message
        self.started: float | None = None  # when the first pair came, on time.perf_counter
        self._ended: float | None = None
        self._lock = Lock()
        self._pairs, self._restored, self._skipped = _Counter(), _Counter(), 0
        self._missing = {kind: dict.fromkeys(map(str, ROLES), 0) for kind in ("lost", "unpaired")}
        self._latency, self._skew = _Series(), _Series()
        self._messages: deque[tuple[Message, str]] = deque(maxlen=KEPT_MESSAGES)
        self._unread: deque[Message] = deque(maxlen=MOST_UNREAD)

    def arrived(self, pair: FramePair) -> None:
        with self._lock:
            self.started = self.started or time.perf_counter()
            self._pairs.tick()
            self._skew.add(abs(pair.skew_ns) / 1e6)

    def restored(self, latency_ns: int) -> None:
        with self._lock:
            if self._ended is None:
                self._restored.tick()
                self._latency.add(latency_ns / 1e6)

    def skipped(self, count: int) -> None:
        with self._lock:
            self._skipped += count

    def note(self, event: Event) -> None:
        with self._lock:
            if event.kind in self._missing:
                for role in [event.role] if event.role else ROLES:
                    self._missing[event.kind][role] += event.count
            elif event.message:
                message = Message(self._elapsed_s(), event.kind, redacted(event.message))
                self._messages.append((message, event.topic))
                self._unread.append(message)
                if self._listener:
                    self._listener(event)

    def unread(self) -> list[Message]:
        with self._lock:
            return [self._unread.popleft() for _ in range(len(self._unread))]

    def end(self) -> None:
        """Close the account. Pairs that were still on their way count as skipped."""
        with self._lock:
            self._ended = time.perf_counter()

    def status(self, **restoration: Any) -> Status:
        with self._lock:
            now = self._ended or time.perf_counter()
            pairs = self._restored.count if self._ended and not self._skips else self._pairs.count
            return Status(
                pairs=pairs,
                restored=self._restored.count,
                skipped=pairs - self._restored.count if self._ended else self._skipped,
                lost=dict(self._missing["lost"]),
                unpaired=dict(self._missing["unpaired"]),
                elapsed_s=self._elapsed_s(),
                fps=self._restored.rate(now),
                capture_fps=self._pairs.rate(now),
                latency_ms=self._latency.summary(),
                skew_ms=self._skew.summary(),
                messages=self._judged_messages(),
                **restoration,
            )

    def _judged_messages(self) -> tuple[Message, ...]:
        latest, stale_s = {topic: message for message, topic in self._messages}, self._elapsed_s() - NOTICE_S
        return tuple(
            message._replace(
                holds=(not topic or latest[topic] is message)
                and (message.level == "warning" or message.elapsed_s > stale_s)
            )
            for message, topic in self._messages
        )

    def _elapsed_s(self) -> float:
        return round((self._ended or time.perf_counter()) - self.started, 3) if self.started else 0.0
