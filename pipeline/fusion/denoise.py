"""Removes the mono frame's fine noise by shrinking the cosine spectra of overlapping patches."""

from functools import lru_cache

import numpy as np

from pipeline.kernels.access import add_patch, load, load_one, load_patch, store
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, RUN, greater, lesser
from pipeline.kernels.patches import FREQUENCY, forward, inverse, mean_3x3
from pipeline.kernels.planes import BAND, BAND_ROWS, TILE, Buffers, Image, bands, clear, taper
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.tuning import Tuning

WINDOW, _DETAIL, _NO_PILOT = taper(2.5), (FREQUENCY > 0).astype(f32), np.zeros((0, 0), f32)


def denoise(mono: Image, tuning: Tuning, buffers: Buffers) -> np.ndarray:
    """If the tuning `is_thorough`, the result is the pilot of a second pass with Wiener's filter."""
    pilot, shape = _NO_PILOT, mono.values.shape
    stagger = tuning.patch_stride_px * (mono.values.size > 2 * tuning.viewed_pixels)
    tiling = tuning.patch_stride_px, stagger, _coverage(shape[1], tuning.patch_stride_px, stagger)
    unseen = min(tuning.unseen_levels, mono.values.size / tuning.viewed_pixels) ** 2
    for name, variances in (("pilot", tuning.shrink_variances), ("clean", tuning.wiener_variances)):
        clean, limits = buffers(f"{name} mono", shape), (unseen, variances, tuning.shrink_pooling)
        _shrink(bands(clean), *mono, pilot, limits, *tiling, clean, scratch=(1, BAND_ROWS, shape[1]))
        if not tuning.is_thorough:
            break
        pilot = clean
    return clean


@lru_cache
def _coverage(width: int, stride: int, stagger: int) -> np.ndarray:
    """One over the sum of the windows, in the first 8 rows, any 8 between, and the last 8."""
    sums = np.zeros((3 * PATCH, width), f32)
    for y in range(0, 2 * PATCH + 1, stride):
        for x in _columns.py_func(y, width, stride + stagger, stagger):
            sums[y : y + PATCH, x : x + PATCH] += WINDOW
    return 1 / sums


@formula
def _columns(y: int, width: int, step: int, stagger: int) -> range:
    """With a `stagger`, each row has every second patch only, like a wall of bricks."""
    return range(y % step if stagger else 0, width - PATCH + 1, step)


@shared_kernel
def _shrink(
    work: Work,
    sums: Stack,
    mono: Plane,
    variance: Plane,
    pilot: Plane,
    limits: tuple[float, float, float],
    stride: int,
    stagger: int,
    coverage: Plane,
    clean: Plane,
) -> None:
    """Takes the share noise / (energy + noise) out of each coefficient. Without a pilot, both are squared."""
    (unseen, variances, pooling), height = limits, len(mono)
    for band in share(work):
        clear(sums)
        top = band * BAND
        for y in range(greater(top - PATCH + stride, 0), lesser(top + BAND, height - PATCH + 1), stride):
            above, below = (y + 1) // TILE, (y + PATCH - 2) // TILE
            for x in _columns(y, mono.shape[1], stride + stagger, stagger):
                left, right = (x + 1) // TILE, (x + PATCH - 2) // TILE
                noise = load_one(variance, above, left) + load_one(variance, above, right)
                noise = (noise + load_one(variance, below, left) + load_one(variance, below, right)) * f32(0.25)
                if noise <= unseen:
                    continue
                spectrum, noise = forward(load_patch(mono, y, x)) * load_patch(_DETAIL, 0, 0), noise * variances
                if len(pilot):
                    energy = forward(load_patch(pilot, y, x))
                    energy *= energy
                else:
                    energy = spectrum * spectrum * (f32(1) - pooling) + mean_3x3(spectrum * spectrum) * pooling
                    energy, noise = energy * energy, noise * noise
                taken = inverse(spectrum / (energy + noise)) * noise
                add_patch(taken * load_patch(WINDOW, 0, 0), sums, 0, y - top + PATCH, x)
        for y in range(top, lesser(top + BAND, height)):
            row = y % PATCH + PATCH * ((y >= PATCH) + (y >= height - PATCH))
            for x in range(0, mono.shape[1], RUN):
                store(load(mono, y, x) - load(sums, 0, y - top + PATCH, x) * load(coverage, row, x), clean, y, x)
