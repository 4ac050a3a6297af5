"""Where each 8x8 block of a mono frame was in the frame before, found coarse to fine."""

from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load_patch
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, clamp, total
from pipeline.kernels.planes import sample_2d
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.samples import middle
from pipeline.kernels.sharing import share

_COARSE_REACH = 4  # pixels at the top of the pyramid
INERTIA = 1.15  # a new vector must fit this much better, so that noise does not move an even area
LEAP_PX = 2  # a vector further than this from the frame's usual one may be a pattern's next period,
LEAP_INERTIA = 2.0  # and must fit this much better still
SIGNIFICANCE = 0.05  # the share of a block's misfit that a sub-pixel step must explain
COMMON_BLOCKS = 3.0  # the reach of the fit that neighbouring blocks share
OWN_WAY = 1.25  # how much better a block's own vector must fit than the common one
WHOLE_PX = 0.06  # a vector this near to whole pixels is rounded, since interpolation blurs


class Motion(NamedTuple):
    blocks: np.ndarray  # from `estimate_motion`
    zoom: int  # how often the mono frame was halved for it
    now: np.ndarray  # this frame and the one before at that size, with as little noise as can be had
    before: np.ndarray
    sigma: float  # their noise before denoising


def estimate_motion(now: list[np.ndarray], before: list[np.ndarray], zoom: int) -> np.ndarray:
    """Blocks x (down, right), in pixels, from two pyramids. It will also be used on planes `zoom` times larger.

    In the dark one block cannot tell its motion to a fraction of a pixel. So neighbours solve for it together, and a
    block goes its own way only where that plainly fits better.
    """
    own = np.zeros((1, 1, 2), f32)
    for level in reversed(range(len(now))):
        parent, (height, width) = own, now[level].shape
        own = np.empty((height // PATCH, width // PATCH, 2), f32)
        reach = _COARSE_REACH if level == len(now) - 1 else 1
        usual = round(2 * middle(parent[..., 0])), round(2 * middle(parent[..., 1]))
        _search(len(own), now[level], before[level], parent, usual, reach, own)
    common, terms = cv2.merge([cv2.medianBlur(axis, 5) for axis in cv2.split(own)]), np.empty((*own.shape[:2], 5), f32)
    _normal_equations(len(own), now[0], before[0][None], common, terms)
    yy, xy, xx, pull_y, pull_x = cv2.split(
        cv2.GaussianBlur(terms, (0, 0), COMMON_BLOCKS, borderType=cv2.BORDER_REPLICATE)
    )
    common = cv2.merge([xx * pull_y - xy * pull_x, yy * pull_x - xy * pull_y]) / (xx * yy - xy * xy)[..., None]
    _choose(len(own), now[0], before[0][None], common, zoom, own)
    return own


@formula
def origin(down: float, right: float, y: int, x: int, height: int, width: int) -> tuple:
    """The corner, in the frame before, of the block at (y, x), such that `sample_2d` stays inside."""
    top, left = f32(y) + down, f32(x) + right
    if 1 <= top < height - PATCH - 2 and 1 <= left < width - PATCH - 2:
        return top, left
    return f32(clamp(round(top), 0, height - PATCH)), f32(clamp(round(left), 0, width - PATCH))


@shared_kernel
def _normal_equations(work: Work, now: Plane, before: Stack, motion: Stack, terms: Stack) -> None:
    """Of each block's Lucas-Kanade step, in terms of the whole vector, so that those of neighbours can be summed."""
    height, width = now.shape
    for row in share(work):
        for column in range(motion.shape[1]):
            y, x, dy, dx = row * PATCH, column * PATCH, motion[row, column, 0], motion[row, column, 1]
            top, left = round(f32(y) + dy), round(f32(x) + dx)
            yy = xx = f32(1e-3)  # holds an even area where it is
            xy, pull_y, pull_x = f32(0), yy * dy, xx * dx
            if 1 < top < height - PATCH - 3 and 1 < left < width - PATCH - 3:
                error = load_patch(now, y, x) - sample_2d(before, np.intp(0), f32(y) + dy, f32(x) + dx)
                error -= total(error) * f32(1 / PATCH**2)
                down = (load_patch(before, 0, top + 1, left) - load_patch(before, 0, top - 1, left)) * 0.5
                right = (load_patch(before, 0, top, left + 1) - load_patch(before, 0, top, left - 1)) * 0.5
                a, b, c = total(down * down), total(down * right), total(right * right)
                weight = f32(1) / (total(error * error) + f32(0.05) * (a + c) + f32(16))
                yy, xy, xx = yy + a * weight, b * weight, xx + c * weight
                pull_y += (total(error * down) + a * dy + b * dx) * weight
                pull_x += (total(error * right) + b * dy + c * dx) * weight
            terms[row, column, 0], terms[row, column, 1], terms[row, column, 2] = yy, xy, xx
            terms[row, column, 3], terms[row, column, 4] = pull_y, pull_x


@shared_kernel
def _choose(work: Work, now: Plane, before: Stack, common: Stack, zoom: float, own: Stack) -> None:
    height, width = now.shape
    for row in share(work):
        for column in range(own.shape[1]):
            y, x, bar = row * PATCH, column * PATCH, f32(0)
            for choice in range(2):
                field = own if choice else common
                down, right = field[row, column, 0], field[row, column, 1]
                top, left = origin(down, right, y, x, height, width)
                error = load_patch(now, y, x) - sample_2d(before, np.intp(0), top, left)
                bar = total(error * error) * f32(OWN_WAY) - bar if choice else total(error * error)
            for axis in range(2):
                value = (own[row, column, axis] if bar < 0 else common[row, column, axis]) * zoom
                nearest = f32(round(value))
                own[row, column, axis] = (nearest if abs(value - nearest) < f32(WHOLE_PX) * zoom else value) / zoom


@formula
def _misfit(now: np.ndarray, before: np.ndarray, y: int, x: int, down: int, right: int) -> float:
    if not (0 <= y + down <= now.shape[0] - PATCH and 0 <= x + right <= now.shape[1] - PATCH):
        return f32(1e12)
    error = load_patch(now, y, x) - load_patch(before, y + down, x + right)
    return total(error * error)


@formula
def _fraction(now: np.ndarray, before: np.ndarray, y: int, x: int, top: int, left: int) -> tuple:
    """One Lucas-Kanade step from the block at (top, left), or none where noise alone could have asked for it."""
    if not (0 < top < now.shape[0] - PATCH and 0 < left < now.shape[1] - PATCH):
        return f32(0), f32(0)
    error = load_patch(now, y, x) - load_patch(before, top, left)
    down = (load_patch(before, top + 1, left) - load_patch(before, top - 1, left)) * 0.5
    right = (load_patch(before, top, left + 1) - load_patch(before, top, left - 1)) * 0.5
    misfit, pull_y, pull_x = total(error * error), total(error * down), total(error * right)
    damping = f32(0.1) * misfit + f32(1)
    yy, xy, xx = total(down * down) + damping, total(down * right), total(right * right) + damping
    dy, dx = (xx * pull_y - xy * pull_x) / (xx * yy - xy * xy), (yy * pull_x - xy * pull_y) / (xx * yy - xy * xy)
    if dy * pull_y + dx * pull_x <= f32(SIGNIFICANCE) * misfit:
        return f32(0), f32(0)
    return clamp(dy, -0.6, 0.6), clamp(dx, -0.6, 0.6)


@shared_kernel
def _search(
    work: Work, now: Plane, before: Plane, parent: Stack, usual: tuple[int, int], reach: int, motion: Stack
) -> None:
    """Tries the vectors of its four nearest parents, none at all and the usual one; then the best one's neighbours."""
    for row in share(work):
        for column in range(motion.shape[1]):
            y, x = row * PATCH, column * PATCH
            down, right, bar = 0, 0, f32(1e13)
            for choice in range(5):
                i = clamp(row // 2 + choice // 2 * (2 * (row % 2) - 1), 0, parent.shape[0] - 1)
                j = clamp(column // 2 + choice % 2 * (2 * (column % 2) - 1), 0, parent.shape[1] - 1)
                dy, dx = (round(2 * parent[i, j, 0]), round(2 * parent[i, j, 1])) if choice < 4 else (0, 0)
                if choice == 0 or dy != down or dx != right:
                    misfit = _misfit(now, before, y, x, dy, dx)
                    if misfit < bar:
                        down, right, bar = dy, dx, misfit / f32(INERTIA)
            if abs(down - usual[0]) + abs(right - usual[1]) > LEAP_PX:
                misfit = _misfit(now, before, y, x, usual[0], usual[1])
                if misfit < bar * f32(LEAP_INERTIA):
                    down, right, bar = usual[0], usual[1], misfit / f32(INERTIA)
            start_y, start_x = down, right
            for dy in range(start_y - reach, start_y + reach + 1):
                for dx in range(start_x - reach, start_x + reach + 1):
                    misfit = _misfit(now, before, y, x, dy, dx)
                    if misfit < bar:
                        down, right, bar = dy, dx, misfit
            part_y, part_x = _fraction(now, before, y, x, y + down, x + right)
            motion[row, column, 0], motion[row, column, 1] = f32(down) + part_y, f32(right) + part_x
