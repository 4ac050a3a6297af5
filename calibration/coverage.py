"""Which parts of the frame, and which tilts, a set of views has shown; and picking such views from a stream."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calibration.boards import Board, Sighting
from calibration.intrinsics import board_pose
from calibration.model import Lens, Size
from calibration.stereo import View

PLACES = ("top left", "top", "top right", "left", "centre", "right", "bottom left", "bottom", "bottom right")
TILTS = ("left", "right", "up", "down")  # which way the board faces
ENOUGH_VIEWS = 15
_TILTED = np.sin(np.radians(12))
_STILL = 0.003  # mean motion of the corners between two looks, as a share of the frame's width
_NEW = 0.05  # the same, to every view that is kept already
_MOST_VIEWS = 60


class Coverage(NamedTuple):
    places: dict[str, bool]
    tilts: dict[str, bool]
    tilt_range_deg: float  # between the two boards that differ most

    @property
    def missing(self) -> str:
        places, tilts = ([name for name, seen in kind.items() if not seen] for kind in (self.places, self.tilts))
        wishes = [f"Show the board at the {', '.join(places)}."] * bool(places)
        return " ".join(wishes + [f"Turn it to face {', '.join(tilts)}."] * bool(tilts))


def measure_coverage(board: Board, sightings: Sequence[Sighting], lens: Lens) -> Coverage:
    counts = np.zeros(9)
    for sighting in sightings:
        column, row = np.clip(sighting.pixels * 3 // lens.size, 0, 2).astype(int).T
        counts += np.bincount(3 * row + column, minlength=9)
    normals = np.reshape([board_pose(board, lens, sighting).rotation[:, 2] for sighting in sightings], (-1, 3))
    facing = -normals * np.sign(normals[:, 2:])
    tilts = (facing[:, :2] @ np.array([[-1, 1, 0, 0], [0, 0, -1, 1]]) > _TILTED).any(axis=0)
    widest = float(np.degrees(np.arccos(np.clip((facing @ facing.T).min(initial=1), -1, 1))))
    return Coverage(
        dict(zip(PLACES, (counts >= 3).tolist(), strict=True)), dict(zip(TILTS, tilts.tolist(), strict=True)), widest
    )


class Picker:
    """Keeps the views of a stream in which the board is somewhere new and, if `still`, is not moving."""

    def __init__(self, board: Board, size: Size, *, still: bool = True) -> None:
        self.views: list[View] = []
        self._board, self._still = board, still
        # Tilts are judged before there is a lens; an ordinary one is close enough.
        self._lens = Lens.of(size=size, focal_px=[0.8 * size[0]] * 2, center_px=np.divide(size, 2), distortion=[0] * 4)
        self._last: Sighting | None = None
        self.coverage = measure_coverage(board, [], self._lens)

    @property
    def is_complete(self) -> bool:
        return len(self.views) >= _MOST_VIEWS or (len(self.views) >= ENOUGH_VIEWS and not self.coverage.missing)

    def offer(self, view: View) -> bool:
        last, self._last = self._last, view.mono
        if not (view.mono and view.color) or len(self.views) >= _MOST_VIEWS:
            return False
        if self._still and (last is None or self._distance(view.mono, last) > _STILL):
            return False
        kept = [other.mono for other in self.views if other.mono]
        coverage = measure_coverage(self._board, [*kept, view.mono], self._lens)
        if any(self._distance(view.mono, other) < _NEW for other in kept) and coverage.missing == self.coverage.missing:
            return False
        self.views.append(view)
        self.coverage = coverage
        return True

    def _distance(self, first: Sighting, second: Sighting) -> float:
        distances = [np.inf]
        for order in self._board.symmetries():
            shared, in_first, in_second = np.intersect1d(first.ids, order[second.ids], return_indices=True)
            if len(shared):
                distances.append(np.linalg.norm(first.pixels[in_first] - second.pixels[in_second], axis=1).mean())
        return min(distances) / self._lens.size[0]
