"""Recognises a frame that was demosaiced bilinearly, and demosaics it again without the false colour at its edges.

Bilinear interpolation keeps the sensor's own samples, so the mosaic can be read back out of the picture.
"""

import cv2
import numpy as np

from pipeline.transfer import f32

CONTRAST = 0.05  # of the frame's mean: weaker detail is taken to be grey
SLOPE_PX = 0.9  # the reach of the local fit of red or blue on green, in cells of the mosaic
_INTERPOLATED = 0.55  # an interpolated pixel departs from its neighbours' mean by less than this share of a real one
_LINES = 24
_ALONG = np.array([[-0.25, 0.5, -0.5, 0.5, -0.25]], f32)  # the other colour of a line minus the pixel's own
_STEP = np.array([[-1, 0, 1]], f32)
_TENT = np.array([0.5, 1, 0.5], f32)
_CROSS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], f32) / 4
_RING = np.pad(np.zeros((1, 1), np.uint8), 2, constant_values=1)


def red_site(color: np.ndarray) -> tuple[int, int] | None:
    """The row and column (0 or 1) of the red samples, or None for a frame that shows no mosaic."""
    if min(color.shape[:2]) < 16:
        return None
    parities = []
    for image in (color.swapaxes(0, 1), color):
        lines = image[1 : -1 : len(image) // _LINES | 1, :, ::2].astype(f32)
        bends = np.abs(lines[:, 1:-3] - 2 * lines[:, 2:-2] + lines[:, 3:-1])
        (red_even, blue_even), (red_odd, blue_odd) = (bends[:, first::2].sum(axis=0).sum(axis=0) for first in (0, 1))
        if red_odd < _INTERPOLATED * red_even and blue_even < _INTERPOLATED * blue_odd:
            parities.append(0)
        elif red_even < _INTERPOLATED * red_odd and blue_odd < _INTERPOLATED * blue_even:
            parities.append(1)
    return (parities[0], parities[1]) if len(parities) == 2 else None


def demosaic_again(color: np.ndarray, red: tuple[int, int]) -> np.ndarray:
    """Green along edges (Hamilton and Adams), then red and blue as local lines over green (Kiku et al. 2013)."""
    sites, mosaic = _sites(red), color[..., 1].astype(f32)
    for channel, site in sites.items():
        mosaic[site] = color[..., channel][site]
    contrast = f32(CONTRAST * cv2.mean(mosaic)[0] + 1e-6)
    around = cv2.dilate(mosaic, _RING)
    np.copyto(mosaic, around, where=mosaic > 2 * around + 8 * contrast)  # hot pixels: light would spill over

    sums, weights = f32(0), f32(0)
    for along, step in ((_ALONG, _STEP), (_ALONG.T, _STEP.T)):
        difference = cv2.filter2D(mosaic, -1, along)
        unrest = cv2.blur(np.abs(cv2.filter2D(difference, -1, step)), (5, 5), borderType=cv2.BORDER_REPLICATE)
        weight = 1 / np.square(unrest / contrast + f32(0.25))
        sums, weights = sums + weight * difference, weights + weight
    green = mosaic.copy()
    for site in sites.values():
        green[site] += sums[site] / weights[site]

    def mean(plane: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(plane, (5, 5), SLOPE_PX)

    def over_green(site: tuple) -> np.ndarray:
        own, guide = mosaic[site].copy(), green[site].copy()
        typical = mean(guide)
        covariance, variance = mean(own * guide) - mean(own) * typical, mean(guide * guide) - typical * typical
        slope = (covariance + contrast**2) / (np.maximum(variance, 0) + contrast**2)
        return _spread(slope, site, green) * green + _spread(own - slope * guide, site, green)

    return as_type(cv2.merge([over_green(sites[0]), green, over_green(sites[2])]), color.dtype)


def interpolated(rgb: np.ndarray, red: tuple[int, int]) -> np.ndarray:
    """What bilinear demosaicing makes of a float32 picture's mosaic."""
    sites, green = _sites(red), rgb[..., 1].copy()
    between = cv2.filter2D(green, -1, _CROSS)
    for site in sites.values():
        green[site] = between[site]
    reds, blues = (_spread(rgb[..., channel][site], site, green) for channel, site in sites.items())
    return cv2.merge([reds, green, blues])


def as_type(rgb: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind == "f":
        return rgb.clip(0, 1)
    return cv2.addWeighted(rgb, 1, rgb, 0, 0, dtype=cv2.CV_8U if dtype == np.uint8 else cv2.CV_16U)


def _sites(red: tuple[int, int]) -> dict[int, tuple]:
    return {0: np.s_[red[0] :: 2, red[1] :: 2], 2: np.s_[1 - red[0] :: 2, 1 - red[1] :: 2]}


def _spread(samples: np.ndarray, site: tuple, like: np.ndarray) -> np.ndarray:
    plane = np.zeros_like(like)
    plane[site] = samples
    return cv2.sepFilter2D(plane, -1, _TENT, _TENT)
