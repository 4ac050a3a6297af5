"""Takes the false colour out of a demosaiced frame. The mono frame knows the detail that lay between the samples."""

import cv2
import numpy as np

from pipeline.geometry.registration import Registration
from pipeline.kernels.compiler import f32
from pipeline.sensor.curves import U_AXIS, V_AXIS
from pipeline.sensor.levels import ColorLevels

MOST_ZOOM = 1.25  # colour pixels for each working pixel. With more, the mono frame lacks that detail too
MISMATCH_LEVELS = 9.0  # the luma error at which the mono frame has half its say
GAIN_PX = 2.0  # the reach of the local λ
_ROUNDS = 6
_TENT = np.outer(*[np.array([0.5, 1, 0.5], f32)] * 2)
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], f32) / 4


def remove_fringes(color: ColorLevels, order: str, found: Registration) -> None:
    """Changes `color`, a mosaic of that `order`. Each channel gains the missing detail between its samples."""
    pixels = color.picture()
    luma, grey = pixels[..., 0].copy(), _as_seen(found, color.size)
    broad_luma, broad_grey = (cv2.GaussianBlur(plane, (0, 0), GAIN_PX).clip(0) + f32(8) for plane in (luma, grey))
    missing = grey * broad_luma / broad_grey - luma
    missing /= 1 + np.square(cv2.blur(np.square(missing / f32(MISMATCH_LEVELS)), (3, 3)))
    rows, columns = np.indices(color.size, sparse=True)
    letters = np.array(list(order))[rows % 2 * 2 + columns % 2]
    red, green, blue = (
        missing - cv2.filter2D(missing * (letters == letter), -1, _CROSS if letter == "G" else _TENT)
        for letter in "RGB"
    )
    pixels[..., :3] += np.dstack([(red + green + blue) / 3, (red - blue) * U_AXIS, (red + blue - 2 * green) * V_AXIS])


def _as_seen(found: Registration, size: tuple[int, int]) -> np.ndarray:
    """The mono frame on the colour frame's grid, by inverting the matches in Newton's steps."""

    def at(plane: np.ndarray, places: np.ndarray, how: int = cv2.INTER_LINEAR) -> np.ndarray:
        return cv2.remap(plane, places, None, how, borderMode=cv2.BORDER_REPLICATE)

    def grid(shape: tuple[int, ...]) -> np.ndarray:
        return cv2.merge(list(np.indices(shape, f32))[::-1])

    shift, cell, to_color = found.matches.shift, found.matches.cell, cv2.merge(found.warp.dense_map())
    on_canvas = grid(found.mono.shape) + f32([0, found.offset / 2**found.warp.level])
    on_canvas[..., 0] += cv2.resize(shift, None, fx=cell, fy=cell)
    places, wanted, (y, x) = at(to_color, on_canvas), grid(size), (side // 2 for side in found.mono.shape)
    back = np.linalg.pinv(np.stack([to_color[y, x + 1], to_color[y + 1, x]], axis=1) - to_color[y, x, :, None])
    sources = np.full_like(wanted, (x, y))
    for _ in range(_ROUNDS):
        sources += cv2.transform(wanted - at(places, sources), back)
    return at(found.mono, sources, cv2.INTER_LANCZOS4)
