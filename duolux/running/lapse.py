"""A time-lapse: one pair in each stretch of time, to which the burst of pairs after it lends its light."""

from dataclasses import replace

import cv2
import numpy as np

from capture.frames import FramePair
from duolux.running.lookahead import relive, window_length
from duolux.running.protocols import PairRestorer, RestoredFrame

_MOST_PAIRS, _LONGEST_NS = 32, 10 * 10**9  # of a burst
_SETTLING = 3  # pairs of it that are restored in full. The estimates go on from burst to burst
_FOLLOWING, _MOST_EVENING = 0.2, 1.5  # of a change of brightness in each frame; and the factor that is made up for


class Lapse:
    def __init__(self, every_s: float) -> None:
        self.due_ns: int | None = None  # when the next burst begins
        self._every_ns, self._burst = max(round(every_s * 1e9), 1), list[FramePair]()
        self._brightness = 0.0

    @property
    def is_idle(self) -> bool:
        """Whether it has no use for pairs before `due_ns`."""
        return not self._burst

    def add(self, pair: FramePair) -> list[FramePair]:
        """Those that are complete with this one."""
        burst, done = self._burst, []
        due_ns = pair.time_ns if self.due_ns is None else self.due_ns
        if burst and not 0 <= pair.time_ns - burst[0].time_ns < min(due_ns - burst[0].time_ns, _LONGEST_NS):
            done = self.end()
        if pair.time_ns >= due_ns:
            self.due_ns = due_ns + ((pair.time_ns - due_ns) // self._every_ns + 1) * self._every_ns
        elif not self._burst:
            return done
        self._burst.append(pair)
        return done + (self.end() if len(self._burst) >= min(_MOST_PAIRS, max(window_length(pair), 8)) else [])

    def end(self) -> list[FramePair]:
        """The others, played backwards, are the first one's past."""
        burst, self._burst = self._burst, []
        return [replace(pair, past=lambda _: reversed(burst[1:])) for pair in burst[:1]]

    def restored(self, pair: FramePair, restorer: PairRestorer) -> RestoredFrame:
        assert pair.past
        relive(pair.past(_MOST_PAIRS), restorer, _SETTLING)
        restored, options = restorer.restore(replace(pair, past=None)), restorer.engine.options
        return restored if options.is_raw and options.tone == "linear" else self._evened(restored)

    def _evened(self, restored: RestoredFrame) -> RestoredFrame:
        """A step of a camera's own exposure, or a passing cloud, would flicker."""
        own = max(float(np.mean(restored.rgb[::7, ::7])), 1)
        wanted = self._brightness * (own / self._brightness) ** _FOLLOWING if self._brightness else own
        gain = min(max(wanted / own, 1 / _MOST_EVENING), _MOST_EVENING)
        self._brightness = own * gain
        rgb = np.minimum(cv2.addWeighted(restored.rgb, gain, restored.rgb, 0, 0), 2**restored.bits - 1)
        return replace(restored, rgb=rgb)
