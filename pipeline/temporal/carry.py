"""Moves a mean, and what is known of its tiles, to where the scene is now.

A mean is interpolated anew in every frame, so what one pass blurs or sharpens, it does a hundredfold. The filter has
eight taps, and is level to a thousandth up to half the finest frequency.
"""

from typing import Any

import numpy as np

from pipeline.kernels.access import load, load_one, near, store
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, RUN, clamp, greater, if_above, lesser, run_of
from pipeline.kernels.planes import LANES, TILE
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share

UNKNOWN = 1e3  # the variance of light that has just come into view
_PHASES, _TAPS = 32, 8
_BLOCKS = RUN * TILE // PATCH  # along a run of tiles
_BEFORE = _TAPS // 2 - 1  # taps ahead of the pixel


def _filters() -> np.ndarray:
    """For each phase, the least-squares delay."""
    frequencies = np.linspace(0, 0.9 * np.pi, 90)[:, None]
    weights = np.where(frequencies < 0.54 * np.pi, 1, 0.002) + 1e3 * (frequencies == 0)
    waves = np.exp(1j * frequencies * (np.arange(_TAPS) - _BEFORE)) * weights
    delays = np.exp(1j * frequencies * np.arange(_PHASES) / _PHASES) * weights
    taps = np.linalg.lstsq(np.vstack([waves.real, waves.imag]), np.vstack([delays.real, delays.imag]), rcond=None)[0]
    return np.ascontiguousarray((taps / taps.sum(axis=0)).T, f32)


FILTERS = _filters()


def carry(planes: np.ndarray, vectors: np.ndarray, size: tuple[int, int], moved: np.ndarray) -> np.ndarray:
    """Each 8x8 block has one of `vectors`. What comes from outside repeats the edge."""
    _carry(len(vectors), planes, vectors, size, FILTERS, moved, scratch=(PATCH + _TAPS, planes.shape[2] + RUN))
    return moved


def carry_tiles(tiles: np.ndarray, vectors: np.ndarray, size: tuple[int, int], moved: np.ndarray) -> np.ndarray:
    """Their first plane is the variance, which is UNKNOWN for what comes from outside."""
    _carry_tiles(len(vectors), tiles, vectors, size, moved)
    return moved


@formula
def _phase(vectors: np.ndarray, row: int, column: int, axis: int) -> int:
    return int(np.floor(load_one(vectors, row, column, axis) * f32(_PHASES) + f32(0.5)))


@formula
def _span(vectors: np.ndarray, row: int, first: int, down: int, right: int) -> int:
    """Where the blocks end that move as the `first` does. Its neighbour may differ by a phase, and the last by any."""
    stop, count = first + 1, vectors.shape[1]
    while stop < count - 1:
        if abs(_phase(vectors, row, stop, 0) - down) + abs(_phase(vectors, row, stop, 1) - right) > (stop == first + 1):
            return stop
        stop += 1
    return count - (count - first) % 2 * 2  # no run may overhang the canvas


@formula
def _across(planes: np.ndarray, plane: int, y: int, x: int, size: tuple, filters: np.ndarray, phase: int) -> Any:
    """The run that begins a `phase` past x. What lies outside the picture repeats its edge."""
    y, last, sums = clamp(y, 0, size[0] - 1), size[1] - 1, run_of(f32(0))
    if not _BEFORE <= x <= size[1] - RUN - _TAPS:
        for tap in range(_TAPS) if phase else range(_BEFORE, _BEFORE + 1):
            at = x - _BEFORE + tap
            run = if_above(load(LANES, 0), last - at, load_one(planes, plane, y, last), near(planes, plane, y, at))
            sums += run * load_one(filters, phase, tap)
    elif phase:
        for tap in range(_TAPS):
            sums += load(planes, plane, y, x - _BEFORE + tap) * load_one(filters, phase, tap)
    else:
        sums = load(planes, plane, y, x)
    return sums


@shared_kernel
def _carry(
    work: Work, spare: Plane, planes: Stack, vectors: Stack, size: tuple[int, int], filters: Plane, moved: Stack
) -> None:
    """Across, then down, for each span of blocks. Where its last run overhangs, the next span writes over that."""
    for row in share(work):
        y, column = row * PATCH, 0
        while column < vectors.shape[1]:
            x, down, right = column * PATCH, _phase(vectors, row, column, 0), _phase(vectors, row, column, 1)
            column = _span(vectors, row, column, down, right)
            top, left, length = y + down // _PHASES - _BEFORE, x + right // _PHASES, column * PATCH - x
            down, right = down % _PHASES, right % _PHASES
            for plane in range(len(planes)):
                for line in range(PATCH + _TAPS - 1) if down else range(_BEFORE, _BEFORE + PATCH):
                    for at in range(0, length, RUN):
                        sums = _across(planes, plane, top + line, left + at, size, filters, right)
                        if down:
                            store(sums, spare, line, at)
                        else:
                            store(sums, moved, plane, y + line - _BEFORE, x + at)
                for at in range(0, length if down else 0, RUN):
                    for line in range(PATCH):
                        sums = run_of(f32(0))
                        for tap in range(_TAPS):
                            sums += load(spare, line + tap, at) * load_one(filters, down, tap)
                        store(sums, moved, plane, y + line, x + at)


@shared_kernel
def _carry_tiles(work: Work, tiles: Stack, vectors: Stack, size: tuple[int, int], moved: Stack) -> None:
    """A run of tiles at once, where they move alike. The nearest tile's variance would stay behind in a slow pan."""
    for row in share(work):
        for first in range(0, vectors.shape[1], _BLOCKS):
            stop, apart = lesser(first + _BLOCKS, vectors.shape[1]), f32(0)
            dy, dx = load_one(vectors, row, (first + stop) // 2, 0), load_one(vectors, row, (first + stop) // 2, 1)
            for column in range(first, stop):
                own = abs(load_one(vectors, row, column, 0) - dy) + abs(load_one(vectors, row, column, 1) - dx)
                apart = greater(apart, own)
            for y in (2 * row, 2 * row + 1):
                if apart < 1:
                    _carry_run(tiles, y, 2 * first, dy, dx, size, moved)
                    continue
                for x in range(2 * first, 2 * stop):
                    _carry_tile(tiles, y, x, vectors[row, x // 2, 0], vectors[row, x // 2, 1], size, moved)


@formula
def _outside(tile: Any, step: float, length: int) -> Any:
    """The pixels by which a tile comes from beyond either end of a picture."""
    return greater(step - greater(length - TILE - tile * f32(TILE), 0), 0 - step - tile * f32(TILE))


@formula
def _carry_run(tiles: np.ndarray, y: int, x: int, dy: float, dx: float, size: tuple, moved: np.ndarray) -> None:
    top, left = f32(y) + dy * f32(1 / TILE), f32(x) + dx * f32(1 / TILE)
    i, j = int(np.floor(top)), int(np.floor(left))
    upper, lower = near(tiles, 0, i, j), near(tiles, 0, i + 1, j)
    upper += (near(tiles, 0, i, j + 1) - upper) * (left - f32(j))
    lower += (near(tiles, 0, i + 1, j + 1) - lower) * (left - f32(j))
    outside = greater(_outside(load(LANES, 0) + f32(x), dx, size[1]), _outside(f32(y), dy, size[0]))
    store(if_above(outside, 0.5, UNKNOWN, upper + (lower - upper) * (top - f32(i))), moved, 0, y, x)
    for plane in range(1, len(tiles)):
        store(near(tiles, plane, round(top), round(left)), moved, plane, y, x)


@formula
def _carry_tile(tiles: np.ndarray, y: int, x: int, dy: float, dx: float, size: tuple, moved: np.ndarray) -> None:
    rows, columns = (size[0] - 1) // TILE, (size[1] - 1) // TILE  # the last ones
    top, left = clamp(f32(y) + dy * f32(1 / TILE), 0, rows), clamp(f32(x) + dx * f32(1 / TILE), 0, columns)
    i, j = int(top), int(left)
    lower, further, below, beside = top - f32(i), left - f32(j), lesser(i + 1, rows), lesser(j + 1, columns)
    upper = load_one(tiles, 0, i, j) + (load_one(tiles, 0, i, beside) - load_one(tiles, 0, i, j)) * further
    under = load_one(tiles, 0, below, j) + (load_one(tiles, 0, below, beside) - load_one(tiles, 0, below, j)) * further
    is_new = greater(_outside(f32(y), dy, size[0]), _outside(f32(x), dx, size[1])) > 0.5
    moved[0, y, x] = f32(UNKNOWN) if is_new else upper + (under - upper) * lower
    for plane in range(1, len(tiles)):
        moved[plane, y, x] = load_one(tiles, plane, int(top + f32(0.5)), int(left + f32(0.5)))
