"""A pair's `Scale`, from a glance at its light. Nothing is carried over, so an odd frame leaves no trace."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.options import Options
from pipeline.sensor.black import black_offsets
from pipeline.sensor.curves import LEAST_TOE, ORDINARY_LIGHT
from pipeline.sensor.light import Light
from pipeline.sensor.model import STRAIGHT, Sensor
from pipeline.sensor.photometry import MOST_GAIN, Photometry
from pipeline.sensor.scale import Scale

_SAME_SCENE = 0.6  # the least correlation between the glances at consecutive frames
_TOE_PER_NOISE, _MOST_TOE = 2.2, 2.0  # in the read noise of a mean; in working light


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


def with_black_offsets(lights: tuple[Light, Light], mono: Sensor, color: Sensor) -> Sensor:
    """`color`, with what a frame of a few counts tells of each channel's black."""
    if mono.is_encoded or color.is_encoded or color.read_noise > 1.5 * color.step:
        return color
    grey, channels = (light.blocks(32) for light in lights)
    offsets = black_offsets(
        grey.ravel() - mono.black, channels.reshape(-1, 3) - color.black, color.step, color.read_noise
    )
    return replace(color, black=color.black + offsets, doubt=color.doubt + float(np.abs(offsets).max()))


def _light_ratio(glance: Glance, sensors: tuple[Sensor, Sensor], weights: np.ndarray) -> float:
    """λ without matching: the ratio of the frames' light over the ranks of brightness that neither clips."""
    luma = (glance.color.reshape(-1, 3) - sensors[1].black) @ weights
    mono, luma, fullest = (np.sort(values, axis=None) for values in (glance.mono, luma, glance.color[..., 1]))
    count = max(int(((mono < STRAIGHT) & (fullest < STRAIGHT)).sum()), mono.size // 10)
    mono_light, color_light = mono[:count].mean() - sensors[0].black[0], luma[:count].mean()
    return float((max(mono_light, 0) + 1e-5) / (max(color_light, 0) + 1e-5))
