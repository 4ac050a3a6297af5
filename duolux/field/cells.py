"""The detector's kernels, on cells of 4x4 pixels."""

import numpy as np
from numba import njit

from capture.cache import cached
from duolux.field.scales import DECAY

CELL = 4  # pixels
BLOCK = 8  # cells that share a gain and an offset
UNEVEN = 0.12  # of a small change of light: how far it may differ from cell to cell. Of a flash, all may
_BROAD = 25.0  # times the variance of all but noise, in sums over time or many cells: they do not average out
PACE = 0.3  # of a change of light, that the background follows in a frame


@cached
@njit(nogil=True, fastmath=True)
def block_sums(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each block's sum, and its weighted sum."""
    sums = np.zeros((2, len(cells) // BLOCK, cells.shape[1] // BLOCK), np.float32)
    plain, weighted = np.empty(cells.shape[1], np.float32), np.empty(cells.shape[1], np.float32)
    for row in range(sums.shape[1]):
        plain[:] = weighted[:] = 0
        for y in range(row * BLOCK, (row + 1) * BLOCK):
            values, factors = cells[y], weights[y]
            for x in range(len(plain)):
                plain[x] += values[x]
                weighted[x] += values[x] * factors[x]
        for x in range(sums.shape[2] * BLOCK):
            sums[0, row, x // BLOCK] += plain[x]
            sums[1, row, x // BLOCK] += weighted[x]
    return sums


@cached
@njit(nogil=True, fastmath=True)
def halved(scores: np.ndarray) -> np.ndarray:
    half, most = np.empty((len(scores) // 2, scores.shape[1] // 2), np.float32), np.float32(3)
    pairs = np.empty(scores.shape[1], np.float32)
    for y in range(len(half)):
        above, below, row = scores[2 * y], scores[2 * y + 1], half[y]
        for x in range(len(pairs)):
            pairs[x] = min(max(above[x], -most), most) + min(max(below[x], -most), most)
        for x in range(len(row)):
            row[x] = (pairs[2 * x] + pairs[2 * x + 1]) * np.float32(0.5)
    return half


@cached
@njit(nogil=True, fastmath=True)
def sum_cells(counts: np.ndarray, cells: np.ndarray) -> None:
    """Without the brightest pixel of each."""
    sums, peaks = np.empty(counts.shape[1], np.int32), np.empty(counts.shape[1], counts.dtype)
    for y in range(len(cells)):
        a, b, c, d = counts[CELL * y], counts[CELL * y + 1], counts[CELL * y + 2], counts[CELL * y + 3]
        for x in range(len(sums)):
            sums[x], peaks[x] = np.int32(a[x] + b[x] + c[x] + d[x]), max(max(a[x], b[x]), max(c[x], d[x]))
        row = cells[y]
        for x in range(len(row)):
            peak = max(max(peaks[CELL * x], peaks[CELL * x + 1]), max(peaks[CELL * x + 2], peaks[CELL * x + 3]))
            row[x] = np.int32(sums[CELL * x] + sums[CELL * x + 1] + sums[CELL * x + 2] + sums[CELL * x + 3] - peak)


@cached
@njit(nogil=True, fastmath=True, error_model="numpy")
def score_cells(
    residual: np.ndarray,
    light: np.ndarray,
    contrast: np.ndarray,
    watched: np.ndarray,
    gain: np.ndarray,
    offset: np.ndarray,
    drift: np.ndarray,
    variances: np.ndarray,
    rates: np.ndarray,
    background: np.ndarray,
    recent: np.ndarray,
    scores: np.ndarray,
    broad: np.ndarray,
) -> None:
    """The background follows the error at the first of `rates`, and a gain of up to the second quickly."""
    f32, (dark, photons, shake), (rate, most_gain) = np.float32, variances, rates
    for y in range(len(scores)):
        errors, lights, gains, offsets, edges, counts = (
            residual[y],
            light[y],
            gain[y],
            offset[y],
            contrast[y],
            watched[y],
        )
        ground, lately, row, widely, faint, total = background[y], recent[y], scores[y], broad[y], drift[y], f32(0)
        for x in range(len(row)):
            lighting, noise = gains[x] * lights[x] + offsets[x], dark + photons * lights[x]
            change = abs(gains[x] * lights[x]) + abs(offsets[x])
            share = change / lights[x]
            uneven = change * min(f32(UNEVEN) + share, f32(1))
            doubt = shake * edges[x] * edges[x] + (faint[x] * lights[x]) ** 2 + uneven * uneven
            error, per_sigma = errors[x] - lighting, f32(1) / np.sqrt(noise + doubt)
            row[x] = score = error * per_sigma * counts[x]
            widely[x] = np.sqrt((noise + doubt) / (noise + f32(_BROAD) * doubt))
            total += min(max(score, f32(-3)), f32(3))
            trust = f32(1) - (uneven * per_sigma) ** 2
            step = min(max(error * per_sigma, f32(-3)), f32(3)) * trust / per_sigma
            pace = rate + f32(PACE) * lighting * lighting / (
                lighting * lighting + noise / f32(4)
            )  # noise must not grow
            pace *= most_gain / max(share, most_gain)
            ground[x] += step * rate + lighting * pace
            lately[x] += (error * trust - lately[x]) * f32(1 - DECAY)
        for x in range(len(row)):  # a sensor's rows have noise of their own
            row[x] -= total / f32(len(row)) * counts[x]
            widely[x] *= row[x]
