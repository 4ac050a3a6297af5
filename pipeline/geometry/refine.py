"""Measures how far matched patches still lie off their rows, and fits the bend that removes it."""

import numpy as np

from pipeline.geometry.alignment import BEND_TERMS, bend_terms
from pipeline.kernels.access import load_patch
from pipeline.kernels.compiler import Indices, Plane, Stack, f32, kernel
from pipeline.kernels.lanes import PATCH, clamp, greater, lesser, total
from pipeline.kernels.planes import sample_2d
from pipeline.kernels.samples import LEAST_SAMPLES, SAMPLES, middle
from pipeline.matching.disparity import Matches

CHANCE = 50  # times the scatter over the number of samples: a smaller bend could be their noise
_LEAST_CLARITY = 0.2
_DAMPING = np.array([1e-4] * 3 + [0.002] * 3 + [0.002] * 4)  # holds the bend where the picture says nothing
_CAUTION = 8.0  # per square pixel: holds it where a few scattered samples could throw it far out beyond them


def cross_errors(mono: np.ndarray, color: np.ndarray, seen: np.ndarray, matches: Matches, level: int) -> np.ndarray:
    """Rows of x, y and the offset across the rows, in mono pixels, and a weight, for patches with clear texture."""
    step, (rows, columns) = max(1, int((matches.shift.size / 2 / SAMPLES) ** 0.5)), matches.shift.shape
    samples = np.empty(((rows // step + 1) * (columns // step + 1), 4), f32)
    count = _track(mono, color, seen, matches.shift, matches.visible, matches.cell, step, samples)
    return samples[:count] * (2.0**level, 2.0**level, 2.0**level, 1.0)


def fit_bend(samples: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if len(samples) < LEAST_SAMPLES:
        return np.zeros(BEND_TERMS)
    x, y, offset, precision = samples.T
    terms = bend_terms(x, y, size)
    bend = np.zeros(BEND_TERMS)
    bend[0] = middle(offset)
    for _ in range(4):
        error = offset - terms @ bend
        usual = middle(np.abs(error))
        weights = precision / (1 + (error / (3 * usual + 0.02)) ** 2)
        weighted = terms.T * weights / weights.sum()
        bend = np.linalg.solve(
            weighted @ terms + np.diag(_DAMPING + _CAUTION * usual**2 / len(samples)), weighted @ offset
        )
    explained, scatter = (np.average(values**2, weights=weights) for values in (terms @ bend, offset - terms @ bend))
    return bend * (explained * len(samples) > CHANCE * scatter)


@kernel
def _track(
    mono: Plane, color: Stack, seen: Indices, shift: Plane, visible: Plane, cell: int, step: int, samples: Plane
) -> int:
    """Lucas-Kanade in both directions, from each sampled cell's match. Each patch has a contrast of its own."""
    count, margin, each = 0, 6, f32(1 / PATCH**2)
    for row in range(margin // cell + 1, shift.shape[0], step):
        for column in range(margin // cell + 1, shift.shape[1], step):
            y, x = row * cell - 2, column * cell - 2
            top, left = f32(y), f32(x) + shift[row, column]
            if y > mono.shape[0] - PATCH - margin or x > mono.shape[1] - PATCH - margin or visible[row, column] < 1:
                continue
            if left < greater(seen[y, 0], 0) + margin or left > lesser(seen[y, 1], color.shape[2]) - PATCH - margin:
                continue
            target = load_patch(mono, y, x)
            along = (load_patch(mono, y, x + 1) - load_patch(mono, y, x - 1)) * 0.5
            across = (load_patch(mono, y + 1, x) - load_patch(mono, y - 1, x)) * 0.5
            target, along, across = (
                target - total(target) * each,
                along - total(along) * each,
                across - total(across) * each,
            )
            xx, xy, yy = total(along * along) + f32(20), total(along * across), total(across * across) + f32(20)
            determinant, misfit = xx * yy - xy * xy, f32(0)
            if determinant < 200 * xx:
                continue
            for _ in range(4):  # steps of at most 0.9 pixels stay inside the margin
                found = sample_2d(color, np.intp(0), top, left)
                found -= total(found) * each
                error = target - found * clamp(
                    total(target * target) / (total(found * found) + f32(1)), 0.25, 4
                ) ** f32(0.5)
                pull_x, pull_y, misfit = total(error * along), total(error * across), total(error * error)
                left += clamp((yy * pull_x - xy * pull_y) / determinant, -0.9, 0.9)
                top += clamp((xx * pull_y - xy * pull_x) / determinant, -0.9, 0.9)
            clarity = determinant / xx / (misfit + f32(64))
            if clarity > _LEAST_CLARITY:
                samples[count, 0], samples[count, 1] = x + PATCH / 2, y + PATCH / 2
                samples[count, 2], samples[count, 3] = top - y, lesser(clarity, 4)
                count += 1
    return count
