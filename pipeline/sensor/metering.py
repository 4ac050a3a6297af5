"""Keeps the `Scale` of a stream: its sensors, λ, and how bright and how tinted its light is."""

from dataclasses import replace
from typing import Any, NamedTuple

import cv2
import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.planes import canvas_shape
from pipeline.kernels.samples import middle
from pipeline.options import Options
from pipeline.rendering.balance import white_balance
from pipeline.sensor.black import black_offsets
from pipeline.sensor.counts import Counts, Pair
from pipeline.sensor.curves import LEAST_TOE
from pipeline.sensor.defects import Flaws, has_stripes, stripes
from pipeline.sensor.model import STRAIGHT, Sensor, measure_sensor
from pipeline.sensor.photometry import Photometry, Samples, fit_photometry
from pipeline.sensor.scale import Scale

_BLOCKS = 16  # each way, in a glance
_ORDINARY = 0.2  # mean working light
_SLACK = 1.6  # the working scale moves only by this factor or more, since past frames are kept on it
_BALANCE_SLACK, _BALANCE_STEP = 1.15, 0.02
_EXPOSURE_STEP = 1.08  # a jump in the ratio of light that is not the scene's doing
_LIGHT_STEP = 1.15
_SAME_SCENE = 0.6  # the least correlation between the glances at consecutive frames
TOE_PER_NOISE = 2.2  # in the colour camera's read noise
_MOST_TOE = 2.0


class Glance(NamedTuple):
    """Blocks of light, black included."""

    mono: np.ndarray  # 16x16
    color: np.ndarray  # 16x16x3


def _is_near(ratio: float, slack: float) -> bool:
    return 1 / slack < ratio < slack


def _measured(pair: Pair, side: int, options: Options, *, thorough: bool = False, like: Sensor | None = None) -> Sensor:
    black, noise = options.black_level[side] if options.black_level else None, (options.mono_noise, options.color_noise)
    return measure_sensor(pair[side], black, noise[side], thorough=thorough, like=like)


def _with_offsets(pair: Pair, options: Options, mono: Sensor, color: Sensor) -> Sensor:
    if options.black_level or not (pair.mono.linear and pair.color.linear) or color.read_noise > 1.5 * color.step:
        return color
    grey, channels = (counts.blocks(2 * _BLOCKS) for counts in pair)
    offsets = black_offsets(
        grey.ravel() - mono.black, channels.reshape(-1, 3) - color.black, color.step, color.read_noise
    )
    return replace(color, black=color.black + offsets, doubt=color.doubt + float(np.abs(offsets).max()))


def _columns(mono: Counts, sensor: Sensor) -> np.ndarray:
    columns = cv2.transpose(mono.pixels[:: max(1, mono.size[0] // 256)]).astype(np.uint16, copy=False)
    return np.pad(stripes(columns, mono.top, sensor, mono.linear), (0, canvas_shape(mono.size)[1] - len(columns)))


class Meter:
    def __init__(self, pair: Pair, options: Options) -> None:
        self._glance = Glance(*(counts.blocks(_BLOCKS) for counts in pair))
        color = _measured(pair, 1, options, thorough=True)
        mono = _measured(pair, 0, options, thorough=True, like=color)
        self.scale = Scale(mono, _with_offsets(pair, options, mono, color), Photometry(), 1.0, LEAST_TOE, np.ones(3))
        columns = _columns(pair.mono, mono)
        self.flaws = Flaws(columns, has_stripes(pair.mono, mono), has_stripes(pair.color, self.scale.color))
        self.light_step = 1.0  # by which most of the scene has just become brighter
        self.restart(pair, options, keeps_rule=False)

    def restart(self, pair: Pair, options: Options, *, keeps_rule: bool) -> None:
        """A new scene. With `keeps_rule`, the photometry goes on from where it is."""
        self.white_balance = self._wanted_balance = white_balance(pair.color, self.scale.color, options)
        self.scale = replace(self.scale, balance=self.white_balance)
        ratio = self._light_ratio()
        if keeps_rule:
            self._adopt(gain=self.scale.photometry.gain * ratio / self._ratio)
        else:
            pivot = max(float(self._glance.mono.mean() - self.scale.mono.black[0]), 1e-5)
            self.scale = replace(self.scale, photometry=Photometry(gain=ratio, pivot=pivot))
        self._ratio: float = ratio
        self._apply_given(options)
        self._rescale(pair, 1)

    def follow(self, pair: Pair, options: Options) -> bool:
        """Follows steps of exposure at once. Returns whether the scene is another than in the frame before."""
        before, self._glance = self._glance.mono, Glance(*(counts.blocks(_BLOCKS) for counts in pair))
        if options.white_balance != "auto":
            self.white_balance = self._wanted_balance = white_balance(pair.color, self.scale.color, options)
        self.white_balance = self.white_balance + (self._wanted_balance - self.white_balance) * _BALANCE_STEP
        rebalances = not all(_is_near(ratio, _BALANCE_SLACK) for ratio in self.white_balance / self.scale.balance)
        if rebalances:
            self.scale = replace(self.scale, balance=self.white_balance)
        ratio = self._light_ratio()
        if rebalances or not _is_near(ratio / self._ratio, _EXPOSURE_STEP):
            self._adopt(gain=self.scale.photometry.gain * ratio / self._ratio)
        self._ratio = ratio
        self._apply_given(options)
        self._rescale(pair, _SLACK)
        black, floor = self.scale.mono.black[0], 0.02 / self.scale.exposure
        step = middle(np.maximum(self._glance.mono - black, floor) / np.maximum(before - black, floor))
        self.light_step = 1.0 if _is_near(step, _LIGHT_STEP) else step
        then, now = (
            cv2.resize(blocks, (8, 8), interpolation=cv2.INTER_AREA).ravel() for blocks in (before, self._glance.mono)
        )
        floor = (0.03 * (now.mean() - self.scale.mono.black[0])) ** 2 * now.size + 1e-12
        then, now = then - then.mean(), now - now.mean()
        return bool(then @ now + floor < _SAME_SCENE * np.sqrt((then @ then) * (now @ now)))

    def matrix(self, scale: Scale, options: Options) -> np.ndarray:
        """What the working balance of `scale` has left of the white balance, then the camera's matrix."""
        return options.matrix * (self.white_balance / scale.balance)

    def renew_mono(self, pair: Pair, options: Options, share: float) -> None:
        mono = self.scale.mono.towards(_measured(pair, 0, options, like=self.scale.color), share)
        columns = self.flaws.columns + (_columns(pair.mono, mono) - self.flaws.columns) * f32(share)
        self.scale = replace(self.scale, mono=mono)
        self.flaws = self.flaws._replace(columns=columns, mono_rows=has_stripes(pair.mono, mono))

    def renew_color(self, pair: Pair, options: Options, share: float) -> None:
        color = self.scale.color.towards(
            _with_offsets(pair, options, self.scale.mono, _measured(pair, 1, options)), share
        )
        self.scale = replace(self.scale, color=color)
        self.flaws = self.flaws._replace(color_rows=has_stripes(pair.color, color))

    def renew_balance(self, pair: Pair, options: Options) -> None:
        """`follow` goes there by small steps."""
        self._wanted_balance = white_balance(pair.color, self.scale.color, options)

    def renew_photometry(self, samples: Samples, pair: Pair, options: Options, share: float) -> None:
        now = self.scale.photometry
        free = {"gain": options.gain is None, "response": options.response is None, "gamma": not pair.mono.linear}
        self.scale = replace(
            self.scale, photometry=now.towards(fit_photometry(samples, now, self.scale.exposure, **free), share)
        )

    def _adopt(self, **photometry: Any) -> None:
        self.scale = replace(self.scale, photometry=replace(self.scale.photometry, **photometry))

    def _apply_given(self, options: Options) -> None:
        if options.gain is not None:
            self._adopt(gain=options.gain)
        if options.response is not None:
            response = np.maximum(np.array(options.response) @ options.matrix, 0) + 1e-9  # for the camera's own RGB
            self._adopt(response=response / response.sum())

    def _light_ratio(self) -> float:
        """λ without matching: the ratio of the frames' light over the ranks of brightness that neither clips."""
        scale, (mono, color) = self.scale, self._glance
        luma = (color.reshape(-1, 3) - scale.color.black) @ (scale.balance / 3)
        mono, luma, fullest = (np.sort(values, axis=None) for values in (mono, luma, color[..., 1]))
        count = max(int(((mono < STRAIGHT) & (fullest < STRAIGHT)).sum()), mono.size // 10)
        mono_light, color_light = mono[:count].mean() - scale.mono.black[0], luma[:count].mean()
        return float(np.clip((max(mono_light, 0) + 1e-5) / (max(color_light, 0) + 1e-5), 1 / 64, 64))

    def _rescale(self, pair: Pair, slack: float) -> None:
        scale = self.scale
        mean = float(self._glance.mono.mean() - scale.mono.black[0])
        exposure = _ORDINARY / max(mean, scale.mono.read_noise / 2, 2e-4)
        exposure = exposure if pair.mono.linear else max(exposure / 2, 1)
        if not _is_near(exposure / scale.exposure, slack):
            scale = replace(scale, exposure=exposure, toe=scale.toe * exposure / scale.exposure)
        gain = float(scale.color_gains.max())
        toe = TOE_PER_NOISE * scale.color.read_noise * gain if pair.color.linear else LEAST_TOE * gain
        toe = min(max(toe, TOE_PER_NOISE * scale.mono.read_noise * scale.exposure, LEAST_TOE), _MOST_TOE)
        self.scale = scale if _is_near(toe / scale.toe, slack**2) else replace(scale, toe=toe)
