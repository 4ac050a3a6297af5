"""The mono camera's mean as the guide of every other stage: denoised, and halved."""

from typing import NamedTuple

import numpy as np

from pipeline.fusion.grain import remove_grain
from pipeline.kernels.planes import Buffers, pyramid
from pipeline.presets import Effort
from pipeline.sensor.noise import Spectrum


class Guide(NamedTuple):
    planes: list[np.ndarray]  # from full resolution down to the working one

    @property
    def level(self) -> int:
        return len(self.planes) - 1

    @property
    def working(self) -> np.ndarray:
        return self.planes[-1]


def make_guide(
    mono: np.ndarray, noise: Spectrum | None, level: int, effort: Effort, buffers: Buffers, *, soft: bool
) -> Guide:
    """Without `noise` it stays as it is. `soft` halves it as a mosaic's colours are halved."""
    clean = remove_grain(mono, noise, effort, buffers) if noise else mono
    return Guide(pyramid(clean, level, buffers, "guide", soft=level * soft))
