"""Measures how far matched patches still lie off their rows, and fits the bend that removes it."""

import numpy as np

from pipeline.geometry.alignment import BEND_TERMS, bend_terms
from pipeline.geometry.warp import Warp
from pipeline.lanes import PATCH, kernel, load_patch, total
from pipeline.match import Matches
from pipeline.planes import sample_2d
from pipeline.transfer import f32

CHANCE = 100  # times the scatter over the number of samples: a smaller bend could be their noise
_SAMPLES = 1200
_LEAST_SAMPLES = 30
_DAMPING = np.array([1e-4] * 3 + [0.002] * 3 + [0.002] * 4)  # holds the bend where the picture says nothing


def cross_errors(mono: np.ndarray, luma: np.ndarray, matches: Matches, warp: Warp) -> np.ndarray:
    """Rows of x, y and the offset across the rows, in mono pixels, and a weight, for patches with clear texture."""
    step = max(1, int((matches.shift.size / _SAMPLES) ** 0.5))
    samples = _track(mono, luma, warp.seen, matches.shift, matches.visible, matches.cell, step).astype(float)
    samples[:, :3] *= 2**warp.level
    return samples


def fit_bend(samples: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if len(samples) < _LEAST_SAMPLES:
        return np.zeros(BEND_TERMS)
    x, y, offset, precision = samples.T
    terms = bend_terms(x, y, size)
    bend = np.zeros(BEND_TERMS)
    bend[0] = np.median(offset)
    for _ in range(4):
        error = offset - terms @ bend
        weights = precision / (1 + (error / (3 * np.median(np.abs(error)) + 0.02)) ** 2)
        weighted = terms.T * weights / weights.sum()
        bend = np.linalg.solve(weighted @ terms + np.diag(_DAMPING), weighted @ offset)
    explained, scatter = (np.average(values**2, weights=weights) for values in (terms @ bend, offset - terms @ bend))
    return bend * (explained * len(samples) > CHANCE * scatter)


@kernel
def _track(
    mono: np.ndarray, luma: np.ndarray, seen: np.ndarray, shift: np.ndarray, visible: np.ndarray, cell: int, step: int
) -> np.ndarray:
    """Lucas-Kanade in both directions, from each sampled cell's match."""
    samples, count = np.empty(((shift.shape[0] // step + 1) * (shift.shape[1] // step + 1), 4), f32), 0
    margin = 6
    for row in range(margin // cell + 1, shift.shape[0], step):
        for column in range(margin // cell + 1, shift.shape[1], step):
            y, x = row * cell - 2, column * cell - 2
            top, left = f32(y), f32(x) + shift[row, column]
            if y > mono.shape[0] - PATCH - margin or x > mono.shape[1] - PATCH - margin or visible[row, column] < 1:
                continue
            if left < max(seen[y, 0], 0) + margin or left > min(seen[y, 1], luma.shape[1]) - PATCH - margin:
                continue
            target = load_patch(mono, y, x)
            along = (load_patch(mono, y, x + 1) - load_patch(mono, y, x - 1)) * f32(0.5)
            across = (load_patch(mono, y + 1, x) - load_patch(mono, y - 1, x)) * f32(0.5)
            along, across = along - total(along) / PATCH**2, across - total(across) / PATCH**2
            xx, xy, yy = total(along * along) + f32(20), total(along * across), total(across * across) + f32(20)
            determinant, misfit = xx * yy - xy * xy, f32(0)
            if determinant < 200 * xx:
                continue
            for _ in range(4):  # steps of at most 0.9 pixels stay inside the margin
                error = target - sample_2d(luma, int(top), int(left), f32(top - int(top)), f32(left - int(left)))
                error -= total(error) / PATCH**2
                pull_x, pull_y, misfit = total(error * along), total(error * across), total(error * error)
                left += min(max((yy * pull_x - xy * pull_y) / determinant, f32(-0.9)), f32(0.9))
                top += min(max((xx * pull_y - xy * pull_x) / determinant, f32(-0.9)), f32(0.9))
            clarity = determinant / xx / (misfit + f32(64))
            if clarity > 0.3:
                samples[count] = x + PATCH / 2, y + PATCH / 2, top - y, min(clarity, 4)
                count += 1
    return samples[:count]
