"""The working form of a frame: float32 planes of levels, on a canvas that whole runs and patches fill."""

import math
from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load, load_patch, near_2, store
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, RUN, clamp, deal_2, lesser, run_of, total
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share

TILE = 4  # the side of the pixels that share one figure for their noise
LANES = np.arange(RUN, dtype=f32)  # each lane's place in a run
WORDS = np.zeros(0, np.uint16)  # names the type of a table's indices
PHASES = 32  # at which a filter is tabled, between two pixels
BAND = 48  # rows. A thread sums the overlapping patches of one band in its own cache
BAND_ROWS = BAND + 2 * PATCH  # with those that overhang


class Image(NamedTuple):
    """Levels, and the variance of their noise: for each pixel, or for each tile."""

    values: np.ndarray
    variance: np.ndarray


class Buffers:
    """Named arrays that keep their memory from frame to frame, and when they shrink."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}
        self._memory: dict[str, np.ndarray] = {}

    def __call__(self, name: str, shape: tuple[int, ...], dtype: Any = f32) -> np.ndarray:
        array = self._arrays.get(name)
        if array is None or array.shape != shape:
            size, memory = math.prod(shape) * np.dtype(dtype).itemsize, self._memory.get(name)
            if memory is None or len(memory) < size:
                memory = np.zeros(size + 64, np.uint8)
                memory = self._memory[name] = memory[-memory.ctypes.data % 64 :]  # no run straddles two cache lines
            array = self._arrays[name] = np.ndarray(shape, dtype, memory)
        return array


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def at_pixels(tiles: np.ndarray, level: int, shape: tuple[int, ...]) -> np.ndarray:
    """Each tile's value, on a canvas of that `shape` that has been halved `level` times."""
    step, how = 2**level / TILE, cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    to_tiles = np.array([[step, 0, (step - 1) / 2], [0, step, (step - 1) / 2]])
    return cv2.warpAffine(tiles, to_tiles, shape[::-1], flags=how, borderMode=cv2.BORDER_REPLICATE)


def halved_size(shape: tuple[int, ...], level: int) -> tuple[int, int]:
    return -(-shape[0] >> level), -(-shape[1] >> level)


def canvas_shape(shape: tuple[int, ...], level: int = 0) -> tuple[int, int]:
    """The canvas of an image halved `level` times."""
    height, width = halved_size(shape, level)
    return max(round_up(height, RUN), 2 * RUN), max(round_up(width, RUN), 2 * RUN)


def tile_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """The canvas with a value for each 4x4 pixels of planes of that shape."""
    return canvas_shape(shape[-2:], 2)


def bands(plane: np.ndarray) -> int:
    return -(-plane.shape[-2] // BAND)


def halve(planes: np.ndarray, half: np.ndarray, *, soft: bool = False) -> np.ndarray:
    """Of a plane or a stack: means of 2x2 pixels, or if `soft`, the taps (1, 3, 3, 1)."""
    stacks = (own.reshape(-1, *own.shape[-2:]) for own in (planes, half))
    _halve(half.shape[-2], *stacks, soft / 8, scratch=(1, planes.shape[-1]))
    return half


@cache
def taper(sigma: float) -> np.ndarray:
    """A Gaussian window over a patch, with a sum of 1."""
    taps = np.exp(-0.5 * ((np.arange(PATCH) - (PATCH - 1) / 2) / sigma) ** 2)
    return (np.outer(taps, taps) / taps.sum() ** 2).astype(f32)


@shared_kernel
def _halve(work: Work, line: Plane, planes: Stack, half: Stack, side: float) -> None:
    middle, last = f32(0.5) - side, planes.shape[1] - 1
    for y in share(work):
        above, upper = clamp(2 * y - 1, 0, last), lesser(2 * y, last)
        lower, below = lesser(2 * y + 1, last), lesser(2 * y + 2, last)
        for plane in range(len(planes)):
            for x in range(0, planes.shape[2], RUN):
                sums = (load(planes, plane, upper, x) + load(planes, plane, lower, x)) * middle
                if side:
                    sums += (load(planes, plane, above, x) + load(planes, plane, below, x)) * side
                store(sums, line, 0, x)
            for x in range(0, half.shape[2], RUN):
                left, right = deal_2(near_2(line, 0, 2 * x))
                sums = (left + right) * middle
                if side:
                    sums += (deal_2(near_2(line, 0, 2 * x - 1))[0] + deal_2(near_2(line, 0, 2 * x + 1))[1]) * side
                store(sums, half, plane, y, x)


@formula
def clear(sums: np.ndarray) -> None:
    for plane in range(len(sums)):
        for y in range(sums.shape[1]):
            for x in range(0, sums.shape[2], RUN):
                store(run_of(0), sums, plane, y, x)


@formula
def less_mean(patch: Any) -> Any:
    return patch - total(patch) * f32(1 / PATCH**2)


@formula
def cubic(t: float) -> tuple:
    """Keys' four taps, a little sharper than Catmull-Rom."""
    s, a, one = f32(1) - t, f32(-0.65), f32(1)
    close, far = ((a + f32(2)) * t - (a + f32(3))) * t * t, ((a + f32(2)) * s - (a + f32(3))) * s * s
    return a * t * s * s, close + one, far + one, a * s * t * t


@formula
def sample(planes: np.ndarray, plane: int, y: int, x: int, taps: tuple) -> Any:
    """The patch at (y, x + t), for the `cubic` taps of t. It reads from column x - 1 to x + 9."""
    outer = load_patch(planes, plane, y, x - 1) * taps[0] + load_patch(planes, plane, y, x + 2) * taps[3]
    return outer + load_patch(planes, plane, y, x) * taps[1] + load_patch(planes, plane, y, x + 1) * taps[2]


@formula
def sample_2d(planes: np.ndarray, plane: int, top: float, left: float) -> Any:
    """The patch at a place between pixels. At a whole place it reads that patch alone."""
    y, x = int(top), int(left)
    patch = load_patch(planes, plane, y, x)
    if top != y or left != x:
        down, right, patch = cubic(top - f32(y)), cubic(left - f32(x)), patch * 0
        for row in range(4):
            patch += sample(planes, plane, y + row - 1, x, right) * down[row]
    return patch
