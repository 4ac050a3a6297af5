"""What a glance at a pair tells: its `Scale`, and how much each camera sees. An odd frame leaves no trace in them."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.samples import PLAIN_SIGMAS
from pipeline.options import Options
from pipeline.sensor.curves import LEAST_TOE, ORDINARY_LIGHT
from pipeline.sensor.light import Light
from pipeline.sensor.model import STRAIGHT, Sensor
from pipeline.sensor.photometry import MOST_GAIN, Photometry
from pipeline.sensor.scale import Scale

_SAME_SCENE = 0.6  # the least correlation between the glances at consecutive frames
_TOE_PER_NOISE, _MOST_TOE = 2.2, 2.0  # in the read noise of a mean; in working light
CONTRAST = 0.03  # a step between two blocks is plain beyond the noise, plus this share of light
BLIND_SHARE = 0.15  # of the other camera's places with detail, or of those that do not clip
UNLIT_SHARE = 1 / 16  # of the other camera's signal-to-noise ratio


class Glance(NamedTuple):
    """Blocks of light, black included."""

    mono: np.ndarray  # 16x16
    color: np.ndarray  # 16x16x3
    frames: list[float]  # in each camera's mean

    @classmethod
    def at(cls, lights: tuple[Light, Light]) -> "Glance":
        return cls(lights[0].blocks(16), lights[1].blocks(16), [light.usual_frames for light in lights])

    def is_cut_from(self, before: "Glance", black: float) -> bool:
        """Whether the mono camera shows another scene."""
        then, now = (cv2.resize(own.mono, (8, 8), interpolation=cv2.INTER_AREA).ravel() for own in (before, self))
        floor = (0.03 * (now.mean() - black)) ** 2 * now.size + 1e-12
        then, now = then - then.mean(), now - now.mean()
        return bool(then @ now + floor < _SAME_SCENE * np.sqrt((then @ then) * (now @ now)))


def meter(
    glance: Glance, sensors: tuple[Sensor, Sensor], photometry: Photometry, balance: np.ndarray, options: Options
) -> Scale:
    mono, color = sensors
    if options.response is not None:
        response = np.maximum(np.array(options.response) @ options.matrix, 0) + 1e-9  # for the camera's own RGB
        photometry = replace(photometry, response=response / response.sum())
    ratio = photometry.correction * _light_ratio(glance, sensors, balance * photometry.response)
    gain = options.gain or min(max(ratio, 1 / MOST_GAIN), MOST_GAIN)
    noises = [sensor.read_noise / frames**0.5 for sensor, frames in zip(sensors, glance.frames, strict=True)]
    light = max(float(glance.mono.mean() - mono.black[0]), 1e-5)
    exposure = ORDINARY_LIGHT / max(light, noises[0] / 2, 2e-4)
    exposure = max(exposure / 2, 1) if mono.is_encoded else exposure
    toe = max(LEAST_TOE * color.is_encoded, _TOE_PER_NOISE * noises[1]) * float(balance.max()) * gain * exposure
    toe = min(max(toe, _TOE_PER_NOISE * noises[0] * exposure, LEAST_TOE), _MOST_TOE)
    return Scale(mono, color, photometry, gain, balance, light, exposure, toe)


def _light_ratio(glance: Glance, sensors: tuple[Sensor, Sensor], weights: np.ndarray) -> float:
    """λ without matching: the ratio of the frames' light over the ranks of brightness that neither clips."""
    luma = (glance.color.reshape(-1, 3) - sensors[1].black) @ weights
    mono, luma, fullest = (np.sort(values, axis=None) for values in (glance.mono, luma, glance.color[..., 1]))
    count = max(int(((mono < STRAIGHT) & (fullest < STRAIGHT)).sum()), mono.size // 10)
    mono_light, color_light = mono[:count].mean() - sensors[0].black[0], luma[:count].mean()
    return float((max(mono_light, 0) + 1e-5) / (max(color_light, 0) + 1e-5))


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
        return self.detail < other.detail and 1 - self.clipped < BLIND_SHARE * leniency * (1 - other.clipped)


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
