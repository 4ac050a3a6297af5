"""Exposure, gain and frame rate, in whatever units and order a camera wants them."""

import math
from dataclasses import replace

from capture.camera import Exposure
from capture.drivers.genicam.features import Features

_EXPOSURE = ("ExposureTime", "ExposureTimeAbs", "ExposureTimeRaw")
_GAIN = ("Gain", "GainAbs", "GainRaw")
_RATE = ("AcquisitionFrameRate", "AcquisitionFrameRateAbs")
_RESULTING_RATE = (
    "ResultingFrameRate",
    "ResultingFrameRateAbs",
    "AcquisitionResultingFrameRate",
    "BslResultingAcquisitionFrameRate",
)
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "ns": 1e-3}
_MOST_DB = 100  # a greater range is in steps of the maker's own


class Exposer:
    def __init__(self, features: Features) -> None:
        self._features = features
        features.prefer("GainSelector", "All", "AnalogAll")
        features.prefer("ExposureMode", "Timed")
        self._time, self._gain = features.find(*_EXPOSURE), features.find(*_GAIN)
        self._unit_us = _MICROSECONDS.get(features.unit(self._time), 1) if self._time else 1
        self._scale = self._gain_scale(self._gain) if self._gain else None

    def _gain_scale(self, name: str) -> str:
        """SFNC leaves the unit to the maker. A gain with none that starts at 1 is a factor."""
        (low, high), unit = self._features.limits(name), self._features.unit(name)
        if unit == "db":
            return "dB"
        if name != "GainRaw" and (unit in ("x", "times") or (not unit and 0.99 <= low < 2)):
            self._features.habits.append("its gain is a factor, not dB, and is converted")
            return "factor"
        if name == "GainRaw" or unit or high > _MOST_DB:
            self._features.habits.append("its gain is in the maker's own units, so automatic exposure leaves it alone")
            return "own"
        return "dB"

    def state(self) -> Exposure:
        features, state = self._features, Exposure()
        if self._time:
            now, low, high = (
                value * self._unit_us for value in (features.read(self._time), *features.limits(self._time))
            )
            state = replace(state, exposure_us=float(now), exposure_range_us=(low, high))
        if self._gain and self._scale != "own":
            values = features.read(self._gain), *features.limits(self._gain)
            now, low, high = (20 * math.log10(max(own, 1e-3)) if self._scale == "factor" else own for own in values)
            state = replace(state, gain_db=float(now), gain_range_db=(low, high))
        return state

    def set(self, exposure_us: float | None, gain_db: float | None) -> None:
        features = self._features
        if exposure_us is not None:
            features.prefer("ExposureAuto", "Off")
            features.write(_EXPOSURE, exposure_us / self._unit_us)
        if gain_db is not None:
            features.prefer("GainAuto", "Off")
            features.write(_GAIN, 10 ** (gain_db / 20) if self._scale == "factor" else gain_db)
            if self._scale == "own":
                features.warnings.append("its gain is in the maker's own units, and gain_db was written as such.")

    def begin(self, exposure_us: float | None, gain_db: float | None, fps: float | None, *, paced: bool) -> None:
        """A camera that is `paced` keeps `fps` by itself. On some, rate and exposure each limit the other."""
        features, rate = self._features, self._features.find(*_RATE)
        features.prefer("AcquisitionFrameRateAuto", "Off")
        switches = [name for name in ("Enable", "Enabled", "Mode") if features.prefer(_RATE[0] + name, paced)]
        if switches == ["Mode"]:
            features.habits.append("its frame rate is switched by AcquisitionFrameRateMode")
        rate = rate or features.find(*_RATE)  # it may appear only once it is switched on
        if rate and (paced or not switches):
            if exposure_us and self._time and features.limits(self._time)[1] * self._unit_us < exposure_us < 1e6:
                features.habits.append("its frame rate limits its exposure, so the rate is set first")
                features.prefer(rate, min(fps or math.inf, 0.95e6 / exposure_us))
            if fps:  # a limit that cannot be switched off must leave room for triggers
                features.prefer(rate, fps if paced else 1.05 * fps)
        self.set(exposure_us, gain_db)
        if paced:
            features.write(_RATE, fps)

    def most_fps(self) -> float | None:
        return self._features.read(*_RESULTING_RATE)
