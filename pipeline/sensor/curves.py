"""The two curves: sRGB, in which pictures come and go, and the square root, in which the stages work.

A working *level* is 255 sqrt(light + toe). Photon noise is about even in it, λ is a factor, and the toe keeps noise
below black from being clipped. Colour is the luma, which is the level that the mono sensor would read, and two
chroma values on the orthonormal axes u = (R - B) / sqrt 2 and v = (R - 2G + B) / sqrt 6 of the channels' levels.
"""

from typing import Any

import numpy as np

from pipeline.kernels.access import look_up, whole
from pipeline.kernels.compiler import formula
from pipeline.kernels.lanes import clamp, greater, lesser, root
from pipeline.kernels.planes import WORDS

WHITE = 255.0
LEVELS = np.arange(256) * 2.0 + 1  # at which noise is tabled
ORDINARY_LIGHT = 0.2  # the mean of a scene, in working light
LEAST_TOE = 0.001  # with this, shadows get about as many levels as in sRGB
U_AXIS, V_AXIS = 2**-0.5, 6**-0.5
_KNEE = 0.0031308


def decode(encoded: np.ndarray) -> np.ndarray:
    """Exact sRGB to light, both in 0..1."""
    return np.where(encoded <= 0.04045, encoded / 12.92, ((np.maximum(encoded, 0) + 0.055) / 1.055) ** 2.4)


def encode(light: np.ndarray) -> np.ndarray:
    """Exact light to sRGB, both in 0..1."""
    return np.where(light <= _KNEE, light * 12.92, 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055)


def full_scale(image: np.ndarray) -> float:
    """The value of white in an image of this type."""
    return 1.0 if image.dtype.kind == "f" else float(np.iinfo(image.dtype).max)


_roots = np.linspace(_KNEE**0.25, 1, 256)
_ENCODE = tuple(np.polyfit(_roots, encode(_roots**4), 3, w=1 + 1000 * (_roots == 1)).astype("f4"))  # white is exact


@formula
def to_srgb(light: Any, top: float) -> Any:
    """From 0..1 to 0..top, and half a step more so that cutting rounds it. Good to a tenth of an 8-bit step."""
    a, b, c, d = _ENCODE
    v, half = root(root(greater(light, _KNEE))), np.float32(0.5)
    curve = ((v * (a * top) + b * top) * v + c * top) * v + (d * top + half)
    return lesser(curve, light * (np.float32(12.92) * top) + half)


@formula
def to_level(light: Any, toe: float) -> Any:
    """Far below black the curve goes on straight."""
    bend = toe * np.float32(0.25)
    return (root(greater(light + toe, bend)) + lesser(light + toe - bend, 0) * (np.float32(1) / root(toe))) * WHITE


@formula
def at_level(table: np.ndarray, levels: Any) -> Any:
    """Of a table over LEVELS."""
    return look_up(table, whole(clamp(levels * 0.5, 0, len(LEVELS) - 1), WORDS))


@formula
def channel_levels(luma: Any, u: Any, v: Any, response: tuple) -> tuple:
    """The levels of R, G and B that have this chroma, and whose light the mono sensor would read as `luma`."""
    across, along = u * U_AXIS, v * V_AXIS
    red, green, blue = along + across, along * -2, along - across
    mean = red * response[0] + green * response[1] + blue * response[2]
    spread = red * red * response[0] + green * green * response[1] + blue * blue * response[2] - mean * mean
    grey = root(greater(luma * luma - spread, 0)) - mean
    return red + grey, green + grey, blue + grey
