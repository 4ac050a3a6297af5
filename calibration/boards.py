"""Chessboards and ChArUco boards, and finding their corners in a picture."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cv2
import numpy as np

from calibration.errors import CalibrationError

_SEARCH_SIDE = 1280  # larger pictures are searched at this size, and refined at their own
_LEAST_CHARUCO_CORNERS = 12
_WINDOW = 0.25  # of a square's side: how far refinement looks around a corner
_CONVERGED = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 1e-3)


class Sighting(NamedTuple):
    ids: np.ndarray  # of the corners, row by row
    pixels: np.ndarray  # Nx2
    continues: bool = False  # the pattern goes on past the stated size


@dataclass(frozen=True)
class Board:
    """`size` counts a chessboard's inner corners, and a ChArUco board's squares, as their makers do."""

    size: tuple[int, int]
    square_mm: float
    dictionary: str | None = None  # such as DICT_4X4_250; None for a chessboard
    marker_mm: float | None = None
    layout_votes: list[int] = field(default_factory=lambda: [0, 0], init=False, compare=False)

    def __post_init__(self) -> None:
        if not 3 <= min(self.size) <= max(self.size) <= 100:
            raise CalibrationError(f"The board is {self.size[0]}x{self.size[1]}. Give 3 to 100 each way, as in 9x6.")
        if not 0.1 <= self.square_mm <= 2000:
            raise CalibrationError(f"The squares are {self.square_mm:g} mm. Give their side in mm, from 0.1 to 2000.")
        if self.marker_mm is not None and not 0 < self.marker_mm < self.square_mm:
            raise CalibrationError(f"The markers are {self.marker_mm:g} mm. They must be smaller than the squares.")
        if self.dictionary:
            self.charuco()

    @property
    def corners(self) -> tuple[int, int]:
        return (self.size[0] - 1, self.size[1] - 1) if self.dictionary else self.size

    @property
    def middle_mm(self) -> np.ndarray:
        return np.append(np.subtract(self.corners, 1) * self.square_mm / 2, 0)

    def points_mm(self, ids: np.ndarray) -> np.ndarray:
        row, column = np.divmod(ids, self.corners[0])
        return np.stack([column, row, 0 * row], axis=1).astype(np.float32) * np.float32(self.square_mm)

    def spans_a_plane(self, ids: np.ndarray) -> bool:
        points = self.points_mm(ids)
        return len(ids) >= 8 and np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1] > self.square_mm

    def symmetries(self) -> list[np.ndarray]:
        """The ways in which a finder may number the same corners."""
        grid = np.arange(np.prod(self.corners)).reshape(self.corners[::-1])
        turns = [0] if self.dictionary else [0, 2] if self.size[0] != self.size[1] else [0, 1, 2, 3]
        return [np.rot90(grid, turn).ravel() for turn in turns]

    def charuco(self) -> Any:
        known = {name.upper().removeprefix("DICT_"): name for name in dir(cv2.aruco) if name.startswith("DICT_")}
        if (name := known.get((self.dictionary or "").upper().removeprefix("DICT_"))) is None:
            raise CalibrationError(f"There is no marker dictionary {self.dictionary}. Give one like DICT_4X4_250.")
        markers = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))
        if len(markers.bytesList) < self.size[0] * self.size[1] // 2:
            raise CalibrationError(f"{name} has too few markers for this board. Check its size and dictionary.")
        return cv2.aruco.CharucoBoard(self.size, self.square_mm, self.marker_mm or 0.75 * self.square_mm, markers)

    def find(self, image: np.ndarray, *, quick: bool = False) -> Sighting | None:
        """`image` is HxW or HxWx3, of any depth and brightness. `quick` gives up sooner, for a live stream."""
        grey = stretched(image)
        if min(grey.shape) < 32:
            return None
        return _find_charuco(self, grey) if self.dictionary else _find_chessboard(self, grey, quick)


def stretched(image: np.ndarray) -> np.ndarray:
    """Grey, as float32 that fills 0..255."""
    grey = image.astype(np.float32) if image.ndim == 2 else image.mean(axis=2, dtype=np.float32)
    low, high = np.percentile(grey[::4, ::4], (0.2, 99.8))
    return np.clip((grey - low) * 255 / max(high - low, 1), 0, 255).astype(np.float32)


def _find_chessboard(board: Board, grey: np.ndarray, quick: bool) -> Sighting | None:
    scale = min(_SEARCH_SIDE / max(grey.shape), 1) if max(grey.shape) >= 600 else 2
    interpolation = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    small = cv2.convertScaleAbs(cv2.resize(grey, None, fx=scale, fy=scale, interpolation=interpolation).clip(0))
    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    found, corners = cv2.findChessboardCorners(cv2.GaussianBlur(small, (0, 0), 0.8), board.size, flags=flags)
    if not found and not quick:
        found, corners = cv2.findChessboardCornersSB(small, board.size, flags=cv2.CALIB_CB_NORMALIZE_IMAGE)
    if not found:
        return None
    grid = (corners.reshape(board.size[1], board.size[0], 2) + 0.5) / scale - 0.5
    along, down = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
    if along[0] * down[1] < along[1] * down[0]:  # numbered as if seen from behind
        grid = grid[::-1]
    step = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    window = int(np.clip(round(_WINDOW * step), 2, 12))
    pixels = cv2.cornerSubPix(grey, grid.reshape(-1, 1, 2).astype(np.float32), (window, window), (-1, -1), _CONVERGED)
    continues = any(_continues(grey, np.rot90(grid, turn)) for turn in range(4))
    return Sighting(np.arange(len(pixels)), pixels.reshape(-1, 2).astype(float), continues)


def _continues(grey: np.ndarray, grid: np.ndarray) -> bool:
    """Whether the line of points one square above the grid's top row is made of chessboard corners too."""
    up, along = grid[0] - grid[1], np.gradient(grid[0], axis=0)

    def saddles(points: np.ndarray) -> np.ndarray:
        quadrants = np.array([points + 0.3 * (i * up + j * along) for i, j in ((1, 1), (-1, -1), (1, -1), (-1, 1))])
        levels = cv2.remap(grey, quadrants.astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return np.maximum(levels[:2].min(0) - levels[2:].max(0), levels[2:].min(0) - levels[:2].max(0))

    return bool(np.median(saddles(grid[0] + up)) > 0.5 * np.median(saddles(grid[0])))


def _find_charuco(board: Board, grey: np.ndarray) -> Sighting | None:
    """Before OpenCV 4.6, a board with an even number of rows began with a white square. The wrong layout can fit one
    view too, a square to the side, so the layout that has found most corners so far is used for all."""
    pattern, picture, found = board.charuco(), cv2.convertScaleAbs(grey), []
    outlines: Any = None
    markers: Any = None
    for legacy in (False, True)[: 2 - board.size[1] % 2]:
        pattern.setLegacyPattern(legacy)
        corners, ids, outlines, markers = cv2.aruco.CharucoDetector(pattern).detectBoard(
            picture, None, None, outlines, markers
        )
        found.append((corners, np.zeros(0, int) if ids is None else ids.ravel().astype(int)))
        board.layout_votes[legacy] += len(found[-1][1])
    corners, ids = found[int(np.argmax(board.layout_votes))]
    if len(ids) < _LEAST_CHARUCO_CORNERS or not board.spans_a_plane(ids):
        return None
    strangers = int(np.count_nonzero(np.ravel(markers) >= len(pattern.getIds())))
    return Sighting(ids, corners.reshape(-1, 2).astype(float), strangers > board.size[0] // 3)
