"""How far matched patches lie off their rows: the bend that stays, and one frame's own offset.

Free-running cameras on a moving rig are offset anew in every pair.
"""

import numpy as np

from pipeline.geometry.alignment import BEND_TERMS, bend_terms
from pipeline.kernels.access import load, load_one, load_patch, real, store
from pipeline.kernels.compiler import Indices, Plane, ShortStack, Stack, f32, kernel
from pipeline.kernels.lanes import PATCH, RUN, clamp, greater, lesser, root, total
from pipeline.kernels.planes import TILE, less_mean, sample_2d
from pipeline.kernels.samples import LEAST_SAMPLES, SAMPLES, middle
from pipeline.matching.disparity import Matches

CHANCE = 50  # times the scatter over the number of samples: a smaller bend could be their noise
_LEAST_CLARITY = 0.2
_DAMPING = np.array([1e-4] * 3 + [0.002] * 3 + [0.002] * 4)  # holds the bend where the picture says nothing
_CAUTION = 8.0  # per square pixel: holds it where a few scattered samples could throw it far out beyond them
REACH = 14  # working pixels across the rows; along them it is RUN
CLEARLY = 0.15  # the share of the depth of the best fit by which it must beat no offset
_CAP = 60  # in steps of the features


def cross_errors(mono: np.ndarray, color: np.ndarray, seen: np.ndarray, matches: Matches, level: int) -> np.ndarray:
    """Rows of x, y and the offset across the rows, in mono pixels, and a weight, for patches with clear texture."""
    step, (rows, columns) = max(1, int((matches.shift.size / 2 / SAMPLES) ** 0.5)), matches.shift.shape
    samples = np.empty(((rows // step + 1) * (columns // step + 1), 4), f32)
    count = _track(mono, color, seen, matches.shift, matches.visible, step, samples)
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
        damping = np.diag(_DAMPING + _CAUTION * usual**2 / len(samples))
        bend = np.linalg.solve(weighted @ terms + damping, weighted @ offset)
    explained, scatter = (np.average(values**2, weights=weights) for values in (terms @ bend, offset - terms @ bend))
    return bend * (explained * len(samples) > CHANCE * scatter)


@kernel
def _track(mono: Plane, color: Stack, seen: Indices, shift: Plane, visible: Plane, step: int, samples: Plane) -> int:
    """Lucas-Kanade in both directions, from each sampled cell's match. Each patch has a contrast of its own."""
    count, margin = 0, 6
    for row in range(margin // TILE + 1, shift.shape[0], step):
        for column in range(margin // TILE + 1, shift.shape[1], step):
            y, x = row * TILE - 2, column * TILE - 2
            top, left = f32(y), f32(x) + shift[row, column]
            if y > mono.shape[0] - PATCH - margin or x > mono.shape[1] - PATCH - margin or visible[row, column] < 1:
                continue
            if left < greater(seen[y, 0], 0) + margin or left > lesser(seen[y, 1], color.shape[2]) - PATCH - margin:
                continue
            target = less_mean(load_patch(mono, y, x))
            along = less_mean(load_patch(mono, y, x + 1) - load_patch(mono, y, x - 1)) * 0.5
            across = less_mean(load_patch(mono, y + 1, x) - load_patch(mono, y - 1, x)) * 0.5
            xx, xy, yy = total(along * along) + f32(20), total(along * across), total(across * across) + f32(20)
            determinant, misfit = xx * yy - xy * xy, f32(0)
            if determinant < 200 * xx:
                continue
            for _ in range(4):  # steps of at most 0.9 pixels stay inside the margin
                found = less_mean(sample_2d(color, np.intp(0), top, left))
                error = target - found * root(clamp(total(target * target) / (total(found * found) + f32(1)), 0.25, 4))
                pull_x, pull_y, misfit = total(error * along), total(error * across), total(error * error)
                left += clamp((yy * pull_x - xy * pull_y) / determinant, -0.9, 0.9)
                top += clamp((xx * pull_y - xy * pull_x) / determinant, -0.9, 0.9)
            clarity = determinant / xx / (misfit + f32(64))
            if clarity > _LEAST_CLARITY:
                samples[count, 0], samples[count, 1] = x + PATCH / 2, y + PATCH / 2
                samples[count, 2], samples[count, 3] = top - y, lesser(clarity, 4)
                count += 1
    return count


def measure_offset(mono: np.ndarray, color: np.ndarray, seen: np.ndarray, shift: np.ndarray) -> float:
    """In working pixels, from both frames' features and each cell's shift in the frame before. 0 if there is none."""
    costs = np.zeros((2, 2 * REACH + 1, 2 * RUN), np.float32)
    step = max(1, int((shift.size * 2 / SAMPLES) ** 0.5))
    _offset_costs(mono, color, seen, shift, step, costs)
    # Each half of the places must find it alone, or it is noise.
    (first, across), (second, along) = (divmod(int(half.argmin()), 2 * RUN) for half in costs)
    profile = (costs[0] + costs[1]).min(axis=1)
    best, depth = int(profile.argmin()), float(2 * costs.mean() - profile.min())
    if not 0 < best < 2 * REACH or max(abs(first - second), abs(across - along)) > 1:
        return 0.0
    above, low, below = profile[best - 1 : best + 2]
    offset = best - REACH + float((above - below) / (2 * (max(above, below) - low) + 1e-6))
    return offset if abs(offset) > 0.3 and (abs(offset) < 1 or profile[REACH] - low > CLEARLY * depth) else 0.0


@kernel
def _offset_costs(mono: ShortStack, color: ShortStack, seen: Indices, shift: Plane, step: int, costs: Stack) -> None:
    """Summed over a lattice of small blocks, each starting from its old shift."""
    for row in range(REACH // TILE + 1, (mono.shape[1] - REACH - TILE) // TILE, step):
        for column in range(row % step, (mono.shape[2] - TILE) // TILE, step):
            top, left, half = row * TILE, column * TILE, (row // step + column // step) & 1
            start = left + int(shift[row, column]) - RUN
            if start < greater(seen[top, 0], 0) or start + 2 * RUN + TILE > lesser(seen[top, 1], color.shape[2]):
                continue
            for down in range(costs.shape[1]):
                for right in range(0, 2 * RUN, RUN):
                    cost = load(color, 0, 0, 0) * 0
                    for y in range(TILE):
                        for x in range(TILE):
                            found = load(color, 0, top + y + down - REACH, start + right + x)
                            cost += lesser(abs(found - load_one(mono, 0, top + y, left + x)), _CAP)
                    store(load(costs, half, down, right) + real(cost), costs, half, down, right)
