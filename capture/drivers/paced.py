"""The timing that software cameras share: frames fall due on a common beat, or on a trigger."""

import time
from queue import Empty, SimpleQueue

from capture.camera import Trigger

_NAP_S = 0.02


class Beat:
    def __init__(self, trigger: Trigger, fps: float | None) -> None:
        self.period_ns = round(1e9 / (fps or 30))
        self._triggered = trigger == "software"
        self._triggers: SimpleQueue[int] = SimpleQueue()
        self._next = time.perf_counter_ns() // self.period_ns + 1

    @property
    def upcoming_ns(self) -> int:
        return self._next * self.period_ns

    def skip_missed(self) -> None:
        self._next = max(self._next, time.perf_counter_ns() // self.period_ns + 1)

    def trigger(self) -> None:
        self._triggers.put(time.perf_counter_ns())

    def wait(self, exposure_ns: int = 0) -> int | None:
        """The start of the next exposure, once it is over; None after a short wait without one."""
        if self._triggered:
            try:
                start_ns = self._triggers.get(timeout=_NAP_S)
            except Empty:
                return None
            time.sleep(max(0, start_ns + exposure_ns - time.perf_counter_ns()) / 1e9)
            return start_ns
        remaining_s = (self._next * self.period_ns + exposure_ns - time.perf_counter_ns()) / 1e9
        time.sleep(min(max(remaining_s, 0), _NAP_S))
        if remaining_s > _NAP_S:
            return None
        self._next += 1
        return (self._next - 1) * self.period_ns
