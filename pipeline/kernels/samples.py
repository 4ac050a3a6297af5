"""An even sample of a plane's patches, and their cosine spectra, for the estimators."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from pipeline.kernels.access import load_patch, store_patch
from pipeline.kernels.compiler import Stack, f32, kernel
from pipeline.kernels.lanes import PATCH
from pipeline.kernels.patches import forward

SAMPLES, LEAST_SAMPLES = 600, 30  # that an estimator usually takes, and without which it does nothing
PLAIN_SIGMAS = 4.0  # a departure that noise does not feign
_FLAT_SHARE = 0.25


def _lattice(size: tuple[int, ...], count: int) -> tuple[int, tuple[int, int]]:
    height, width = max(size[0], PATCH), max(size[1], PATCH)
    step = max(PATCH // 2, int((height * width / count) ** 0.5))
    return step, ((height - PATCH) // step + 1, (width - PATCH) // step + 1)


def patches_of(plane: np.ndarray, size: tuple[int, ...], count: int) -> np.ndarray:
    """About `count` x 8 x 8, from the top left `size` of a plane."""
    if plane.shape[0] < PATCH or plane.shape[1] < PATCH:
        plane = np.pad(plane, (0, PATCH), "symmetric")
    (step, grid), (down, right) = _lattice(size, count), plane.strides
    return as_strided(plane, (*grid, PATCH, PATCH), (down * step, right * step, down, right)).reshape(-1, PATCH, PATCH)


def patch_centres(size: tuple[int, ...], count: int) -> np.ndarray:
    """The rows, then the columns, of those patches."""
    step, grid = _lattice(size, count)
    return np.indices(grid).reshape(2, -1) * step + PATCH // 2


def spectra_of(patches: np.ndarray) -> np.ndarray:
    """N x 64. The first coefficient is 8 times the mean."""
    spectra = np.array(patches, f32, order="C")
    _transform(spectra)
    return spectra.reshape(-1, PATCH * PATCH)


def flattest_by_level(levels: np.ndarray, roughness: np.ndarray, most: int = 6) -> list[np.ndarray]:
    """The indices of the flattest patches in each part of the range of brightness."""
    groups = np.array_split(np.argsort(levels), max(1, min(most, len(levels) // 60)))
    return [group[np.argsort(roughness[group])[: int(len(group) * _FLAT_SHARE) + 1]] for group in groups]


def middle(values: np.ndarray, share: float = 0.5) -> float:
    """A median or another quantile, in a tenth of NumPy's time."""
    rank = min(int(values.size * share), values.size - 1)
    (ranked := values.flatten()).partition(rank)
    return float(ranked[rank])


@kernel
def _transform(patches: Stack) -> None:
    for index in range(len(patches)):
        store_patch(forward(load_patch(patches, index, 0, 0)), patches, index, 0, 0)
