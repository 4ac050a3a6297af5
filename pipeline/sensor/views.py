"""Both cameras' light on one scale, at whatever sizes the stages ask for."""

from copy import copy

import numpy as np

from pipeline.kernels.planes import Buffers, Image, canvas_shape, halve
from pipeline.sensor.levels import ColorLight, color_light, mono_levels
from pipeline.sensor.light import Light
from pipeline.sensor.scale import Scale


class Views:
    """Each is made once, when it is first wanted, and is valid until `buffers` is used for another pair."""

    def __init__(
        self, lights: tuple[Light, Light], color_size: tuple[int, int], area: np.ndarray, scale: Scale, buffers: Buffers
    ) -> None:
        """`area` is a coarse mask of the colour frame within its borders."""
        self.lights, self.color_size, self.area, self.scale, self._buffers = lights, color_size, area, scale, buffers
        self._mono: list[np.ndarray] = []
        self._color: dict[int, ColorLight] = {}
        self._levels: Image | None = None

    @property
    def levels(self) -> Image:
        """The mono camera's, with the variance of each tile."""
        self._levels = self._levels or mono_levels(self.lights[0], self.scale, self._buffers)
        return self._levels

    @property
    def sigma(self) -> float:
        """Levels of noise in one channel of a colour pixel or cell."""
        return self.scale.sigmas[1] / self.lights[1].usual_frames ** 0.5

    def mono(self, level: int) -> np.ndarray:
        """Halved `level` times."""
        self._mono = self._mono or [self.levels.values]
        while len(self._mono) <= level:
            half = self._buffers(f"mono {len(self._mono)}", canvas_shape(self._mono[0].shape, len(self._mono)))
            self._mono.append(halve(self._mono[-1], half))
        return self._mono[level]

    def with_mono(self, levels: np.ndarray) -> "Views":
        """The same pair with other mono levels, such as denoised ones. It takes this one's place."""
        views = copy(self)
        views._mono = [levels]
        return views

    def color(self, halvings: int) -> ColorLight:
        """No finer than its light."""
        if halvings not in self._color:
            light = self.lights[1]
            while light.halvings < halvings:
                light = light.halved(self._buffers, "halved colour")
            self._color[halvings] = color_light(light, self.scale, self._buffers)._replace(area=self.area)
        return self._color[halvings]

    def kept(self) -> "Views":
        """A copy that stays valid."""
        mono, color = (light._replace(planes=light.planes.copy()) for light in self.lights)
        return Views((mono, color), self.color_size, self.area, self.scale, Buffers())
