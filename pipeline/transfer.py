"""The sRGB curve between light (0..1) and levels (0..255), in a form that vectorises."""

from typing import Any

import numpy as np

from pipeline.lanes import formula

f32: Any = np.float32  # kernels wrap their constants in this: one float64 would halve the width of a whole loop
WHITE = f32(255)
HEADROOM = f32(1.25)  # light; noise may pass white, since clipping it would darken the mean
_KNEE_LEVEL, _KNEE_LIGHT, _TOE_SLOPE = f32(0.04045 * 255), f32(0.0031308), f32(12.92 * 255)


def _polynomial(x: np.ndarray, y: np.ndarray, degree: int) -> tuple:
    """Coefficients, highest first, with the least relative error."""
    return tuple(np.polyfit(x, y, degree, w=1 / y).astype(f32))


_levels = np.linspace(_KNEE_LEVEL, 285, 256)
_light = ((_levels / 255 + 0.055) / 1.055) ** 2.4
_DECODE = _polynomial(_levels / 255, _light, 5)
_ENCODE = _polynomial(_light**0.25, _levels, 4)


@formula
def to_light(level: float) -> float:
    a, b, c, d, e, f = _DECODE
    v = level * f32(1 / 255)
    return ((((a * v + b) * v + c) * v + d) * v + e) * v + f if level > _KNEE_LEVEL else level / _TOE_SLOPE


@formula
def light_per_level(level: float) -> float:
    """The slope of `to_light`, to a few percent."""
    v = level * f32(1 / 255)
    return max((f32(0.78 / 255) * v + f32(1.52 / 255)) * v + f32(0.01 / 255), f32(1) / _TOE_SLOPE)


@formula
def to_level(light: float) -> float:
    a, b, c, d, e = _ENCODE
    v = np.sqrt(np.sqrt(max(light, _KNEE_LIGHT)))
    return (((a * v + b) * v + c) * v + d) * v + e if light > _KNEE_LIGHT else light * _TOE_SLOPE


def decode(encoded: np.ndarray) -> np.ndarray:
    """Exact sRGB to light, both in 0..1."""
    return np.where(encoded <= 0.04045, encoded / 12.92, ((np.maximum(encoded, 0) + 0.055) / 1.055) ** 2.4)


def encode(light: np.ndarray) -> np.ndarray:
    """Exact light to sRGB, both in 0..1."""
    return np.where(light <= 0.0031308, light * 12.92, 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055)


def full_scale(image: np.ndarray) -> float:
    """The value of white in an image of this type."""
    return 1.0 if image.dtype.kind == "f" else float(np.iinfo(image.dtype).max)
