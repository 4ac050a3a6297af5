"""Doubles chroma's resolution. The new detail is the mono frame's, times the local slope of chroma on mono."""

import numpy as np
from numba import prange

from pipeline.lanes import formula, parallel_kernel, signed
from pipeline.planes import Buffers, blur, extend
from pipeline.transfer import f32

SLOPE_DAMPING = 12.0  # squared levels: weaker contrast gives no slope
NEAR_TAP = 0.2  # doubling weighs the nearer neighbour by this,
FAR_TAP = 0.12  # and the farther by minus this, which gives back what averaging took


def upsample(chroma: np.ndarray, coarse: np.ndarray, fine: np.ndarray, buffers: Buffers) -> np.ndarray:
    """`chroma` lies on the mono plane `coarse`, which is `fine` halved."""
    name = f"{coarse.shape}"
    products, moments = buffers(f"products {name}", (3, *coarse.shape)), buffers(f"moments {name}", (3, *coarse.shape))
    _products(coarse, chroma, products)
    for plane in range(3):
        blur(products[plane], 0.25, moments[plane])
    doubled = buffers(f"doubled {name}", (2, *fine.shape))
    _double(chroma, moments, coarse, fine, SLOPE_DAMPING, (f32(NEAR_TAP), f32(FAR_TAP)), doubled)
    return doubled


@parallel_kernel
def _products(mono: np.ndarray, chroma: np.ndarray, products: np.ndarray) -> None:
    """Sums, over a pixel's four neighbours, of the step in mono times the step in u, in v and in mono."""
    height, width = mono.shape
    for y in prange(height):
        up, down = max(signed(y) - 1, 0), min(signed(y) + 1, height - 1)
        guide, guide_above, guide_below = mono[y], mono[up], mono[down]
        for plane in range(3):
            source = chroma[plane] if plane < 2 else mono
            here, above, below, row = source[y], source[up], source[down], products[plane, y]
            for x in range(width - 2):
                level, value = guide[x + 1], here[x + 1]
                along = (guide[x] - level) * (here[x] - value) + (guide[x + 2] - level) * (here[x + 2] - value)
                across = (guide_above[x + 1] - level) * (above[x + 1] - value)
                row[x + 1] = along + across + (guide_below[x + 1] - level) * (below[x + 1] - value)
            extend(row, 1, width - 1)


@formula
def _double_row(plane: np.ndarray, y: int, taps: tuple, line: np.ndarray, row: np.ndarray) -> None:
    """Row y of the doubled plane. `line` is scratch, two longer than half the row."""
    near, far = taps
    own, side, last = f32(1) - near + far, 2 * (y % 2) - 1, plane.shape[0] - 1
    here, nearer = plane[y // 2], plane[min(max(y // 2 + side, 0), last)]
    farther = plane[min(max(y // 2 - side, 0), last)]
    for x in range(row.size // 2):
        line[x + 1] = own * here[x] + near * nearer[x] - far * farther[x]
    extend(line, 1, line.size - 1)
    for x in range(row.size // 2):
        row[2 * x] = own * line[x + 1] + near * line[x] - far * line[x + 2]
        row[2 * x + 1] = own * line[x + 1] + near * line[x + 2] - far * line[x]


@parallel_kernel
def _double(
    chroma: np.ndarray,
    moments: np.ndarray,
    coarse: np.ndarray,
    fine: np.ndarray,
    damping: float,
    taps: tuple,
    doubled: np.ndarray,
) -> None:
    height, width = fine.shape
    for y in prange(moments.shape[1]):
        u, v, spread = moments[0, y], moments[1, y], moments[2, y]
        for x in range(u.size):
            share = f32(1) / (spread[x] + f32(4 * damping))
            u[x], v[x] = u[x] * share, v[x] * share
    for band in prange(height // 16):
        line, detail, slope = np.empty(width // 2 + 2, f32), np.empty(width, f32), np.empty(width, f32)
        for y in range(signed(band) * 16, signed(band) * 16 + 16):
            _double_row(coarse, y, taps, line, detail)
            level = fine[y]
            for x in range(width):
                detail[x] = level[x] - detail[x]
            for plane in range(2):
                row = doubled[plane, y]
                _double_row(chroma[plane], y, taps, line, row)
                _double_row(moments[plane], y, (f32(0.25), f32(0)), line, slope)
                for x in range(width):
                    row[x] += slope[x] * detail[x]


@parallel_kernel
def add_doubled(coarse: np.ndarray, fine: np.ndarray) -> None:
    """Adds a stack of planes, doubled bilinearly, to `fine`."""
    height, width = fine.shape[1:]
    for band in prange(height // 16):
        line, change = np.empty(width // 2 + 2, f32), np.empty(width, f32)
        for y in range(signed(band) * 16, signed(band) * 16 + 16):
            for plane in range(fine.shape[0]):
                _double_row(coarse[plane], y, (f32(0.25), f32(0)), line, change)
                row = fine[plane, y]
                for x in range(width):
                    row[x] += change[x]
