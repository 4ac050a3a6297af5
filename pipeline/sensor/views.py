"""One pair as levels, at whatever sizes the stages ask for."""

from copy import copy

import numpy as np

from pipeline.kernels.planes import Buffers, pyramid
from pipeline.sensor.counts import Pair
from pipeline.sensor.defects import Flaws
from pipeline.sensor.levels import ColorLevels, color_levels, mono_levels
from pipeline.sensor.scale import Scale


class Views:
    """Each is made once, when it is first wanted, and is valid until `buffers` is used for another pair."""

    def __init__(self, pair: Pair, scale: Scale, flaws: Flaws, buffers: Buffers) -> None:
        self.pair, self.scale, self._flaws, self._buffers = pair, scale, flaws, buffers
        self._mono = [mono_levels(pair.mono, scale, flaws, buffers)]
        self._name = "mono"
        self._color: dict[int, ColorLevels] = {}

    def mono(self, level: int) -> np.ndarray:
        """Halved `level` times."""
        while len(self._mono) <= level:
            self._mono.append(pyramid(self._mono[-1], 1, self._buffers, f"{self._name} {len(self._mono)}")[1])
        return self._mono[level]

    def with_mono(self, planes: list[np.ndarray]) -> "Views":
        """The same pair with another pyramid of the mono frame, such as a denoised one."""
        views = copy(self)
        views._mono, views._name = list(planes), "other mono"
        return views

    def color(self, halvings: int) -> ColorLevels:
        if halvings not in self._color:
            self._color[halvings] = color_levels(
                self.pair.color, self.scale, halvings, self._buffers, striped=self._flaws.color_rows
            )
        return self._color[halvings]
