"""What moves by itself: a block of a thumbnail goes its own way only where that fits better than chance."""

import cv2
import numpy as np

from pipeline.kernels.access import load_one, load_patch
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, greater, lesser, total
from pipeline.kernels.planes import less_mean, sample_2d
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.temporal.motion import chance_deviation
from pipeline.tuning import Tuning


def block_flow(now: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Where each 8x8 block of a thumbnail was, down and right, by dense inverse search (Kroeger et al. 2016)."""
    search = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(0)
    search.setPatchStride(6)
    search.setGradientDescentIterations(6)
    halves = (cv2.resize(own, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for own in (now, before))
    levels = (cv2.convertScaleAbs(cv2.sqrt(cv2.max(own + f32(0.3), 0)), alpha=100) for own in halves)
    flow = search.calc(*levels, None)[: len(now) // PATCH * 4, : now.shape[1] // PATCH * 4]
    return cv2.resize(flow, None, fx=0.25, fy=0.25)[..., ::-1] * f32(2)


def best_vectors(
    now: np.ndarray, before: np.ndarray, variance: np.ndarray, candidates: list[np.ndarray], tuning: Tuning
) -> np.ndarray:
    """For each block the first of `candidates`, unless another plainly fits better.

    `variance` is that of each block of `before`, over that of `now`. Without it a quiet past would fit everything.
    """
    first, chosen, chance = candidates[0], candidates[0].copy(), f32(tuning.block_chi2)
    bar = chance + f32(tuning.block_sigmas) * chance_deviation(variance)
    gains = np.empty_like(bar)
    for other in candidates[1:]:
        _gains(len(gains), now, before[None], variance, first, other, tuning.aliasing, gains)
        scores = gains + cv2.blur(gains.clip(-chance, chance), (3, 3)) * f32(2)
        is_better = scores > bar
        chosen[is_better], bar[is_better] = other[is_better], scores[is_better] + chance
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
    detail = less_mean(block)
    return total(detail * detail) * greater(down, right)


@shared_kernel
def _gains(
    work: Work, now: Plane, before: Stack, variance: Plane, first: Stack, other: Stack, aliasing: float, gains: Plane
) -> None:
    """The χ² by which each block prefers its other vector."""
    for row in share(work):
        for column in range(gains.shape[1]):
            one, two = (first[row, column, 0], first[row, column, 1]), (other[row, column, 0], other[row, column, 1])
            gains[row, column] = 0
            if abs(one[0] - two[0]) + abs(one[1] - two[1]) > 0.05:
                usual = _scaled_misfit(now, before, variance, row * PATCH, column * PATCH, one)
                misfit = _scaled_misfit(now, before, variance, row * PATCH, column * PATCH, two)
                if usual and misfit:
                    excused = _aliasing(load_patch(now, row * PATCH, column * PATCH), one) * aliasing
                    gains[row, column] = f32(PATCH**2) * (usual - excused - misfit) / lesser(usual, misfit)
