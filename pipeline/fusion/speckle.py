"""Removes the fine noise of gap, u and v, with the mono frame as guide.

In each patch, a plane is a multiple of the mono frame's detail, plus what of the rest stands out of the noise.
"""

import numpy as np

from pipeline.fusion.overlap import FAINT_NOISE, WINDOW, patch_columns, patch_rows, subtract, tiling
from pipeline.kernels.access import add_patch, load_one, load_patch, store_patch
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32
from pipeline.kernels.lanes import PATCH, greater, total
from pipeline.kernels.patches import FREQUENCY, forward, inverse, mean_3x3
from pipeline.kernels.planes import BAND, BAND_ROWS, Buffers, bands, clear
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.presets import Effort
from pipeline.sensor.noise import Spectrum, at_level, at_patch
from pipeline.sensor.photometry import Photometry

# Pairs hold the values for sensors that agree, and for those that do not.
THRESHOLD = (12.0, 13.0)  # in noise variances: the energy of a coefficient that is halved
EDGE_ALLOWANCE = (0.2, 0.06)  # colour energy that is expected for each unit of the guide's, at the same frequency
SHADING = (0.3, 0.6)  # how far colour follows brightness where the guide is too even to tell
SLOPE_DAMPING = 12.0  # in noise variances: the guide's energy at which it tells half
MISREGISTRATION = 0.02  # the share of the guide's middle detail that aliasing and an imperfect match leave in the gap

_DETAIL, _SLIPS = (FREQUENCY > 0).astype(f32), (FREQUENCY**2 / 16 * MISREGISTRATION).astype(f32)


def remove_speckle(
    mono: np.ndarray,
    colors: np.ndarray,
    noise: Spectrum,
    lost: np.ndarray,
    photometry: Photometry,
    effort: Effort,
    buffers: Buffers,
) -> np.ndarray:
    """`lost` is the share of each frequency that the colour camera lacks. The gap is not to take it from the mono."""
    clean, precision = buffers("clean colours", (3, *mono.shape)), _DETAIL / noise.variance
    weights = tuple(photometry.between(*pair) for pair in (THRESHOLD, EDGE_ALLOWANCE, SHADING))
    patches = tiling(mono.shape[1], effort.stride, noise.coarse[1:].mean() < FAINT_NOISE**2)
    known, scratch = (precision, noise.by_level, lost, photometry.disagreement), (3, BAND_ROWS + PATCH, mono.shape[1])
    _shrink(bands(mono), mono, colors, noise.by_place, *known, weights, *patches, clean, scratch=scratch)
    return clean


@shared_kernel
def _shrink(
    work: Work,
    sums: Stack,
    mono: Plane,
    colors: Stack,
    by_place: Plane,
    precision: Stack,
    by_level: Line,
    lost: Plane,
    unlike: float,
    weights: Triple,
    stride: int,
    staggered: bool,
    coverage: Plane,
    clean: Stack,
) -> None:
    """The last rows of `sums` hold what the guide leaves of each plane's spectrum."""
    threshold, allowance, shading = weights
    for band in share(work):
        clear(sums)
        for y in patch_rows(band, stride, len(mono)):
            for x in patch_columns(y, mono.shape[1], stride, staggered):
                guide = forward(load_patch(mono, y, x))
                store_patch(guide, sums, 0, BAND_ROWS, PATCH)
                level = greater(load_one(sums, 0, BAND_ROWS, PATCH), 64)  # eight times the mean
                scale = at_level(by_level, level * f32(1 / PATCH)) * at_patch(by_place, y, x)
                guide *= load_patch(_DETAIL, 0, 0)
                doubt = (
                    mean_3x3(guide * guide)
                    * load_patch(_SLIPS, 0, 0)
                    * load_patch(precision, 0, 0, 0)
                    * (f32(1) / scale)
                    + 1
                )
                energy, leaning, given_back = guide * 0, f32(SLOPE_DAMPING) * scale, guide * load_patch(lost, 0, 0)
                for plane in range(3):
                    spectrum, sure = forward(load_patch(colors, plane, y, x)), load_patch(precision, plane, 0, 0)
                    store_patch(spectrum, sums, plane, BAND_ROWS, 0)
                    shade, weighted_guide = load_one(sums, plane, BAND_ROWS, 0) / level, guide * sure
                    if plane == 0:
                        given_back *= shade + f32(1)
                        spectrum += given_back
                    slope = (total(weighted_guide * spectrum) + leaning * shade * shading) / (
                        total(weighted_guide * guide) + leaning
                    )
                    rest = (spectrum - guide * slope) * load_patch(_DETAIL, 0, 0)
                    store_patch(rest, sums, plane, BAND_ROWS, 0)
                    energy += rest * rest * (sure if plane else sure * unlike / doubt)
                energy = (energy + mean_3x3(energy)) * (f32(0.5) / (f32(2) + unlike))
                energy = (energy + guide * guide * load_patch(precision, 1, 0, 0) * allowance) * (
                    f32(1) / (threshold * scale)
                )
                energy *= energy
                taken = 1 / (energy + 1)
                for plane in range(3):
                    rest = load_patch(sums, plane, BAND_ROWS, 0)
                    rest = rest * taken if plane else rest * doubt / (energy + doubt) - given_back
                    add_patch(inverse(rest) * load_patch(WINDOW, 0, 0), sums, plane, y - band * BAND + PATCH, x)
        subtract(colors, sums, band, coverage, clean)
