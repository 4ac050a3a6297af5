"""Dense scribbles: each cell lends its match to the 8x8 patch around it, and overlapping patches are averaged.

A candidate's weight falls with its luma error, so near an edge in depth each pixel takes the side that fits it.
"""

from typing import Any

import numpy as np
from numba import prange

from pipeline.lanes import PATCH, add_to, formula, greater, lesser, load_patch, mean_3x3, parallel_kernel, signed, total
from pipeline.match import Matches
from pipeline.planes import U_AXIS, V_AXIS, Buffers, band_rows, band_turns, sample, taper
from pipeline.transfer import f32

TOLERANCE = 9.0  # squared levels of luma error that a right match has with no noise
TOLERANCE_PER_NOISE = 0.25
PIXEL_WEIGHT = 0.1  # of a pixel's own error in its misfit
LOCAL_WEIGHT = 0.13  # of the 3x3 around it
PATCH_WEIGHT = 0.2  # of its whole patch
SLOPE_ALLOWANCE = 0.04  # squared pixels of misregistration that are forgiven
HIDDEN_WEIGHT = 0.01  # of a cell that a nearer one seems to hide
HALF_TRUST_FIT = 0.03  # the mean weight at which a pixel is half trusted
MISMATCH_LEVELS = 3.0  # luma error that is not noise
LEAN_LIMIT = 2.0  # in standard deviations of the noise
TAPER_PX = 3.1

_COLUMNS = np.tile(np.arange(PATCH, dtype=f32), (PATCH, 1))


def scribble(
    mono: np.ndarray,
    color: np.ndarray,
    seen: np.ndarray,
    matches: Matches,
    *,
    noise: float,
    refine: bool,
    buffers: Buffers,
) -> np.ndarray:
    """Planes of u, v, trust (0..1) and luma error, on the mono canvas. `refine` adds a sub-pixel step to each match."""
    sums, scribbles = buffers("votes", (4, *mono.shape)), buffers("scribbles", (4, *mono.shape))
    tolerance = TOLERANCE + TOLERANCE_PER_NOISE * noise**2
    weights = tuple(map(f32, (tolerance, SLOPE_ALLOWANCE, PIXEL_WEIGHT, LOCAL_WEIGHT, PATCH_WEIGHT, HIDDEN_WEIGHT)))
    window = taper(TAPER_PX) * f32(matches.cell**2)
    _vote(mono, color, seen, matches.shift, matches.visible, matches.cell, window, _COLUMNS, weights, refine, sums)
    _average(sums, HALF_TRUST_FIT, scribbles)
    return scribbles


@formula
def _nudge(target: Any, luma: np.ndarray, y: int, position: float, window: Any, tolerance: float) -> float:
    """One robust Lucas-Kanade step along the row."""
    at = int(position)
    slope = load_patch(luma, y, at + 1) - load_patch(luma, y, at)
    error = target - load_patch(luma, y, at) - slope * (position - f32(at))
    error -= total(error) * f32(1 / PATCH**2)
    weight = window * slope / (error * error + f32(4) * tolerance)
    return min(max(total(weight * error) / (total(weight * slope) + f32(0.1)), f32(-0.75)), f32(0.75))


@parallel_kernel
def _vote(
    mono: np.ndarray,
    color: np.ndarray,
    seen: np.ndarray,
    shift: np.ndarray,
    visible: np.ndarray,
    cell: int,
    window: np.ndarray,
    columns: np.ndarray,
    weights: tuple,
    refine: bool,
    sums: np.ndarray,
) -> None:
    height, width = mono.shape
    tolerance, allowance, pixel_weight, local_weight, patch_weight, hidden_weight = weights
    inset, last = (PATCH - cell) // 2, f32(color.shape[2] - PATCH - 3)
    for phase in range(2):
        for turn in prange(band_turns(shift.shape[0])):
            luma, u, v = color[0], color[1], color[2]
            sum_u, sum_v, sum_weight, sum_error = sums[0], sums[1], sums[2], sums[3]
            for row in band_rows(phase, signed(turn), shift.shape[0]):
                y = min(max(row * cell - inset, 0), height - PATCH)
                first, stop = seen[row * cell, 0], seen[row * cell, 1]
                for column in range(shift.shape[1]):
                    x = min(max(column * cell - inset, 0), width - PATCH)
                    target, weight = load_patch(mono, y, x), load_patch(window, 0, 0)
                    position = min(max(f32(x) + shift[row, column], f32(1)), last)
                    if refine:
                        position = min(
                            max(position + _nudge(target, luma, y, position, weight, tolerance), f32(1)), last
                        )
                    at = int(position)
                    fraction = position - f32(at)
                    if at < first or at + PATCH >= stop:
                        source = load_patch(columns, 0, 0) + position
                        weight *= lesser(greater(lesser(source - f32(first - 1), f32(stop) - source), 0), 1)
                    error = target - sample(luma, y, at, fraction)
                    slope = load_patch(luma, y, at + 1) - load_patch(luma, y, at)
                    squared = error * error / (slope * slope * allowance + tolerance)
                    whole = total(lesser(squared, 16)) * f32(1 / PATCH**2) * patch_weight + f32(1)
                    misfit = squared * pixel_weight + mean_3x3(squared) * local_weight + whole
                    weight *= (visible[row, column] ** 2 + hidden_weight) / (misfit * misfit)
                    add_to(sum_weight, y, x, weight)
                    add_to(sum_error, y, x, weight * error)
                    add_to(sum_u, y, x, weight * sample(u, y, at, fraction))
                    add_to(sum_v, y, x, weight * sample(v, y, at, fraction))


@parallel_kernel
def _average(sums: np.ndarray, half_trust_fit: float, scribbles: np.ndarray) -> None:
    """Also clears the sums for the next frame."""
    half = f32(half_trust_fit**2)
    for y in prange(sums.shape[1]):
        weight, trust = sums[2, y], scribbles[2, y]
        for plane in (0, 1, 3):
            source, mean = sums[plane, y], scribbles[plane, y]
            for x in range(weight.size):
                mean[x] = source[x] / (weight[x] + f32(1e-12))
                source[x] = 0
        for x in range(weight.size):
            fit = weight[x] * weight[x]
            trust[x] = fit / (fit + half)
            weight[x] = 0


def lean_on_mono(scribbles: np.ndarray, response: np.ndarray, color_sigma: float, mono_sigma: float) -> None:
    """Takes out of chroma the noise that shows in the luma error. Noise in G, say, moves both luma and v."""
    red, green, blue = response / np.square(response).sum()
    share = color_sigma**2 / (color_sigma**2 + MISMATCH_LEVELS**2 + mono_sigma**2)
    _lean(scribbles, share * (red - blue) * U_AXIS, share * (red - 2 * green + blue) * V_AXIS, LEAN_LIMIT * color_sigma)


@parallel_kernel
def _lean(scribbles: np.ndarray, on_u: float, on_v: float, limit: float) -> None:
    for y in prange(scribbles.shape[1]):
        u, v, errors = scribbles[0, y], scribbles[1, y], scribbles[3, y]
        for x in range(u.size):
            error = min(max(errors[x], f32(-limit)), f32(limit))
            u[x] += f32(on_u) * error
            v[x] += f32(on_v) * error
