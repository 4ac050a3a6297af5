"""Where each 8x8 block of a mono frame was in the frame before, found coarse to fine."""

import numpy as np
from numba import prange

from pipeline.lanes import PATCH, formula, load_patch, parallel_kernel, signed, total
from pipeline.transfer import f32

_COARSE_REACH = 4  # pixels at the top of the pyramid
_INERTIA = 1.12  # a new vector must fit this much better, so that noise does not move an even area


def estimate_motion(now: list[np.ndarray], before: list[np.ndarray]) -> np.ndarray:
    """Blocks x (down, right), in pixels, from two pyramids of single planes."""
    motion = np.zeros((1, 1, 2), f32)
    for level in reversed(range(len(now))):
        parent, (height, width) = motion, now[level].shape[1:]
        motion = np.empty((height // PATCH, width // PATCH, 2), f32)
        _search(now[level][0], before[level][0], parent, _COARSE_REACH if level == len(now) - 1 else 1, motion)
    return motion


@formula
def _misfit(now: np.ndarray, before: np.ndarray, y: int, x: int, down: int, right: int) -> float:
    if not (0 <= y + down <= now.shape[0] - PATCH and 0 <= x + right <= now.shape[1] - PATCH):
        return f32(1e12)
    error = load_patch(now, y, x) - load_patch(before, y + down, x + right)
    return total(error * error)


@formula
def _vertex(before: float, at: float, after: float) -> float:
    """The sub-pixel minimum of a parabola, or 0 where noise alone could have tilted it."""
    curvature = before + after - f32(2) * at
    if (
        max(before, after) > f32(1e11)
        or curvature < f32(0.5) * at
        or abs(before - after) < f32(0.12) * curvature + f32(0.5) * at
    ):
        return f32(0)
    return min(max((before - after) / (f32(2) * curvature + f32(1e-6)), f32(-0.5)), f32(0.5))


@parallel_kernel
def _search(now: np.ndarray, before: np.ndarray, parent: np.ndarray, reach: int, motion: np.ndarray) -> None:
    for block_row in prange(motion.shape[0]):
        row = signed(block_row)
        for column in range(motion.shape[1]):
            y, x = row * PATCH, column * PATCH
            down, right, best = 0, 0, _misfit(now, before, y, x, 0, 0)
            for above in (row // 2, row // 2 + 2 * (row % 2) - 1):
                for beside in (column // 2, column // 2 + 2 * (column % 2) - 1):
                    i, j = min(max(above, 0), parent.shape[0] - 1), min(max(beside, 0), parent.shape[1] - 1)
                    dy, dx = round(2 * parent[i, j, 0]), round(2 * parent[i, j, 1])
                    misfit = _misfit(now, before, y, x, dy, dx)
                    if misfit * _INERTIA < best:
                        down, right, best = dy, dx, misfit
            start_y, start_x, bar = down, right, best / _INERTIA
            for dy in range(start_y - reach, start_y + reach + 1):
                for dx in range(start_x - reach, start_x + reach + 1):
                    misfit = _misfit(now, before, y, x, dy, dx)
                    if misfit < bar:
                        down, right, best, bar = dy, dx, misfit, misfit
            up, below = _misfit(now, before, y, x, down - 1, right), _misfit(now, before, y, x, down + 1, right)
            left, beyond = _misfit(now, before, y, x, down, right - 1), _misfit(now, before, y, x, down, right + 1)
            motion[row, column, 0] = down + _vertex(up, best, below)
            motion[row, column, 1] = right + _vertex(left, best, beyond)
