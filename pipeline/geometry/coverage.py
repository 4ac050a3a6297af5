"""Which part of the mono frame the colour camera sees too, and where it sees it."""

from typing import NamedTuple

import cv2
import numpy as np

from pipeline.geometry.warp import Geometry, Warp
from pipeline.kernels.planes import TILE
from pipeline.matching.disparity import Matches

_SIDE = 96  # of the map, which is smooth


class Window(NamedTuple):
    """In pixels of the mono frame."""

    left: int
    top: int
    width: int
    height: int

    def of(self, image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """Its part of an image that covers a mono frame of `size`, at any resolution."""
        down, across = image.shape[0] / size[0], image.shape[1] / size[1]
        top, left = int(self.top * down), int(self.left * across)
        return image[top : top + max(round(self.height * down), 1), left : left + max(round(self.width * across), 1)]


def seen_by_color(
    geometry: Geometry, disparity: float, color_size: tuple[int, int], area: np.ndarray, samples: int = 240
) -> np.ndarray:
    """A coarse mask over the mono frame, for things at that disparity. Its corners are the frame's."""
    size = geometry.alignment.size
    y, x = np.meshgrid(*(np.linspace(0, side - 1, samples * side // max(size) + 3) for side in size), indexing="ij")
    places = geometry.alignment.locate(x - disparity, y)[..., :: 1 if geometry.stacked else -1]
    at = ((places + 0.5) * np.divide(area.shape, color_size)).astype(int).clip(0, np.subtract(area.shape, 1))
    seen = ((places > -1) & (places < color_size)).min(axis=2) & (area[at[..., 0], at[..., 1]] > 0)
    return seen.T if geometry.stacked else seen


def shared_window(geometry: Geometry, color_size: tuple[int, int], area: np.ndarray, size: tuple[int, int]) -> Window:
    """A large rectangle that is seen at every depth, with even sides. Where there is none, the whole frame."""
    seen = np.logical_and(*(seen_by_color(geometry, disparity, color_size, area) for disparity in geometry.disparity))
    if min(size) < 2 or (box := inscribed(seen)) is None:
        return Window(0, 0, size[1], size[0])
    pixels = np.reshape(box, (2, 2)) * (np.subtract(size, 1) / np.subtract(seen.shape, 1))[:, None]
    (top, bottom), (left, right) = np.rint(pixels).astype(int).tolist()
    return Window(left, top, max((right + 1 - left) // 2 * 2, 1), max((bottom + 1 - top) // 2 * 2, 1))


def inscribed(mask: np.ndarray) -> tuple[int, int, int, int] | None:
    """The first and last row, then column, of a rectangle inside `mask`. The side that is most outside gives way."""
    left, top, width, height = cv2.boundingRect(mask.astype(np.uint8))
    box = [top, top + height - 1, left, left + width - 1]
    while box[0] < box[1] and box[2] < box[3]:
        part = mask[box[0] : box[1] + 1, box[2] : box[3] + 1]
        shares = [line.mean() for line in (part[0], part[-1], part[:, 0], part[:, -1])]
        if min(shares) == 1:
            return box[0], box[1], box[2], box[3]
        side = int(np.argmin(shares))
        box[side] += -1 if side % 2 else 1
    return None


def color_places(warp: Warp, matches: Matches | None) -> np.ndarray:
    """Colour x, y on a coarse grid over the mono frame. Without `matches`, all is at one depth."""
    geometry, (height, width) = warp.geometry, warp.geometry.alignment.size
    disparity = np.full((_SIDE, _SIDE), np.mean(geometry.disparity), np.float32)
    if matches:
        cells = matches.shift[: max(warp.size[0] // TILE, 1), : max(warp.size[1] // TILE, 1)]
        smooth = cv2.medianBlur(cv2.resize(cells, (_SIDE, _SIDE), interpolation=cv2.INTER_NEAREST), 5)
        disparity = (warp.origin - cv2.blur(smooth, (3, 3))) * 2**warp.level
    x, y = np.meshgrid(*((np.arange(_SIDE) + 0.5) * side / _SIDE - 0.5 for side in (width, height)))
    places = geometry.alignment.locate(x - disparity, y).astype(np.float32)
    return np.ascontiguousarray(places.transpose(1, 0, 2)[..., ::-1]) if geometry.stacked else places
