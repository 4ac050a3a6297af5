"""Keeps a live run at the cameras' rate by trading colour resolution for speed."""

from collections import deque
from statistics import median

from capture.frames import Event

SCALES = (1.0, 0.5, 0.25)
WINDOW = 15  # frames behind a decision: the median ignores a hiccup, and the slow first frame at a new scale
TOO_BUSY = 0.95  # share of the frame time; acting here comes before the first skip
ROOM = 0.8  # a finer scale must be expected to fit in this share
WORST_STEP_COST = 2.0  # the work on the mono frame stays, so four times the colour at most doubles the time
LEAST_SAVING = 1.05  # a step that saves less is not worth its colour
CALM_FRAMES = 30  # before a step up, doubled whenever one had to be taken back
LONGEST_CALM_FRAMES = 3000


class Governor:
    def __init__(self) -> None:
        self._level = 0
        self._loads: deque[float] = deque(maxlen=WINDOW)
        self._step_costs = [WORST_STEP_COST] * len(SCALES)  # time at the level above over time at this one
        self._load_above: float | None = None
        self._calm, self._calm_needed = 0, CALM_FRAMES
        self._rose = self._told_of_skipping = False

    @property
    def scale(self) -> float:
        return SCALES[self._level]

    def observe(self, busy_s: float, frame_time_s: float, *, may_lower: bool = True) -> Event | None:
        """Take one frame's restoration time. Returns news for the user when `scale` changes or can fall no more."""
        self._loads.append(busy_s / frame_time_s)
        if len(self._loads) < WINDOW:
            return None
        load = median(self._loads)
        if self._load_above is not None:
            self._step_costs[self._level] = min(max(self._load_above / load, LEAST_SAVING), WORST_STEP_COST)
            self._load_above = None
        if load > TOO_BUSY:
            return self._lower(load, may_lower)
        if self._told_of_skipping and load < ROOM:
            self._told_of_skipping = False
            return Event("notice", "Restoration keeps up again.", topic="speed")
        self._calm = self._calm + 1 if load * self._step_costs[self._level] < ROOM else 0
        if self._level == 0 or self._calm < self._calm_needed:
            return None
        self._move(-1)
        return Event("notice", f"Colour is back at {self.scale:.0%} of its resolution.")

    def _lower(self, load: float, may_lower: bool) -> Event | None:
        self._calm = 0
        if may_lower and self._level < len(SCALES) - 1:
            if self._rose:
                self._calm_needed = min(2 * self._calm_needed, LONGEST_CALM_FRAMES)
            self._load_above = load
            self._move(+1)
            return Event("notice", f"To keep up with the cameras, colour is now at {self.scale:.0%} of its resolution.")
        if self._told_of_skipping or load <= 1:
            return None
        self._told_of_skipping = True
        return Event(
            "warning",
            "Restoration is too slow even at the lowest colour resolution, so it skips frames. "
            "Lower the frame rate or size, or record now and replay later.",
            topic="speed",
        )

    def _move(self, step: int) -> None:
        self._level += step
        self._rose, self._calm = step < 0, 0
        self._loads.clear()
