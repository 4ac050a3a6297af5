"""Block matching in lightness, and the weighted average of the colour candidates that it gives each pixel."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.access import load_patch
from pipeline.kernels.compiler import Indices, Line, Mask, Plane, Shorts, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, greater, lesser, total
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.paper.sampling import SIDE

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
    corners, size = np.ascontiguousarray(corners, np.int64), lightness.shape
    sources, gains = np.empty_like(corners), np.ones(len(corners), f32)
    _match(len(corners), mono, planes[0], corners + PAD, shifts, local_gain, sources, gains)
    result = Candidates(
        np.zeros((*size, 2), f32), np.zeros(size, np.int16), np.zeros(size, np.int16), np.zeros(size, bool)
    )
    rows = np.arange(size[0])
    covering = np.searchsorted(corners[:, 0], np.stack([rows - SIDE + 1, rows + 1], axis=1)).astype(np.int64)
    patches, scratch = (corners, covering, sources, gains), (size[1], 2, SIDE * SIDE + 1)
    _average(size[0], lightness, planes, np.pad(seen, PAD), threshold.astype(f32), *patches, *result, scratch=scratch)
    return result


@formula
def _mean(plane: np.ndarray, top: int, left: int, height: int, width: int) -> float:
    whole = 0.0
    for y in range(top, top + height):
        for x in range(left, left + width):
            whole += plane[y, x]
    return whole / (height * width)


@shared_kernel
def _match(
    work: Work,
    mono: Plane,
    color: Plane,
    corners: Indices,
    shifts: int,
    local_gain: bool,
    sources: Indices,
    gains: Line,
) -> None:
    """For each patch, the corner with the least squared distance, and the λ of its search region."""
    for index in share(work):
        y, x = corners[index, 0], corners[index, 1]
        top, gain, best = y - SEARCH_ROWS // 2, f32(1), f32(1e30)
        if local_gain:  # the same stretch of the scene in both frames, at the middle of the range of disparity
            left, right = greater(x - shifts // 2, 0), lesser(x + SIDE + shifts // 2, mono.shape[1])
            height, width = lesser(SEARCH_ROWS + SIDE, len(mono) - top), right - left
            gain = f32(
                (_mean(mono, top, left, height, width) + 1) / (_mean(color, top, left + shifts // 2, height, width) + 1)
            )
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


@shared_kernel
def _average(
    work: Work,
    values: Stack,
    lightness: Plane,
    lab: Stack,
    seen: Mask,
    threshold: Plane,
    corners: Indices,
    covering: Indices,
    sources: Indices,
    gains: Line,
    chroma: Stack,
    count: Shorts,
    similar: Shorts,
    ambiguous: Mask,
) -> None:
    """`values` keeps each pixel's candidates in rising order, and in its last place the sum of their weights."""
    width, last = lightness.shape[1], SIDE * SIDE
    for y in share(work):
        for x in range(width):
            values[x, 0, last] = 0
        for index in range(covering[y, 0], covering[y, 1]):
            top, left = corners[index, 0], corners[index, 1]
            for x in range(greater(left, 0), lesser(left + SIDE, width)):
                row, column = sources[index, 0] + y - top, sources[index, 1] + x - left
                difference = abs(lab[0, row, column] * gains[index] - lightness[y, x])
                weight = 1 / (difference + EPSILON)
                for axis in range(2):
                    value, place = lab[1 + axis, row, column] * gains[index], count[y, x] + 0
                    while place and values[x, axis, place - 1] > value:
                        values[x, axis, place] = values[x, axis, place - 1]
                        place -= 1
                    values[x, axis, place] = value
                    chroma[y, x, axis] += weight * value
                values[x, 0, last] += weight
                count[y, x] += 1
                similar[y, x] += difference < threshold[y, x] and seen[row, column]
        for x in range(width):
            for axis in range(2):
                chroma[y, x, axis] /= greater(values[x, 0, last], 1e-9)
                for place in range(1, count[y, x]):
                    ambiguous[y, x] |= values[x, axis, place] - values[x, axis, place - 1] > AMBIGUITY
