"""Demosaics a third time, with a first restoration as the guide: the mono frame knows what lies between the samples."""

import cv2
import numpy as np

from pipeline.geometry.warp import Warp
from pipeline.match import Matches
from pipeline.photometry import Photometry
from pipeline.raw.mosaic import as_type, interpolated
from pipeline.transfer import decode, encode, f32, full_scale

MISMATCH = 100.0  # squared levels at which the guide has half its say


def demosaic_with(
    color: np.ndarray, red: tuple[int, int], first: np.ndarray, warp: Warp, matches: Matches, photometry: Photometry
) -> np.ndarray:
    """`first` is uint8 RGB on the mono grid, at about the scale of `color`. The sensor's samples stay as they are."""
    y, x = np.indices(first.shape[:2], f32)
    shift = cv2.resize(matches.shift, None, fx=matches.cell, fy=matches.cell)[: len(x), : x.shape[1]]
    places = warp.alignment.locate(x + shift - warp.origin, y).astype(f32)
    wanted = np.dstack(list(np.indices(color.shape[:2], f32))[::-1])
    sources = wanted.copy()
    for _ in range(5):  # inverts `places`, which is near the identity
        sources += wanted - cv2.remap(places, sources, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    dimmed = (255 * encode(decode(np.arange(256) / 255) / photometry.gain)).astype(f32)
    guide = cv2.remap(dimmed[first], sources, None, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REPLICATE)
    per_level = f32(full_scale(color) / 255)
    difference = guide - color / per_level
    difference /= (1 + np.square(cv2.blur(np.square(difference.mean(axis=2)), (3, 3)) / f32(MISMATCH)))[..., None]
    return as_type(color + (difference - interpolated(difference, red)) * per_level, color.dtype)
