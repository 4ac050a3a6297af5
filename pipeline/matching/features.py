"""What the frames are matched by. Like sensors are compared by level, and unlike ones by local contrast."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.access import load, near, store
from pipeline.kernels.compiler import Plane, ShortStack, Work, f32
from pipeline.kernels.lanes import RUN, clamp, greater, lesser, run_of
from pipeline.kernels.planes import Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.sensor.photometry import Photometry

STEPS_PER_LEVEL = 4  # features are int16
LEVEL_WEIGHT = 0.75  # of a pixel's level, beside its slope
BLUR_PER_NOISE = 0.05
SURROUND_PX = 3
CONTRAST_FLOOR = 40.0  # levels, added to the surroundings that contrast is relative to
ORDINARY_LEVEL = 110.0  # where a step of contrast is one of level
SOFTNESS = 0.03  # an edge's strength differs between unlike sensors, so past 1 / this many steps only its sign counts
_SOFTNESS_NOISE = 7.0  # levels of noise that halve it


class Likeness(NamedTuple):
    """How the two frames' levels compare."""

    noise: float  # levels
    ceiling: float  # the lower of the levels at which they clip
    photometry: Photometry


def features(plane: np.ndarray, likeness: Likeness, buffers: Buffers, name: str) -> np.ndarray:
    """Two int16 planes: each pixel's level or contrast, and its slope along the row."""
    result, unlike = buffers(f"{name} features", (2, *plane.shape), np.int16), likeness.photometry.disagreement
    side, softness = (
        min(0.3, BLUR_PER_NOISE * likeness.noise),
        SOFTNESS * unlike / (1 + likeness.noise / _SOFTNESS_NOISE),
    )
    _features(len(plane), plane, side, unlike, likeness.ceiling, softness, result, scratch=(2, plane.shape[1]))
    return result


@shared_kernel
def _features(
    work: Work,
    lines: Plane,
    plane: Plane,
    side: float,
    unlike: float,
    ceiling: float,
    softness: float,
    result: ShortStack,
) -> None:
    middle, last = f32(1) - side - side, len(plane) - 1
    for y in share(work):
        for x in range(0, plane.shape[1], RUN):
            outer = load(plane, greater(y - 1, 0), x) + load(plane, lesser(y + 1, last), x)
            store(lesser(outer * side + load(plane, y, x) * middle, ceiling), lines, 0, x)
            if unlike:
                around = run_of(0)
                for down in range(-SURROUND_PX, SURROUND_PX + 1):
                    around += lesser(load(plane, clamp(y + down, 0, last), x), ceiling)
                store(around, lines, 1, x)
        for x in range(0, plane.shape[1], RUN):
            before, after = near(lines, 0, x - 1), near(lines, 0, x + 1)
            level, slope = (before + after) * side + load(lines, 0, x) * middle, after - before
            if unlike:
                around = run_of(0)
                for right in range(-SURROUND_PX, SURROUND_PX + 1):
                    around += near(lines, 1, x + right)
                around *= 1 / (2 * SURROUND_PX + 1) ** 2
                gain = ((CONTRAST_FLOOR + ORDINARY_LEVEL) / (greater(around, 0) + CONTRAST_FLOOR) - 1) * unlike + 1
                level, slope, soft = (level - around * unlike) * gain, slope * gain, softness * f32(STEPS_PER_LEVEL)
                level, slope = level / (abs(level) * soft + 1), slope / (abs(slope) * soft + 1)
            store(level * (STEPS_PER_LEVEL * LEVEL_WEIGHT), result, 0, y, x)
            store(slope * STEPS_PER_LEVEL, result, 1, y, x)
