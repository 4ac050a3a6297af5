"""Automatic exposure for a pair: one exposure time for both cameras, so that motion matches, then a gain for each."""

import math
from dataclasses import dataclass
from threading import Event as Flag
from threading import Thread

import numpy as np

from capture.formats import pixel_format
from capture.frames import ROLES, Event, Frame, FramePair
from capture.pixels import unpack
from capture.rig import Rig

_DEADBAND = 1.12  # errors of light within this factor are left alone, so that noise cannot start a hunt
_LARGEST_STEP = 8.0
_SETTLING_FRAMES = 2  # after a change, frames may still carry the old settings
_READOUT_SHARE = 0.1  # of the frame time, kept free of exposure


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
        self._wake, self._closed = Flag(), False
        Thread(target=self._work, name="duolux-exposure", daemon=True).start()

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
        while self._wake.wait() and not self._closed:
            if self._latest and self.adjust(self._latest):
                self._skip = _SETTLING_FRAMES
            self._wake.clear()
            if self._closed:
                return

    def adjust(self, pair: FramePair) -> bool:
        """Set both cameras from one pair. Returns whether anything changed."""
        states = {role: self._rig.exposure(role) for role in ROLES}
        errors = {role: self._limits.target / max(mean_light(getattr(pair, role)), 1e-4) for role in ROLES}
        if all(1 / _DEADBAND < error < _DEADBAND for error in errors.values()):
            return False
        # What each camera needs, as the exposure time at 0 dB
        needs = {
            role: (state.exposure_us or 1)
            * 10 ** ((state.gain_db or 0) / 20)
            * float(np.clip(errors[role], 1 / _LARGEST_STEP, _LARGEST_STEP))
            for role, state in states.items()
        }
        timed = [role for role in ROLES if states[role].exposure_us is not None]
        ranges = [states[role].exposure_range_us or (1, math.inf) for role in timed]
        frame_us = (1 - _READOUT_SHARE) * 1e6 / self._rig.sync.fps if self._rig.sync.fps else math.inf
        longest = min(
            self._limits.max_exposure_us, frame_us, *(high for _, high in ranges), *(needs[role] for role in timed)
        )
        shared_us = max([longest, *(low for low, _ in ranges)])
        changed = False
        for role, state in states.items():
            exposure_us, gain_db = (shared_us if role in timed else None), None
            if state.gain_db is not None:
                low, high = state.gain_range_db or (0, math.inf)
                gain_db = max(
                    low, min(20 * math.log10(needs[role] / (exposure_us or 1)), high, self._limits.max_gain_db)
                )
            if (
                abs((exposure_us or 1) / (state.exposure_us or 1) - 1) > 0.02
                or abs((gain_db or 0) - (state.gain_db or 0)) > 0.2
            ):
                self._rig.expose(role, exposure_us, gain_db)
                changed = True
        return changed
