"""Pairs the frames of two cameras by the time of their exposure. Cameras, folders, videos and bags all use this."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from capture.frames import LABELS, ROLES, Event, Frame, FramePair, Role
from capture.limits import MOST_WAITING_BYTES
from capture.stamps import AHEAD, Timed, timed

_MOST_WAITING = 32  # frames of one camera, while the other's are under way
_FAILURES_TO_EXPLAIN = 20
_NO_PIXELS = np.empty(0)


class Pairer:
    """Two frames pair when they are less than half the faster camera's present period apart.

    A `patient` one also waits for each camera's next frame, which may be nearer still. A frame waits for its partner
    for `wait_ns`, and some frames more.
    """

    def __init__(self, *, max_skew_ns: float = np.inf, patient: bool = False) -> None:
        self.wait_ns = 0.0
        self._max_skew_ns, self._patient = max_skew_ns, patient
        self._waiting: dict[Role, deque[Timed]] = {role: deque() for role in ROLES}
        self._needed = dict.fromkeys(ROLES, 1 + patient)
        self._misses_ns: dict[int, int] = {}  # since the last pair: by how much each frame was missed, by its time
        self._count = 0
        self._thinned: set[int] = set()  # the first counts of pairs at which memory was short

    @property
    def hungry(self) -> Role | None:
        """The camera whose next frame is needed most. None once both have ended."""
        return min(filter(self._needed.get, ROLES), key=lambda role: len(self._waiting[role]), default=None)

    def begin(self, *, wait_ns: float) -> None:
        """Both cameras start, or start again after their `end`."""
        self.wait_ns, self._needed = wait_ns, dict.fromkeys(ROLES, 1 + self._patient)

    def add(self, role: Role, frame: Timed) -> Iterator[FramePair | Event]:
        """Each camera's frames must come in their own order; the two streams may interleave in any way."""
        (waiting := self._waiting[role]).append(frame)
        yield from self._settle()
        while len(waiting) > _MOST_WAITING:
            if waiting[-_MOST_WAITING].frame.time_ns - waiting[0].frame.time_ns >= self.wait_ns:
                yield self._give_up(role)
            elif len(waiting) * frame.frame.data.nbytes > MOST_WAITING_BYTES:
                yield from self._thin(role)
            else:
                break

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
                if len(self._misses_ns) < _FAILURES_TO_EXPLAIN and not self._patient:
                    self._misses_ns[later[0].frame.time_ns] = abs(skew)  # so catching up with one frame counts once
                    if len(self._misses_ns) == _FAILURES_TO_EXPLAIN:
                        yield self._explain(tolerance)

    def _give_up(self, role: Role, index: int = 0) -> Event:
        time_ns = self._waiting[role][index].frame.time_ns
        del self._waiting[role][index]
        return Event("unpaired", role=role, time_ns=time_ns)

    def _thin(self, role: Role) -> Iterator[Event]:
        """Gives up the frame whose neighbours are closest, so that those that are left stay evenly spread."""
        steps = [after.frame.time_ns - before.frame.time_ns for before, after in pairwise(self._waiting[role])]
        yield self._give_up(role, 1 + int(np.argmin(np.add(steps[:-1], steps[1:]))))
        if len(self._thinned) < _MOST_WAITING and self._count not in self._thinned:
            self._thinned.add(self._count)
            if len(self._thinned) == _MOST_WAITING:  # pairs keep coming, so the other camera is late and not gone
                yield Event(
                    "warning",
                    f"The {LABELS[role]} frames wait so long for their partners that {MOST_WAITING_BYTES >> 20} MB "
                    "cannot hold them all, so fewer pairs are made. Use smaller frames, or a camera that is less late.",
                )

    def _explain(self, tolerance_ns: float) -> Event:
        nearest = min(list(self._misses_ns.values())[-4:])
        return Event(
            "warning",
            f"Frames arrive from both cameras but do not pair: their exposures are {nearest / 1e6:.1f} ms apart, "
            f"and {tolerance_ns / 1e6:.1f} ms are allowed. Trigger both cameras together, raise sync.max_skew_ms, "
            "or set latency_ms for a camera whose frames come late. `duolux check` tells which.",
        )


def pair_streams(mono: Iterable[Frame], color: Iterable[Frame], *, patient: bool = True) -> Iterator[FramePair | Event]:
    """Pairs two streams, each in the order in which it was taken. Unless `patient`, it looks only one frame ahead."""
    pairer, steps_ns, ahead = Pairer(patient=patient), list[int](), AHEAD if patient else 1
    streams = {role: timed(frames, role, steps_ns, ahead) for role, frames in zip(ROLES, (mono, color), strict=True)}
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
