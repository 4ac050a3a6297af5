"""Puts a camera's timestamps on the host's clock, and counts the frames that its ids skip."""

from collections import deque
from statistics import median

import numpy as np

from capture.frames import Frame

_BUCKET_NS = 500_000_000
_BUCKETS = 60
_MOST_DRIFT = 1e-3
_LOST_TRACK_NS = 1_000_000_000  # no link delays a frame this long, frame after frame
_MOST_GAP = 30_000  # a larger step in ids is a restart, not a loss


class IdCounter:
    def __init__(self) -> None:
        self._last: int | None = None

    def steps(self, frame_id: int) -> int:
        """Frames since the one before: 1 when none was lost, and after a restart."""
        last, self._last = self._last, frame_id
        if last is None:
            return 1
        steps = frame_id - last
        if steps < 0 and 0 <= 2**16 - last <= 1000:
            steps += 2**16 - (frame_id > 0)  # GigE Vision's 16-bit ids skip 0
        elif steps < 0 and 0 <= 2**32 - last <= 1000:
            steps += 2**32
        return steps if 0 < steps < _MOST_GAP else 1


class CameraClock:
    """A frame arrives some time after its exposure ends, never before.

    So arrival minus stamp has a floor, which is a line: its height is the clocks' offset and its slope their drift.
    Stamps are taken to mark the start of the exposure.
    """

    def __init__(self, latency_ns: int = 0) -> None:
        self.drift = 0.0
        self._latency_ns = latency_ns
        self._periods: deque[float] = deque(maxlen=15)
        self._lowest: deque[tuple[int, int]] = deque(maxlen=_BUCKETS)  # (stamp, lag) of each bucket's quickest frame
        self._anchor = (0, 0.0)  # a stamp, and the floor there
        self._last: tuple[int, int, int] | None = None  # stamp, arrival and start of the frame before
        self._jumped_ns = self._late = 0

    @property
    def period_ns(self) -> float | None:
        return median(self._periods) if len(self._periods) >= 2 else None

    def mid_exposure_ns(self, frame: Frame, steps: int) -> int:
        """`frame.time_ns` is its arrival, and `steps` the frames since the one before."""
        exposure_ns = round((frame.exposure_us or 0) * 1000)
        latest_start = frame.time_ns - exposure_ns - self._latency_ns
        stamp = latest_start if frame.device_time_ns is None else frame.device_time_ns + self._jumped_ns
        if frame.device_time_ns is not None:
            stamp = self._bridge_jump(stamp, latest_start, steps)
        start = latest_start if frame.device_time_ns is None else self._to_host(stamp, latest_start - stamp)
        if self._last and stamp > self._last[0]:
            self._periods.append((stamp - self._last[0]) / steps)
        self._last = stamp, latest_start, start
        return start + exposure_ns // 2

    def _bridge_jump(self, stamp: int, latest_start: int, steps: int) -> int:
        """The stamp as it would be had the camera's clock not been set, reset or wrapped."""
        if self._last is None:
            return stamp
        last_stamp, last_arrival, last_start = self._last
        step, waited, period = stamp - last_stamp, latest_start - last_start, self.period_ns
        is_steady = period is not None and max(self._periods) - min(self._periods) < 0.1 * period
        if (
            period
            and is_steady
            and abs(step - steps * period) > 0.05 * period
            and abs(waited - steps * period) < min(abs(waited - step), _LOST_TRACK_NS)
        ):
            true_step = round(steps * period)
        elif step <= 0 or step - waited > _LOST_TRACK_NS or self._late > 20:
            true_step, self._late = max(latest_start - last_arrival, 1), 0
            self._lowest.clear()
        else:
            self._late = self._late + 1 if waited - step > _LOST_TRACK_NS else 0
            return stamp
        self._jumped_ns += true_step - step
        return last_stamp + true_step

    def _to_host(self, stamp: int, lag: int) -> int:
        lowest = self._lowest
        if not lowest or stamp // _BUCKET_NS != lowest[-1][0] // _BUCKET_NS:
            lowest.append((stamp, lag))
            self._refit()
        elif lag < lowest[-1][1]:
            lowest[-1] = (stamp, lag)
        floor = self._anchor[1] + self.drift * (stamp - self._anchor[0])
        if lag < floor:
            self._anchor, floor = (stamp, lag), lag
        return stamp + round(floor)

    def _refit(self) -> None:
        newest = self._lowest[-1]
        stamps, lags = np.array([(stamp - newest[0], lag - newest[1]) for stamp, lag in self._lowest], float).T
        if len(stamps) >= 10:
            half = len(stamps) // 2  # the median of long baselines shrugs off a stall
            slopes = (lags[half : 2 * half] - lags[:half]) / (stamps[half : 2 * half] - stamps[:half])
            self.drift = float(np.clip(np.median(slopes), -_MOST_DRIFT, _MOST_DRIFT))
        self._anchor = (newest[0], newest[1] + round((lags - self.drift * stamps)[-20:].min()))
