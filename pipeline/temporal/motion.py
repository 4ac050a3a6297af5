"""Where a camera's pixels were in the frame before, and the part of that which the whole frame shares.

That part is a quadratic. It is 6x2: for each of `monomials`, the pixels down and to the right.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pipeline.kernels.access import load_patch
from pipeline.kernels.compiler import Indices, Plane, Stack, f32, formula, kernel
from pipeline.kernels.lanes import PATCH, clamp, lesser, total
from pipeline.kernels.planes import less_mean, sample_2d
from pipeline.kernels.samples import LEAST_SAMPLES, SAMPLES
from pipeline.temporal.thumbnails import Thumbnails

STILL = np.zeros((6, 2), f32)
CHANCE = 8.0  # the χ² that each further coefficient must explain
UNSEEN_PX = 0.06  # a smaller motion is left to add up, since interpolation blurs
_REACH = 8  # pixels of the thumbnail that is searched
_MODELS = np.array([0, 2, 6, STILL.size])  # the coefficients of no change, a shift, an affine map and a quadratic


class Motion(NamedTuple):
    """Of one camera, with `common` from `global_motion`, and what each block of a thumbnail adds to it."""

    size: tuple[int, int]  # of its frames
    common: np.ndarray = STILL
    local: np.ndarray | None = None
    halvings: int = 0  # from the frame's pixels to those of `local`

    @property
    def is_still(self) -> bool:
        return self.local is None and not self.common.any()

    def vectors(self, shape: tuple[int, ...], halvings: int) -> np.ndarray:
        """Where each 8x8 block of a plane of that shape was before."""
        vectors, finer = block_vectors(self.common, shape, halvings, self.size), 2.0 ** (self.halvings - halvings)
        if self.local is not None:
            rows, columns = (((np.arange(count) + 0.5) / finer).astype(np.intp) for count in vectors.shape[:2])
            vectors += (self.local * f32(finer)).take(columns, 1, mode="clip").take(rows, 0, mode="clip")
        return vectors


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
    motion, top = expected.copy(), min(len(now.planes) - 1, 2)
    for level in range(top, -1, -1):
        planes, halvings = (now.planes[level], before.planes[level][None]), now.halvings + level
        if level == top:
            vectors = block_vectors(motion, planes[0].shape, halvings, size)
            motion[0] += _best_shift(*planes, vectors, frames) << halvings
        places, basis, products = _lattice(planes[0].shape, halvings, size)
        for _ in range(2):  # Lucas-Kanade steps
            _equations(*planes, places, basis @ motion / 2**halvings, each := np.empty((5, len(places)), f32))
            system = (each[:3] @ products)[[[0, 1], [1, 2]]].reshape(2, 2, 6, 6).transpose(2, 0, 3, 1) / 4**halvings
            system, pulls = system.reshape(STILL.size, -1).astype(float), (each[3:] @ basis).T.ravel() / 2**halvings
            last, motion = motion, expected + _plain_part(system, pulls + system @ (motion - expected).ravel())
            if np.abs(motion - last).sum() < 2**halvings / 4:
                break
    return motion if np.abs(motion - expected).sum() > UNSEEN_PX else expected


def chance_deviation(variance: Any) -> Any:
    """Of the χ² between two places for a block, in a past that has `variance` times the frame's noise and no detail."""
    return 2 * PATCH * (1 - 1 / (1 + variance) ** 2) ** 0.5


def _best_shift(now: np.ndarray, before: np.ndarray, vectors: np.ndarray, frames: float) -> np.ndarray:
    costs, blocks = np.zeros((2 * _REACH + 1,) * 2, f32), vectors.size / 2
    step = math.ceil((blocks / (2 * LEAST_SAMPLES)) ** 0.5)
    _shift_costs(now, before, vectors, step, costs)
    costs[_REACH, _REACH] -= 2 * CHANCE + 4 * chance_deviation(1 / frames) * blocks**0.5 / step
    return np.array(divmod(int(costs.argmin()), len(costs))) - _REACH


@formula
def _unexplained(detail: np.ndarray, past: np.ndarray) -> float:
    """Its energy, less what it shares with the past. If a frame has lost contrast, a duller past fits no better."""
    past = less_mean(past)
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
            block = less_mean(load_patch(now, row * PATCH, column * PATCH))
            usual = _unexplained(block, load_patch(before, 0, y, x))
            for down in range(-lesser(_REACH, y), lesser(_REACH, height - PATCH - y) + 1):
                for right in range(-lesser(_REACH, x), lesser(_REACH, width - PATCH - x) + 1):
                    misfit = _unexplained(block, load_patch(before, 0, y + down, x + right))
                    costs[down + _REACH, right + _REACH] += f32(2 * PATCH**2) * (misfit - usual) / (misfit + usual)


@lru_cache(16)
def _lattice(shape: tuple[int, ...], halvings: int, size: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """The corners of the blocks that are fitted, their monomials, and the products of every two of those."""
    step = math.ceil((math.prod(shape) / PATCH**2 / SAMPLES) ** 0.5)
    places = np.argwhere(np.ones([len(range(step // 2, side // PATCH, step)) for side in shape])) * step + step // 2
    y, x = (places.T + 0.5) * (PATCH << halvings)
    basis = monomials(y, x, size)
    return np.ascontiguousarray(places * PATCH), basis, (basis[:, None] * basis[..., None]).reshape(len(basis), -1)


@kernel
def _equations(now: Plane, before: Stack, places: Indices, vectors: Plane, each: Plane) -> None:
    """Of each block's step from its vector, over its noise variance: yy, xy and xx, and the two pulls."""
    for index in range(len(places)):
        y, x = places[index, 0], places[index, 1]
        top, left = f32(y) + vectors[index, 0], f32(x) + vectors[index, 1]
        if not (1 <= top < now.shape[0] - PATCH - 2 and 1 <= left < now.shape[1] - PATCH - 2):
            each[:, index] = 0
            continue
        error = less_mean(load_patch(now, y, x) - sample_2d(before, np.intp(0), top, left))
        y, x = round(top), round(left)
        down = (load_patch(before, 0, y + 1, x) - load_patch(before, 0, y - 1, x)) * 0.5
        right = (load_patch(before, 0, y, x + 1) - load_patch(before, 0, y, x - 1)) * 0.5
        sums = total(down * down), total(down * right), total(right * right), total(error * down), total(error * right)
        variance = (total(error * error) + f32(0.02) * (sums[0] + sums[2]) + f32(1e-6)) / f32(PATCH**2)
        # A block that pulls hard by itself shows something that moves.
        own = sums[3] * sums[3] / (sums[0] + f32(1e-9)) + sums[4] * sums[4] / (sums[2] + f32(1e-9))
        for term in range(len(sums)):
            each[term, index] = sums[term] / (variance + own / f32(CHANCE))


def _plain_part(system: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    """Solves for as many coefficients as stand out of the noise. Cholesky's factor tells the χ² that each adds."""
    inverse = np.linalg.inv(np.linalg.cholesky(system + np.eye(len(system)) * (1e-4 * np.trace(system[:2, :2]) + 1e-9)))
    sigmas = inverse @ pulls
    count = _MODELS[np.append(0, np.cumsum(sigmas**2 - CHANCE))[_MODELS].argmax()]
    return (sigmas[:count] @ inverse[:count]).reshape(STILL.shape).astype(f32)
