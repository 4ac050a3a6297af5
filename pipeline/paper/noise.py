"""Measures the noise of an encoded frame in the cosine spectra of a few hundred patches."""

import numpy as np

from pipeline.kernels.lanes import PATCH
from pipeline.kernels.patches import FREQUENCY
from pipeline.kernels.samples import flattest_by_level, middle, patches_of, spectra_of
from pipeline.sensor.curves import LEVELS

TEXTURE_POWER = 0.7  # how far a falling spectrum is taken for texture
LEAST_VARIANCE = 0.02  # squared levels; keeps quotients finite
_BAND = FREQUENCY.ravel()
_FINEST = _BAND >= 9  # scenes hold little here, and lenses pass less


def estimate_noise(plane: np.ndarray, ceiling: float, to_levels: float = 1) -> np.ndarray:
    """The variance at each of LEVELS, from the finest detail of the flattest unclipped patches."""
    spectra = spectra_of(patches_of(plane, plane.shape, 700)) * np.float32(to_levels)
    energies = np.square(spectra)
    finest = energies[:, _FINEST].mean(axis=1)
    usable = (spectra[:, 0] < 0.96 * PATCH * ceiling) & (finest > 1e-6)
    if usable.sum() < 4 or min(plane.shape) < PATCH:
        return np.full(len(LEVELS), LEAST_VARIANCE)
    levels, energies, finest = spectra[usable, 0] / PATCH, energies[usable], finest[usable]
    fine = energies[:, ~_FINEST & (_BAND > 5)].mean(axis=1)
    groups = flattest_by_level(levels, energies[:, ~_FINEST & (_BAND > 2)].mean(axis=1))
    x, y, coarser = (np.array([middle(values[group]) for group in groups]) for values in (levels, finest, fine))
    # Noise has a level spectrum. One that still falls towards the finest detail is partly texture.
    y = y * np.minimum(1, (y + 1e-6) / (coarser + 1e-6)) ** TEXTURE_POWER
    return np.maximum(np.interp(LEVELS, x, y), LEAST_VARIANCE)
