"""Automatic exposure for a pair: one exposure time for both cameras, so that motion matches, then a gain for each."""

import math
from collections import deque
from dataclasses import dataclass, replace
from threading import Event as Flag
from threading import Thread

from capture.camera import Exposure
from capture.formats import pixel_format
from capture.frames import LABELS, ROLES, Event, Frame, FramePair, Role
from capture.pixels import unpack
from capture.rig import Rig

_DEADBAND = 1.12  # errors of light within this factor are left alone, so that noise cannot start a hunt
_LARGEST_STEP = 8.0
_MOST_DELAY = 12  # pairs after a change, by which it has arrived even if they do not show it
_STEADY, _STEADY_PAIRS = 1.03, 3  # it has arrived sooner if the light has moved, and then held for so long
_GLANCE_S = 0.1  # between looks at the rig while no pairs come
_LEAST_DARING = 0.2


@dataclass(frozen=True, kw_only=True)
class ExposureLimits:
    target: float = 0.18  # mean light, as a share of white
    max_exposure_us: float = 33_000  # the blur limit
    max_gain_db: float = 24


def mean_light(frame: Frame) -> float:
    """0..1. A clipped pixel counts three times, since its light is unknown."""
    counts = unpack(frame)
    step = max(1, frame.width // 80) | 1  # an odd step visits every colour of a mosaic
    values = counts[::step, ::step] / (2 ** pixel_format(frame.pixel_format).bits - 1)
    light = values if frame.linear else values**2.2
    return float(light.mean() + 2 * (values > 0.98).mean() ** 2)


def _differs(first: float, second: float, factor: float) -> bool:
    return not 1 / factor < first / second < factor


def _amount(exposure_us: float | None, gain_db: float | None) -> float:
    """As the exposure time at 0 dB."""
    return (exposure_us or 1) * 10 ** ((gain_db or 0) / 20)


def _as_filmed(state: Exposure, frame: Frame) -> Exposure:
    """The frame's own word on the settings that its camera has."""
    told = {name: getattr(frame, name) for name in ("exposure_us", "gain_db") if getattr(state, name) is not None}
    return replace(state, **{name: value for name, value in told.items() if value is not None})


class _Change:
    """One that is on its way. Most cameras' frames name new settings before they have them, so light must tell."""

    def __init__(self, pair: FramePair, factors: dict[Role, float]) -> None:
        self._index, self._lights = pair.index, deque[dict[Role, float]](maxlen=_STEADY_PAIRS)
        self._before = {role: _light(pair, role) for role in ROLES}
        self._signs = {role: 1 if factor > 1 else -1 for role, factor in factors.items()}

    def has_arrived(self, pair: FramePair) -> bool:
        self._lights.append(now := {role: _light(pair, role) for role in self._signs})
        has_moved = all((now[role] / self._before[role]) ** sign > _STEADY for role, sign in self._signs.items())
        holds = not any(_differs(now[role], own[role], _STEADY) for own in self._lights for role in now)
        is_seen = has_moved and holds and len(self._lights) == _STEADY_PAIRS
        return is_seen or not 0 <= pair.index - self._index <= _MOST_DELAY


def _light(pair: FramePair, role: Role) -> float:
    return max(mean_light(getattr(pair, role)), 1e-4)


class AutoExposure:
    """A tap on the loop. It measures and talks to the cameras on a thread of its own."""

    def __init__(self, rig: Rig, limits: ExposureLimits, *, enabled: bool = True) -> None:
        self.enabled = enabled
        self._rig, self._limits = rig, limits
        self._latest: FramePair | None = None
        self._change: _Change | None = None
        self._asked: dict[tuple[Role, str], float] = {}  # as amounts. To ask again would give the same rounding
        self._errors = dict.fromkeys(ROLES, 1.0)  # at the last change
        self._daring = dict.fromkeys(ROLES, 1.0)  # the power of an error that one change makes up for
        self._news: list[Event] = []
        self._is_told = False
        self._wake, self._closed = Flag(), False
        Thread(target=self._work, name="duolux-exposure", daemon=True).start()

    def switch(self, enabled: bool) -> None:
        self.enabled, self._asked = enabled, {}

    def pending(self) -> list[Event]:
        return [self._news.pop(0) for _ in range(len(self._news))]

    def offer(self, item: FramePair | Event) -> None:
        if self.enabled and isinstance(item, FramePair) and not self._wake.is_set():
            self._latest = item
            self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _work(self) -> None:
        while not self._closed:
            # Cameras that skip every other trigger may give no pairs, until the exposure is shorter.
            has_pair = self._wake.wait(_GLANCE_S)
            if self.enabled and self._rig.opened.is_set() and not self._closed:
                self.adjust(self._latest if has_pair else None)
            if has_pair:
                self._wake.clear()

    def adjust(self, pair: FramePair | None) -> None:
        """Set both cameras from one pair, or with none only keep to the rate."""
        if pair and self._change and not self._change.has_arrived(pair):
            return
        states, frame_us = {role: self._rig.exposure(role) for role in ROLES}, self._rig.longest_exposure_us
        self._tell_of_fixed([role for role, state in states.items() if state.exposure_us is state.gain_db is None])
        is_too_long = any((state.exposure_us or 0) > 1.02 * frame_us for state in states.values())
        errors = {role: self._limits.target / _light(pair, role) if pair else 1 for role in ROLES}
        if pair:
            self._change, states = None, {role: _as_filmed(states[role], getattr(pair, role)) for role in ROLES}
        if not (is_too_long or any(_differs(error, 1, _DEADBAND) for error in errors.values())):
            return
        steps = {role: self._step(role, errors[role]) if pair else 1 for role in ROLES}
        needs = {role: _amount(state.exposure_us, state.gain_db) * steps[role] for role, state in states.items()}
        timed = [role for role in ROLES if states[role].exposure_us is not None]
        ranges = [states[role].exposure_range_us or (1, math.inf) for role in timed]
        longest = min(
            self._limits.max_exposure_us, frame_us, *(high for _, high in ranges), *(needs[role] for role in timed)
        )
        shared_us = max([longest, *(low for low, _ in ranges)])
        factors = {role: self._set(role, states[role], shared_us, needs[role], is_too_long) for role in ROLES}
        if pair and (changed := {role: factor for role, factor in factors.items() if factor is not None}):
            self._change = _Change(pair, changed)

    def _step(self, role: Role, error: float) -> float:
        """Less than the error for a camera that answers more strongly than it says, and would else strobe."""
        before, now = math.log(self._errors[role]), math.log(error)
        if before * now < 0 and abs(now) > max(0.6 * abs(before), math.log(_DEADBAND)):
            self._daring[role] = max(self._daring[role] / 2, _LEAST_DARING)
        elif before * now > 0:
            self._daring[role] = min(self._daring[role] * 1.3, 1)
        self._errors[role] = error
        return min(max(error, 1 / _LARGEST_STEP), _LARGEST_STEP) ** self._daring[role]

    def _set(self, role: Role, state: Exposure, shared_us: float, need: float, is_urgent: bool) -> float | None:
        """The time first, and then the gain for the time that the camera took. Gives the factor, if it wrote."""
        exposure_us, gain_db, has_written = state.exposure_us, state.gain_db, False
        if exposure_us is not None and self._asks((role, "time"), shared_us, exposure_us, is_urgent):
            before_us, has_written = self._rig.exposure(role).exposure_us, True
            self._rig.expose(role, shared_us, None)
            exposure_us = self._rig.exposure(role).exposure_us
            if exposure_us == before_us and gain_db is None:  # some drivers set it only with their next frame
                exposure_us = shared_us
        if gain_db is not None:
            low, high = state.gain_range_db or (0, math.inf)
            wanted_db = max(low, min(20 * math.log10(need / (exposure_us or 1)), high, self._limits.max_gain_db))
            if self._asks((role, "gain"), _amount(1, wanted_db), _amount(1, gain_db), has_written):
                self._rig.expose(role, None, wanted_db)
                gain_db, has_written = wanted_db, True
        return _amount(exposure_us, gain_db) / _amount(state.exposure_us, state.gain_db) if has_written else None

    def _asks(self, key: tuple[Role, str], wanted: float, present: float, is_urgent: bool) -> bool:
        if is_new := _differs(wanted, self._asked.get(key, present), 1.01 if is_urgent else _DEADBAND**0.5):
            self._asked[key] = wanted
        return is_new

    def _tell_of_fixed(self, roles: list[Role]) -> None:
        if roles and not self._is_told:
            self._is_told, names = True, " or the ".join(LABELS[role] for role in roles)
            text = f"Automatic exposure cannot set the {names} camera's exposure or gain, so it is left as it is."
            self._news.append(Event("warning", text))
