"""The working form of a frame: float32 planes of levels (0..255), on a canvas that whole patches fill.

Colour is a `luma` plane, which is what the mono sensor would read, and two chroma planes on the orthonormal
axes u = (R - B) / sqrt 2 and v = (R - 2G + B) / sqrt 6.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import prange

from pipeline.lanes import PATCH, formula, kernel, load_patch, parallel_kernel, signed
from pipeline.transfer import HEADROOM, WHITE, f32, to_level, to_light

U_AXIS, V_AXIS = f32(2**-0.5), f32(6**-0.5)
_BAND = 8


class Buffers:
    """Named arrays that are allocated once, and again only when their shape changes."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def __call__(self, name: str, shape: tuple[int, ...], dtype: Any = f32) -> np.ndarray:
        array = self._arrays.get(name)
        if array is None or array.shape != shape:
            size = int(np.prod(shape)) * np.dtype(dtype).itemsize
            memory = np.zeros(size + 64, np.uint8)
            start = -memory.ctypes.data % 64  # rows of a patch then never straddle two cache lines
            array = self._arrays[name] = memory[start : start + size].view(dtype).reshape(shape)
        return array


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def canvas_shape(shape: tuple[int, ...], level: int = 0) -> tuple[int, int]:
    """The canvas of an image halved `level` times. Its own half still holds whole patches."""
    return round_up(-(-shape[0] >> level), 2 * PATCH), round_up(-(-shape[1] >> level), 2 * PATCH)


def pyramid(planes: np.ndarray, levels: int, buffers: Buffers, name: str) -> list[np.ndarray]:
    """A stack of planes, then its halves, `levels` deep."""
    stacks = [planes]
    for level in range(1, levels + 1):
        stacks.append(buffers(f"{name} {level}", (len(planes), *canvas_shape(planes.shape[1:], level))))
        halve(stacks[-2], stacks[-1])
    return stacks


@cache
def taper(sigma: float) -> np.ndarray:
    """A Gaussian window over a patch, with a sum of 1."""
    taps = np.exp(-0.5 * ((np.arange(PATCH) - (PATCH - 1) / 2) / sigma) ** 2)
    return (np.outer(taps, taps) / taps.sum() ** 2).astype(f32)


@formula
def band_rows(phase: int, turn: int, rows: int) -> range:
    """Rows of patches go to threads in bands. The even bands, then the odd: those of one phase never overlap."""
    first = (2 * turn + phase) * _BAND
    return range(min(first, rows), min(first + _BAND, rows))


@formula
def band_turns(rows: int) -> int:
    return (rows + 2 * _BAND - 1) // (2 * _BAND)


@formula
def extend(row: np.ndarray, start: int, stop: int) -> None:
    """Repeat the ends of row[start:stop] over the rest of the row."""
    first, last = row[start], row[stop - 1]
    for x in range(start):
        row[x] = first
    for x in range(stop, row.size):
        row[x] = last


@parallel_kernel
def unpack_mono(image: np.ndarray, to_levels: float, plane: np.ndarray) -> None:
    height, width = image.shape
    for y in prange(plane.shape[0]):
        source, row = image[min(signed(y), height - 1)], plane[y]
        for x in range(width):
            row[x] = f32(source[x]) * f32(to_levels)
        extend(row, 0, width)


@formula
def _unclipped(level: float, black: float, white: float) -> float:
    return black if level <= 0 else white if level > f32(254.9) else level


@parallel_kernel
def unpack_color(
    image: np.ndarray,
    to_levels: float,
    left: int,
    response: tuple,
    gains: np.ndarray,
    tone: tuple,
    beyond: tuple,
    planes: np.ndarray,
) -> None:
    """RGB rows (h x 3w) to luma, u and v (3xHxW), starting at column `left`.

    λ is a quadratic along each row, with coefficients `gains[y]`. `tone` is a quadratic added to the luma.
    `beyond` holds the levels that stand in for a clipped black and a clipped white.
    """
    height, width = image.shape[0], image.shape[1] // 3
    red_share, green_share, blue_share = f32(response[0]), f32(response[1]), f32(response[2])
    scale, lift, tilt, bend = f32(to_levels), f32(tone[0]), f32(1 + tone[1]), f32(tone[2])
    black, white = f32(beyond[0]), f32(beyond[1])
    for y in prange(planes.shape[1]):
        source = image[min(signed(y), height - 1)]
        luma, u, v = planes[0, y, left:], planes[1, y, left:], planes[2, y, left:]
        constant, linear, square = gains[y, 0], gains[y, 1], gains[y, 2]
        for x in range(width):
            luma[x], u[x], v[x] = source[3 * x], source[3 * x + 1], source[3 * x + 2]
        for x in range(width):
            column = f32(np.int32(x + left))
            gain = max((square * column + linear) * column + constant, f32(0))
            r = gain * to_light(_unclipped(scale * luma[x], black, white))
            g = gain * to_light(_unclipped(scale * u[x], black, white))
            b = gain * to_light(_unclipped(scale * v[x], black, white))
            level = to_level(min(red_share * r + green_share * g + blue_share * b, HEADROOM))
            red, green, blue = to_level(min(r, HEADROOM)), to_level(min(g, HEADROOM)), to_level(min(b, HEADROOM))
            luma[x] = min((bend * level + tilt) * level + lift, white)
            u[x], v[x] = (red - blue) * U_AXIS, (red - green - green + blue) * V_AXIS
        for plane in range(3):
            extend(planes[plane, y], left, left + width)


@parallel_kernel
def halve(planes: np.ndarray, halved: np.ndarray) -> None:
    """Means of 2x2 pixels, for a stack of planes. A result with room to spare repeats its edge."""
    height, width = min(planes.shape[1] // 2, halved.shape[1]), min(planes.shape[2] // 2, halved.shape[2])
    for y in prange(halved.shape[1]):
        for plane in range(planes.shape[0]):
            top = 2 * min(signed(y), height - 1)
            upper, lower, row = planes[plane, top], planes[plane, top + 1], halved[plane, y]
            for x in range(width):
                row[x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) * f32(0.25)
            extend(row, 0, width)


@parallel_kernel
def blur(plane: np.ndarray, side: float, blurred: np.ndarray) -> None:
    """A 3x3 blur with the taps (side, 1 - 2 side, side) in each direction."""
    height, width = plane.shape
    edge, middle = f32(side), f32(1 - 2 * side)
    for y in prange(height):
        above, here, below = plane[max(signed(y) - 1, 0)], plane[y], plane[min(signed(y) + 1, height - 1)]
        row = blurred[y]
        for x in range(width - 2):
            before = edge * (above[x] + below[x]) + middle * here[x]
            at = edge * (above[x + 1] + below[x + 1]) + middle * here[x + 1]
            after = edge * (above[x + 2] + below[x + 2]) + middle * here[x + 2]
            row[x + 1] = edge * (before + after) + middle * at
        for x in (0, width - 1):
            row[x] = edge * (above[x] + below[x]) + middle * here[x]


@formula
def clip_level(level: float) -> float:
    return min(max(level, f32(0)), WHITE)


@formula
def _cubic(t: float) -> tuple:
    """Keys' four taps, a little sharper than Catmull-Rom."""
    s, a = f32(1) - t, f32(-0.65)
    near, far = ((a + f32(2)) * t - (a + f32(3))) * t * t, ((a + f32(2)) * s - (a + f32(3))) * s * s
    return a * t * s * s, near + f32(1), far + f32(1), a * s * t * t


@formula
def sample(plane: np.ndarray, y: int, x: int, right: float) -> Any:
    """The patch at (y, x + right), for `right` in 0..1. It reads from column x - 1 to x + 9."""
    a, b, c, d = _cubic(right)
    before, after = load_patch(plane, y, x - 1) * a, load_patch(plane, y, x + 2) * d
    return before + load_patch(plane, y, x) * b + load_patch(plane, y, x + 1) * c + after


@kernel
def sample_2d(plane: np.ndarray, y: int, x: int, down: float, right: float) -> Any:
    """The patch at (y + down, x + right). With no fraction it reads that patch alone."""
    if down == 0 and right == 0:
        return load_patch(plane, y, x)
    a, b, c, d = _cubic(down)
    above, below = sample(plane, y - 1, x, right) * a, sample(plane, y + 2, x, right) * d
    return above + sample(plane, y, x, right) * b + sample(plane, y + 1, x, right) * c + below
