"""What moves by itself: how far each 8x8 block of a thumbnail departs from the frame's global motion."""

import cv2
import numpy as np

from pipeline.kernels.access import load_one, load_patch
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, clamp, greater, lesser, total
from pipeline.kernels.planes import sample_2d
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.temporal.global_motion import block_equations, block_vectors, chance_deviation
from pipeline.temporal.thumbnails import Thumbnails

INERTIA = 1.15  # a new vector must fit this much better, so that noise does not move an even area
CHANCE = 16.0  # the χ² by which a block, with its neighbours, must prefer another vector
DEVIATIONS = 2.0
ALIASING = 0.3  # of a block's contrast: the misfit that interpolation leaves, for each pixel to the nearest sample
_REACH = 4  # pixels of the smallest thumbnail
_POOL = 2  # blocks to each side that help to find a fraction of a pixel


def local_motion(
    now: Thumbnails, before: Thumbnails, variance: np.ndarray, motion: np.ndarray, size: tuple[int, int]
) -> np.ndarray:
    """Blocks x (down, right), in the first thumbnail's pixels. `variance` is as in `best_vectors`."""
    found = np.zeros((1, 1, 2), f32)
    for level in reversed(range(len(now.planes))):
        common = block_vectors(motion, now.planes[level].shape, now.halvings + level, size)
        parent, found = found, np.empty_like(common)
        reach = _REACH if level == len(now.planes) - 1 else 1
        _search(len(found), now.planes[level], before.planes[level], common, parent, reach, found)
    planes, candidates = (now.planes[0], before.planes[0][None]), [common]
    terms = np.empty((*common.shape[:2], 5), f32)
    for start in (without_strays(found), found):
        vectors = common + start
        candidates.append(refined := np.empty_like(common))
        _equations(len(terms), *planes, vectors, terms)
        _pool(len(terms), terms, vectors, refined)
    return best_vectors(*planes, variance, candidates) - common


def without_strays(vectors: np.ndarray) -> np.ndarray:
    """The median of 3x3 blocks."""
    return cv2.merge([cv2.medianBlur(axis, 3) for axis in cv2.split(vectors)])


def best_vectors(now: np.ndarray, before: np.ndarray, variance: np.ndarray, candidates: list[np.ndarray]) -> np.ndarray:
    """For each block the first of `candidates`, unless another plainly fits better.

    `variance` is that of each block of `before`, over that of `now`. Without it a quiet past would fit everything.
    """
    first, chosen, bar = candidates[0], candidates[0].copy(), f32(CHANCE) + f32(DEVIATIONS) * chance_deviation(variance)
    gains = np.empty_like(bar)
    for other in candidates[1:]:
        _gains(len(gains), now, before, variance, first, other, gains)
        scores = gains + cv2.blur(gains.clip(-CHANCE, CHANCE), (3, 3)) * f32(2)
        is_better = scores > bar
        chosen[is_better], bar[is_better] = other[is_better], scores[is_better] + f32(CHANCE)
    return chosen


@formula
def _scaled_misfit(now: np.ndarray, before: np.ndarray, variance: np.ndarray, y: int, x: int, vector: tuple) -> float:
    """0 where the block comes from outside."""
    top, left = f32(y) + vector[0], f32(x) + vector[1]
    if not (1 <= top < now.shape[0] - PATCH - 2 and 1 <= left < now.shape[1] - PATCH - 2):
        top, left = f32(round(top)), f32(round(left))
        if not (0 <= top <= now.shape[0] - PATCH and 0 <= left <= now.shape[1] - PATCH):
            return f32(0)
    error = load_patch(now, y, x) - sample_2d(before, np.intp(0), top, left)
    down, right = top - f32(int(top)), left - f32(int(left))
    kept = (f32(1) - f32(1.25) * down * (f32(1) - down)) * (f32(1) - f32(1.25) * right * (f32(1) - right))  # of noise
    row, column = lesser(int(top) + 4 >> 3, len(variance) - 1), lesser(int(left) + 4 >> 3, variance.shape[1] - 1)
    return total(error * error) / (f32(1) + kept * load_one(variance, row, column)) + f32(1e-6)


@formula
def _aliasing(block: np.ndarray, vector: tuple) -> float:
    """The misfit that interpolating a thumbnail may leave, though the vector is right."""
    down, right = abs(vector[0] - f32(round(vector[0]))), abs(vector[1] - f32(round(vector[1])))
    detail = block - total(block) * f32(1 / PATCH**2)
    return total(detail * detail) * greater(down, right) * f32(ALIASING)


@shared_kernel
def _gains(work: Work, now: Plane, before: Stack, variance: Plane, first: Stack, other: Stack, gains: Plane) -> None:
    """The χ² by which each block prefers its other vector."""
    for row in share(work):
        for column in range(gains.shape[1]):
            one, two = (first[row, column, 0], first[row, column, 1]), (other[row, column, 0], other[row, column, 1])
            gains[row, column] = 0
            if abs(one[0] - two[0]) + abs(one[1] - two[1]) > 0.05:
                usual = _scaled_misfit(now, before, variance, row * PATCH, column * PATCH, one)
                misfit = _scaled_misfit(now, before, variance, row * PATCH, column * PATCH, two)
                if usual and misfit:
                    excused = _aliasing(load_patch(now, row * PATCH, column * PATCH), one)
                    gains[row, column] = f32(PATCH**2) * (usual - excused - misfit) / lesser(usual, misfit)


@shared_kernel
def _equations(work: Work, now: Plane, before: Stack, vectors: Stack, terms: Stack) -> None:
    for row in share(work):
        for column in range(vectors.shape[1]):
            own = block_equations(
                now, before, row * PATCH, column * PATCH, vectors[row, column, 0], vectors[row, column, 1]
            )
            for term in range(len(own)):
                terms[row, column, term] = own[term]


@shared_kernel
def _pool(work: Work, terms: Stack, vectors: Stack, refined: Stack) -> None:
    """In the dark one block cannot tell a fraction of a pixel, so it solves with the neighbours that move like it."""
    rows, columns = terms.shape[:2]
    for row in share(work):
        for column in range(columns):
            own_y, own_x = vectors[row, column, 0], vectors[row, column, 1]
            yy, xy, xx, pull_y, pull_x = f32(4), f32(0), f32(4), f32(0), f32(0)  # it stays within half a pixel
            for i in range(greater(row - _POOL, 0), lesser(row + _POOL + 1, rows)):
                for j in range(greater(column - _POOL, 0), lesser(column + _POOL + 1, columns)):
                    dy, dx = load_one(vectors, i, j, 0) - own_y, load_one(vectors, i, j, 1) - own_x
                    if dy * dy + dx * dx < 2.5:
                        a, b, c = load_one(terms, i, j, 0), load_one(terms, i, j, 1), load_one(terms, i, j, 2)
                        yy, xy, xx = yy + a, xy + b, xx + c
                        pull_y += load_one(terms, i, j, 3) + a * dy + b * dx
                        pull_x += load_one(terms, i, j, 4) + b * dy + c * dx
            determinant = greater(xx * yy - xy * xy, 16)
            refined[row, column, 0] = own_y + clamp((xx * pull_y - xy * pull_x) / determinant, -1, 1)
            refined[row, column, 1] = own_x + clamp((yy * pull_x - xy * pull_y) / determinant, -1, 1)


@formula
def _misfit(now: np.ndarray, before: np.ndarray, y: int, x: int, top: int, left: int) -> float:
    if not (0 <= top <= now.shape[0] - PATCH and 0 <= left <= now.shape[1] - PATCH):
        return f32(1e12)
    error = load_patch(now, y, x) - load_patch(before, top, left)
    return total(error * error)


@shared_kernel
def _search(work: Work, now: Plane, before: Plane, common: Stack, parent: Stack, reach: int, found: Stack) -> None:
    """Whole pixels beyond `common`. Tries none and the four nearest parents', then the best one's neighbours."""
    for row in share(work):
        for column in range(found.shape[1]):
            y, x = row * PATCH, column * PATCH
            top, left = y + round(common[row, column, 0]), x + round(common[row, column, 1])
            down, right, bar = 0, 0, _misfit(now, before, y, x, top, left) / f32(INERTIA)
            for choice in range(4):
                i = clamp(row // 2 + choice // 2 * (2 * (row % 2) - 1), 0, parent.shape[0] - 1)
                j = clamp(column // 2 + choice % 2 * (2 * (column % 2) - 1), 0, parent.shape[1] - 1)
                dy, dx = int(2 * parent[i, j, 0]), int(2 * parent[i, j, 1])
                if dy != down or dx != right:
                    misfit = _misfit(now, before, y, x, top + dy, left + dx)
                    if misfit < bar:
                        down, right, bar = dy, dx, misfit
            start_y, start_x = down, right
            for dy in range(start_y - reach, start_y + reach + 1):
                for dx in range(start_x - reach, start_x + reach + 1):
                    misfit = _misfit(now, before, y, x, top + dy, left + dx)
                    if misfit < bar:
                        down, right, bar = dy, dx, misfit
            found[row, column, 0], found[row, column, 1] = down, right
