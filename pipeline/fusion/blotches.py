"""Removes colour noise that is broader than a patch, by à-trous passes that stop at edges (Dammertz et al. 2010)."""

import math

import numpy as np

from pipeline.kernels.access import load, near, store
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, greater, run_of, total
from pipeline.kernels.planes import Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.samples import middle
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.presets import Effort
from pipeline.sensor.noise import Spectrum, at_level, at_place
from pipeline.sensor.photometry import Photometry

EDGE_LEVELS = 4.5  # the step in the mono frame that quarters a neighbour's weight
COLOR_EDGE = (0.4, 0.85)  # the same for a squared step in colour, in noise variances; for like and unlike sensors
FALL, GENTLE_FALL = 0.75, 0.65  # what each pass leaves of that
DIAGONAL = 0.6
VISIBLE_LEVELS = (1.3, 1.1)  # noise that is worth a pass. Each doubling is worth another
_MOST_PASSES = 6


def smooth_blotches(
    mono: np.ndarray, colors: np.ndarray, noise: Spectrum, photometry: Photometry, effort: Effort, buffers: Buffers
) -> np.ndarray:
    """It overwrites `colors`."""
    visible = photometry.between(*VISIBLE_LEVELS) ** 2 / float(noise.coarse[1:].sum() / 2)
    wanted = math.log(max(middle(noise.by_place[::2, ::2], 0.98), 1) / visible, 4)
    # `best` reaches further, but ever more gently, since a scene's own colours may vary at that scale.
    fall, ramp = (GENTLE_FALL, 2.0) if effort.refine else (FALL, 0.0)
    spare = buffers("smooth colours", colors.shape)
    for index in range(min(math.ceil(wanted + 0.9 * ramp), _MOST_PASSES)):
        precision = tuple((1 / (noise.coarse * photometry.between(*COLOR_EDGE) * fall**index)).tolist())
        known = noise.by_place, precision, noise.by_level, visible * 4**index, ramp
        _smooth(len(mono), mono, colors, *known, 2 << index, spare)
        colors, spare = spare, colors
    return colors


@shared_kernel
def _smooth(
    work: Work,
    mono: Plane,
    colors: Stack,
    by_place: Plane,
    precision: Triple,
    by_level: Line,
    visible: float,
    ramp: float,
    step: int,
    smooth: Stack,
) -> None:
    """A neighbour's colour is first brought to this pixel's brightness.

    The pass has its whole strength where the variance reaches `visible`, and none at `ramp` halvings of the noise less.
    """
    for y in share(work):
        for x in range(0, mono.shape[1], RUN):
            level = load(mono, y, x)
            gap, u, v = load(colors, 0, y, x), load(colors, 1, y, x), load(colors, 2, y, x)
            noisier = at_place(by_place, y, x + RUN // 4) + at_place(by_place, y, x + 3 * RUN // 4)
            strength = f32(noisier > visible + visible)
            if ramp and not strength:
                strength = greater(f32(1) + np.log2(noisier / (visible + visible)) / (ramp + ramp), 0)
            if not strength:
                for plane in range(3):
                    store(load(colors, plane, y, x), smooth, plane, y, x)
                continue
            sure = f32(2) / (noisier * at_level(by_level, total(level) * f32(1 / RUN)))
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
