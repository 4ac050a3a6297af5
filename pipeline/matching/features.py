"""What the frames are matched by: local contrast, since two sensors read each surface their own way."""

import numpy as np

from pipeline.kernels.access import load, near, store
from pipeline.kernels.compiler import Plane, ShortStack, Work, f32
from pipeline.kernels.lanes import RUN, clamp, greater, lesser, run_of
from pipeline.kernels.planes import Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.tuning import Tuning

STEPS_PER_LEVEL = 4  # features are int16
SURROUND_PX = 3
FLOOR_LEVELS, ORDINARY_LEVEL = 40.0, 110.0  # added to the surroundings; where a step of contrast is one of level


def features(
    plane: np.ndarray, noise: float, ceiling: float, tuning: Tuning, buffers: Buffers, name: str
) -> np.ndarray:
    """Two int16 planes: each pixel's contrast, and its slope along the row. `noise` and `ceiling` are levels."""
    result, side = buffers(f"{name} features", (2, *plane.shape), np.int16), min(0.3, tuning.blur_per_level * noise)
    gains = tuning.compression / (1 + noise / tuning.compression_noise_levels), tuning.contrast_weight
    _features(len(plane), plane, side, ceiling, gains, result, scratch=(2, plane.shape[1]))
    return result


@shared_kernel
def _features(
    work: Work, lines: Plane, plane: Plane, side: float, ceiling: float, gains: tuple[float, float], result: ShortStack
) -> None:
    (compression, weight), middle, last = gains, f32(1) - side - side, len(plane) - 1
    for y in share(work):
        for x in range(0, plane.shape[1], RUN):
            outer = load(plane, greater(y - 1, 0), x) + load(plane, lesser(y + 1, last), x)
            store(lesser(outer * side + load(plane, y, x) * middle, ceiling), lines, 0, x)
            around = run_of(0)
            for down in range(-SURROUND_PX, SURROUND_PX + 1):
                around += lesser(load(plane, clamp(y + down, 0, last), x), ceiling)
            store(around, lines, 1, x)
        for x in range(0, plane.shape[1], RUN):
            before, after, around = near(lines, 0, x - 1), near(lines, 0, x + 1), run_of(0)
            for right in range(-SURROUND_PX, SURROUND_PX + 1):
                around += near(lines, 1, x + right)
            around *= 1 / (2 * SURROUND_PX + 1) ** 2
            gain = (FLOOR_LEVELS + ORDINARY_LEVEL) / (greater(around, 0) + FLOOR_LEVELS)
            contrast = ((before + after) * side + load(lines, 0, x) * middle - around) * gain
            slope = (after - before) * gain
            store(contrast / (abs(contrast) * compression + 1) * (weight * f32(STEPS_PER_LEVEL)), result, 0, y, x)
            store(slope / (abs(slope) * compression + 1) * STEPS_PER_LEVEL, result, 1, y, x)
