"""Pairs the frames of two cameras by the time of their exposure. Cameras, folders, videos and bags all use this."""

from collections import deque
from collections.abc import Iterable, Iterator
from statistics import median

import numpy as np

from capture.frames import ROLES, Event, Frame, FramePair, Role
from capture.stamps import Timed, timed

_MOST_WAITING = 32  # frames of one camera, while the other's are under way
_FAILURES_TO_EXPLAIN = 20
_NO_PIXELS = np.empty(0)


class Pairer:
    """Two frames pair when they are less than half the faster camera's present period apart.

    A `patient` one also waits for each camera's next frame, which may be nearer still.
    """

    def __init__(self, *, max_skew_ns: float = np.inf, patient: bool = False) -> None:
        self._max_skew_ns, self._patient = max_skew_ns, patient
        self._waiting: dict[Role, deque[Timed]] = {role: deque() for role in ROLES}
        self._needed = dict.fromkeys(ROLES, 1 + patient)
        self._misses_ns: list[int] = []
        self._count = 0

    @property
    def hungry(self) -> Role | None:
        """The camera whose next frame is needed most. None once both have ended."""
        return min(filter(self._needed.get, ROLES), key=lambda role: len(self._waiting[role]), default=None)

    def add(self, role: Role, frame: Timed) -> Iterator[FramePair | Event]:
        """Each camera's frames must come in their own order; the two streams may interleave in any way."""
        self._waiting[role].append(frame)
        yield from self._settle()
        if len(self._waiting[role]) > _MOST_WAITING:
            yield self._give_up(role)

    def end(self, role: Role) -> Iterator[FramePair | Event]:
        self._needed[role] = 0
        yield from self._settle()

    def _settle(self) -> Iterator[FramePair | Event]:
        mono, color = self._waiting["mono"], self._waiting["color"]
        while (mono or color) and all(len(self._waiting[role]) >= self._needed[role] for role in ROLES):
            if not (mono and color):
                yield self._give_up("mono" if mono else "color")
                continue
            skew = color[0].frame.time_ns - mono[0].frame.time_ns
            earlier, later = (mono, color) if skew > 0 else (color, mono)
            tolerance = min(mono[0].period_ns / 2, color[0].period_ns / 2, self._max_skew_ns)
            is_outdone = len(earlier) > 1 and abs(earlier[1].frame.time_ns - later[0].frame.time_ns) < abs(skew)
            quicker, slower = sorted((mono[0], color[0]), key=lambda own: own.period_ns)
            is_held_up = quicker.in_burst and not slower.in_burst and slower.period_ns > 3 * quicker.period_ns
            if mono[0].by_step * color[0].by_step < 0:  # a step is bridged only to within the frames lost at it
                yield self._give_up("mono" if mono[0].by_step < 0 else "color")
            elif not skew or (abs(skew) < tolerance and not is_outdone and not is_held_up):
                self._misses_ns.clear()
                self._count += 1
                yield FramePair(mono.popleft().frame, color.popleft().frame, self._count - 1)
            else:
                yield self._give_up("mono" if skew > 0 else "color")
                self._misses_ns.append(abs(skew))
                if len(self._misses_ns) == _FAILURES_TO_EXPLAIN and not self._patient:
                    yield from self._explain(tolerance)
                del self._misses_ns[_FAILURES_TO_EXPLAIN + 1 :]

    def _give_up(self, role: Role) -> Event:
        return Event("unpaired", role=role, time_ns=self._waiting[role].popleft().frame.time_ns)

    def _explain(self, tolerance_ns: float) -> Iterator[Event]:
        nearest = min(self._misses_ns[-4:])
        if nearest > 0.9 * min(self._misses_ns[:4]) or nearest > 1e9 or median(self._misses_ns) < 4 * tolerance_ns:
            yield Event(  # it is not just catching up
                "warning",
                f"Frames arrive from both cameras but do not pair: their exposures are {nearest / 1e6:.1f} ms apart, "
                f"and {tolerance_ns / 1e6:.1f} ms are allowed. Trigger both cameras together, raise sync.max_skew_ms, "
                "or set latency_ms for a camera whose frames come late. `duolux check` tells which.",
            )


def pair_streams(mono: Iterable[Frame], color: Iterable[Frame]) -> Iterator[FramePair | Event]:
    """Pairs two stored streams, each in the order in which it was taken."""
    pairer, steps_ns = Pairer(patient=True), list[int]()
    streams = {role: timed(frames, role, steps_ns) for role, frames in zip(ROLES, (mono, color), strict=True)}
    while role := pairer.hungry:
        item = next(streams[role], None)
        if isinstance(item, Event):
            yield item
        else:
            yield from pairer.add(role, item) if item else pairer.end(role)


def pair_times(mono: np.ndarray, color: np.ndarray) -> tuple[np.ndarray, list[Event]]:
    """The same for times alone. Gives rows of both frames' positions and both their times; and any warnings."""
    blanks = (
        (Frame(_NO_PIXELS, "", 0, 0, frame_id=index, time_ns=int(time)) for index, time in enumerate(times))
        for times in (mono, color)
    )
    rows, warnings = np.empty((min(len(mono), len(color)), 4), np.int64), []
    count = 0
    for item in pair_streams(*blanks):
        if isinstance(item, FramePair):
            rows[count], count = (item.mono.frame_id, item.color.frame_id, item.time_ns, item.color.time_ns), count + 1
        elif item.kind == "warning":
            warnings.append(item)
    return rows[:count], warnings
