"""The dots that a depth camera's projector throws on the scene, which only the mono camera sees."""

from functools import cache

import cv2
import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.samples import PLAIN_SIGMAS, middle
from pipeline.sensor.counts import Counts

CONTRAST = 0.08  # of the root of light: the least by which a dot stands above all of a ring around it
SPARSEST = 1000  # pixels for each dot
OUTNUMBER = (15, 4)  # times the dark dots, and the colour frame's bright ones
UNEVEN = 0.48  # the deviation of the log of their height from their neighbours'. Stars have more
_SIDE = 256  # of the part that is looked at
_RADII = (3, 6)


def dot_size(mono: Counts, color: Counts, black: float, color_black: float) -> int:
    """The side of the smallest square that no dot fills, or 0 if there are none."""
    roots = _roots(mono, mono.pixels, black)
    if min(roots.shape) < _SIDE // 4 or np.count_nonzero(heights := _heights(roots)) < roots.size / SPARSEST:
        return 0
    grey = cv2.resize(color.channels()[1], mono.size[::-1], interpolation=cv2.INTER_AREA)
    theirs, is_dot = _roots(color, grey, color_black), heights > 0
    if middle(heights[is_dot]) / roots.mean() < PLAIN_SIGMAS * _noise(theirs) / theirs.mean():
        return 0  # the colour frame's noise would hide them, so they may be snow or rain
    others = _heights(2 * f32(roots.mean()) - roots), _heights(theirs)
    parts = cv2.resize(is_dot.astype(f32), (4, 4), interpolation=cv2.INTER_AREA)
    if is_dot.sum() < max(np.multiply(OUTNUMBER, list(map(np.count_nonzero, others)))):
        return 0
    if middle(parts, 0.25) < parts.mean() / 3:  # glints and lamps come in clusters
        return 0
    logs = np.log(heights, where=is_dot, out=np.zeros_like(heights))
    sums, counts = (cv2.blur(own, (_SIDE // 6,) * 2)[is_dot] for own in (logs, is_dot.astype(f32)))
    if np.std(logs[is_dot] - sums / counts) > UNEVEN:
        return 0
    taken = {side: float((roots - _opened(roots, side))[is_dot].mean()) for side in range(3, 17, 2)}
    return next((side for side in range(3, 15, 2) if taken[side] > 0.95 * taken[side + 2]), 15)


def without_dots(mono: Counts, side: int, black: float) -> Counts:
    """Other bright things of that size go too. The colour camera gives them back."""
    pixels = mono.pixels
    line = np.ones((1, 2 * side + 1), np.uint8)
    lines = (cv2.morphologyEx(pixels, cv2.MORPH_OPEN, own) for own in (line, line.T))
    ground = cv2.max(cv2.blur(_opened(pixels, side), (max(side - 2, 3),) * 2), cv2.blur(cv2.max(*lines), (3, 3)))
    limit = cv2.addWeighted(ground, 1 + 2 * CONTRAST, ground, 0, (0.004 - 2 * CONTRAST * black) * mono.top)
    is_dot = cv2.dilate(cv2.compare(cv2.blur(pixels, (3, 3)), limit, cv2.CMP_GT), np.ones((3, 3), np.uint8))
    return mono._replace(pixels=cv2.copyTo(ground, is_dot, pixels.copy()))


def _opened(plane: np.ndarray, side: int) -> np.ndarray:
    return cv2.morphologyEx(plane, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))


def _roots(counts: Counts, pixels: np.ndarray, black: float) -> np.ndarray:
    top, left = (max(side - _SIDE, 0) // 2 for side in pixels.shape)
    light = counts.light(pixels[top : top + _SIDE, left : left + _SIDE]) - f32(black)
    return cv2.GaussianBlur(np.sqrt(light.clip(0) + f32(0.05 * max(light.mean(), 1e-6))), (3, 3), 0.6)


@cache
def _ring(radius: int) -> np.ndarray:
    return cv2.circle(np.zeros((2 * radius + 1,) * 2, np.uint8), (radius, radius), radius, 1)


def _noise(roots: np.ndarray) -> float:
    return 3 * middle(np.abs(np.diff(roots[::4])), 0.25)


def _heights(roots: np.ndarray) -> np.ndarray:
    """Of each dot above its ground, at its peak."""
    around = np.minimum(*(cv2.dilate(roots, _ring(radius)) for radius in _RADII))
    is_dot = (roots - around > CONTRAST * around + PLAIN_SIGMAS * _noise(roots)) & (roots == cv2.dilate(roots, None))
    return (roots - cv2.erode(roots, _ring(_RADII[0]))) * is_dot
