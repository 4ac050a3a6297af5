"""How overlapping patches tile a plane, and how what they take out of it is averaged."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.kernels.access import load, store
from pipeline.kernels.compiler import f32, formula
from pipeline.kernels.lanes import PATCH, RUN, greater, lesser
from pipeline.kernels.planes import BAND, taper

WINDOW = taper(2.5)
FAINT_NOISE = 4.0  # levels. With less left after averaging, a staggered tiling is enough


class Tiling(NamedTuple):
    stride: int  # pixels between rows of patches
    staggered: bool  # each row has every second patch only, like a wall of bricks
    coverage: np.ndarray  # one over the sum of the windows, in the first 8 rows, any 8 between, and the last 8


@lru_cache
def tiling(width: int, stride: int, staggered: bool) -> Tiling:
    sums = np.zeros((3 * PATCH, width), f32)
    for y in range(0, 2 * PATCH + 1, stride):
        for x in patch_columns.py_func(y, width, stride, staggered):
            sums[y : y + PATCH, x : x + PATCH] += WINDOW
    return Tiling(stride, staggered, 1 / sums)


@formula
def patch_rows(band: int, stride: int, height: int) -> range:
    return range(greater(band * BAND - PATCH + stride, 0), lesser(band * BAND + BAND, height - PATCH + 1), stride)


@formula
def patch_columns(y: int, width: int, stride: int, staggered: bool) -> range:
    step = 2 * stride if staggered else stride
    return range(y % step, width - PATCH + 1, step)


@formula
def subtract(planes: np.ndarray, sums: np.ndarray, band: int, coverage: np.ndarray, result: np.ndarray) -> None:
    """`sums` holds a band's windowed patches, after PATCH rows of overhang."""
    height = result.shape[1]
    for plane in range(len(result)):
        for y in range(band * BAND, lesser(band * BAND + BAND, height)):
            row = y % PATCH + PATCH * ((y >= PATCH) + (y >= height - PATCH))
            for x in range(0, result.shape[2], RUN):
                taken = load(sums, plane, y - band * BAND + PATCH, x) * load(coverage, row, x)
                store(load(planes, plane, y, x) - taken, result, plane, y, x)
