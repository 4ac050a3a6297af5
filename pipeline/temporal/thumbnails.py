"""Small grey copies of a camera's light, in which its motion is sought."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.lanes import PATCH
from pipeline.kernels.planes import Buffers, canvas_shape, halve
from pipeline.sensor.light import Light

_MOST_PIXELS = 1.3e5


class Thumbnails(NamedTuple):
    planes: list[np.ndarray]  # each is half the one before, and all have a mean of about 1
    halvings: int  # from the frame's pixels to the first one's


def thumbnails(light: Light, black: float, noise: float, buffers: Buffers) -> Thumbnails:
    """`noise` keeps the scale of a black frame finite. A tiny frame gets no planes."""
    times, planes = max(math.ceil(math.log(math.prod(light.size) / _MOST_PIXELS, 4)), 0), light.planes
    for time in range(1, times + 1):
        planes = halve(planes, buffers(f"thumbnail {time}", (len(planes), *canvas_shape(light.size, time))))
    grey, found = planes[:, : light.size[0] >> times, : light.size[1] >> times].sum(axis=0), list[np.ndarray]()
    while len(found) < 4 and min(grey.shape) >= 4 * PATCH:
        if not found:
            scale = 1 / (max(cv2.mean(grey)[0] / len(planes) - black, 0) + noise)
            grey = cv2.addWeighted(grey, scale / len(planes), grey, 0, -black * scale)
        found.append(grey)
        even = grey[: len(grey) & ~1, : grey.shape[1] & ~1]
        grey = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return Thumbnails(found, light.halvings + times)
