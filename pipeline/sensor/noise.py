"""Measures noise in the cosine spectra of a few hundred patches of levels."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.compiler import f32, formula
from pipeline.kernels.lanes import PATCH, clamp
from pipeline.kernels.patches import FREQUENCY
from pipeline.kernels.samples import flattest_by_level, middle, patches_of, spectra_of

TEXTURE_POWER = 0.7  # how far a falling spectrum is taken for texture
LEAKED_DETAIL = 0.5  # of the mono frame's detail, what may show in the colours
NOISE_DOUBT = 0.5  # the share of the noise that may pass for detail
FALSE_DETAIL = 0.25  # the least share of the mono frame's detail that the scene has too
SLACK = 1.1  # a loss of detail smaller than this is ignored
LEVELS = np.arange(256) * 2.0 + 1  # at which `Spectrum.by_level` is tabled
_SAMPLES = 700
_BAND = FREQUENCY.ravel()
_FINEST = _BAND >= 9  # scenes hold little here, and lenses pass less
_LEAST_VARIANCE = 0.02  # squared levels; keeps quotients finite


class Spectrum(NamedTuple):
    """Noise in squared levels: `variance` for each cosine coefficient, times `by_level` for the patch's brightness."""

    variance: np.ndarray  # planes x 8 x 8
    by_level: np.ndarray

    @property
    def sigmas(self) -> np.ndarray:
        """Of a pixel of each plane, at the picture's typical brightness."""
        return np.sqrt(self.variance.mean(axis=(1, 2)))

    @property
    def coarse(self) -> np.ndarray:
        """Each plane's variance at the low frequencies, which is what sums over pixels are left with."""
        return self.variance[:, 1, 1]

    @classmethod
    def white(cls, variances: np.ndarray, level: float, planes: int = 1) -> "Spectrum":
        """From squared levels at each of LEVELS. `by_level` is 1 at `level`, the picture's typical brightness."""
        by_level = np.maximum(variances, _LEAST_VARIANCE)
        typical = np.interp(level, LEVELS, by_level)
        return cls(np.full((planes, PATCH, PATCH), typical, f32), (by_level / typical).astype(f32))

    def towards(self, other: "Spectrum", share: float) -> "Spectrum":
        return Spectrum(*(mine + (theirs - mine) * f32(share) for mine, theirs in zip(self, other, strict=True)))


@formula
def at_level(by_level: np.ndarray, level: float) -> float:
    return by_level[clamp(int(level) >> 1, 0, 255)]


def estimate_noise(plane: np.ndarray, size: tuple[int, ...], ceiling: float = np.inf, to_levels: float = 1) -> Spectrum:
    """White noise of a plane of levels, from the finest detail of its flattest unclipped patches."""
    spectra = spectra_of(patches_of(plane, size, _SAMPLES)) * f32(to_levels)
    energies = np.square(spectra)
    finest = energies[:, _FINEST].mean(axis=1)
    usable = (spectra[:, 0] < 0.96 * PATCH * ceiling) & (finest > 1e-6)
    if usable.sum() < 4 or min(size[:2]) < PATCH:
        return Spectrum.white(LEVELS * 0, 0)
    levels, energies, finest = spectra[usable, 0] / PATCH, energies[usable], finest[usable]
    fine = energies[:, ~_FINEST & (_BAND > 5)].mean(axis=1)
    groups = flattest_by_level(levels, energies[:, ~_FINEST & (_BAND > 2)].mean(axis=1))
    x, y, coarser = (np.array([middle(values[group]) for group in groups]) for values in (levels, finest, fine))
    # Noise has a level spectrum. One that still falls towards the finest detail is partly texture.
    y = y * np.minimum(1, (y + 1e-6) / (coarser + 1e-6)) ** TEXTURE_POWER
    return Spectrum.white(np.interp(LEVELS, x, y), middle(levels))


def color_noise(mono: np.ndarray, colors: np.ndarray, gap_leak: float) -> Spectrum | None:
    """The noise of gap, u and v, from the spectra of matched patches: N x 64 of the mono frame, and 3 x N x 64.

    Where the mono frame is even, the scene's colour is too, so even blotchy noise shows as it is. `gap_leak` is
    LEAKED_DETAIL for the gap, in which the scene cancels as far as the sensors agree.
    """
    if len(mono) < 4:
        return None
    levels, detail = mono[:, 0] / PATCH, np.square(mono[:, 1:]).mean(axis=1)
    groups = flattest_by_level(levels, detail)
    flat = np.concatenate(groups)
    energies = np.square(colors[:, flat])
    # A scene with no even patch leaves a share of its detail in the colours.
    power = energies[..., 1:].mean(axis=2) + _LEAST_VARIANCE
    shapes = (energies / power[..., None]).mean(axis=1)
    power *= (power / (power + np.array([[gap_leak], [LEAKED_DETAIL], [LEAKED_DETAIL]]) * detail[flat])) ** 2
    parts = np.split(power, np.cumsum([len(group) for group in groups])[:-1], axis=1)
    by_group = np.array([[middle(own) for own in part] for part in parts]) + _LEAST_VARIANCE
    relative = by_group[:, 1:].sum(axis=1) / middle(by_group[:, 1:].sum(axis=1))
    typical = [middle(own / relative) for own in by_group.T]
    by_band = np.array([np.bincount(_BAND, shape) / np.bincount(_BAND) for shape in shapes])
    variance = by_band[:, np.clip(FREQUENCY, 2, 12)] * np.array(typical)[:, None, None]  # the lowest also hold shading
    by_level = np.interp(LEVELS, [middle(levels[group]) for group in groups], relative)
    return Spectrum(np.maximum(variance, _LEAST_VARIANCE).astype(f32, order="C"), by_level.astype(f32))


def lost_detail(mono: np.ndarray, gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """For each frequency, the share of the mono frame's detail that a softer colour camera lacks.

    From the spectra (N x 64) of matched patches, and the gap's noise. Detail that only the mono sensor sees, as in
    infrared, is not lost: the colour's detail would then explain no more of it than its own size.
    """
    scale = np.maximum(mono[:, :1], 64) / np.maximum(mono[:, :1] + gap[:, :1], 64)
    luma, weights = (mono + gap) * scale, 1 / (np.square(mono[:, 1:]).mean(axis=1, keepdims=True) + 30)
    own, shared, whole, noise = (
        np.bincount(np.minimum(_BAND, 9), (weights * product).sum(axis=0))
        for product in (luma * luma, luma * mono, mono * mono, scale * scale * variance.ravel())
    )
    passed = (np.maximum(own - noise, 0) + NOISE_DOUBT * noise) / (
        np.maximum(shared, FALSE_DETAIL * whole) + NOISE_DOUBT * noise + 1e-9
    )
    kept = np.minimum.accumulate(np.minimum(passed[1:] * SLACK / np.clip(passed[1], 0.8, 1), 1))
    return (1 - np.append(1, kept))[np.minimum(FREQUENCY, 9)].astype(f32)
