"""Block matching in lightness, and the weighted average of the colour candidates that it gives each pixel."""

from typing import NamedTuple

import numpy as np
from numba import prange

from pipeline.lanes import PATCH, load_patch, parallel_kernel, signed, total
from pipeline.paper.sampling import SIDE
from pipeline.transfer import f32

SEARCH_ROWS = 30  # W_v
EPSILON = 1.0  # levels
AMBIGUITY = 5.0  # τ, in units of a and b
PAD = SIDE + SEARCH_ROWS // 2  # around both frames, so that patches may overhang


class Candidates(NamedTuple):
    chroma: np.ndarray  # HxWx2: the weighted average
    votes: np.ndarray  # K
    similar: np.ndarray  # r: those within the JND
    ambiguous: np.ndarray


def gather_candidates(
    lightness: np.ndarray,
    lab: np.ndarray,
    seen: np.ndarray,
    threshold: np.ndarray,
    corners: np.ndarray,
    *,
    shifts: int,
    local_gain: bool,
) -> Candidates:
    """`lab` and `seen` lie on the colour canvas, where mono column x is sought at x..x + shifts."""
    mono, planes = (
        np.pad(lightness, PAD, "edge"),
        np.pad(np.moveaxis(lab, 2, 0), ((0, 0), (PAD, PAD), (PAD, PAD)), "edge"),
    )
    planes = np.ascontiguousarray(planes)
    sources, gains = _match(mono, planes[0], corners + PAD, shifts, local_gain)
    size = lightness.shape
    result = Candidates(
        np.zeros((*size, 2), f32), np.zeros(size, np.int16), np.zeros(size, np.int16), np.zeros(size, bool)
    )
    _average(lightness, planes, np.pad(seen, PAD), threshold, corners, sources, gains, EPSILON, *result)
    return result


@parallel_kernel
def _match(mono: np.ndarray, color: np.ndarray, corners: np.ndarray, shifts: int, local_gain: bool) -> tuple:
    """For each patch, the corner with the least squared distance, and the λ of its search region."""
    sources, gains = np.empty_like(corners), np.ones(len(corners), f32)
    for index in prange(len(corners)):
        y, x = corners[index, 0], corners[index, 1]
        top, gain, best = y - SEARCH_ROWS // 2, f32(1), f32(1e30)
        if local_gain:  # the same stretch of the scene in both frames, at the middle of the range of disparity
            left, right = max(x - shifts // 2, 0), min(x + SIDE + shifts // 2, mono.shape[1])
            region = color[top : top + SEARCH_ROWS + SIDE, left + shifts // 2 : right + shifts // 2]
            gain = f32((mono[top : top + SEARCH_ROWS + SIDE, left:right].mean() + 1) / (region.mean() + 1))
        for step in range(SEARCH_ROWS):
            row = y + (step + 1) // 2 * (1 if step % 2 == 0 else -1)  # outwards, so that ties go to the nearest row
            for column in range(x, x + shifts):
                distance = f32(0)
                for part in range(4):
                    down, across = part // 2 * PATCH, part % 2 * PATCH
                    error = (
                        load_patch(mono, y + down, x + across) - load_patch(color, row + down, column + across) * gain
                    )
                    distance += total(error * error)
                    if distance >= best:
                        break
                if distance < best:
                    best, sources[index, 0], sources[index, 1] = distance, row, column
        gains[index] = gain
    return sources, gains


@parallel_kernel
def _average(
    lightness: np.ndarray,
    lab: np.ndarray,
    seen: np.ndarray,
    threshold: np.ndarray,
    corners: np.ndarray,
    sources: np.ndarray,
    gains: np.ndarray,
    epsilon: float,
    chroma: np.ndarray,
    count: np.ndarray,
    similar: np.ndarray,
    ambiguous: np.ndarray,
) -> None:
    height, width = lightness.shape
    tops = corners[:, 0].copy()
    for line in prange(height):
        y = signed(line)
        values, weights = np.empty((width, 2, SIDE * SIDE), f32), np.zeros(width, f32)
        for index in range(np.searchsorted(tops, y - SIDE + 1), np.searchsorted(tops, y + 1)):
            top, left = corners[index, 0], corners[index, 1]
            for x in range(max(left, 0), min(left + SIDE, width)):
                row, column = sources[index, 0] + y - top, sources[index, 1] + x - left
                difference = abs(lab[0, row, column] * gains[index] - lightness[y, x])
                weight = 1 / (difference + epsilon)
                for axis in range(2):
                    values[x, axis, count[y, x]] = lab[1 + axis, row, column] * gains[index]
                    chroma[y, x, axis] += weight * values[x, axis, count[y, x]]
                weights[x] += weight
                count[y, x] += 1
                similar[y, x] += difference < threshold[y, x] and seen[row, column]
        for x in range(width):
            for axis in range(2):
                chroma[y, x, axis] /= max(weights[x], f32(1e-9))
                ordered = values[x, axis, : count[y, x]]
                if len(ordered) > 1 and ordered.max() - ordered.min() > AMBIGUITY:
                    ambiguous[y, x] |= np.diff(np.sort(ordered)).max() > AMBIGUITY
