"""Removes colour noise that is broader than a patch, by à-trous passes that stop at edges (Dammertz et al. 2010)."""

import math

import numpy as np

from pipeline.denoising.history import Mean, frames_at
from pipeline.denoising.noise import Spectrum, at_level
from pipeline.kernels.access import load, near, store
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, greater, run_of, total
from pipeline.kernels.planes import Buffers
from pipeline.kernels.pool import share, shared_kernel
from pipeline.options import Triple
from pipeline.presets import Effort
from pipeline.sensor.photometry import Photometry

EDGE_LEVELS = 4.5  # the step in the mono frame that quarters a neighbour's weight
COLOR_EDGE = (0.4, 0.85)  # the same for a squared step in colour, in noise variances; for like and unlike sensors
FALL = 0.75  # what each pass leaves of that
DIAGONAL = 0.6
VISIBLE_LEVELS = (1.3, 1.1)  # noise that is worth a pass. Each doubling is worth another, and `best` adds one
_MOST_PASSES = 6


def smooth_blotches(
    mono: np.ndarray, mean: Mean, noise: Spectrum, photometry: Photometry, effort: Effort, buffers: Buffers
) -> np.ndarray:
    """It overwrites the planes of `mean`."""
    colors, sigma = mean.planes, math.sqrt(noise.coarse[1:].mean() / mean.usual_frames)
    visible = photometry.between(*VISIBLE_LEVELS) / (1 + effort.refine)
    passes = min(math.ceil(math.log2(max(sigma / visible, 1))), _MOST_PASSES)
    spare = buffers("smooth colours", colors.shape) if passes else colors
    for index in range(passes):
        precision = tuple((1 / (noise.coarse * photometry.between(*COLOR_EDGE) * FALL**index)).tolist())
        _smooth(len(mono), mono, colors, mean.frames, precision, noise.by_level, 2 << index, spare)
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
            each = 1 / weights
            store(gap + sum_gap * each, smooth, 0, y, x)
            store(u + sum_u * each, smooth, 1, y, x)
            store(v + sum_v * each, smooth, 2, y, x)
