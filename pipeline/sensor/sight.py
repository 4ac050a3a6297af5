"""How much each camera sees, by a few hundred blocks of its light."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.samples import PLAIN_SIGMAS
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor

CONTRAST = 0.03  # a step between two blocks is plain beyond the noise, plus this share of light
BLIND_SHARE = 0.15  # of the places with detail that the other camera has
UNCLIPPED_SHARE = 0.2  # the same, of those that do not clip
UNLIT_SHARE = 1 / 16  # of the other camera's signal-to-noise ratio


class Sight(NamedTuple):
    detail: float  # the share of the frame with a plain step to the next block
    clipped: float  # likewise
    signal: float  # the mean light that is beyond doubt, over a pixel's noise in one frame, up to 1

    def is_blind_beside(self, other: "Sight", leniency: float = 1) -> bool:
        is_dull = self.detail < BLIND_SHARE * leniency * (other.detail - BLIND_SHARE)
        return is_dull or self.is_misexposed_beside(other, leniency)

    def is_misexposed_beside(self, other: "Sight", leniency: float = 1) -> bool:
        """Covered or dazzled. That shows even in light so dim that neither camera has plain detail."""
        return self.signal < UNLIT_SHARE * leniency * other.signal or self.is_blown_beside(other, leniency)

    def is_blown_beside(self, other: "Sight", leniency: float = 1) -> bool:
        """What little is left may match, but the shifts in between would be guesses, and tear the picture."""
        return self.detail < other.detail and 1 - self.clipped < UNCLIPPED_SHARE * leniency * (1 - other.clipped)


def sight(blocks: np.ndarray, light: Light, sensor: Sensor) -> Sight:
    """From `Light.blocks`."""
    channels = blocks.reshape(*blocks.shape[:2], -1)
    grey = channels.mean(axis=2) - f32(sensor.mean_black)
    variance = sensor.variance_at(grey) / f32(8 * light.usual_frames * light.binned * channels.shape[2])
    limit = PLAIN_SIGMAS * np.sqrt(variance) + CONTRAST * grey + f32(sensor.doubt)
    is_plain = np.abs(grey[:, 1:] - grey[:, :-1]) > np.maximum(limit[:, 1:], limit[:, :-1])
    mean = grey.mean()
    sure = mean - sensor.doubt - PLAIN_SIGMAS * (variance.mean() / grey.size) ** 0.5
    signal = min(max(sure, 0) / sensor.variance_at(mean) ** 0.5, 1)
    return Sight(float(is_plain.mean()), float((channels.max(axis=2) > 0.9 * sensor.white).mean()), float(signal))
