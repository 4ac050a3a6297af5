"""From the two sensors' light to the working light, in which any scene has an ordinary brightness."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.sensor.curves import LEVELS, ORDINARY_LIGHT, WHITE
from pipeline.sensor.model import LIGHTS, Sensor
from pipeline.sensor.photometry import Photometry


@dataclass(frozen=True)
class Scale:
    mono: Sensor
    color: Sensor
    photometry: Photometry
    gain: float  # λ
    balance: np.ndarray  # gains that make grey things about grey
    pivot: float  # the mono light that the photometry's gamma leaves alone
    exposure: float  # working light for each unit of the mono sensor's
    toe: float

    @property
    def mono_gain(self) -> float:
        return self.exposure * self.pivot ** (1 - self.photometry.gamma)

    @property
    def color_gains(self) -> np.ndarray:
        return self.balance * self.gain * self.exposure

    @property
    def mono_ceiling(self) -> float:
        """The level at which the mono frame clips."""
        return self.level(max(self.mono.white - self.mono.black[0], 0) ** self.photometry.gamma * self.mono_gain)

    @property
    def color_ceilings(self) -> np.ndarray:
        """The working light at which each channel clips."""
        return np.maximum((self.color.white - self.color.black) * self.color_gains, 1e-9)

    @property
    def ceiling(self) -> float:
        """The level up to which both cameras see."""
        return min(self.mono_ceiling, self.level(self.color_ceilings[1]))

    @cached_property
    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a pixel in one mono frame, and in one channel of a colour frame: in squared levels, at each of LEVELS."""
        mono = self._in_levels(self.mono, self.mono_gain, self.photometry.gamma)
        return mono, self._in_levels(self.color, float(self.color_gains.mean()), 1)

    @cached_property
    def sigmas(self) -> list[float]:
        """Their roots, at an ordinary brightness."""
        return [float(np.interp(self.level(ORDINARY_LIGHT), LEVELS, own)) ** 0.5 for own in self.variances]

    def level(self, light: float) -> float:
        return WHITE * float(max(light, 0) + self.toe) ** 0.5

    def mono_light(self, level: float) -> float:
        return ((level / WHITE) ** 2 - self.toe) / self.exposure

    def levels(self, light: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(light + f32(self.toe), 0)) * f32(WHITE)

    def _in_levels(self, sensor: Sensor, gain: float, gamma: float) -> np.ndarray:
        working = np.maximum((LEVELS / WHITE) ** 2 - self.toe, 0)
        light = (working / gain) ** (1 / gamma)
        slope = gain * gamma * np.maximum(light, 1e-3) ** (gamma - 1) * WHITE / (2 * np.sqrt(working + self.toe))
        return (np.interp(light, LIGHTS, sensor.variances) * sensor.temporal.hidden * slope**2).astype(f32)
