"""Both cameras' light as levels, at whatever sizes the stages ask for."""

from copy import copy

import numpy as np

from pipeline.kernels.planes import Buffers, pyramid
from pipeline.sensor.levels import ColorLevels, color_levels, mono_levels
from pipeline.sensor.light import Light
from pipeline.sensor.scale import Scale


class Views:
    """Each is made once, when it is first wanted, and is valid until `buffers` is used for another pair."""

    def __init__(
        self,
        lights: tuple[Light, Light],
        color_size: tuple[int, int],
        area: np.ndarray,
        scale: Scale,
        buffers: Buffers,
        spare: np.ndarray | None = None,
    ) -> None:
        """`area` is a coarse mask of the colour frame within its borders. A `spare` plane takes the mono levels."""
        self.mono_light, self.color_light = lights
        self.color_size, self.area, self.scale, self._buffers = color_size, area, scale, buffers
        self._mono: list[np.ndarray] = []
        self._name, self._spare = "mono", spare
        self._color: dict[int, ColorLevels] = {}

    def mono(self, level: int) -> np.ndarray:
        """Halved `level` times."""
        if not self._mono:
            levels = (
                self._buffers("mono levels", self.mono_light.planes.shape[1:]) if self._spare is None else self._spare
            )
            self._mono.append(mono_levels(self.mono_light, self.scale, levels))
        while len(self._mono) <= level:
            self._mono.append(pyramid(self._mono[-1], 1, self._buffers, f"{self._name} {len(self._mono)}")[1])
        return self._mono[level]

    def with_mono(self, planes: list[np.ndarray]) -> "Views":
        """The same pair with another pyramid of the mono frame, such as a denoised one."""
        views = copy(self)
        views._mono, views._name = list(planes), "other mono"
        return views

    def color(self, halvings: int) -> ColorLevels:
        """No finer than its light, unless that is a whole mosaic."""
        if halvings not in self._color:
            light = self.color_light
            while light.halvings < halvings:
                light = light.halved(self._buffers, "halved colour")
            self._color[halvings] = color_levels(light, halvings, self.scale, self._buffers)._replace(area=self.area)
        return self._color[halvings]

    def kept(self) -> "Views":
        """A copy that stays valid."""
        mono, color = (
            light._replace(planes=light.planes.copy(), frames=light.frames.copy())
            for light in (self.mono_light, self.color_light)
        )
        return Views((mono, color), self.color_size, self.area, self.scale, Buffers())
