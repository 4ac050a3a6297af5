"""Measures noise in the cosine spectra of a few hundred patches."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.dct import BASIS, FREQUENCY
from pipeline.lanes import PATCH
from pipeline.options import Noise

TEXTURE_POWER = 0.7
LEAKED_DETAIL = 0.25
_SAMPLES = 900
_LEVELS = np.arange(256)
_FINEST = FREQUENCY >= 9  # scenes hold little here, and lenses pass less
_FLAT_SHARE = 0.25
_LEAST_VARIANCE = 0.02  # squared levels; keeps quotients finite


class Spectrum(NamedTuple):
    """Noise in squared levels: `variance` for each cosine coefficient, times `by_level` for the patch's brightness."""

    variance: np.ndarray  # 8x8
    by_level: np.ndarray  # 256

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.variance.mean()))

    @classmethod
    def white(cls, variances: np.ndarray, level: float) -> "Spectrum":
        """From squared levels at each level. `level` is the picture's typical brightness, at which `by_level` is 1."""
        by_level = np.maximum(variances, _LEAST_VARIANCE)
        typical = by_level[int(np.clip(level, 0, 255))]
        return cls(np.full((PATCH, PATCH), typical, "f4"), (by_level / typical).astype("f4"))

    def towards(self, other: "Spectrum", share: float) -> "Spectrum":
        return Spectrum(*(mine + (theirs - mine) * np.float32(share) for mine, theirs in zip(self, other, strict=True)))


SILENCE = Spectrum.white(np.zeros(256), 0)


def level_variances(noise: Noise) -> np.ndarray:
    return noise.alpha * _LEVELS * 255 + noise.variance * 255**2


def _patches(plane: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """An even sample of the patches inside the top left `size` of a canvas."""
    height, width = max(size[0], PATCH), max(size[1], PATCH)
    step = max(PATCH // 2, int((height * width / _SAMPLES) ** 0.5))
    return sliding_window_view(plane[:height, :width], (PATCH, PATCH))[::step, ::step].reshape(-1, PATCH, PATCH)


def _energies(patches: np.ndarray) -> np.ndarray:
    return np.square(BASIS @ patches @ BASIS.T)


def _flattest_by_level(levels: np.ndarray, roughness: np.ndarray) -> list[np.ndarray]:
    """The flattest patches in each part of the range of brightness."""
    groups = np.array_split(np.argsort(levels), max(1, min(6, len(levels) // 60)))
    return [group[np.argsort(roughness[group])[: int(len(group) * _FLAT_SHARE) + 1]] for group in groups]


def estimate_noise(plane: np.ndarray, size: tuple[int, ...], to_levels: float = 1) -> Spectrum:
    """White noise of a plane of levels, from the finest detail of its flattest unclipped patches."""
    if min(plane.shape) < PATCH:
        return SILENCE
    patches = _patches(plane, size) * np.float32(to_levels)
    levels = patches.mean(axis=(1, 2))
    usable = (levels > 2) & (levels < 250)
    if not usable.any():
        return SILENCE
    levels, energies = levels[usable], _energies(patches[usable])
    finest, fine = energies[:, _FINEST].mean(axis=1), energies[:, ~_FINEST & (FREQUENCY > 5)].mean(axis=1)
    groups = _flattest_by_level(levels, energies[:, ~_FINEST & (FREQUENCY > 2)].mean(axis=1))
    x, y, coarser = (np.array([np.median(values[group]) for group in groups]) for values in (levels, finest, fine))
    # Noise has a level spectrum. One that still falls towards the finest detail is partly texture.
    y = y * np.minimum(1, (y + 1e-6) / (coarser + 1e-6)) ** TEXTURE_POWER + _LEAST_VARIANCE
    typical = np.median(y)
    return Spectrum(np.full((PATCH, PATCH), typical, "f4"), np.interp(_LEVELS, x, y / typical).astype("f4"))


def residual_spectrum(mono: np.ndarray, error: np.ndarray, trust: np.ndarray, size: tuple[int, int]) -> Spectrum | None:
    """The noise in the luma error of matched pixels. The scene cancels there, so even blotchy noise shows as it is."""
    guides, errors = _patches(mono, size), _patches(error, size)
    levels = guides.mean(axis=(1, 2))
    usable = (_patches(trust, size).mean(axis=(1, 2)) > 0.8) & (levels < 250)
    if usable.sum() < 4:
        return None
    # Blur, aliasing and an imperfect match leave a share of the scene's finer detail in the error.
    levels, energies = levels[usable], _energies(errors[usable])
    leaked = _energies(guides[usable]) * LEAKED_DETAIL * (FREQUENCY / 8) ** 2
    energies *= (energies.mean(axis=(1, 2)) / (energies + leaked + 1e-6).mean(axis=(1, 2)))[:, None, None] ** 2
    groups = _flattest_by_level(levels, guides[usable].var(axis=(1, 2)))
    power = energies[:, FREQUENCY > 0].mean(axis=1) + _LEAST_VARIANCE
    x, y = (np.array([np.median(values[group]) for group in groups]) for values in (levels, power))
    flat = np.concatenate(groups)
    shape = (energies[flat] / power[flat, None, None]).mean(axis=0)
    by_band = np.bincount(FREQUENCY.flat, shape.flat) / np.bincount(FREQUENCY.flat)
    bands = np.clip(FREQUENCY, 2, 12)  # the lowest frequencies also hold differences in shading
    typical = np.median(y)
    variance = np.maximum(by_band[bands] * typical, _LEAST_VARIANCE)
    return Spectrum(variance.astype("f4"), np.interp(_LEVELS, x, y / typical).astype("f4"))
