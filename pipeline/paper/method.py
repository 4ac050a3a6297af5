"""The paper's stages, joined. Lightness is CIELAB L*, on the scale 0..255."""

import cv2
import numpy as np

from pipeline.geometry.warp import Warp
from pipeline.kernels.compiler import f32
from pipeline.kernels.samples import middle, patches_of, spectra_of
from pipeline.options import Options
from pipeline.paper.blocks import Candidates, gather_candidates
from pipeline.paper.jnd import jnd
from pipeline.paper.levin import propagate_hints
from pipeline.paper.noise import LEAST_VARIANCE, estimate_noise
from pipeline.paper.rrdct import rrdct
from pipeline.paper.sampling import sample_patches
from pipeline.paper.seeds import plant_seeds
from pipeline.rendering.pictures import stage_pictures
from pipeline.sensor.curves import LEVELS, decode, encode
from pipeline.sensor.light import halved
from pipeline.sensor.photometry import KNOWN_RESPONSES

_CLEAN_SIGMA = 2.0  # levels; a colour frame with less noise is not denoised
_XYZ_FROM_RGB = np.array([[0.412453, 0.357580, 0.180423], KNOWN_RESPONSES[0], [0.019334, 0.119193, 0.950227]])
_RELATIVE_XYZ = (_XYZ_FROM_RGB / _XYZ_FROM_RGB.sum(axis=1, keepdims=True)).astype(f32)
_LAB_FROM_ROOTS = np.array([[0, 116 * 2.55, 0], [500, -500, 0], [0, 200, -200]], f32)
_LAB_OFFSET = np.array([16 * 2.55, 0, 0], f32)
_KNEE = 6 / 29


def to_lab(light: np.ndarray) -> np.ndarray:
    xyz = light @ _RELATIVE_XYZ.T
    return np.where(xyz > _KNEE**3, np.cbrt(xyz), xyz / (3 * _KNEE**2) + 4 / 29) @ _LAB_FROM_ROOTS.T - _LAB_OFFSET


def _to_rgb(lightness: np.ndarray, chroma: np.ndarray) -> np.ndarray:
    roots = (np.dstack([lightness, chroma]) + _LAB_OFFSET) @ np.linalg.inv(_LAB_FROM_ROOTS).T
    xyz = np.where(roots > _KNEE, roots**3, (roots - 4 / 29) * 3 * _KNEE**2)
    return encode(np.clip(xyz @ np.linalg.inv(_RELATIVE_XYZ).T, 0, 1))


def _warped(levels: np.ndarray, warp: Warp) -> tuple[np.ndarray, np.ndarray]:
    """The colour frame on the warp's canvas, and where that is real."""
    levels = halved(levels, warp.halvings)
    x, y = warp.dense_map()
    seen = (x > -1) & (x < levels.shape[1]) & (y > -1) & (y < len(levels))
    return cv2.remap(levels, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE), seen


def first_estimate(
    mono: np.ndarray, color: np.ndarray, warp: Warp, gain: float, options: Options
) -> tuple[np.ndarray, Candidates]:
    """The mono frame's lightness, and its colour candidates. Both frames are float32 sRGB in 0..1."""
    levels = color * f32(255)
    variances = estimate_noise(levels[..., 1], 260)
    typical = middle(spectra_of(patches_of(levels[..., 1], levels.shape, 700))[:, 0]) / 8
    if given := options.color_noise:
        variances, typical = np.maximum(given.alpha * LEVELS * 255 + given.variance * 255**2, LEAST_VARIANCE), 128
    if options.denoise and np.interp(typical, LEVELS, variances) > _CLEAN_SIGMA**2:
        levels = rrdct(levels, variances)
    warped, seen = _warped(levels, warp)
    lab = to_lab(np.clip(decode(warped / f32(255)) * f32(gain), 0, 1))
    lightness = to_lab(np.repeat(decode(mono)[..., None], 3, axis=2))[..., 0].copy()
    corners = sample_patches(lightness.shape, options.candidates, options.sampling)
    candidates = gather_candidates(
        lightness, lab, seen, jnd(lightness), corners, shifts=warp.shifts, local_gain=options.local_gain
    )
    return lightness, candidates


def colorize(
    mono: np.ndarray, color: np.ndarray, warp: Warp, gain: float, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """The restored frame, and where it was scribbled (1) rather than propagated (0)."""
    lightness, found = first_estimate(mono, color, warp, gain, options)
    # Irregular sampling gives a pixel more or fewer than N candidates; it needs the same share of them.
    valid = (found.votes > 0) & (
        found.similar * np.int32(options.candidates) >= found.votes * np.int32(options.valid_matches)
    )
    scribbled, chroma = valid & ~found.ambiguous, found.chroma.copy()
    seeds = plant_seeds(lightness, chroma, scribbled)
    if options.on_stage:
        pictures = (np.rint(255 * _to_rgb(lightness, planes)).astype(np.uint8) for planes in (found.chroma, chroma))
        for name, picture in stage_pictures(*pictures, occluded=~valid, ambiguous=valid & found.ambiguous, seeds=seeds):
            options.on_stage(name, picture)
    return _to_rgb(lightness, propagate_hints(lightness, chroma, scribbled | seeds)), scribbled.astype(f32)
