"""Shrinks the cosine spectra of overlapping patches: the mono frame on its own, and chroma with the mono as guide."""

from functools import lru_cache

import numpy as np
from numba import prange

from pipeline.dct import FREQUENCY, forward, inverse
from pipeline.lanes import PATCH, add_to, formula, load_patch, mean_3x3, parallel_kernel, signed, total
from pipeline.noise import Spectrum
from pipeline.planes import Buffers, band_rows, band_turns, pyramid, taper
from pipeline.transfer import f32
from pipeline.upsample import add_doubled

MONO_THRESHOLD = 5.8  # in noise variances: the energy of a coefficient that is halved
MONO_POOLING = 0.5  # the share of that energy that is taken from the neighbouring frequencies
CHROMA_THRESHOLD = 7.5
CHROMA_POOLING = 0.5
EDGE_ALLOWANCE = 0.38  # chroma energy that is expected for each unit of the guide's, at the same frequency
SLOPE_DAMPING = 20.0  # in noise variances: guide energy under this gives no slope
COARSE_NOISE = 0.059  # what is left at half resolution, of the low frequencies' noise variance
TAPER_PX = 2.5

_DETAIL = (FREQUENCY > 0).astype(f32)


def denoise_mono(mono: np.ndarray, noise: Spectrum, frames: np.ndarray, *, stride: int, buffers: Buffers) -> np.ndarray:
    """`frames` is the number of frames already averaged into each pixel. `stride` is 2 or 4."""
    sums, clean = buffers("mono sums", (1, *mono.shape)), buffers("clean mono", (1, *mono.shape))
    variance = noise.variance * _DETAIL * f32(MONO_THRESHOLD)
    _shrink_mono(mono, frames, variance, noise.by_level, MONO_POOLING, stride, taper(TAPER_PX), sums[0])
    _normalise(sums, _coverage(mono.shape[0], stride), _coverage(mono.shape[1], stride), clean)
    return clean[0]


def denoise_chroma(
    mono: np.ndarray, chroma: np.ndarray, noise: Spectrum, frames: np.ndarray, *, stride: int, buffers: Buffers
) -> np.ndarray:
    """In each patch, chroma is a multiple of the mono frame's detail, plus what of the rest stands out of the noise."""

    def shrink(name: str, guide: np.ndarray, planes: np.ndarray, variance: np.ndarray, step: int) -> np.ndarray:
        sums, clean = buffers(f"{name} sums", planes.shape), buffers(f"clean {name}", planes.shape)
        weights = tuple(map(f32, (CHROMA_THRESHOLD, CHROMA_POOLING, EDGE_ALLOWANCE, SLOPE_DAMPING)))
        _shrink_chroma(
            guide, planes, frames, step, variance, noise.by_level, _DETAIL, weights, stride, taper(TAPER_PX), sums
        )
        _normalise(sums, _coverage(guide.shape[0], stride), _coverage(guide.shape[1], stride), clean)
        return clean

    fine = shrink("chroma", mono, chroma, noise.variance, 1)
    guide, coarse = pyramid(mono[None], 1, buffers, "guide")[1][0], pyramid(fine, 1, buffers, "coarse")[1]
    blotches = np.full_like(noise.variance, COARSE_NOISE * noise.variance[1, 1])
    change = shrink("coarse chroma", guide, coarse, blotches, 2)
    change -= coarse
    add_doubled(change, fine)
    return fine


@lru_cache
def _coverage(length: int, stride: int) -> np.ndarray:
    """One over the sum of the windows along one axis."""
    starts = np.zeros(length - PATCH + 1)
    starts[::stride] = 1
    return (1 / np.convolve(starts, taper(TAPER_PX).sum(axis=0))).astype(f32)


@formula
def _noise_scale(by_level: np.ndarray, level: float, frames: np.ndarray, y: int, x: int) -> float:
    count = frames[min(y, frames.shape[0] - 1), min(x, frames.shape[1] - 1)]
    return by_level[min(max(int(level), 0), 255)] / max(count, f32(1))


@parallel_kernel
def _shrink_mono(
    mono: np.ndarray,
    frames: np.ndarray,
    variance: np.ndarray,
    by_level: np.ndarray,
    pooling: float,
    stride: int,
    window: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows = (mono.shape[0] - PATCH) // stride + 1
    for phase in range(2):
        for turn in prange(band_turns(rows)):
            for row in band_rows(phase, signed(turn), rows):
                y = row * stride
                for x in range(0, mono.shape[1] - PATCH + 1, stride):
                    patch = load_patch(mono, y, x)
                    level = total(patch) * f32(1 / PATCH**2)
                    spectrum = forward(patch - level)
                    noise = load_patch(variance, 0, 0) * _noise_scale(by_level, level, frames, y + 4, x + 4)
                    energy = spectrum * spectrum
                    energy += (mean_3x3(energy) - energy) * f32(pooling)
                    energy *= energy
                    kept = spectrum * energy / (energy + noise * noise + f32(1e-9))
                    add_to(sums, y, x, (inverse(kept) + level) * load_patch(window, 0, 0))


@parallel_kernel
def _shrink_chroma(
    mono: np.ndarray,
    chroma: np.ndarray,
    frames: np.ndarray,
    step: int,
    variance: np.ndarray,
    by_level: np.ndarray,
    detail: np.ndarray,
    weights: tuple,
    stride: int,
    window: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows = (mono.shape[0] - PATCH) // stride + 1
    threshold, pooling, allowance, damping = weights
    for phase in range(2):
        for turn in prange(band_turns(rows)):
            all_u, all_v, sum_u, sum_v = chroma[0], chroma[1], sums[0], sums[1]
            precision = load_patch(detail, 0, 0) / load_patch(variance, 0, 0)
            for row in band_rows(phase, signed(turn), rows):
                y = row * stride
                for x in range(0, mono.shape[1] - PATCH + 1, stride):
                    patch = load_patch(mono, y, x)
                    level = total(patch) * f32(1 / PATCH**2)
                    scale = _noise_scale(by_level, level, frames, (y + 4) * step, (x + 4) * step)
                    guide, u, v = (
                        forward(patch - level),
                        forward(load_patch(all_u, y, x)),
                        forward(load_patch(all_v, y, x)),
                    )
                    lever = guide * precision
                    spread = f32(1) / (total(lever * guide) + damping * scale)
                    rest_u, rest_v = u - guide * (total(lever * u) * spread), v - guide * (total(lever * v) * spread)
                    energy = (rest_u * rest_u + rest_v * rest_v) * precision * f32(0.5)
                    energy += (mean_3x3(energy) - energy) * pooling + lever * guide * allowance
                    energy *= f32(1) / (threshold * scale)
                    removed = load_patch(detail, 0, 0) / (energy * energy + 1)
                    add_to(sum_u, y, x, inverse(u - rest_u * removed) * load_patch(window, 0, 0))
                    add_to(sum_v, y, x, inverse(v - rest_v * removed) * load_patch(window, 0, 0))


@parallel_kernel
def _normalise(sums: np.ndarray, by_row: np.ndarray, by_column: np.ndarray, means: np.ndarray) -> None:
    """Also clears the sums for the next frame."""
    for y in prange(sums.shape[1]):
        for plane in range(sums.shape[0]):
            source, row, share = sums[plane, y], means[plane, y], by_row[y]
            for x in range(row.size):
                row[x] = source[x] * by_column[x] * share
                source[x] = 0
