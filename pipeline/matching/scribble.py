"""Dense scribbles: each cell lends its match to the 8x8 patch around it, and overlapping patches are averaged.

A candidate's weight falls with its luma error, so near an edge in depth each pixel takes the side that fits it. Where
the sensors disagree, each patch has a λ of its own, and only what that leaves counts as error.
"""

import math

import cv2
import numpy as np

from pipeline.kernels.access import add_patch, load, load_one, load_patch, load_tiles, store
from pipeline.kernels.compiler import Indices, Plane, Stack, Work, f32
from pipeline.kernels.lanes import PATCH, RUN, clamp, greater, lesser, root, total
from pipeline.kernels.patches import mean_3x3
from pipeline.kernels.planes import BAND, BAND_ROWS, TILE, Buffers, bands, clear, cubic, sample, taper
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.matching.disparity import Matches
from pipeline.matching.features import Likeness
from pipeline.sensor.curves import U_AXIS, V_AXIS
from pipeline.sensor.photometry import AGREEMENT, Photometry
from pipeline.sensor.scale import Scale

TOLERANCE = 14.0  # squared levels of luma error that a right match has with no noise
TOLERANCE_PER_NOISE = 0.25
UNLIKE_TOLERANCE = 0.002  # of the squared level, where the sensors disagree
UNLIKE_CONTRAST = 0.024  # of the patch's variance
PIXEL_WEIGHT = 0.1  # of a pixel's own error in its misfit
LOCAL_WEIGHT = 0.13  # of the 3x3 around it
PATCH_WEIGHT = 0.2  # of its whole patch
SLOPE_ALLOWANCE = 0.04  # squared pixels of misregistration that are forgiven
HIDDEN_WEIGHT = 0.01  # of a cell that a nearer one seems to hide
HALF_TRUST_FIT = 0.025  # the mean weight at which a pixel is half trusted
HALF_WEIGHT_NOISE = 7.0  # levels beyond the usual, as in what has just come into view. Such noise fits anything
MOST_DISCOUNT = 3.0  # for that noise. With more, a lamp that has changed its colour would take that of the wall
MISMATCH_LEVELS = 1.2  # luma error that is not noise
LEAN_LIMIT = 2.0  # in standard deviations of the noise
TAPER_PX = 3.1
OWN_GAIN = (0.5, 1.5)  # the log of the most that a patch's levels may be scaled by: this, plus this times the scatter
ODD_GAIN = 0.7  # in scatters: the log of a scaling that halves the fit, among cells that are all hidden or astray
ASTRAY_PX = 4.0  # from the shift of the cells around
EXCESS_DETAIL = 4.0  # times the colour patch's variance: the error that is forgiven where the mono frame is blind
BLIND_DEVIATIONS = 3.0
LIT, LIT_LEVELS = 8.0, 50.0
BLIND_WEIGHT = 0.3
NUDGE_PX = 0.75

_COLUMNS, _WINDOW = np.tile(np.arange(PATCH, dtype=f32), (PATCH, 1)), taper(TAPER_PX)


def scribble(
    mono: np.ndarray,
    color: np.ndarray,
    seen: np.ndarray,
    matches: Matches,
    blindness: np.ndarray | None,
    likeness: Likeness,
    scale: Scale,
    *,
    refine: bool,
    buffers: Buffers,
) -> tuple[np.ndarray, np.ndarray]:
    """Planes of the gap (colour luma less mono), u, v and trust (0..1); and each tile's variance over the usual.

    `refine` nudges each match.
    """
    (noise, ceiling, photometry), scribbles = likeness, buffers("scribbles", (4, *mono.shape))
    unlike, response = photometry.disagreement, photometry.response
    most_gain = math.exp(unlike * (OWN_GAIN[0] + OWN_GAIN[1] * photometry.scatter))
    # Noise in G, say, moves both luma and v. Where the mono frame tells the true luma, that part can be taken out.
    red, green, blue = (response * ((1 - unlike) / (response @ response))).tolist()
    lean = (red - blue) * U_AXIS, (red - 2 * green + blue) * V_AXIS, noise
    # A patch's mean is blind within its own noise of black, and its mono is lit at LIT times that light.
    black = scale.level(0)
    blind = scale.blind_light(noise) + 2 * black * noise * BLIND_DEVIATIONS / PATCH
    limits = math.sqrt(black**2 + blind), math.sqrt(black**2 + LIT * blind + LIT_LEVELS**2), 0.93 * scale.color_ceiling
    blindness = np.zeros_like(matches.shift) if blindness is None else blindness
    found = color, seen, matches.shift, matches.visible, _suspicion(matches, photometry), blindness, matches.cell
    by_place = buffers("colour variance", (len(mono) // TILE, mono.shape[1] // TILE))
    fit = TOLERANCE_PER_NOISE * noise**2, unlike, most_gain, ceiling
    _vote(
        bands(mono),
        mono,
        *found,
        *fit,
        limits,
        refine,
        lean,
        scribbles,
        by_place,
        scratch=(4, BAND_ROWS, mono.shape[1]),
    )
    return scribbles, by_place


def _suspicion(matches: Matches, photometry: Photometry) -> np.ndarray:
    """For each cell, what a λ of its own costs. An even surface that is hidden would else match any other even one."""
    is_in_line = np.abs(matches.shift - cv2.medianBlur(matches.shift, 5)) <= ASTRAY_PX
    unsettled = 1 - cv2.blur(matches.visible * is_in_line, (12 // matches.cell | 1,) * 2)
    return np.square(unsettled / f32(ODD_GAIN * max(photometry.scatter, AGREEMENT[1])))


@shared_kernel
def _vote(
    work: Work,
    sums: Stack,
    mono: Plane,
    color: Stack,
    seen: Indices,
    shift: Plane,
    visible: Plane,
    suspicion: Plane,
    blindness: Plane,
    cell: int,
    tolerance: float,
    unlike: float,
    most_gain: float,
    ceiling: float,
    limits: tuple[float, float, float],
    refine: bool,
    lean: tuple[float, float, float],
    scribbles: Stack,
    by_place: Plane,
) -> None:
    height, width = mono.shape
    blind, lit, clipping = limits
    inset, last, luma = (PATCH - cell) // 2, f32(color.shape[2] - PATCH - 3), np.intp(0)
    for band in share(work):
        top, bottom = band * BAND, lesser(band * BAND + BAND, height)
        clear(sums)
        for row in range(greater((top - inset) // cell, 0), lesser((bottom + inset + cell - 1) // cell, len(shift))):
            y = clamp(row * cell - inset, 0, height - PATCH)
            first, stop = seen[row * cell, 0], seen[row * cell, 1]
            for column in range(shift.shape[1]):
                x = clamp(column * cell - inset, 0, width - PATCH)
                target, weight = lesser(load_patch(mono, y, x), ceiling), load_patch(_WINDOW, 0, 0)
                position = clamp(f32(x) + load_one(shift, row, column), 1, last)
                at = int(position)
                found = lesser(load_patch(color, 0, y, at), ceiling)
                slope = lesser(load_patch(color, 0, y, at + 1), ceiling) - found
                found += slope * (position - f32(at))
                excess = load_one(blindness, row, column)
                noisier = greater(total(load_patch(color, 3, y, at) * weight), 1e-3)
                if top <= row * cell < bottom:
                    by_place[row * cell // TILE, column * cell // TILE] = noisier
                level, gain, slack = total(target * weight), f32(1), f32(TOLERANCE) + tolerance * noisier
                other, line = total(found * weight), y - top + PATCH
                if (
                    other < blind and level > lit and first <= at < stop - PATCH
                ):  # as under an infrared lamp: a sure vote for no gap and no colour
                    add_patch(weight * BLIND_WEIGHT, sums, 3, line, x)
                    continue
                ratio = (level + f32(8)) / (greater(other, 0) + f32(8))
                if unlike:
                    gain, detail = clamp(ratio, f32(1) / most_gain, most_gain), target - level
                    slack += (
                        level * level * f32(UNLIKE_TOLERANCE) + total(detail * detail * weight) * f32(UNLIKE_CONTRAST)
                    ) * unlike
                if excess:
                    shown = (found - other) * gain
                    slack += total(shown * shown * weight) * excess * f32(EXCESS_DETAIL)
                odd = load_one(suspicion, row, column) * (gain - f32(1)) ** 2 / gain
                if ratio > gain * f32(1.1):  # a channel that clips, as in a tail light, hides how bright the luma is
                    u, v = total(load_patch(color, 1, y, at) * weight), total(load_patch(color, 2, y, at) * weight)
                    if other + np.sqrt(u * u + v * v) * f32(0.75) > clipping:
                        gain, odd = ratio, f32(0)
                slope *= gain
                if refine and excess < 0.5:  # one robust Lucas-Kanade step
                    error = target - found * gain
                    error -= total(error * weight)
                    weighted_slope = weight * slope / (error * error + f32(4) * slack)
                    step = total(weighted_slope * error) / (total(weighted_slope * slope) + f32(0.025))
                    position = clamp(position + clamp(step, -NUDGE_PX, NUDGE_PX), 1, last)
                    at = int(position)
                if at < first or at + PATCH >= stop:
                    source = load_patch(_COLUMNS, 0, 0) + position
                    weight *= clamp(lesser(source - f32(first - 1), f32(stop) - source), 0, 1)
                taps = cubic(position - f32(at))
                found = sample(color, luma, y, at, taps)
                error = target - lesser(found, ceiling) * gain
                squared = error * error / (slope * slope * SLOPE_ALLOWANCE + slack)
                whole = total(lesser(squared, 16)) * f32(PATCH_WEIGHT / PATCH**2) + odd * odd + f32(1)
                misfit = squared * PIXEL_WEIGHT + mean_3x3(squared) * LOCAL_WEIGHT + whole
                drowned = greater(load_patch(color, 3, y, at) - 2, 0) * (lean[2] * f32(1 / HALF_WEIGHT_NOISE)) ** 2
                misfit *= misfit * lesser(drowned * drowned + 1, MOST_DISCOUNT)
                weight *= (load_one(visible, row, column) ** 2 + f32(HIDDEN_WEIGHT)) / misfit
                add_patch(weight, sums, 3, line, x)
                add_patch(weight * (found - load_patch(mono, y, x)), sums, 0, line, x)
                for plane in range(1, 3):
                    add_patch(weight * sample(color, plane, y, at, taps), sums, plane, line, x)
        for y in range(top, bottom):
            for x in range(0, width, RUN):
                votes = load(sums, 3, y - top + PATCH, x)
                each = 1 / (votes + 1e-12)
                gap = load(sums, 0, y - top + PATCH, x) * each
                store(gap, scribbles, 0, y, x)
                variance = load_tiles(by_place, y // TILE, x // TILE) * (lean[2] * lean[2])
                limit = root(variance) * LEAN_LIMIT
                noisy = clamp(gap, 0 - limit, limit) * variance / (variance + MISMATCH_LEVELS**2)
                for axis in range(2):
                    chroma = load(sums, 1 + axis, y - top + PATCH, x) * each
                    store(chroma - noisy * lean[axis], scribbles, 1 + axis, y, x)
                fit = votes * votes * f32(cell * cell * cell * cell)
                store(fit / (fit + HALF_TRUST_FIT**2), scribbles, 3, y, x)
