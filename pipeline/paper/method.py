"""The paper's stages, joined. Lightness is CIELAB L*, on the scale 0..255."""

import cv2
import numpy as np

from pipeline.geometry.warp import Warp
from pipeline.noise import Spectrum, estimate_noise, level_variances
from pipeline.options import Options
from pipeline.paper.blocks import Candidates, gather_candidates
from pipeline.paper.jnd import jnd
from pipeline.paper.levin import propagate_hints
from pipeline.paper.rrdct import rrdct
from pipeline.paper.sampling import sample_patches
from pipeline.paper.seeds import plant_seeds
from pipeline.photometry import KNOWN_RESPONSES
from pipeline.pictures import stage_pictures
from pipeline.transfer import decode, encode, f32, full_scale

_CLEAN_SIGMA = 2.0  # levels; a colour frame with less noise is not denoised
_XYZ_FROM_RGB = np.array([[0.412453, 0.357580, 0.180423], KNOWN_RESPONSES[0], [0.019334, 0.119193, 0.950227]])
_RELATIVE_XYZ = (_XYZ_FROM_RGB / _XYZ_FROM_RGB.sum(axis=1, keepdims=True)).astype(f32)
_LAB_FROM_ROOTS = np.array([[0, 116 * 2.55, 0], [500, -500, 0], [0, 200, -200]], f32)
_LAB_OFFSET = np.array([16 * 2.55, 0, 0], f32)
_KNEE = 6 / 29


def to_lab(light: np.ndarray) -> np.ndarray:
    xyz = light @ _RELATIVE_XYZ.T
    return np.where(xyz > _KNEE**3, np.cbrt(xyz), xyz / (3 * _KNEE**2) + 4 / 29) @ _LAB_FROM_ROOTS.T - _LAB_OFFSET


def _to_rgb(lightness: np.ndarray, chroma: np.ndarray, dtype: np.dtype) -> np.ndarray:
    roots = (np.dstack([lightness, chroma]) + _LAB_OFFSET) @ np.linalg.inv(_LAB_FROM_ROOTS).T
    xyz = np.where(roots > _KNEE, roots**3, (roots - 4 / 29) * 3 * _KNEE**2)
    rgb = encode(np.clip(xyz @ np.linalg.inv(_RELATIVE_XYZ).T, 0, 1))
    return (rgb if dtype.kind == "f" else np.rint(rgb * np.iinfo(dtype).max)).astype(dtype)


def first_estimate(
    mono: np.ndarray, color: np.ndarray, warp: Warp, gain: float, options: Options
) -> tuple[np.ndarray, Candidates]:
    """The mono frame's lightness, and its colour candidates."""
    levels = color * f32(255 / full_scale(color))
    measured = estimate_noise(levels[..., 1], levels.shape)
    noise = Spectrum.white(level_variances(options.color_noise), 128) if options.color_noise else measured
    if options.denoise and noise.sigma > _CLEAN_SIGMA:
        levels = rrdct(levels, noise)
    warped = warp.apply(levels, cv2.INTER_CUBIC)
    room = ((0, max(warp.shape[0] - len(warped), 0)), (warp.left, warp.shape[1] - warp.left - warped.shape[1]), (0, 0))
    lab = to_lab(np.clip(decode(np.pad(warped, room, "edge") / f32(255)) * f32(gain), 0, 1))
    columns = np.arange(warp.shape[1])
    seen = (warp.seen[:, :1] <= columns) & (columns < warp.seen[:, 1:])
    lightness = to_lab(np.repeat(decode(mono / f32(full_scale(mono)))[..., None], 3, axis=2))[..., 0].copy()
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
        pictures = (_to_rgb(lightness, planes, np.dtype(np.uint8)) for planes in (found.chroma, chroma))
        for name, picture in stage_pictures(*pictures, occluded=~valid, ambiguous=valid & found.ambiguous, seeds=seeds):
            options.on_stage(name, picture)
    return _to_rgb(lightness, propagate_hints(lightness, chroma, scribbled | seeds), mono.dtype), scribbled.astype(f32)
