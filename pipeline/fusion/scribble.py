"""Dense scribbles: each cell lends its match to the 8x8 patch around it, and overlapping patches are averaged.

A candidate's weight falls with its luma error, so near an edge in depth each pixel takes the side that fits it. The
sensors read each surface their own way, so each patch has a λ of its own, and only what that leaves counts as error.
"""

import cv2
import numpy as np

from pipeline.geometry.registration import Registration
from pipeline.geometry.warp import LUMA, NOISE
from pipeline.kernels.access import add_patch, load, load_one, load_patch, store
from pipeline.kernels.compiler import Indices, Line, Plane, Stack, Work, f32
from pipeline.kernels.lanes import PATCH, RUN, clamp, greater, lesser, run_of, total
from pipeline.kernels.patches import mean_3x3
from pipeline.kernels.planes import BAND, BAND_ROWS, TILE, Buffers, bands, clear, cubic, sample, taper
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.sensor.clipping import fullness
from pipeline.sensor.curves import WHITE, at_level
from pipeline.sensor.scale import Scale
from pipeline.tuning import Tuning

# After R, G and B in working light: their noise in squared levels, the sum of the candidates' weights, the share of
# the surroundings that nothing hides, and the working pixels by which a match departs from those around it.
VARIANCE, FIT, VISIBLE, STRAY = range(3, 7)
_DARK_LEVELS = 8.0  # added before a ratio is taken
_COLUMNS, _WINDOW = np.tile(np.arange(PATCH, dtype=f32), (PATCH, 1)), taper(3.1)


def scribble(found: Registration, scale: Scale, tuning: Tuning, buffers: Buffers) -> np.ndarray:
    """Seven planes on the mono frame's grid, at the working resolution."""
    mono, matches, t = found.mono, found.matches, tuning
    planes = buffers("scribbles", (7, *mono.shape))
    slacks = t.slack_levels2, t.slack_per_noise * scale.sigmas[1] ** 2, t.slack_per_level2, t.slack_per_contrast
    misfits = t.pixel_misfit, t.local_misfit, t.patch_misfit, t.slack_px2
    doubt = t.black_doubts * scale.color.doubt * scale.color_gains.max()
    limits = t.hidden_weight, t.most_patch_gain, scale.ceiling, scale.toe, doubt
    channels = scale.color_ceilings.astype(f32), scale.photometry.response.astype(f32)
    known = slacks, misfits, limits, *channels, t.is_thorough, scale.variances[1]
    _vote(bands(mono), mono, *found.canvas, *matches[:2], *known, planes, scratch=(5, BAND_ROWS, mono.shape[1]))
    stray = cv2.absdiff(matches.shift, cv2.blur(matches.shift, (5, 5)))
    for plane, cells in ((VISIBLE, cv2.blur(matches.visible, (3, 3))), (STRAY, stray)):
        cv2.resize(cells, mono.shape[::-1], planes[plane])
    return np.ascontiguousarray(planes.swapaxes(1, 2)) if found.warp.geometry.stacked else planes


@shared_kernel
def _vote(
    work: Work,
    sums: Stack,
    mono: Plane,
    color: Stack,
    seen: Indices,
    shift: Plane,
    visible: Plane,
    slacks: tuple[float, float, float, float],
    misfits: tuple[float, float, float, float],
    limits: tuple[float, float, float, float, float],
    whites: Line,
    response: Line,
    refine: bool,
    variances: Line,
    scribbles: Stack,
) -> None:
    """weight = visibility / (1 + misfit)², where the misfit is the squared luma error over its slack."""
    (height, width), (hidden, most_gain, ceiling, toe, doubt) = mono.shape, limits
    inset, last, luma = (PATCH - TILE) // 2, f32(color.shape[2] - PATCH - 3), np.intp(LUMA)
    for band in share(work):
        top, bottom = band * BAND, lesser(band * BAND + BAND, height)
        clear(sums)
        for row in range(greater((top - inset) // TILE, 0), lesser((bottom + inset + TILE - 1) // TILE, len(shift))):
            y = clamp(row * TILE - inset, 0, height - PATCH)
            first, stop, line = seen[row * TILE, 0], seen[row * TILE, 1], y - top + PATCH
            for column in range(shift.shape[1]):
                x = clamp(column * TILE - inset, 0, width - PATCH)
                target, weight = lesser(load_patch(mono, y, x), ceiling), load_patch(_WINDOW, 0, 0)
                position = clamp(f32(x) + load_one(shift, row, column), 1, last)
                at = int(position)
                found = lesser(load_patch(color, luma, y, at), ceiling)
                slope = lesser(load_patch(color, luma, y, at + 1), ceiling) - found
                found += slope * (position - f32(at))
                level, noise = total(target * weight), total(load_patch(color, NOISE, y, at) * weight)
                gain = (greater(level, 0) + f32(_DARK_LEVELS)) / (greater(total(found * weight), 0) + f32(_DARK_LEVELS))
                gain, detail = clamp(gain, f32(1) / most_gain, most_gain), target - level
                slack = slacks[0] + slacks[1] * greater(noise, 0) + slacks[2] * level * level
                slack += slacks[3] * total(detail * detail * weight)
                slope *= gain
                if refine:  # one robust Lucas-Kanade step
                    error = target - found * gain
                    error -= total(error * weight)
                    weighted_slope = weight * slope / (error * error + f32(4) * slack)
                    step = total(weighted_slope * error) / (total(weighted_slope * slope) + f32(0.025))
                    position = clamp(position + clamp(step, -0.75, 0.75), 1, last)
                    at = int(position)
                if at < first or at + PATCH >= stop:
                    source = load_patch(_COLUMNS, 0, 0) + position
                    weight *= clamp(lesser(source - f32(first - 1), f32(stop) - source), 0, 1)
                taps = cubic(position - f32(at))
                error = target - lesser(sample(color, luma, y, at, taps), ceiling) * gain
                squared = error * error / (slope * slope * misfits[3] + slack)
                misfit = squared * misfits[0] + mean_3x3(squared) * misfits[1]
                misfit += total(lesser(squared, 16)) * (misfits[2] * f32(1 / PATCH**2)) + f32(1)
                weight *= (load_one(visible, row, column) ** 2 + hidden) / (misfit * misfit)
                add_patch(weight, sums, FIT, line, x)
                add_patch(weight * load_patch(color, NOISE, y, at), sums, VARIANCE, line, x)
                for plane in range(3):
                    add_patch(weight * sample(color, 1 + plane, y, at, taps), sums, plane, line, x)
        for y in range(top, bottom):
            for x in range(0, width, RUN):
                votes = load(sums, FIT, y - top + PATCH, x)
                each, full, seen_light = 1 / (votes + 1e-12), run_of(0), run_of(1e-6)
                grey = greater(load(mono, y, x) * load(mono, y, x) * (1 / WHITE**2) - toe, 1e-6)
                for plane in range(3):
                    light = load(sums, plane, y - top + PATCH, x) * each
                    full = greater(full, fullness(light, whites[plane]))
                    seen_light += greater(light, 0) * response[plane]
                raised = each + each * full * greater(grey / seen_light - 1, 0)  # what clips is only a lower bound
                # An error of black does not average out. Where it could outweigh the light, grey is likelier.
                believed = grey * grey / (grey * grey + doubt * doubt)
                for plane in range(3):
                    light = load(sums, plane, y - top + PATCH, x) * raised
                    store(grey + (light - grey) * believed, scribbles, plane, y, x)
                noise = greater(load(sums, VARIANCE, y - top + PATCH, x) * each, 0)
                store(noise * at_level(variances, load(mono, y, x)), scribbles, VARIANCE, y, x)
                store(votes * f32(TILE * TILE), scribbles, FIT, y, x)
