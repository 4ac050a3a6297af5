"""Keeps the `Scale` of a stream: λ, and how bright and how tinted its light is."""

from dataclasses import replace
from typing import Any, NamedTuple

import cv2
import numpy as np

from pipeline.kernels.samples import middle
from pipeline.options import Options
from pipeline.sensor.black import black_offsets
from pipeline.sensor.curves import LEAST_TOE, WHITE
from pipeline.sensor.light import Light
from pipeline.sensor.model import STRAIGHT, Sensor
from pipeline.sensor.photometry import MOST_GAIN, Photometry, Samples, fit_photometry
from pipeline.sensor.scale import Scale
from pipeline.sensor.sight import Sight, sight

_BLOCKS = 16  # each way, in a glance
_ORDINARY = 0.2  # mean working light
_BALANCE_STEP, _PHOTOMETRY_STEP = 0.02, 0.15  # of the way to a new estimate, in each frame
_EXPOSURE_STEP = 1.08  # a jump in the ratio of light that is not the scene's doing
_SAME_SCENE = 0.6  # the least correlation between the glances at consecutive frames
TOE_PER_NOISE = 2.2  # in the read noise of the colour camera's mean
_MOST_TOE = 2.0


class Glance(NamedTuple):
    """Blocks of light, black included."""

    mono: np.ndarray  # 16x16
    color: np.ndarray  # 16x16x3


def with_black_offsets(lights: tuple[Light, Light], mono: Sensor, color: Sensor) -> Sensor:
    """`color`, with what a frame of a few counts tells of each channel's black."""
    if mono.is_encoded or color.is_encoded or color.read_noise > 1.5 * color.step:
        return color
    grey, channels = (light.blocks(2 * _BLOCKS) for light in lights)
    offsets = black_offsets(
        grey.ravel() - mono.black, channels.reshape(-1, 3) - color.black, color.step, color.read_noise
    )
    return replace(color, black=color.black + offsets, doubt=color.doubt + float(np.abs(offsets).max()))


class Meter:
    def __init__(self, lights: tuple[Light, Light], sensors: tuple[Sensor, Sensor]) -> None:
        self.scale = Scale(*sensors, Photometry(), 1.0, LEAST_TOE, np.ones(3))
        self._glance, self._frames = Glance(*(light.blocks(_BLOCKS) for light in lights)), [1.0, 1.0]
        self._wanted, self._wanted_balance = self.scale.photometry, self.scale.balance
        self._lag = 1.0  # of λ, behind the ratio of light

    @property
    def typical_level(self) -> float:
        scale = self.scale
        light = max(middle(self._glance.mono) - float(scale.mono.black[0]), 0)
        return scale.level(light**scale.photometry.gamma * scale.mono_gain)

    def sights(self, lights: tuple[Light, Light]) -> list[Sight]:
        return list(map(sight, self._glance, lights, (self.scale.mono, self.scale.color)))

    def restart(self, balance: np.ndarray, options: Options, *, keeps_rule: bool) -> None:
        """A new scene. With `keeps_rule`, the photometry goes on from where it is."""
        self._wanted_balance = balance
        if keeps_rule:
            self._rebalance(1)
        else:
            self.scale = replace(self.scale, balance=balance)
            self._wanted = Photometry(gain=self._light_ratio(self._glance), pivot=self._pivot)
            self.scale = replace(self.scale, photometry=self._wanted)
        self._rescale(options)

    def relight(self, balance: np.ndarray, options: Options) -> None:
        """One camera is covered or dazzled, or no longer is. No step of its light tells λ across that."""
        self.restart(balance, options, keeps_rule=True)
        self._lag, gain = 1.0, self._light_ratio(self._glance)
        self._adopt(gain=gain, pivot=self._pivot)
        self._rescale(options)

    def follow(
        self,
        lights: tuple[Light, Light],
        sensors: tuple[Sensor, Sensor],
        steps: tuple[float, float] | None,
        options: Options,
    ) -> bool:
        """`steps` are the factors by which each camera's light has changed, where running means have measured them.

        Returns whether the scene is another than in the frame before.
        """
        before, self._glance = self._glance, Glance(*(light.blocks(_BLOCKS) for light in lights))
        self.scale, self._frames = (
            replace(self.scale, mono=sensors[0], color=sensors[1]),
            [own.usual_frames for own in lights],
        )
        then, now = (
            cv2.resize(own, (8, 8), interpolation=cv2.INTER_AREA).ravel() for own in (before.mono, self._glance.mono)
        )
        floor = (0.03 * (now.mean() - self.scale.mono.black[0])) ** 2 * now.size + 1e-12
        then, now = then - then.mean(), now - now.mean()
        is_cut = bool(then @ now + floor < _SAME_SCENE * np.sqrt((then @ then) * (now @ now)))
        if steps and not is_cut:
            self._multiply(gain=steps[0] / steps[1], pivot=steps[0])
        else:
            self._lag *= self._light_ratio(self._glance) / self._light_ratio(before)
            step = self._lag if max(self._lag, 1 / self._lag) > _EXPOSURE_STEP else self._lag**_PHOTOMETRY_STEP
            self._lag /= step
            self._multiply(gain=step)
        self._approach(options)
        self._rescale(options)
        return is_cut

    def coast(self, sensors: tuple[Sensor, Sensor], steps: tuple[float, float], options: Options) -> None:
        """In place of `follow`, for a scene that has hardly changed."""
        self.scale = replace(self.scale, mono=sensors[0], color=sensors[1])
        self._multiply(gain=steps[0] / steps[1] if options.gain is None else 1, pivot=steps[0])
        self._approach(options)

    def aim_balance(self, balance: np.ndarray) -> None:
        """`follow` goes there by small steps."""
        self._wanted_balance = balance

    def aim_photometry(self, samples: Samples, options: Options, share: float) -> None:
        """`follow` goes there by small steps. A whole `share` counts at once."""
        scale, now = self.scale, self.scale.photometry
        has_curve = scale.mono.is_encoded and scale.blind_light(0) < _ORDINARY / 10 * WHITE**2  # and colour can tell it
        free = {"gain": options.gain is None, "response": options.response is None, "gamma": has_curve}
        self._wanted = now.towards(
            fit_photometry(samples, now, scale.exposure, np.maximum(scale.color.clipped, scale.color.step), **free),
            share,
        )
        if share == 1:
            self.scale = replace(scale, photometry=self._wanted)

    @property
    def _pivot(self) -> float:
        return max(float(self._glance.mono.mean() - self.scale.mono.black[0]), 1e-5)

    def _approach(self, options: Options) -> None:
        self._rebalance(_BALANCE_STEP if options.white_balance == "auto" else 1)
        self.scale = replace(self.scale, photometry=self.scale.photometry.towards(self._wanted, _PHOTOMETRY_STEP))

    def _multiply(self, gain: float, pivot: float = 1.0) -> None:
        now, self._wanted = (
            replace(
                own,
                gain=min(max(own.gain * gain, 1 / MOST_GAIN), MOST_GAIN),
                pivot=min(max(own.pivot * pivot, 1e-5), 1),
            )
            for own in (self.scale.photometry, self._wanted)
        )
        self.scale = replace(self.scale, photometry=now)

    def _adopt(self, **values: Any) -> None:
        self._wanted = replace(self._wanted, **values)
        self.scale = replace(self.scale, photometry=replace(self.scale.photometry, **values))

    def _rebalance(self, share: float) -> None:
        """λ makes up for it."""
        scale = self.scale
        if (step := (self._wanted_balance - scale.balance) * share).any():
            light = (self._glance.color.mean(axis=(0, 1)) - scale.color.black).clip(1e-6) * scale.photometry.response
            self.scale = replace(scale, balance=scale.balance + step)
            self._multiply(gain=float(light @ scale.balance / (light @ self.scale.balance)))

    def _light_ratio(self, glance: Glance) -> float:
        """λ without matching: the ratio of the frames' light over the ranks of brightness that neither clips."""
        scale, (mono, color) = self.scale, glance
        luma = (color.reshape(-1, 3) - scale.color.black) @ (scale.balance * scale.photometry.response)
        mono, luma, fullest = (np.sort(values, axis=None) for values in (mono, luma, color[..., 1]))
        count = max(int(((mono < STRAIGHT) & (fullest < STRAIGHT)).sum()), mono.size // 10)
        mono_light, color_light = mono[:count].mean() - scale.mono.black[0], luma[:count].mean()
        return float(np.clip((max(mono_light, 0) + 1e-5) / (max(color_light, 0) + 1e-5), 1 / MOST_GAIN, MOST_GAIN))

    def _rescale(self, options: Options) -> None:
        if options.gain is not None:
            self._adopt(gain=options.gain)
        if options.response is not None:
            response = np.maximum(np.array(options.response) @ options.matrix, 0) + 1e-9  # for the camera's own RGB
            self._adopt(response=response / response.sum())
        scale = self.scale
        mono, color = (
            sensor.read_noise / frames**0.5
            for sensor, frames in zip((scale.mono, scale.color), self._frames, strict=True)
        )
        exposure = _ORDINARY / max(float(self._glance.mono.mean() - scale.mono.black[0]), mono / 2, 2e-4)
        exposure = max(exposure / 2, 1) if scale.mono.is_encoded else exposure
        gain = float(scale.balance.max()) * scale.photometry.gain * exposure
        toe = max(LEAST_TOE * scale.color.is_encoded, TOE_PER_NOISE * color) * gain
        toe = min(max(toe, TOE_PER_NOISE * mono * exposure, LEAST_TOE), _MOST_TOE)
        self.scale = replace(scale, exposure=exposure, toe=toe)
