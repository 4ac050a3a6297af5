"""A colour matrix from a picture of the classic 24-patch chart."""

import cv2
import numpy as np

from calibration.errors import CalibrationError

# The chart's published sRGB values, from dark skin to black
PATCHES = np.array([
    (115, 82, 68), (194, 150, 130), (98, 122, 157), (87, 108, 67), (133, 128, 177), (103, 189, 170),
    (214, 126, 44), (80, 91, 166), (193, 90, 99), (94, 60, 108), (157, 188, 64), (224, 163, 46),
    (56, 61, 150), (70, 148, 73), (175, 54, 60), (231, 199, 31), (187, 86, 149), (8, 133, 161),
    (243, 243, 242), (200, 200, 200), (160, 160, 160), (122, 122, 121), (85, 85, 85), (52, 52, 52),
], np.float32) / 255  # fmt: skip
_LIGHT = np.where(PATCHES <= 0.04045, PATCHES / 12.92, ((PATCHES + 0.055) / 1.055) ** 2.4)
_CELLS = np.array([(column, row) for row in range(4) for column in range(6)], np.float32)
_OUTER = _CELLS[[0, 5, 23, 18]]
_GREYS = np.s_[19:22]
_SEARCH_SIDE = 800
_NO_CHART = "Fill a third of the frame with the chart, light it evenly, or give its --corners."


def find_chart(light: np.ndarray) -> np.ndarray:
    """The centres of the four corner patches, in order around the chart."""
    scale = _SEARCH_SIDE / max(light.shape)
    small = np.log(
        cv2.resize(light, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA).clip(0) + 0.05 * light.mean() + 1e-6
    )
    edges = cv2.morphologyEx(cv2.GaussianBlur(small, (0, 0), 1.2), cv2.MORPH_GRADIENT, np.ones((3, 3))).max(axis=2)
    for threshold in (0.1, 0.05, 0.2, 0.35):
        outlines, links = cv2.findContours(
            (edges < threshold).astype(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE
        )
        outer = [outline for index, outline in enumerate(outlines) if links[0, index, 3] < 0]
        boxes = [(cv2.minAreaRect(outline), cv2.contourArea(outline)) for outline in outer]
        squares = np.array(
            [(*centre, area) for (centre, sides, _), area in boxes if area > max(0.6 * max(sides) ** 2, 40)]
        )
        if len(squares) >= 14 and (corners := _lattice_corners(squares)) is not None:
            return (corners + 0.5) / scale - 0.5
    raise CalibrationError(f"No colour chart was found. {_NO_CHART}")


def _lattice_corners(squares: np.ndarray) -> np.ndarray | None:
    """Of rows of x, y and area, some of which lie on a lattice of 6 by 4."""
    for x, y, area in squares:
        centres = squares[np.abs(np.log(squares[:, 2] / area)) < 0.7, :2]
        steps = centres - (x, y)
        near = steps[np.argsort(np.hypot(*steps.T))[1:5]]
        across = [step for step in near[1:] if abs(step @ near[0]) < 0.3 * np.hypot(*step) * np.hypot(*near[0])]
        if not across:
            continue
        cells = steps @ np.linalg.inv([near[0], across[0]])
        for reach in (2.5, 5.5):  # a homography from the near cells finds the far ones under perspective
            on = (np.abs(cells - cells.round()).max(axis=1) < 0.2) & (np.abs(cells).max(axis=1) < reach)
            if on.sum() < 6 or (to_cells := cv2.findHomography(centres[on], cells[on].round())[0]) is None:
                break
            cells = cv2.perspectiveTransform(centres[None], to_cells)[0]
        else:
            (left, top), (right, bottom) = cells[on].round().min(axis=0), cells[on].round().max(axis=0)
            if on.sum() >= 14 and sorted((right - left, bottom - top)) == [3, 5]:
                outer = np.array([[(left, top), (right, top), (right, bottom), (left, bottom)]])
                return cv2.perspectiveTransform(outer, np.linalg.inv(to_cells))[0]
    return None


def fit_matrix(light: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, float]:
    """The matrix from white-balanced camera RGB to linear sRGB, and its mean error in CIELAB units."""
    orders = [np.roll(ring, turn, axis=0) for ring in (corners, corners[::-1]) for turn in range(4)]
    matrix, error = min((_fit(_read_patches(light, order)) for order in orders), key=lambda fit: fit[1])
    if error > 12:
        raise CalibrationError(f"Those patches are not a colour chart's. {_NO_CHART}")
    return matrix, error


def _read_patches(light: np.ndarray, corners: np.ndarray) -> np.ndarray:
    spread = np.dstack(np.meshgrid(*[np.linspace(-0.2, 0.2, 15)] * 2)).reshape(-1, 2)
    to_pixels = cv2.getPerspectiveTransform(_OUTER, corners.astype(np.float32))
    places = cv2.perspectiveTransform((_CELLS[:, None] + spread).astype(np.float32), to_pixels)
    return cv2.remap(light, places, None, cv2.INTER_LINEAR).mean(axis=1).clip(1e-6)


def _fit(patches: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row sums to 1, so that grey stays grey. Clipped patches have no say."""
    usable = patches.max(axis=1) < 0.95
    if usable.sum() < 18:
        return np.eye(3), np.inf
    balanced = patches * _LIGHT[_GREYS].mean(axis=0) / patches[_GREYS].mean(axis=0)
    weights = usable[:, None] / np.sqrt(_LIGHT.mean(axis=1, keepdims=True))
    green = balanced[:, 1:2]
    red, blue = np.linalg.lstsq((balanced[:, ::2] - green) * weights, (_LIGHT - green) * weights, rcond=None)[0]
    matrix = np.stack([red, 1 - red - blue, blue], axis=1)
    fitted, truth = (
        cv2.cvtColor(rgb[None].astype("f4"), cv2.COLOR_LRGB2Lab)[0] for rgb in (balanced @ matrix.T, _LIGHT)
    )
    return matrix, float(np.linalg.norm(fitted - truth, axis=1)[usable].mean())
