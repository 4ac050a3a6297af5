"""Moves a mean, and what is known of its tiles, to where the scene is now.

A mean is interpolated anew in every frame, so what one pass blurs or sharpens, it does a hundredfold. The filter has
eight taps, and is level to a thousandth up to half the finest frequency.
"""

import cv2
import numpy as np

from pipeline.kernels.access import load_half, load_one, load_patch, near, store, store_patch
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, lesser
from pipeline.kernels.planes import PHASES, TILE, halved_size
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share

UNKNOWN = 16.0  # in frames' variance: that of a past from outside the view
_BEFORE = PATCH // 2 - 1  # taps ahead of the pixel


def _filters() -> np.ndarray:
    """For each phase, the least-squares delay."""
    frequencies = np.linspace(0, 0.9 * np.pi, 90)[:, None]
    weights = np.where(frequencies < 0.54 * np.pi, 1, 0.002) + 1e3 * (frequencies == 0)
    waves = np.exp(1j * frequencies * (np.arange(PATCH) - _BEFORE)) * weights
    delays = np.exp(1j * frequencies * np.arange(PHASES) / PHASES) * weights
    taps = np.linalg.lstsq(np.vstack([waves.real, waves.imag]), np.vstack([delays.real, delays.imag]), rcond=None)[0]
    return np.ascontiguousarray((taps / taps.sum(axis=0)).T, f32)


FILTERS = _filters()


def carry(planes: np.ndarray, vectors: np.ndarray, size: tuple[int, int], moved: np.ndarray) -> np.ndarray:
    """Each 8x8 block has one of `vectors`. What comes from outside repeats the edge."""
    _carry(len(vectors), planes, vectors, size, FILTERS, moved, scratch=(3, 2 * PATCH, 2 * PATCH))
    return moved


def carry_tiles(tiles: np.ndarray, vectors: np.ndarray, size: tuple[int, int], moved: np.ndarray) -> np.ndarray:
    """Their first plane is the variance, which is UNKNOWN for what comes from outside. The others are 0 there."""
    (rows, columns), blocks = halved_size(size, 2), cv2.resize(vectors, None, fx=2, fy=2, interpolation=0)
    down, right = cv2.split(blocks)
    y, x = map(cv2.scaleAdd, (down, right), [1 / TILE] * 2, np.indices(down.shape, f32))
    inside = np.s_[: len(x), : x.shape[1]]
    cv2.remap(tiles[0, :rows, :columns], x, y, cv2.INTER_LINEAR, moved[0][inside], borderValue=UNKNOWN)
    for plane, target in zip(tiles[1:], moved[1:], strict=True):
        cv2.remap(plane[:rows, :columns], x, y, cv2.INTER_NEAREST, target[inside])
    return moved


@formula
def _across(planes: np.ndarray, plane: int, y: int, x: int, taps: np.ndarray, rows: np.ndarray) -> None:
    """Filters the 15 rows from y into the first plane of `rows`."""
    a, b, c, d, e, f, g, h = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6], taps[7]
    for down in range(2 * PATCH - 1):
        line = planes[plane, y + down]
        sums = load_half(line, x) * a + load_half(line, x + 1) * b + load_half(line, x + 2) * c
        sums += load_half(line, x + 3) * d + load_half(line, x + 4) * e + load_half(line, x + 5) * f
        store(sums + load_half(line, x + 6) * g + load_half(line, x + 7) * h, rows, 0, down, 0)


@shared_kernel
def _carry(
    work: Work, spare: Stack, planes: Stack, vectors: Stack, size: tuple[int, int], filters: Plane, moved: Stack
) -> None:
    """Across, then down. A block at the edge first gets a copy of the 16x16 pixels that it needs."""
    zero, one = np.intp(0), np.intp(1)
    for row in share(work):
        for column in range(vectors.shape[1]):
            down = int(np.floor(load_one(vectors, row, column, 0) * f32(PHASES) + f32(0.5)))
            right = int(np.floor(load_one(vectors, row, column, 1) * f32(PHASES) + f32(0.5)))
            top, left = row * PATCH + down // PHASES - _BEFORE, column * PATCH + right // PHASES - _BEFORE
            down, right = down % PHASES, right % PHASES
            is_inside = 0 <= top <= size[0] - 2 * PATCH and 0 <= left <= size[1] - 2 * PATCH
            for plane in range(len(planes)):
                if is_inside and not (down or right):
                    block = load_patch(planes, plane, top + _BEFORE, left + _BEFORE)
                    store_patch(block, moved, plane, row * PATCH, column * PATCH)
                    continue
                if is_inside:
                    _across(planes, plane, top, left, filters[right], spare)
                else:
                    for y in range(2 * PATCH - 1):
                        store(near(planes, plane, lesser(top + y, size[0] - 1), left), spare, 1, y, 0)
                    _across(spare, one, zero, zero, filters[right], spare)
                block = load_patch(spare, 0, 0, 0) * load_one(filters, down, 0)
                for tap in range(1, PATCH):
                    block += load_patch(spare, 0, tap, 0) * load_one(filters, down, tap)
                store_patch(block, moved, plane, row * PATCH, column * PATCH)
