"""The working resolution: how often the mono frame is halved for the work on colour."""

import math

from pipeline.geometry.alignment import Alignment
from pipeline.kernels.lanes import PATCH
from pipeline.kernels.planes import TILE
from pipeline.tuning import Tuning

_MOST_COSTS = 6e7  # cells times shifts; bounds the memory of matching
_LEAST_PIXELS = 20_000  # a coarser working resolution saves no time


def working_level(
    alignment: Alignment,
    disparity: tuple[float, float],
    is_mosaic: bool,
    sigmas: tuple[float, float],
    scale: float,
    tuning: Tuning,
) -> int:
    """Down to the colour frame's true resolution, and lower where the tuning or `scale` asks for it.

    `sigmas` are a colour pixel's noise: that which sets the pace, and that of the mean.
    """
    pixels = math.prod(alignment.size)
    by_color = math.floor(0.4 - math.log2(min(alignment.zoom / (1 + is_mosaic), 1)))
    by_color = min(by_color, max(min(alignment.size) // PATCH, 1).bit_length() - 1)
    by_pixels = math.log(pixels / tuning.most_pixels, 4)
    by_costs = math.log(pixels / TILE**2 * (disparity[1] - disparity[0] + 16) / _MOST_COSTS, 8)
    level = max(by_color, math.ceil(by_pixels), math.ceil(by_costs))
    limits = (tuning.noisy_levels, tuning.least_pixels), (tuning.drowned_levels, _LEAST_PIXELS)
    for sigma, (most_levels, least_pixels) in zip(sigmas, limits, strict=True):
        level += sigma / 2 ** (level - by_color) > most_levels and pixels / 4 ** (level + 1) > least_pixels
    return max(level, min(level - round(math.log2(scale)), math.floor(math.log(pixels / _LEAST_PIXELS, 4))))
