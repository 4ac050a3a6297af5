"""While the mono camera sees nothing, the colour camera's own brightness stands in for it."""

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from pipeline.geometry.warp import Geometry, Warp
from pipeline.kernels.compiler import f32
from pipeline.kernels.planes import TILE, canvas_shape, tile_shape
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor

_TENT = np.array([0.25, 0.5, 0.25], f32)  # leaves no trace of a mosaic


def stand_in(color: Light, sensor: Sensor, geometry: Geometry, disparity: float) -> tuple[Light, Sensor]:
    """The colour frame's grey in the mono camera's view, as if all things had that `disparity`."""
    (height, width), size = color.size, geometry.alignment.size[:: -1 if geometry.stacked else 1]
    planes, halvings = color.planes[:, :height, :width], color.halvings
    if color.bayer:
        mosaic = planes.reshape(2, 2, height, width).transpose(2, 0, 3, 1).reshape(2 * height, 2 * width)
        grey, halvings = cv2.sepFilter2D(mosaic, -1, _TENT, _TENT), halvings - 1
    else:
        grey = planes.mean(axis=0)
    places, border = _places(geometry._replace(disparity=(disparity, disparity))), cv2.BORDER_REPLICATE
    grey = cv2.remap(grey, places / 2**halvings - 0.5, None, cv2.INTER_CUBIC, borderMode=border)
    tiles = places[::TILE, ::TILE] / (TILE << color.halvings) - 0.5
    frames = cv2.remap(color.frames, tiles, None, cv2.INTER_NEAREST, borderMode=border)
    room = [(0, whole - own) for whole, own in zip(tile_shape(grey.shape), frames.shape, strict=True)]
    light = Light(grey[None], (size[0], size[1]), 0, None, np.pad(frames, room, "edge") * f32(1 if color.bayer else 3))
    return light.averaged(light.planes, light.frames), replace(sensor, black=np.array([sensor.mean_black]))


@lru_cache(1)
def _places(geometry: Geometry) -> np.ndarray:
    """Colour x and y from the frame's corner, for the whole mono canvas."""
    warp = Warp(geometry, 0)
    start, width = warp.origin - round(geometry.disparity[0]), canvas_shape(warp.size)[1]
    places = cv2.merge([geometry.turn(own[:, start : start + width]) for own in warp.dense_map()])
    return (places + 0.5) * 2**warp.halvings
