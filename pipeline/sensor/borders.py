"""Black bars and borders, as letterboxing or rectification leaves them. The camera sees nothing there."""

import cv2
import numpy as np

from pipeline.kernels.samples import SAMPLES
from pipeline.sensor.counts import Counts
from pipeline.sensor.model import Sensor

WHOLE = np.ones((1, 1), np.uint8)  # the area of a frame that has none
BLACK = 4 / 255  # compression leaves this much in a border
_RAGGED = 1.15  # an outline that is this much longer than its convex hull is a shadow's
_MOST_DEAD_LINES = 4


def picture_area(color: Counts, sensor: Sensor, before: np.ndarray) -> np.ndarray:
    """A coarse mask of the frame without its borders. A frame that is too dark to tell keeps the one from `before`."""
    channels, step = color.channels(), -(-max(color.channels()[0].shape) // SAMPLES)
    brightest = np.maximum.reduce([own[::step, ::step] for own in channels])
    if min(brightest.shape) < 32:
        return WHOLE
    black, dark = sensor.mean_black * color.top, (BLACK if sensor.is_encoded else 4 * sensor.read_noise) * color.top
    is_lit = cv2.blur(brightest, (3, 3)) > black + dark
    if before.shape == is_lit.shape and not is_lit[cv2.dilate(before, None, iterations=5) == 0].any():
        return before
    if all(line.mean() > 0.98 for line in (is_lit[0], is_lit[-1], is_lit[:, 0], is_lit[:, -1])):
        return WHOLE
    outlines = cv2.findContours(is_lit.astype(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    outline = max(outlines, key=cv2.contourArea, default=None)
    if outline is None or cv2.contourArea(outline) < is_lit.size / 4:
        return WHOLE
    area = cv2.drawContours(np.zeros(is_lit.shape, np.uint8), [outline], 0, 1, cv2.FILLED)
    inner = cv2.erode(area, None, iterations=2)
    is_smooth = cv2.arcLength(outline, True) < _RAGGED * cv2.arcLength(cv2.convexHull(outline), True)
    if area.all() or not is_smooth or not _surrounds(area):
        return WHOLE
    edge = brightest[inner > cv2.erode(inner, None)]
    return inner if edge.size and np.median(edge) > black + 3 * dark else WHOLE  # a border's edge is sharp


def _surrounds(area: np.ndarray) -> bool:
    """Whether the black is a straight bar, or lies on opposite sides. A silhouette on the skyline does neither."""
    _, _, width, height = cv2.boundingRect(area)
    corners, middles = area[:: len(area) - 1, :: area.shape[1] - 1], (area[:, area.shape[1] // 2], area[len(area) // 2])
    is_bar = cv2.countNonZero(area) > 0.995 * width * height and width * height < area.size
    return is_bar or not corners.any() or any(not line[0] and not line[-1] for line in middles)


def without_dead_lines(frame: Counts) -> Counts:
    """Some cameras leave their outermost rows or columns at zero. The lines beside them are mirrored into those."""
    pixels, most = frame.pixels, _MOST_DEAD_LINES
    if min(frame.size) < 4 * most:
        return frame
    sides = pixels, pixels[::-1], pixels.swapaxes(0, 1), pixels.swapaxes(0, 1)[::-1]
    top, bottom, left, right = dead = [next((at for at in range(most + 1) if own[at, ::7].any()), 0) for own in sides]
    if not any(dead):
        return frame
    inner = pixels[top : len(pixels) - bottom, left : pixels.shape[1] - right]
    return frame._replace(pixels=cv2.copyMakeBorder(inner, top, bottom, left, right, cv2.BORDER_REFLECT_101))
