"""Randomised redundant DCT denoising (Fujita et al. 2015), for Poisson-Gaussian noise."""

import numpy as np

from pipeline.kernels.access import add_patch, load_patch
from pipeline.kernels.compiler import Indices, Plane, Stack, f32, kernel
from pipeline.kernels.lanes import PATCH, if_above, total
from pipeline.kernels.patches import FREQUENCY, forward, inverse
from pipeline.sensor.curves import LEVELS

THRESHOLD = 2.7  # standard deviations
_STEP = 3  # about a third of a patch
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])  # the 3-point DCT


def rrdct(levels: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """An HxWx3 image of levels without its noise, which has `variances` at LEVELS."""
    padded = np.pad(levels, ((PATCH, PATCH), (PATCH, PATCH), (0, 0)), "symmetric")
    planes = np.ascontiguousarray(np.moveaxis(padded @ _OPPONENT.T.astype(f32), 2, 0))
    variance = variances.astype(f32)[np.clip(padded, 0, LEVELS[-1]).astype(int) // 2].mean(axis=2)
    last = np.array(variance.shape) - PATCH
    lattice = np.mgrid[0 : last[0] + 1 : _STEP, 0 : last[1] + 1 : _STEP].reshape(2, -1).T
    corners = np.minimum(lattice + np.random.default_rng(0).integers(_STEP, size=lattice.shape), last)
    sums = np.zeros((4, *variance.shape), f32)
    _threshold(
        planes, variance, np.ascontiguousarray(corners, np.int64), (FREQUENCY > 0).astype(f32) * f32(THRESHOLD**2), sums
    )
    inside = sums[:, PATCH:-PATCH, PATCH:-PATCH]
    return np.moveaxis(inside[:3] / inside[3], 0, 2) @ _OPPONENT.astype(f32)


@kernel
def _threshold(planes: Stack, variance: Plane, corners: Indices, limits: Plane, sums: Stack) -> None:
    for index in range(len(corners)):
        y, x = corners[index, 0], corners[index, 1]
        limit = load_patch(limits, 0, 0) * (total(load_patch(variance, y, x)) / PATCH**2)
        for plane in range(3):
            spectrum = forward(load_patch(planes, plane, y, x))
            add_patch(inverse(if_above(spectrum * spectrum, limit, spectrum, 0)), sums, plane, y, x)
        add_patch(limit * 0 + 1, sums, 3, y, x)
