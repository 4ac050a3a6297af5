"""From RGB of either depth to the planes that a video encoder takes, in one pass: limited range, 4:2:0."""

from typing import Any

import numpy as np

from pipeline.kernels.access import load_3, real, store
from pipeline.kernels.compiler import Bytes, Words, Work, f32, formula
from pipeline.kernels.lanes import RUN, deal_2, deal_3, lesser
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share

BT709, BT601 = (0.2126, 0.0722), (0.299, 0.114)  # the weights of red and blue
_NO_BYTES, _NO_WORDS = np.zeros((0, 0), np.uint8), np.zeros((0, 0), np.uint16)


def fits(rgb: np.ndarray) -> bool:
    return rgb.shape[0] % 2 == rgb.shape[1] % 2 == 0 and rgb.shape[1] >= RUN


def evened(rgb: np.ndarray) -> np.ndarray:
    """With its last row and column repeated until it `fits`."""
    height, width = rgb.shape[:2]
    return rgb if fits(rgb) else np.pad(rgb, ((0, height % 2), (0, max(width % 2, RUN - width)), (0, 0)), "edge")


def to_planes(rgb: np.ndarray, weights: tuple[float, float]) -> np.ndarray:
    """The bytes of Y, U and V for a frame of any size. An odd side's chroma is rounded up."""
    (height, width), planes = rgb.shape[:2], to_yuv(even := evened(rgb), weights)
    if even is rgb:
        return planes.ravel()
    chroma = planes[len(even) :].reshape(len(even), -1)
    return np.concatenate([planes[:height, :width].ravel(), chroma[:, : (width + 1) // 2].ravel()])


def to_yuv(rgb: np.ndarray, weights: tuple[float, float] = BT709) -> np.ndarray:
    """Y, U and V one after the other, as 3H/2 x W, for a frame that `fits`."""
    (height, width), rows = rgb.shape[:2], np.require(rgb, requirements=["C", "W"]).reshape(len(rgb), -1)
    planes = np.empty((height * 3 // 2, width), np.uint8)
    sources = (rows, _NO_WORDS) if rgb.dtype == np.uint8 else (_NO_BYTES, rows)
    luma, chroma = planes[:height], planes[height:].reshape(height, -1)
    _convert(height // 2, *sources, 1 / np.iinfo(rgb.dtype).max, *weights, luma, chroma)
    return planes


@formula
def _pixels(eight: np.ndarray, sixteen: np.ndarray, y: int, x: int) -> Any:
    if len(eight):
        r, g, b = deal_3(load_3(eight, y, 3 * x))
        return real(r), real(g), real(b)
    red, green, blue = deal_3(load_3(sixteen, y, 3 * x))
    return real(red), real(green), real(blue)


@shared_kernel
def _convert(
    work: Work, eight: Bytes, sixteen: Words, unit: float, red: float, blue: float, luma: Bytes, chroma: Bytes
) -> None:
    (height, width), green = luma.shape, f32(1) - red - blue
    for row in share(work):
        for start in range(0, width, RUN):
            x = lesser(start, width - RUN)
            r, g, b = _pixels(eight, sixteen, 2 * row, x)
            upper = r * red + g * green + b * blue
            lower_r, g, lower_b = _pixels(eight, sixteen, 2 * row + 1, x)
            lower = lower_r * red + g * green + lower_b * blue
            store(upper * (f32(219) * unit) + 16.5, luma, 2 * row, x)
            store(lower * (f32(219) * unit) + 16.5, luma, 2 * row + 1, x)
            (a, c), (d, e) = deal_2(b + lower_b - upper - lower), deal_2(r + lower_r - upper - lower)
            store((a + c) * (f32(28) / (f32(1) - blue) * unit) + 128.5, chroma, row, x // 2)
            store((d + e) * (f32(28) / (f32(1) - red) * unit) + 128.5, chroma, height // 2 + row, x // 2)
