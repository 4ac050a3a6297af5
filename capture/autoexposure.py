"""Automatic exposure for a pair: one exposure time for both cameras, so that motion matches, then a gain for each."""

import math
from dataclasses import dataclass
from threading import Event as Flag
from threading import Thread

import numpy as np

from capture.formats import pixel_format
from capture.frames import LABELS, ROLES, Event, Frame, FramePair, Role
from capture.pixels import unpack
from capture.rig import Rig

_DEADBAND = 1.12  # errors of light within this factor are left alone, so that noise cannot start a hunt
_LARGEST_STEP = 8.0
_SETTLING_FRAMES = 2  # after a change, frames may still carry the old settings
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


class AutoExposure:
    """A tap on the loop. It measures and talks to the cameras on a thread of its own."""

    def __init__(self, rig: Rig, limits: ExposureLimits, *, enabled: bool = True) -> None:
        self.enabled = enabled
        self._rig, self._limits = rig, limits
        self._latest: FramePair | None = None
        self._skip = 0
        self._errors = dict.fromkeys(ROLES, 1.0)  # at the last change
        self._daring = dict.fromkeys(ROLES, 1.0)  # the power of an error that one change makes up for
        self._news: list[Event] = []
        self._is_told = False
        self._wake, self._closed = Flag(), False
        Thread(target=self._work, name="duolux-exposure", daemon=True).start()

    def switch(self, enabled: bool) -> None:
        self.enabled = enabled

    def pending(self) -> list[Event]:
        return [self._news.pop(0) for _ in range(len(self._news))]

    def offer(self, item: FramePair | Event) -> None:
        if self.enabled and isinstance(item, FramePair) and not self._wake.is_set():
            self._skip -= 1
            if self._skip < 0:
                self._latest = item
                self._wake.set()

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _work(self) -> None:
        while not self._closed:
            # Cameras that skip every other trigger may give no pairs, until the exposure is shorter.
            has_pair = self._wake.wait(_GLANCE_S)
            is_wanted = self.enabled and self._rig.opened.is_set() and not self._closed
            if is_wanted and self.adjust(self._latest if has_pair else None):
                self._skip = _SETTLING_FRAMES
            if has_pair:
                self._wake.clear()

    def adjust(self, pair: FramePair | None) -> bool:
        """Set both cameras from one pair, or with none only keep to the rate. Returns whether anything changed."""
        states, frame_us = {role: self._rig.exposure(role) for role in ROLES}, self._rig.longest_exposure_us
        self._tell_of_fixed([role for role, state in states.items() if state.exposure_us is state.gain_db is None])
        errors = {
            role: self._limits.target / max(mean_light(getattr(pair, role)), 1e-4) if pair else 1 for role in ROLES
        }
        is_too_long = any((state.exposure_us or 0) > 1.02 * frame_us for state in states.values())
        if all(1 / _DEADBAND < error < _DEADBAND for error in errors.values()) and not is_too_long:
            return False
        for role in ROLES if pair else ():  # a camera that answers more strongly than it says would else strobe
            before, now = math.log(self._errors[role]), math.log(errors[role])
            if before * now < 0 and abs(now) > max(0.6 * abs(before), math.log(_DEADBAND)):
                self._daring[role] = max(self._daring[role] / 2, _LEAST_DARING)
            elif before * now > 0:
                self._daring[role] = min(self._daring[role] * 1.3, 1)
            self._errors[role] = errors[role]
        # What each camera needs, as the exposure time at 0 dB
        needs = {
            role: (state.exposure_us or 1)
            * 10 ** ((state.gain_db or 0) / 20)
            * float(np.clip(errors[role], 1 / _LARGEST_STEP, _LARGEST_STEP)) ** self._daring[role]
            for role, state in states.items()
        }
        timed = [role for role in ROLES if states[role].exposure_us is not None]
        ranges = [states[role].exposure_range_us or (1, math.inf) for role in timed]
        longest = min(
            self._limits.max_exposure_us, frame_us, *(high for _, high in ranges), *(needs[role] for role in timed)
        )
        shared_us = max([longest, *(low for low, _ in ranges)])
        wanted, changed = {}, False
        for role, state in states.items():
            exposure_us, gain_db = (shared_us if role in timed else None), None
            if state.gain_db is not None:
                low, high = state.gain_range_db or (0, math.inf)
                gain_db = max(
                    low, min(20 * math.log10(needs[role] / (exposure_us or 1)), high, self._limits.max_gain_db)
                )
            wanted[role] = exposure_us, gain_db
            changed |= abs((exposure_us or 1) / (state.exposure_us or 1) - 1) > 0.02
            changed |= abs((gain_db or 0) - (state.gain_db or 0)) > 0.2
        for role, settings in wanted.items() if changed else ():
            if settings != (None, None):
                self._rig.expose(role, *settings)
        return changed

    def _tell_of_fixed(self, roles: list[Role]) -> None:
        if roles and not self._is_told:
            self._is_told, names = True, " or the ".join(LABELS[role] for role in roles)
            text = f"Automatic exposure cannot set the {names} camera's exposure or gain, so it is left as it is."
            self._news.append(Event("warning", text))
