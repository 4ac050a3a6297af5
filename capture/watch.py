"""Notices when a camera misses the rate that was asked for, or triggered exposures are apart, and says why."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

from capture.feed import Feed
from capture.frames import LABELS, Event, Frame, FramePair

ENOUGH_RATE, TOO_FAST = 0.9, 1.15  # times the rate asked for
APART_NS = 1_500_000  # between exposures that are timed exactly
_UNSURE_APART_NS = 6_000_000  # between those that are timed by their arrival
_FRAMES = 12  # behind a judgement
_KEPT_FREE = 0.1  # of the frame time, for readout
_BACK_OFF, _LEAST_SHARE = 0.85, 0.3  # of the exposure when triggers are missed, and the least of the frame time


class RateWatch:
    """One camera's. It also learns how long an exposure can be without costing frames."""

    def __init__(self, feed: Feed, fps: float | None, *, triggered: bool) -> None:
        self._feed, self._fps, self._triggered = feed, fps, triggered
        self._times_ns: deque[int] = deque(maxlen=2 * _FRAMES + 1)
        self._losses: deque[int] = deque([0], maxlen=2 * _FRAMES)  # before each of those frames
        self._best_fps = 0.0
        self._cap_us: float | None = None
        self._is_told = self._is_hopeless = False
        self._since_cap = self._reconnects = 0

    @property
    def wanted_fps(self) -> float | None:
        """An outside pulse's rate is the best that has been seen."""
        return self._fps or (self._best_fps if self._triggered else 0) or None

    @property
    def longest_exposure_us(self) -> float:
        if not self.wanted_fps:
            return math.inf
        frame_us = 1e6 / self.wanted_fps
        free_us = max(_KEPT_FREE * frame_us, self._feed.camera.traits.dead_time_us + _KEPT_FREE * frame_us / 2)
        return min(max(frame_us - free_us, _LEAST_SHARE * frame_us), self._cap_us or frame_us)

    def begin(self) -> None:
        self._times_ns.clear()

    def note_loss(self, count: int) -> None:
        self._losses[-1] += count

    def observe(self, frame: Frame) -> Event | None:
        times, self._since_cap = self._times_ns, self._since_cap + 1
        if self._reconnects != self._feed.reconnects:
            self._reconnects = self._feed.reconnects
            times.clear()
        times.append(frame.time_ns)
        self._losses.append(0)
        steps = [b - a for a, b in zip(times, list(times)[1:], strict=False)]
        if len(steps) >= 3 and self.wanted_fps and not sum(list(self._losses)[-4:]):
            self._back_off(frame, min(steps[-3:]) * self.wanted_fps / 1e9)
        if len(steps) < _FRAMES:
            return None
        self._best_fps = max(self._best_fps, 1e9 / max(median(steps), 1))
        fps = 1e9 * (len(steps) - 1) / max(sum(steps) - max(steps), 1)  # one hiccup is no rate
        is_slow = fps < ENOUGH_RATE * (self.wanted_fps or 0)
        # Frames that waited while the run began seem to come fast, but not by their own stamps.
        is_fast = self._fps and min(fps, 1e9 / (self._feed.clock.period_ns or math.inf)) > TOO_FAST * self._fps
        is_off = is_slow or is_fast
        if is_off and not self._is_told and self._since_cap > len(steps):
            self._is_told = True
            cause = self.cause(fps, sum(self._losses))
            text = f"{self._feed.label} gives {fps:.1f} fps, not {self.wanted_fps:.3g}. {cause}"
            return Event("warning", text, topic=f"{self._feed.role} rate")
        if self._is_told and abs(fps / (self.wanted_fps or fps) - 1) < 0.04:
            self._is_told = False
            return Event("notice", f"{self._feed.label} is back at {fps:.1f} fps.", topic=f"{self._feed.role} rate")
        return None

    def _back_off(self, frame: Frame, periods: float) -> None:
        """`periods` is the shortest of the latest intervals, in frame times."""
        least_us, exposure_us = _LEAST_SHARE * 1e6 / (self.wanted_fps or 1), frame.exposure_us or 0
        if periods * ENOUGH_RATE < 1 or self._is_hopeless or exposure_us > self.longest_exposure_us * 1.02:
            return
        if self._since_cap > 3 and exposure_us * _BACK_OFF > least_us:
            self._cap_us, self._since_cap = exposure_us * _BACK_OFF, 0
        elif self._since_cap > 3 and self._cap_us:  # the exposure is not to blame
            self._cap_us, self._is_hopeless = None, True

    def cause(self, fps: float, lost: int) -> str:
        camera, wanted = self._feed.camera, self.wanted_fps or fps
        exposure_ms, frame_ms = (camera.exposure.exposure_us or 0) / 1000, 1000 / wanted
        if fps > wanted:
            source = "The pulse comes" if self._triggered else "It ignores the rate asked for, and runs"
            return f"{source} faster: set sync.fps to that rate, or the camera's own rate feature under `nodes`."
        if lost:
            return "Frames are lost on the way, for lack of bandwidth or processor time. Lower sync.fps or the size."
        if exposure_ms > frame_ms:
            return f"Its exposure of {exposure_ms:.3g} ms is longer than a frame. Lower the exposure or sync.fps."
        if camera.traits.most_fps and camera.traits.most_fps < ENOUGH_RATE * wanted:
            return f"Its size, format and link allow {camera.traits.most_fps:.3g} fps. Lower one, or sync.fps."
        if self._triggered:
            return (
                f"It has missed triggers, or they come more slowly. A frame time of {frame_ms:.3g} ms must hold "
                f"exposure and readout: lower sync.fps or the exposure, now {exposure_ms:.3g} ms."
            )
        return "Its own automatic exposure, its readout or its link holds it back. Set exposure_us, or lower the size."


def start_skew_ns(pair: FramePair) -> float:
    """How much later the colour exposure began."""
    return pair.skew_ns - 500 * ((pair.color.exposure_us or 0) - (pair.mono.exposure_us or 0))


class _Skew(NamedTuple):
    ns: float
    allowed_ns: float
    leader_exposure_ns: float


class SkewWatch:
    """For triggered cameras. `leader` sends the pulse, if one does."""

    def __init__(self, feeds: list[Feed], leader: Feed | None) -> None:
        self._feeds, self._leader = feeds, leader
        self._skews: deque[_Skew] = deque(maxlen=_FRAMES)
        self._is_told = False

    @property
    def error_ns(self) -> int:
        """That the latched clocks may add to a skew."""
        return sum(feed.camera.traits.clock_error_ns for feed in self._feeds)

    def observe(self, pair: FramePair) -> Event | None:
        is_exact = all(feed.camera.traits.clock_offset_ns is not None for feed in self._feeds)
        allowed_ns = APART_NS + self.error_ns if is_exact else _UNSURE_APART_NS
        exposure_us = getattr(pair, self._leader.role).exposure_us if self._leader else None
        self._skews.append(_Skew(start_skew_ns(pair), allowed_ns, 1000 * (exposure_us or 0)))
        if len(self._skews) < _FRAMES:
            return None
        skew_ns = median(skew.ns for skew in self._skews)
        if self._is_told and abs(skew_ns) < allowed_ns / 2:
            self._is_told = False
            return Event("notice", "The exposures coincide again.", topic="skew")
        if self._is_told or any(abs(skew.ns) < skew.allowed_ns for skew in self._skews):
            return None
        self._is_told, later = True, LABELS["color" if skew_ns > 0 else "mono"]
        text = (
            f"The triggered exposures do not coincide: the {later} camera's begins {abs(skew_ns) / 1e6:.1f} ms later."
        )
        return Event("warning", f"{text} {self._cause(is_exact)}", topic="skew")

    def _cause(self, is_exact: bool) -> str:
        if (leader := self._leader) and (period_ns := leader.clock.period_ns):
            sign = 1 if leader.role == "mono" else -1
            misses_ns = (math.remainder(sign * skew.ns - skew.leader_exposure_ns, period_ns) for skew in self._skews)
            if median(map(abs, misses_ns)) < self._skews[-1].allowed_ns:
                return (
                    "The follower seems to fire as the leader's exposure ends, so the pulse is inverted. "
                    "Change the follower's trigger_edge, or run `duolux check --fix`."
                )
        advice = "Check the cameras' TriggerDelay and trigger_edge, or run `duolux check`."
        return advice if is_exact else f"If its frames only take longer to arrive, set its latency_ms. {advice}"
