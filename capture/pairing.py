"""Pairs the frames of two cameras by the time of their exposure."""

from collections import deque
from collections.abc import Iterable, Iterator
from heapq import merge
from itertools import chain, islice, pairwise, repeat
from statistics import median

from capture.frames import ROLES, Event, Frame, FramePair, Role

_UNKNOWN_PERIOD_NS = 8_000_000
_LONE_PERIOD_NS = 100_000_000  # for a stream of one frame
_MOST_WAITING = 32  # frames of one camera, while the other's are under way
_FAILURES_TO_EXPLAIN = 20


class Pairer:
    """Two frames pair when they are less than half the faster camera's period apart, so no other can be nearer."""

    def __init__(self, *, fps: float | None = None, max_skew_ns: int | None = None) -> None:
        self.periods_ns: dict[Role, float | None] = dict.fromkeys(ROLES)  # as measured; the caller keeps them current
        self._nominal_ns = 1e9 / fps if fps else _UNKNOWN_PERIOD_NS
        self._max_skew_ns = max_skew_ns
        self._waiting: dict[Role, deque[Frame]] = {role: deque() for role in ROLES}
        self._misses_ns: list[int] = []
        self._count = 0

    @property
    def tolerance_ns(self) -> float:
        half = min(period or self._nominal_ns for period in self.periods_ns.values()) / 2
        return min(half, self._max_skew_ns or half)

    def add(self, role: Role, frame: Frame) -> Iterator[FramePair | Event]:
        """Each camera's frames must come in their own order; the two streams may interleave in any way."""
        self._waiting[role].append(frame)
        mono, color = self._waiting["mono"], self._waiting["color"]
        while mono and color:
            skew = color[0].time_ns - mono[0].time_ns
            if abs(skew) < self.tolerance_ns:
                self._misses_ns.clear()
                self._count += 1
                yield FramePair(mono.popleft(), color.popleft(), self._count - 1)
            else:
                yield self._give_up("mono" if skew > 0 else "color")
                self._misses_ns.append(abs(skew))
                if len(self._misses_ns) == _FAILURES_TO_EXPLAIN:
                    yield from self._explain()
                del self._misses_ns[_FAILURES_TO_EXPLAIN + 1 :]
        if len(self._waiting[role]) > _MOST_WAITING:
            yield self._give_up(role)

    def flush(self) -> Iterator[Event]:
        for role, frames in self._waiting.items():
            while frames:
                yield self._give_up(role)

    def _give_up(self, role: Role) -> Event:
        return Event("unpaired", role=role, time_ns=self._waiting[role].popleft().time_ns)

    def _explain(self) -> Iterator[Event]:
        nearest = min(self._misses_ns[-4:])
        if nearest > 0.9 * median(self._misses_ns[:4]) or nearest > 1e9 or self._max_skew_ns:  # not just catching up
            yield Event(
                "warning",
                f"Frames arrive from both cameras but do not pair: their exposures are {nearest / 1e6:.1f} ms apart, "
                f"and {self.tolerance_ns / 1e6:.1f} ms are allowed. Trigger both cameras together, "
                "raise sync.max_skew_ms, or set latency_ms for a camera whose frames come late.",
            )


def pair_streams(mono: Iterable[Frame], color: Iterable[Frame]) -> Iterator[FramePair | Event]:
    """Pairs two streams that are each in order of time."""
    pairer, streams = Pairer(), []
    for role, frames in zip(ROLES, map(iter, (mono, color)), strict=True):
        head = list(islice(frames, 6))
        pairer.periods_ns[role] = median([b.time_ns - a.time_ns for a, b in pairwise(head)] or [_LONE_PERIOD_NS])
        streams.append(zip(repeat(role), chain(head, frames)))
    for role, frame in merge(*streams, key=lambda entry: entry[1].time_ns):
        yield from pairer.add(role, frame)
    yield from pairer.flush()
