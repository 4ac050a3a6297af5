"""The mono frame as the guide of every other stage: denoised in time and in space, and halved, with its motion."""

from typing import NamedTuple

import numpy as np

from pipeline.fusion.grain import remove_grain
from pipeline.kernels.planes import Buffers, pyramid
from pipeline.presets import Effort
from pipeline.sensor.noise import Spectrum
from pipeline.sensor.views import Views
from pipeline.temporal.history import History, Mean
from pipeline.temporal.motion import Motion, estimate_motion

_MOTION_LEVELS = 3


class Guide(NamedTuple):
    planes: list[np.ndarray]  # from full resolution down to the working one, and with a past some more
    level: int
    motion: Motion | None

    @property
    def working(self) -> np.ndarray:
        return self.planes[self.level]


class Guides:
    def __init__(self, effort: Effort, buffers: Buffers) -> None:
        self.history, self._effort, self._buffers = History("mono", buffers), effort, buffers
        self._past: list[np.ndarray] = []
        self._turn = 0

    def forget(self) -> None:
        self._past = []

    def prepare(self, views: Views, level: int, noise: Spectrum, *, denoise: bool, temporal: bool, soft: bool) -> Guide:
        """`soft` halves the frame as a mosaic's colours are halved. The last frame's views must still be valid."""
        depth, sigma, self._turn = level + _MOTION_LEVELS * temporal, float(noise.sigmas[0]), 1 - self._turn
        past, now, motion = self._past, [views.mono(own) for own in range(depth + 1)], None
        if temporal and past and past[0].shape == now[level].shape:
            motion = Motion(estimate_motion(now[level:], past, 2**level), level, now[level], past[0], sigma / 2**level)
        clean = now[0]
        if denoise:
            mean = self.history.add_mono(clean, noise, motion, views.pair.mono.size) if temporal else Mean(clean[None])
            clean = remove_grain(mean, noise, self._effort, self._buffers)
        if not (denoise and temporal):
            self.history.forget()
        if denoise and temporal and not level:  # it must outlast the next frame's denoising
            clean = self._buffers.copy(f"guide {self._turn}", clean)
        planes = (
            pyramid(clean, depth, self._buffers, f"guide {self._turn}", soft=level * soft) if denoise or soft else now
        )
        self._past = (planes if denoise else now)[level:] if temporal else []
        return Guide(planes, level, motion and motion._replace(now=self._past[0]))
