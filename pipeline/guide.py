"""The mono frame as the guide of every other stage: unpacked, denoised and halved, with its motion."""

from typing import NamedTuple

import numpy as np

from pipeline.denoise import denoise_mono
from pipeline.history import ONE_FRAME, History
from pipeline.motion import estimate_motion
from pipeline.noise import SILENCE, Spectrum, estimate_noise
from pipeline.options import Options
from pipeline.planes import Buffers, canvas_shape, pyramid, unpack_mono
from pipeline.transfer import full_scale

CLEAN_SIGMA = 1.4  # levels; a mono frame with less noise is left alone
_MOTION_LEVELS = 3


class Guide(NamedTuple):
    planes: list[np.ndarray]  # denoised, from full resolution down to the working one
    raw: tuple[np.ndarray, np.ndarray]  # this frame and the one before, at working resolution
    motion: np.ndarray | None  # between those two
    raw_sigma: float
    sigma: float  # of what is left at working resolution


class Guides:
    def __init__(self, buffers: Buffers) -> None:
        self.variances: np.ndarray | None = None  # at each level, where the noise is known
        self.noise = SILENCE
        self._buffers, self._history = buffers, History("mono", buffers)
        self._past: list[np.ndarray] = []
        self._turn = 0

    def forget(self) -> None:
        self._past = []

    def prepare(self, mono: np.ndarray, level: int, options: Options, *, stride: int, renewal: float) -> Guide:
        """`renewal` is the share of the noise estimate that this frame replaces."""
        buffers, self._turn = self._buffers, 1 - self._turn
        plane = buffers(f"mono {self._turn}", (1, *canvas_shape(mono.shape)))
        unpack_mono(mono, 255 / full_scale(mono), plane[0])
        if self.variances is not None:
            self.noise = Spectrum.white(self.variances, plane[0, ::16, ::16].mean())
        elif renewal:
            self.noise = self.noise.towards(estimate_noise(plane[0], mono.shape), renewal)
        planes = pyramid(plane, level + _MOTION_LEVELS, buffers, f"mono {self._turn} half")
        past, self._past = self._past, planes[level:]
        follows = options.temporal and past and past[0].shape == planes[level].shape
        motion = estimate_motion(planes[level:], past) if follows else None
        raw, sigma = (planes[level][0], (past or self._past)[0][0]), self.noise.sigma
        if options.denoise and sigma > CLEAN_SIGMA:
            noisy, frames = plane[0], ONE_FRAME
            if options.temporal:
                noisy, frames = self._history.add_mono(noisy, self.noise, motion, 2**level)
            clean = denoise_mono(noisy, self.noise, frames, stride=stride, buffers=buffers)
            planes = pyramid(clean[None], level, buffers, "clean mono")
        else:
            self._history.forget()
        levels = [stack[0] for stack in planes[: level + 1]]
        return Guide(levels, raw, motion, sigma / 2**level, min(sigma, CLEAN_SIGMA) / 2**level)
