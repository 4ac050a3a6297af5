"""Puts the stamps of two cameras that share one clock on the host's, and keeps their differences as they are."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from threading import Lock

from capture.frames import Role
from capture.stamps import contradiction

MOST_LATE_S = 3.0  # a larger change in the lag of arrivals behind stamps is a jump of the clock, or another clock
_BUCKET_NS = 1_000_000_000  # of stamps that get one offset
_SLEW_NS = -5_000_000, 1_000_000  # the most by which the offset moves from one bucket to the next
_KEPT = 16  # buckets
_MOST_REPEATS = 5
_WEIGHED = 30  # frames, the quickest of which tells a camera's lag
_MARGIN_NS = 50_000_000  # for the jitter of arrivals


class _Epoch:
    """A stretch in which the clock ran on. Its offset follows the quickest arrivals, slowly."""

    def __init__(self, offset_ns: int, lag_ns: int) -> None:
        self.ambiguous = range(0)  # stamps that come twice, since the clock was set back a little
        self._offset_ns = offset_ns
        self._offsets_ns: dict[int, int] = {}
        self._least_ns = deque([lag_ns], _KEPT)

    def to_host(self, stamp_ns: int, lag_ns: int) -> int:
        self._least_ns[-1] = min(self._least_ns[-1], lag_ns)
        if (bucket := stamp_ns // _BUCKET_NS) not in self._offsets_ns:
            if self._offsets_ns:
                self._offset_ns += min(max(min(self._least_ns) - self._offset_ns, _SLEW_NS[0]), _SLEW_NS[1])
            self._offsets_ns = dict(list(self._offsets_ns.items())[-_KEPT:]) | {bucket: self._offset_ns}
            self._least_ns.append(lag_ns)
        return stamp_ns + self._offsets_ns[bucket]


@dataclass
class _Track:
    epoch: _Epoch
    stamp_ns: int
    lag_ns: int
    time_ns: int
    repeats: int = 0


class SharedClock:
    def __init__(self, latency_ms: Mapping[Role, float] | None = None) -> None:
        """`latency_ms` is by how much each camera is known to stamp late."""
        self._tracks: dict[Role, _Track] = {}
        self._latency_ms, self._recent = latency_ms or {}, dict[Role, deque[tuple[int, float]]]()
        self._is_contradicted = False
        self._lock = Lock()

    def to_host(self, role: Role, stamp_ns: int, arrival_ns: int) -> tuple[int, str]:
        """A frame's time, and what is amiss. After a small step back, times stand still until the stamps catch up."""
        with self._lock:
            track, lag_ns, amiss = self._tracks.get(role), arrival_ns - stamp_ns, ""
            if track and stamp_ns == track.stamp_ns:
                track.repeats += 1
                if track.repeats == _MOST_REPEATS:
                    amiss = "its stamps do not advance, so its frames are timed by their arrival."
                return arrival_ns if track.repeats >= _MOST_REPEATS else track.time_ns, amiss
            other = next((own for name, own in self._tracks.items() if name != role), None)
            epoch = self._epoch_for(track, other, lag_ns)
            if epoch is None:
                epoch, amiss = self._new_epoch(stamp_ns, lag_ns), _explain(track, other, lag_ns)
            if track and epoch is track.epoch:
                if stamp_ns < track.stamp_ns and stamp_ns not in epoch.ambiguous:
                    epoch.ambiguous = range(stamp_ns, arrival_ns - track.lag_ns + _MARGIN_NS)
                if stamp_ns in epoch.ambiguous:
                    return track.time_ns, ""
            self._tracks[role] = _Track(epoch, stamp_ns, lag_ns, epoch.to_host(stamp_ns, lag_ns))
            return self._tracks[role].time_ns, amiss or self._doubt(role, arrival_ns)

    def _doubt(self, role: Role, arrival_ns: int) -> str:
        """A slow link and a driver that stamps wrongly look alike, so the stamps stand, and the user is told once."""
        lag_ns = arrival_ns - self._tracks[role].time_ns + 1e6 * self._latency_ms.get(role, 0)
        self._recent.setdefault(role, deque(maxlen=_WEIGHED)).append((arrival_ns, lag_ns))
        if self._is_contradicted or sum(map(len, self._recent.values())) < 2 * _WEIGHED:
            return ""
        first, second = (min(lag for _, lag in own) for own in self._recent.values())
        period_ns = max(own[-1][0] - own[0][0] for own in self._recent.values()) / (_WEIGHED - 1)
        self._is_contradicted = bool(apart := contradiction(first - second, period_ns))
        return apart and (
            f"its stamps and the other camera's disagree with their arrivals by {apart}. If one driver stamps wrongly, "
            "as usb_cam does, pairs are false: set `clocks: separate` under `sync`. A slow link does no harm."
        )

    def _epoch_for(self, track: _Track | None, other: _Track | None, lag_ns: int) -> _Epoch | None:
        """Its own while its lag holds, or else the other camera's. A jump that one has made, the other makes sooner."""
        most_ns = MOST_LATE_S * 1e9
        if track and abs(lag_ns - track.lag_ns) < most_ns * (0.8 if other and other.epoch is not track.epoch else 1):
            return track.epoch
        return other.epoch if other and abs(lag_ns - other.lag_ns) < most_ns else None

    def _new_epoch(self, stamp_ns: int, lag_ns: int) -> _Epoch:
        latest_ns = max((track.time_ns for track in self._tracks.values()), default=stamp_ns + lag_ns)
        return _Epoch(max(lag_ns, latest_ns - stamp_ns), lag_ns)


def _explain(track: _Track | None, other: _Track | None, lag_ns: int) -> str:
    if track:
        return f"its stamps jump by {(track.lag_ns - lag_ns) / 1e9:+.3g} s. That is bridged by when frames arrive."
    if other:
        return (
            f"its stamps are {abs(lag_ns - other.lag_ns) / 1e9:.3g} s from the other camera's, so frames are "
            "lined up by their arrival, and pairs may be false. Give both cameras one clock."
        )
    return ""
