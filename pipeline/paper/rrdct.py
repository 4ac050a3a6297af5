"""Randomised redundant DCT denoising (Fujita et al. 2015), for Poisson-Gaussian noise."""

import numpy as np

from pipeline.dct import FREQUENCY, forward, inverse
from pipeline.lanes import PATCH, add_to, greater, kernel, lesser, load_patch, total
from pipeline.noise import Spectrum
from pipeline.transfer import f32

THRESHOLD = 2.7  # standard deviations
_STEP = 3  # about a third of a patch
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])  # the 3-point DCT


def rrdct(levels: np.ndarray, noise: Spectrum) -> np.ndarray:
    """An HxWx3 image of levels whose channels each have `noise`, without it."""
    padded = np.pad(levels, ((PATCH, PATCH), (PATCH, PATCH), (0, 0)), "symmetric")
    planes = np.ascontiguousarray(np.moveaxis(padded @ _OPPONENT.T.astype(f32), 2, 0))
    variance = noise.by_level[np.clip(padded, 0, 255).astype(np.uint8)].mean(axis=2) * f32(noise.sigma**2)
    last = np.array(variance.shape) - PATCH
    lattice = np.mgrid[0 : last[0] + 1 : _STEP, 0 : last[1] + 1 : _STEP].reshape(2, -1).T
    corners = np.minimum(lattice + np.random.default_rng(0).integers(_STEP, size=lattice.shape), last)
    sums = np.zeros((4, *variance.shape), f32)
    _threshold(planes, variance, corners, (FREQUENCY > 0).astype(f32) * f32(THRESHOLD**2), sums)
    inside = sums[:, PATCH:-PATCH, PATCH:-PATCH]
    return np.moveaxis(inside[:3] / inside[3], 0, 2) @ _OPPONENT.astype(f32)


@kernel
def _threshold(
    planes: np.ndarray, variance: np.ndarray, corners: np.ndarray, limits: np.ndarray, sums: np.ndarray
) -> None:
    for y, x in corners:
        limit = load_patch(limits, 0, 0) * (total(load_patch(variance, y, x)) / PATCH**2)
        for plane in range(3):
            spectrum = forward(load_patch(planes[plane], y, x))
            kept = lesser(greater((spectrum * spectrum - limit) * f32(1e9), 0), 1)
            add_to(sums[plane], y, x, inverse(spectrum * kept))
        add_to(sums[3], y, x, limit * 0 + 1)
