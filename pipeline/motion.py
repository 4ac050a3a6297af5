"""Where each 8x8 block of a mono frame was in the frame before, found coarse to fine."""

import numpy as np
from numba import prange

from pipeline.lanes import PATCH, formula, load_patch, parallel_kernel, signed, total
from pipeline.transfer import f32

_COARSE_REACH = 4  # pixels at the top of the pyramid
INERTIA = 1.45  # a new vector must fit this much better, so that noise does not move an even area
SIGNIFICANCE = 0.15  # the share of a block's misfit that a sub-pixel step must explain


def estimate_motion(now: list[np.ndarray], before: list[np.ndarray]) -> np.ndarray:
    """Blocks x (down, right), in pixels, from two pyramids of single planes."""
    motion = np.zeros((1, 1, 2), f32)
    for level in reversed(range(len(now))):
        parent, (height, width) = motion, now[level].shape[1:]
        motion = np.empty((height // PATCH, width // PATCH, 2), f32)
        reach = _COARSE_REACH if level == len(now) - 1 else 1
        _search(now[level][0], before[level][0], parent, reach, INERTIA, SIGNIFICANCE, motion)
    return motion


@formula
def _misfit(now: np.ndarray, before: np.ndarray, y: int, x: int, down: int, right: int) -> float:
    if not (0 <= y + down <= now.shape[0] - PATCH and 0 <= x + right <= now.shape[1] - PATCH):
        return f32(1e12)
    error = load_patch(now, y, x) - load_patch(before, y + down, x + right)
    return total(error * error)


@formula
def _fraction(now: np.ndarray, before: np.ndarray, y: int, x: int, top: int, left: int, significance: float) -> tuple:
    """One Lucas-Kanade step from the block at (top, left), or none where noise alone could have asked for it."""
    if not (0 < top < now.shape[0] - PATCH and 0 < left < now.shape[1] - PATCH):
        return f32(0), f32(0)
    error = load_patch(now, y, x) - load_patch(before, top, left)
    down = (load_patch(before, top + 1, left) - load_patch(before, top - 1, left)) * f32(0.5)
    right = (load_patch(before, top, left + 1) - load_patch(before, top, left - 1)) * f32(0.5)
    misfit, pull_y, pull_x = total(error * error), total(error * down), total(error * right)
    damping = f32(0.1) * misfit + f32(1)
    yy, xy, xx = total(down * down) + damping, total(down * right), total(right * right) + damping
    dy, dx = (xx * pull_y - xy * pull_x) / (xx * yy - xy * xy), (yy * pull_x - xy * pull_y) / (xx * yy - xy * xy)
    if dy * pull_y + dx * pull_x <= significance * misfit:
        return f32(0), f32(0)
    return min(max(dy, f32(-0.6)), f32(0.6)), min(max(dx, f32(-0.6)), f32(0.6))


@parallel_kernel
def _search(
    now: np.ndarray,
    before: np.ndarray,
    parent: np.ndarray,
    reach: int,
    inertia: float,
    significance: float,
    motion: np.ndarray,
) -> None:
    """Tries its parent's vector, those of the nearest other parents and none at all; then the best one's neighbours."""
    for block_row in prange(motion.shape[0]):
        row = signed(block_row)
        for column in range(motion.shape[1]):
            y, x = row * PATCH, column * PATCH
            down, right, bar = 0, 0, f32(1e13)
            for choice in range(5):
                i = min(max(row // 2 + choice // 2 * (2 * (row % 2) - 1), 0), parent.shape[0] - 1)
                j = min(max(column // 2 + choice % 2 * (2 * (column % 2) - 1), 0), parent.shape[1] - 1)
                dy, dx = (round(2 * parent[i, j, 0]), round(2 * parent[i, j, 1])) if choice < 4 else (0, 0)
                if choice == 0 or dy != down or dx != right:
                    misfit = _misfit(now, before, y, x, dy, dx)
                    if misfit < bar:
                        down, right, bar = dy, dx, misfit / f32(inertia)
            start_y, start_x = down, right
            for dy in range(start_y - reach, start_y + reach + 1):
                for dx in range(start_x - reach, start_x + reach + 1):
                    misfit = _misfit(now, before, y, x, dy, dx)
                    if misfit < bar:
                        down, right, bar = dy, dx, misfit
            part_y, part_x = _fraction(now, before, y, x, y + down, x + right, significance)
            motion[row, column, 0], motion[row, column, 1] = down + part_y, right + part_x
