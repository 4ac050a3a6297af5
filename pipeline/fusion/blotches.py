"""Removes colour noise that is broader than a patch, by à-trous passes that stop at edges (Dammertz et al. 2010)."""

import math

import numpy as np

from pipeline.kernels.access import load, near, store
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, greater, run_of, total
from pipeline.kernels.planes import Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.presets import Effort
from pipeline.sensor.noise import Spectrum, at_level
from pipeline.sensor.photometry import Photometry
from pipeline.temporal.history import Mean, frames_at

EDGE_LEVELS = 4.5  # the step in the mono frame that quarters a neighbour's weight
COLOR_EDGE = (0.4, 0.85)  # the same for a squared step in colour, in noise variances; for like and unlike sensors
FALL, GENTLE_FALL = 0.75, 0.65  # what each pass leaves of that
DIAGONAL = 0.6
VISIBLE_LEVELS = (1.3, 1.1)  # noise that is worth a pass. Each doubling is worth another
_MOST_PASSES = 6


def smooth_blotches(
    mono: np.ndarray, mean: Mean, noise: Spectrum, photometry: Photometry, effort: Effort, buffers: Buffers
) -> np.ndarray:
    """It overwrites the planes of `mean`."""
    colors, sigma = mean.planes, math.sqrt(noise.coarse[1:].mean() / mean.usual_frames)
    wanted = math.log2(max(sigma / photometry.between(*VISIBLE_LEVELS), 0.1))
    if effort.refine:  # it reaches further, but ever more gently, since a scene's own colours may vary at that scale
        strengths, fall = [min(1 + (wanted - index) / 2, 1) for index in range(_MOST_PASSES)], GENTLE_FALL
    else:
        strengths, fall = [1.0] * min(math.ceil(wanted), _MOST_PASSES), FALL
    strengths = [strength for strength in strengths if strength > 0.1]
    spare = buffers("smooth colours", colors.shape) if strengths else colors
    for index, strength in enumerate(strengths):
        precision = tuple((1 / (noise.coarse * photometry.between(*COLOR_EDGE) * fall**index)).tolist())
        _smooth(len(mono), mono, colors, mean.frames, precision, noise.by_level, 2 << index, strength, spare)
        colors, spare = spare, colors
    return colors


@shared_kernel
def _smooth(
    work: Work,
    mono: Plane,
    colors: Stack,
    frames: Plane,
    precision: Triple,
    by_level: Line,
    step: int,
    strength: float,
    smooth: Stack,
) -> None:
    """A neighbour's colour is first brought to this pixel's brightness."""
    for y in share(work):
        for x in range(0, mono.shape[1], RUN):
            level = load(mono, y, x)
            gap, u, v = load(colors, 0, y, x), load(colors, 1, y, x), load(colors, 2, y, x)
            frames_here = (frames_at(frames, y, x) + frames_at(frames, y, x + RUN // 2)) * f32(0.5)
            sure = frames_here / at_level(by_level, total(level) * f32(1 / RUN))
            follow, weights = 1 / greater(level, 8), run_of(1)
            sum_gap = sum_u = sum_v = run_of(0)
            for down in range(-1, 2):
                for right in range(-1, 2, 1 if down else 2):
                    row, column = y + down * step, x + right * step
                    brighter = near(mono, row, column) - level
                    boost = brighter * follow + 1
                    a, b = near(colors, 0, row, column) - gap * boost, near(colors, 1, row, column) - u * boost
                    c = near(colors, 2, row, column) - v * boost
                    misfit = (a * a * precision[0] + b * b * precision[1] + c * c * precision[2]) * sure
                    misfit += brighter * brighter * (1 / EDGE_LEVELS**2) + 1
                    weight = f32(DIAGONAL if down and right else 1) / (misfit * misfit)
                    weights += weight
                    sum_gap, sum_u, sum_v = sum_gap + a * weight, sum_u + b * weight, sum_v + c * weight
            each = strength / weights
            store(gap + sum_gap * each, smooth, 0, y, x)
            store(u + sum_u * each, smooth, 1, y, x)
            store(v + sum_v * each, smooth, 2, y, x)
