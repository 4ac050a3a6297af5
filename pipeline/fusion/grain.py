"""Removes the mono frame's noise by shrinking the cosine spectra of overlapping patches."""

import numpy as np

from pipeline.fusion.overlap import FAINT_NOISE, WINDOW, patch_columns, patch_rows, tiling
from pipeline.kernels.access import add_patch, load, load_one, load_patch, store
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32
from pipeline.kernels.lanes import PATCH, RUN, greater, lesser, run_of
from pipeline.kernels.patches import FREQUENCY, forward, inverse, mean_3x3
from pipeline.kernels.planes import BAND, BAND_ROWS, Buffers, bands, clear
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.presets import Effort
from pipeline.sensor.noise import Spectrum, at_level, at_patch

THRESHOLD = 6.0  # in noise variances: the energy of a coefficient that is halved
POOLING = 0.7  # the share of that energy that is taken from the neighbouring frequencies
PILOT_THRESHOLD = 1.3  # the same, for the energy in a first result
SKEW = 25.0  # noise beyond the usual reaches the steep foot of the curve as it nears its level, and makes specks
SEAMLESS = 1.5  # times the noise that does not show: with less, `live` lets its patches abut
_VIEWED_PIXELS = 4.5e5  # here one level of noise is left in. A larger frame shows it less, and takes longer to clean

_DETAIL = (FREQUENCY > 0).astype(f32)
_NO_PILOT = np.zeros((0, 0), f32)


def remove_grain(
    mono: np.ndarray, noise: Spectrum, effort: Effort, buffers: Buffers, *, overwrite: bool = False
) -> np.ndarray:
    """Where the effort asks for it, the result is the pilot of a second pass with Wiener's filter.

    `overwrite` lets it change `mono`, which saves a pass where patches abut.
    """
    pilot, shape, variances = _NO_PILOT, (1, *mono.shape), noise.by_level * noise.coarse[0]
    patches = tiling(shape[2], effort.stride, noise.coarse[0] < FAINT_NOISE**2)
    unseen = min(effort.unseen_noise, mono.size / _VIEWED_PIXELS)
    if not effort.refine and noise.coarse[0] < (SEAMLESS * unseen) ** 2:
        patches = tiling(shape[2], PATCH, False)
    for name in ("pilot mono", "clean mono")[: 1 + effort.refine]:
        in_place = overwrite and patches.stride == PATCH
        clean = mono[None] if in_place else buffers(name, shape)
        _shrink(
            bands(clean),
            mono[None],
            noise.by_place,
            pilot,
            variances,
            noise.coarse[0] / noise.variance[0],
            unseen**2,
            *patches,
            in_place,
            clean,
            scratch=(1, BAND_ROWS + 1, shape[2]),
        )
        pilot = clean[0]
    return pilot


@shared_kernel
def _shrink(
    work: Work,
    sums: Stack,
    mono: Stack,
    by_place: Plane,
    pilot: Plane,
    variances: Line,
    whitening: Plane,
    unseen: float,
    stride: int,
    staggered: bool,
    coverage: Plane,
    in_place: bool,
    clean: Stack,
) -> None:
    """A patch with a variance under `unseen` is left alone. The last row of `sums` marks the runs that others touch."""
    clear(sums)
    for band in share(work):
        for y in patch_rows(band, stride, mono.shape[1]):
            for x in patch_columns(y, mono.shape[2], stride, staggered):
                level = load_one(mono, 0, y + 2, x + 2) + load_one(mono, 0, y + 2, x + 5)
                level = (level + load_one(mono, 0, y + 5, x + 2) + load_one(mono, 0, y + 5, x + 5)) * f32(0.25)
                usual = at_level(variances, level)
                noise = usual * at_patch(by_place, y, x)
                if noise < unseen:
                    continue
                skew = f32(SKEW) * greater(noise - usual, 0) / (level * level + f32(1))
                noise *= lesser(f32(1) + skew * skew, 4)
                spectrum = forward(load_patch(mono, 0, y, x)) * load_patch(_DETAIL, 0, 0)
                if len(pilot):
                    energy = forward(load_patch(pilot, y, x))
                    energy, noise = energy * energy * load_patch(whitening, 0, 0), noise * f32(PILOT_THRESHOLD)
                else:
                    energy = spectrum * spectrum * load_patch(whitening, 0, 0)
                    energy = energy * (1 / POOLING - 1) + mean_3x3(energy)
                    energy, noise = energy * energy, (noise * f32(THRESHOLD / POOLING)) ** 2
                taken = inverse(spectrum / (energy + noise)) * noise
                add_patch(taken * load_patch(WINDOW, 0, 0), sums, 0, y - band * BAND + PATCH, x)
                sums[0, BAND_ROWS, x // RUN * RUN] = sums[0, BAND_ROWS, (x + PATCH - 1) // RUN * RUN] = 1
        for y in range(band * BAND, lesser(band * BAND + BAND, mono.shape[1])):
            row = y % PATCH + PATCH * ((y >= PATCH) + (y >= mono.shape[1] - PATCH))
            for x in range(0, mono.shape[2], RUN):
                if load_one(sums, 0, BAND_ROWS, x):
                    noisy = load(sums, 0, y - band * BAND + PATCH, x) * load(coverage, row, x)
                    store(load(mono, 0, y, x) - noisy, clean, 0, y, x)
                elif not in_place:
                    store(load(mono, 0, y, x), clean, 0, y, x)
        for x in range(0, mono.shape[2], RUN):
            for y in range(BAND_ROWS + 1 if sums[0, BAND_ROWS, x] else 0):
                store(run_of(0), sums, 0, y, x)
