"""Chooses how often the mono frame is halved for the work on colour."""

import math

import numpy as np

from pipeline.geometry.tracker import Tracker
from pipeline.noise import estimate_noise
from pipeline.presets import Effort
from pipeline.transfer import full_scale

_MOST_COSTS = 6e7  # cells times shifts; bounds the memory of matching
_LEAST_PIXELS = 15_000  # a coarser working resolution saves no time


class Resolution:
    def __init__(self, effort: Effort, tracker: Tracker) -> None:
        self.bilinear = False  # the colour frames are bilinear mosaics, whose finest detail is false
        self._effort, self._tracker = effort, tracker
        self._sigma = 0.0

    def watch_noise(self, color: np.ndarray, gain: float, *, afresh: bool) -> None:
        """Small changes are ignored, so that the level does not flutter."""
        green = color[..., 1]
        sigma = estimate_noise(green, green.shape, 255 / full_scale(color)).sigma * gain ** (1 / 2.4)
        if afresh or not 0.8 * sigma < self._sigma < 1.25 * sigma:
            self._sigma = sigma

    def level(self, color_scale: float) -> int:
        """Down to the colour frame's true resolution, or lower where the effort or `color_scale` asks for it."""
        effort, alignment, (least, most) = self._effort, self._tracker.alignment, self._tracker.disparity
        pixels, sparse = math.prod(alignment.size), self.bilinear or self._sigma > effort.most_noise
        by_color = math.floor(0.4 - math.log2(min(alignment.zoom / (2 if sparse else 1), 1)))
        by_pixels = math.log(pixels / effort.most_pixels, 4)
        by_costs = math.log(pixels / effort.cell**2 * (most - least + 16) / _MOST_COSTS, 8)
        level = max(by_color, math.ceil(by_pixels), math.ceil(by_costs))
        return max(level, min(level - round(math.log2(color_scale)), math.floor(math.log(pixels / _LEAST_PIXELS, 4))))
