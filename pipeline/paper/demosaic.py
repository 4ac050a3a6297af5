"""A mosaic at its full size: green along edges (Hamilton and Adams), then red and blue as local lines over green
(Kiku et al. 2013). It is not linear, so it is for frames with little noise."""

import cv2
import numpy as np

from pipeline.kernels.compiler import f32

CONTRAST = 0.05  # of the frame's mean: weaker detail is taken to be grey
SLOPE_PX = 0.9  # the reach of the local fit of red or blue on green, in cells of the mosaic
_TOE = 0.03  # of the mean light, under the root
_ALONG = np.array([[-0.25, 0.5, -0.5, 0.5, -0.25]], f32)  # the other colour of a line minus the pixel's own
_STEP = np.array([[-1, 0, 1]], f32)
_TENT = np.array([0.5, 1, 0.5], f32)
_PLACES = [np.s_[site // 2 :: 2, site % 2 :: 2] for site in range(4)]


def demosaic(sites: np.ndarray, red: int, light: np.ndarray) -> None:
    """From a plane for each site of a cell, of which `red` is one, into the three planes of `light`."""
    darkest = sites.min()
    toe = f32(_TOE) * (sites.mean() - darkest) - darkest + f32(1e-9)
    mosaic = np.empty((2 * sites.shape[1], 2 * sites.shape[2]), f32)
    for place, plane in zip(_PLACES, sites, strict=True):
        mosaic[place] = np.sqrt(plane + toe)
    contrast = f32(CONTRAST * cv2.mean(mosaic)[0] + 1e-6)

    sums, weights = f32(0), f32(0)
    for along, step in ((_ALONG, _STEP), (_ALONG.T, _STEP.T)):
        difference = cv2.filter2D(mosaic, -1, along)
        roughness = cv2.blur(np.abs(cv2.filter2D(difference, -1, step)), (5, 5), borderType=cv2.BORDER_REPLICATE)
        weight = 1 / np.square(roughness / contrast + f32(0.25))
        sums, weights = sums + weight * difference, weights + weight
    green, colored = mosaic.copy(), (_PLACES[red], _PLACES[red ^ 3])
    for place in colored:
        green[place] += sums[place] / weights[place]
    reds, blues = (_over_green(mosaic[place].copy(), green, place, contrast) for place in colored)
    for plane, roots in zip(light, (reds, green, blues), strict=True):
        plane[:] = np.square(roots[: plane.shape[0], : plane.shape[1]]) - toe


def _over_green(own: np.ndarray, green: np.ndarray, place: tuple, contrast: float) -> np.ndarray:
    def mean(plane: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(plane, (5, 5), SLOPE_PX)

    def spread(samples: np.ndarray) -> np.ndarray:
        plane = np.zeros_like(green)
        plane[place] = samples
        return cv2.sepFilter2D(plane, -1, _TENT, _TENT)

    guide = green[place].copy()
    typical = mean(guide)
    covariance, variance = mean(own * guide) - mean(own) * typical, mean(guide * guide) - typical * typical
    slope = (covariance + contrast**2) / (np.maximum(variance, 0) + contrast**2)
    return spread(slope) * green + spread(own - slope * guide)
