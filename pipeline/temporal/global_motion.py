"""The motion that a whole frame shares, as when the rig turns or shakes: a quadratic over the frame.

A motion says where each pixel was before. It is 6x2: for each of `monomials`, the pixels down and to the right.
"""

import math
from typing import Any

import numpy as np

from pipeline.kernels.access import load, load_patch, store
from pipeline.kernels.compiler import Plane, Stack, f32, formula, kernel
from pipeline.kernels.lanes import PATCH, RUN, clamp, greater, lesser, run_of, total
from pipeline.kernels.planes import sample_2d
from pipeline.temporal.thumbnails import Thumbnails

STILL = np.zeros((6, 2), f32)
CHANCE = 8.0  # the χ² that each further coefficient must explain
UNSEEN_PX = 0.06  # a smaller motion is left to add up, since interpolation blurs
_REACH = 8  # pixels of the thumbnail that is searched
_SEARCHED_BLOCKS, _FITTED_BLOCKS = 64, 800  # at most
_TERMS = STILL.size
_UNITS = np.eye(RUN, dtype=f32)


def monomials(y: np.ndarray, x: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """In a last axis, at pixels of a frame of that size."""
    y, x = np.broadcast_arrays(2 * y / size[0] - 1, 2 * x / size[1] - 1)
    return np.stack([np.ones_like(y), y, x, y * y, y * x, x * x], axis=-1).astype(f32)


def block_vectors(motion: np.ndarray, shape: tuple[int, ...], halvings: int, size: tuple[int, int]) -> np.ndarray:
    """Down and right, in its own pixels, for each 8x8 block of a plane of `shape` that is halved from `size`."""
    vectors = np.empty((shape[-2] // PATCH, shape[-1] // PATCH, 2), f32)
    _at_blocks(motion, 2**halvings, size, vectors)
    return vectors


@kernel
def _at_blocks(motion: Plane, pixel: float, size: tuple[int, int], vectors: Stack) -> None:
    down, across = f32(PATCH) * pixel / f32(size[0]), f32(PATCH) * pixel / f32(size[1])
    for row in range(len(vectors)):
        v = f32(2 * row + 1) * down - f32(1)
        for axis in range(2):
            constant = (motion[0, axis] + (motion[1, axis] + motion[3, axis] * v) * v) / pixel
            slope, bend, u = (motion[2, axis] + motion[4, axis] * v) / pixel, motion[5, axis] / pixel, across - f32(1)
            for column in range(vectors.shape[1]):
                vectors[row, column, axis] = constant + (slope + bend * u) * u
                u += across + across


def global_motion(
    now: Thumbnails, before: Thumbnails, frames: float, expected: np.ndarray, size: tuple[int, int]
) -> np.ndarray:
    """`expected`, unless the pictures plainly show another. `before` is a mean of `frames` frames."""
    motion, top, system = expected.copy(), min(len(now.planes) - 1, 2), np.empty((_TERMS + 2, RUN), f32)
    for level in range(top, -1, -1):
        planes, halvings = (now.planes[level], before.planes[level][None]), now.halvings + level
        if level == top:
            vectors = block_vectors(motion, planes[0].shape, halvings, size)
            motion[0] += _best_shift(*planes, vectors, frames) << halvings
        step = math.ceil((planes[0].size / PATCH**2 / _FITTED_BLOCKS) ** 0.5)
        _refine(*planes, step, 2**halvings, size, expected, motion, system)
    return motion if np.abs(motion - expected).sum() > UNSEEN_PX else expected


def chance_deviation(variance: Any) -> Any:
    """Of the χ² between two places for a block, in a past that has `variance` times the frame's noise and no detail."""
    return 2 * PATCH * (1 - 1 / (1 + variance) ** 2) ** 0.5


def _best_shift(now: np.ndarray, before: np.ndarray, vectors: np.ndarray, frames: float) -> np.ndarray:
    costs, blocks = np.zeros((2 * _REACH + 1,) * 2, f32), vectors.size / 2
    step = math.ceil((blocks / _SEARCHED_BLOCKS) ** 0.5)
    _shift_costs(now, before, vectors, step, costs)
    costs[_REACH, _REACH] -= 2 * CHANCE + 4 * chance_deviation(1 / frames) * blocks**0.5 / step
    return np.array(divmod(int(costs.argmin()), len(costs))) - _REACH


@formula
def _detail(block: np.ndarray) -> np.ndarray:
    return block - total(block) * f32(1 / PATCH**2)


@formula
def _unexplained(detail: np.ndarray, past: np.ndarray) -> float:
    """Its energy, less what it shares with the past. If a frame has lost contrast, a duller past fits no better."""
    past = _detail(past)
    error = detail - past * clamp(total(detail * past) / (total(past * past) + f32(1e-6)), 0, 1)
    return total(error * error) + f32(1e-6)


@kernel
def _shift_costs(now: Plane, before: Stack, vectors: Stack, step: int, costs: Plane) -> None:
    """The χ² of each further shift beside none, with an unknown noise in each block."""
    height, width = now.shape
    for row in range(step // 2, vectors.shape[0], step):
        for column in range(step // 2, vectors.shape[1], step):
            y, x = row * PATCH + round(vectors[row, column, 0]), column * PATCH + round(vectors[row, column, 1])
            if not (0 <= y <= height - PATCH and 0 <= x <= width - PATCH):
                continue
            block = _detail(load_patch(now, row * PATCH, column * PATCH))
            usual = _unexplained(block, load_patch(before, 0, y, x))
            for down in range(-lesser(_REACH, y), lesser(_REACH, height - PATCH - y) + 1):
                for right in range(-lesser(_REACH, x), lesser(_REACH, width - PATCH - x) + 1):
                    misfit = _unexplained(block, load_patch(before, 0, y + down, x + right))
                    costs[down + _REACH, right + _REACH] += f32(2 * PATCH**2) * (misfit - usual) / (misfit + usual)


@formula
def block_equations(now: np.ndarray, before: np.ndarray, y: int, x: int, dy: float, dx: float) -> tuple:
    """Of a block's Lucas-Kanade step from that vector, over its noise variance: yy, xy and xx, and the two pulls."""
    top, left = f32(y) + dy, f32(x) + dx
    if not (1 <= top < now.shape[0] - PATCH - 2 and 1 <= left < now.shape[1] - PATCH - 2):
        return f32(0), f32(0), f32(0), f32(0), f32(0)
    error = _detail(load_patch(now, y, x) - sample_2d(before, np.intp(0), top, left))
    y, x = round(top), round(left)
    down = (load_patch(before, 0, y + 1, x) - load_patch(before, 0, y - 1, x)) * 0.5
    right = (load_patch(before, 0, y, x + 1) - load_patch(before, 0, y, x - 1)) * 0.5
    yy, xx = total(down * down), total(right * right)
    each = f32(PATCH**2) / (total(error * error) + f32(0.02) * (yy + xx) + f32(1e-6))
    return yy * each, total(down * right) * each, xx * each, total(error * down) * each, total(error * right) * each


@kernel
def _refine(
    now: Plane,
    before: Stack,
    step: int,
    pixel: float,
    size: tuple[int, int],
    expected: Plane,
    motion: Plane,
    system: Plane,
) -> None:
    """Lucas-Kanade steps on `motion`, of a plane whose pixels are `pixel` of the frame's.

    The rows of `system` are those of the normal equations, then their right side.
    """
    for _ in range(2):
        for row in range(len(system)):
            store(run_of(f32(0)), system, row, 0)
        for y in range(step // 2 * PATCH, now.shape[0] - PATCH + 1, step * PATCH):
            for x in range(step // 2 * PATCH, now.shape[1] - PATCH + 1, step * PATCH):
                v = f32(2 * y + PATCH) * pixel / f32(size[0]) - f32(1)
                u = f32(2 * x + PATCH) * pixel / f32(size[1]) - f32(1)
                basis, dy, dx = (f32(1), v, u, v * v, v * u, u * u), f32(0), f32(0)
                downs = rights = run_of(f32(0))
                for term in range(_TERMS // 2):
                    dy, dx = dy + basis[term] * motion[term, 0], dx + basis[term] * motion[term, 1]
                    downs, rights = (
                        downs + load(_UNITS, 2 * term, 0) * basis[term],
                        rights + load(_UNITS, 2 * term + 1, 0) * basis[term],
                    )
                yy, xy, xx, pull_y, pull_x = block_equations(now, before, y, x, dy / pixel, dx / pixel)
                # A block that pulls hard by itself shows something that moves.
                own = pull_y * pull_y / (yy + f32(1e-6)) + pull_x * pull_x / (xx + f32(1e-6))
                weight = f32(CHANCE) / (f32(CHANCE) + own) / (pixel * pixel)
                for term in range(_TERMS // 2):
                    row, part = 2 * term, basis[term] * weight
                    store(load(system, row, 0) + (downs * yy + rights * xy) * part, system, row, 0)
                    store(load(system, row + 1, 0) + (downs * xy + rights * xx) * part, system, row + 1, 0)
                store(
                    load(system, _TERMS, 0) + (downs * pull_y + rights * pull_x) * (weight * pixel), system, _TERMS, 0
                )
        if _solve(system, expected, motion) < f32(0.25) * pixel:
            break


@formula
def _solve(system: np.ndarray, expected: np.ndarray, motion: np.ndarray) -> float:
    """Keeps as many coefficients of the departure from `expected` as stand out of the noise. Returns how far it moved.

    In Gaussian elimination each pivot tells the χ² that its coefficient adds to those before.
    """
    ridge, worth, most, count = f32(1e-4) * (system[0, 0] + system[1, 1]) + f32(1e-9), f32(0), f32(0), 0
    for row in range(_TERMS):
        departure = motion[row // 2, row % 2] - expected[row // 2, row % 2]
        store(load(system, _TERMS, 0) + load(system, row, 0) * departure, system, _TERMS, 0)
        system[row, row] += ridge
    for row in range(_TERMS):
        system[row, _TERMS] = system[_TERMS, row]
    for row in range(_TERMS):
        system[row, row] = pivot = greater(system[row, row], ridge)
        for other in range(row + 1, _TERMS):
            store(load(system, other, 0) - load(system, row, 0) * (system[other, row] / pivot), system, other, 0)
        worth += system[row, _TERMS] * system[row, _TERMS] / pivot - f32(CHANCE)
        if worth > most and (row == 1 or row == 5 or row == _TERMS - 1):  # a shift, an affine map, or a quadratic
            most, count = worth, row + 1
    moved, solution = f32(0), _TERMS + 1
    for row in range(_TERMS - 1, -1, -1):
        rest = system[row, _TERMS] - total(load(system, row, 0) * load(system, solution, 0))
        system[solution, row] = rest / system[row, row] if row < count else f32(0)
        value = expected[row // 2, row % 2] + system[solution, row]
        moved, motion[row // 2, row % 2] = moved + abs(value - motion[row // 2, row % 2]), value
    return moved
