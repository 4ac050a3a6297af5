"""Chooses how often the mono frame is halved for the work on colour."""

import math

from pipeline.geometry.alignment import Alignment
from pipeline.presets import EFFORTS, Effort

_MOST_COSTS = 6e7  # cells times shifts; bounds the memory of matching
_LEAST_PIXELS = 15_000  # a coarser working resolution saves no time
_NOISY_LEVELS = 7.0


def working_level(
    effort: Effort,
    alignment: Alignment,
    disparity: tuple[float, float],
    sigma: float,
    color_scale: float,
    *,
    mosaic: bool,
    alike: bool,
) -> int:
    """Down to the colour frame's true resolution, and lower where noise, the effort or `color_scale` asks for it.

    `sigma` is the noise of a colour pixel, in levels. At full size, noisy colour gains only from sensors that are
    `alike`, where the mono frame confirms its detail.
    """
    pixels, (least, most) = math.prod(alignment.size), disparity
    by_color = math.floor(0.4 - math.log2(min(alignment.zoom / (2 if mosaic else 1), 1)))
    by_pixels = math.log(pixels / effort.most_pixels, 4)
    by_costs = math.log(pixels / effort.cell**2 * (most - least + 16) / _MOST_COSTS, 8)
    level = max(by_color, math.ceil(by_pixels), math.ceil(by_costs))
    fewest = (effort if level or alike else EFFORTS["live"]).least_pixels
    if sigma / 2 ** (level - by_color) > _NOISY_LEVELS and pixels / 4 ** (level + 1) > fewest:
        level += 1
    return max(level, min(level - round(math.log2(color_scale)), math.floor(math.log(pixels / _LEAST_PIXELS, 4))))
