"""Turns a linear pair into two sRGB-encoded frames of like brightness, and the restored frame back where asked."""

from functools import cache

import cv2
import numpy as np
from numba import prange

from pipeline.lanes import formula, parallel_kernel, signed
from pipeline.options import Noise, Options, Triple
from pipeline.planes import Buffers
from pipeline.raw.balance import Balance, measure_balance
from pipeline.raw.defects import stripes
from pipeline.transfer import decode, encode, f32, full_scale, to_level

_MEASURE_FRAMES = 3
_SMOOTHING = 0.3
_JUMP = 1.5  # a change of exposure or λ by this factor is followed at once
_HOT_PIXEL = 8.0  # in read noise, above every neighbour
_PALE, _WHITE = f32(0.55), f32(0.8)  # a pixel whose weakest channel passes these is near clipping, and turns neutral


class LinearFront:
    def __init__(self) -> None:
        self._buffers = Buffers()
        self._balance: Balance | None = None
        self._by_column = np.zeros(0, f32)
        self._count = 0

    @property
    def gain(self) -> float:
        return self._balance.gain if self._balance else 1.0

    @property
    def white_balance(self) -> Triple:
        red, green, blue = map(float, self._balance.white_balance) if self._balance else (1.0, 1.0, 1.0)
        return red, green, blue

    @property
    def dark_level(self) -> float:
        """The encoded level (0..255) under which the colour frame holds little but noise and offset."""
        if (balance := self._balance) is None:
            return 0.0
        return 255 * float(encode(np.array(balance.color_doubt * balance.gain * balance.exposure)))

    def encoded_variances(self, noise: Noise) -> np.ndarray:
        """The linear mono frame's noise after encoding, in squared levels at each level."""
        assert self._balance
        light, span = np.linspace(0, 1, 1024) ** 2, 1 - self._balance.mono_black
        levels = 255 * encode(_tone.py_func(light, self._balance.exposure))
        variances = np.gradient(levels, light) ** 2 * (noise.alpha * light / span + noise.variance / span**2)
        return np.interp(np.arange(256), levels, variances)

    def encode(self, mono: np.ndarray, color: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
        """Two uint16 frames, valid until the next call."""
        mono_linear, color_linear = np.broadcast_to(options.linear, 2)
        mono, color = (mono if mono_linear else _decoded(mono)), (color if color_linear else _decoded(color))
        balance = self._follow(mono, color, options)

        encoded_mono = self._buffers("mono", mono.shape, np.uint16)
        span = 1 - balance.mono_black
        by_row = stripes(mono, balance.mono_noise)[:, 0] + f32(balance.mono_black)
        hot = _HOT_PIXEL * balance.mono_noise + 0.02 / balance.exposure
        _encode_mono(mono, 1 / full_scale(mono), by_row, self._by_column, 1 / span, hot, balance.exposure, encoded_mono)

        encoded_color = self._buffers("colour", color.shape, np.uint16)
        gains = (balance.white_balance * balance.gain / span).astype(f32)
        ceiling = float((gains * (1 - balance.color_black)).min())  # all channels clip together, so white stays white
        matrix = np.asarray(np.eye(3) if options.color_matrix is None else options.color_matrix, f32).reshape(3, 3)
        by_row = stripes(color, balance.color_noise) + balance.color_black.astype(f32)
        rows, encoded_rows = color.reshape(len(color), -1), encoded_color.reshape(len(color), -1)
        _encode_color(rows, 1 / full_scale(color), by_row, gains, ceiling, matrix, balance.exposure, encoded_rows)
        return encoded_mono, encoded_color

    def finish(self, rgb: np.ndarray, dtype: np.dtype, options: Options) -> np.ndarray:
        """The restored uint16 frame as `dtype`, and linear again if the options say so."""
        if options.tone == "linear":
            rgb = _decoded(rgb)
        if dtype == np.uint8:
            return cv2.convertScaleAbs(rgb, alpha=1 / 257)
        return rgb if dtype == np.uint16 else rgb / f32(65535)

    def _follow(self, mono: np.ndarray, color: np.ndarray, options: Options) -> Balance:
        balance = self._balance
        if balance is None or self._count % _MEASURE_FRAMES == 0 or len(self._by_column) != mono.shape[1]:
            self._target = measure_balance(mono, color, options)
            columns = cv2.transpose(mono[:: max(1, len(mono) // 256)])
            self._by_column = stripes(columns, self._target.mono_noise)[:, 0]  # unlike rows, they change slowly
        target = self._target
        steady = balance is not None and 1 / _JUMP < target.gain / balance.gain < _JUMP
        if balance is not None and steady and 1 / _JUMP**2 < target.exposure / balance.exposure < _JUMP**2:
            target = balance.towards(target, _SMOOTHING)
        self._balance, self._count = target, self._count + 1
        return target


@cache
def _light_table(top: int) -> np.ndarray:
    return np.rint(decode(np.arange(top + 1) / top) * 65535).astype(np.uint16)


def _decoded(image: np.ndarray) -> np.ndarray:
    return decode(image).astype(f32) if image.dtype.kind == "f" else _light_table(int(full_scale(image)))[image]


@formula
def _tone(light: float, exposure: float) -> float:
    """Reinhard's curve: a slope of `exposure` at black, white kept at white, and no change at an exposure of 1."""
    return (exposure * light + light * light) / (f32(1) + exposure * light)


@formula
def _toned_count(light: float, exposure: float) -> float:
    return min(to_level(_tone(min(max(light, f32(0)), f32(1)), exposure)) * f32(257) + f32(0.5), f32(65535))


@parallel_kernel
def _encode_mono(
    image: np.ndarray,
    to_light: float,
    by_row: np.ndarray,
    by_column: np.ndarray,
    gain: float,
    hot: float,
    exposure: float,
    encoded: np.ndarray,
) -> None:
    height, width = image.shape
    scale = f32(to_light)
    for y in prange(height):
        above, here, below = image[max(signed(y) - 1, 0)], image[y], image[min(signed(y) + 1, height - 1)]
        light, row, black = here.astype(f32), encoded[y], by_row[y]
        for x in range(width - 2):
            a, b, c, d = f32(here[x]), f32(here[x + 2]), f32(above[x + 1]), f32(below[x + 1])
            high, low = max(max(a, b), max(c, d)), min(min(a, b), min(c, d))
            # A star or a glint spills into its neighbours; a hot pixel does not.
            is_hot = (light[x + 1] - f32(2) * high - f32(2) * (high - low)) * scale + black > f32(hot)
            light[x + 1] = (a + b + c + d) * f32(0.25) if is_hot else light[x + 1]
        for x in range(width):
            row[x] = _toned_count((light[x] * scale - black - by_column[x]) * f32(gain), f32(exposure))


@parallel_kernel
def _encode_color(
    image: np.ndarray,
    to_light: float,
    by_row: np.ndarray,
    gains: np.ndarray,
    ceiling: float,
    matrix: np.ndarray,
    exposure: float,
    encoded: np.ndarray,
) -> None:
    width = image.shape[1] // 3
    for y in prange(len(image)):
        source, row, light = image[y], encoded[y], np.empty((4, width), f32)
        for channel in range(3):
            line, pixels, black, gain = light[channel], source[channel:], by_row[y, channel], gains[channel]
            for x in range(width):
                line[x] = min((f32(pixels[3 * x]) * f32(to_light) - black) * gain, f32(ceiling))
        red, green, blue, mixed = light[0], light[1], light[2], light[3]
        for x in range(width):
            keep = min(max((_WHITE - min(red[x], min(green[x], blue[x]))) / (_WHITE - _PALE), f32(0)), f32(1))
            grey = (red[x] + green[x] + blue[x]) * f32(1 / 3) * (f32(1) - keep)
            red[x], green[x], blue[x] = grey + red[x] * keep, grey + green[x] * keep, grey + blue[x] * keep
        for channel in range(3):
            from_red, from_green, from_blue, pixels = (
                matrix[channel, 0],
                matrix[channel, 1],
                matrix[channel, 2],
                row[channel:],
            )
            for x in range(width):
                mixed[x] = _toned_count(from_red * red[x] + from_green * green[x] + from_blue * blue[x], f32(exposure))
            for x in range(width):
                pixels[3 * x] = mixed[x]
