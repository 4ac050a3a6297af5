"""Where the colour camera saw each part of the mono frame."""

import cv2
import numpy as np

from pipeline.geometry.warp import Warp
from pipeline.matching.disparity import Matches

_SIDE = 96  # of the map, which is smooth


def color_places(warp: Warp, matches: Matches | None) -> np.ndarray:
    """Colour x, y on a coarse grid over the mono frame. Without `matches`, all is at one depth."""
    geometry, (height, width) = warp.geometry, warp.geometry.alignment.size
    disparity = np.full((_SIDE, _SIDE), np.mean(geometry.disparity), np.float32)
    if matches:
        cell, shift = matches[:2]
        cells = shift[: max(warp.size[0] // cell, 1), : max(warp.size[1] // cell, 1)]
        smooth = cv2.medianBlur(cv2.resize(cells, (_SIDE, _SIDE), interpolation=cv2.INTER_NEAREST), 5)
        disparity = (warp.origin - cv2.blur(smooth, (3, 3))) * 2**warp.level
    x, y = np.meshgrid(*((np.arange(_SIDE) + 0.5) * side / _SIDE - 0.5 for side in (width, height)))
    places = geometry.alignment.locate(x - disparity, y).astype(np.float32)
    return np.ascontiguousarray(places.transpose(1, 0, 2)[..., ::-1]) if geometry.stacked else places
