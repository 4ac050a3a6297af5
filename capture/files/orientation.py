"""Turns a frame upright, as its file's tag says."""

from dataclasses import replace

import numpy as np

from capture.formats import format_name, pixel_format
from capture.frames import Frame


def upright(frame: Frame, orientation: int) -> Frame:
    """`orientation` is TIFF's and EXIF's, 1 to 8. A mosaic's order turns with it."""
    if not 2 <= orientation <= 8:
        return frame

    def turned(array: np.ndarray) -> np.ndarray:
        array = array.swapaxes(0, 1) if orientation > 4 else array
        return array[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]

    pixels, form = np.ascontiguousarray(turned(frame.data)), pixel_format(frame.pixel_format)
    name = frame.pixel_format
    if form.is_bayer:  # a small mosaic whose sides are odd or even as the frame's are turns like it
        sites = np.tile(np.reshape(list(form.layout), (2, 2)), (2, 2))[: 2 + frame.height % 2, : 2 + frame.width % 2]
        name = format_name("".join(turned(sites)[:2, :2].flat), form.bits)
    return replace(frame, data=pixels, pixel_format=name, width=pixels.shape[1], height=len(pixels))
