"""How restoration keeps up with live cameras, and so how many pairs may wait for it."""

from collections import deque
from statistics import median

from capture.frames import FramePair

HICCUP = 3  # pairs that may wait while restoration can catch up. Each adds a frame time to the latency
MOST_HEAD_START = 45  # pairs, which bounds their memory
_LONGEST_HEAD_START_S = 1.5  # after a longer first frame, a fresh picture matters more than the pairs that waited
_FIRST_FRAMES = 16  # the first searches for the rig's geometry, and while the means are young many are matched
_CATCHING_UP = 0.1  # of a frame time that each frame must make up of the head start
_FRAMES, _LATEST_FRAMES = 15, 5  # behind a median


class Pace:
    """A fresh picture is worth more than a skipped pair, which the recorder keeps anyway.

    Only the first frames leave a longer queue: the cameras' head start.
    """

    def __init__(self) -> None:
        self.frame_time_s = 0.0  # of the cameras, once two pairs have come
        self._previous_ns: int | None = None
        self._intervals_s: deque[float] = deque(maxlen=_FRAMES)
        self._turns_s = [0.0] * _FRAMES
        self._count = 0
        self._head_start: float | None = None

    @property
    def load(self) -> float:
        """The share of the frame time that the latest pairs took."""
        return median(self._turns_s[-_LATEST_FRAMES:]) / self.frame_time_s if self.frame_time_s else 0.0

    @property
    def room(self) -> int:
        """The most pairs that may wait now."""
        if self._head_start is None:
            return HICCUP + self._most_head_start
        return HICCUP + int(self._head_start) if self._keeps_up else 1

    def arrived(self, pair: FramePair) -> None:
        if self._previous_ns is not None and pair.time_ns > self._previous_ns:
            self._intervals_s.append((pair.time_ns - self._previous_ns) / 1e9)
            self.frame_time_s = median(self._intervals_s)
        self._previous_ns = pair.time_ns

    def handed_on(self, turn_s: float, waiting: int) -> None:
        """`turn_s` is the time to restore a pair and pass it to the outputs, after which `waiting` pairs are left."""
        self._turns_s, self._count = [*self._turns_s[1:], turn_s], self._count + 1
        if not self._keeps_up or (self._count == 1 and waiting > self._most_head_start):
            self._head_start = 0
        elif self._head_start is not None:
            self._head_start = max(self._head_start - _CATCHING_UP, 0)
        elif self._count == _FIRST_FRAMES:
            self._head_start = min(waiting, self._most_head_start)

    @property
    def _most_head_start(self) -> int:
        return round(min(_LONGEST_HEAD_START_S / max(self.frame_time_s, 1e-9), MOST_HEAD_START))

    @property
    def _keeps_up(self) -> bool:
        return median(self._turns_s) < self.frame_time_s or not self.frame_time_s
