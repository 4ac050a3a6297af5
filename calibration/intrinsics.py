"""One camera's lens from its sightings of a board."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import cv2
import numpy as np

from calibration.boards import Board, Sighting
from calibration.errors import CalibrationError
from calibration.lens import project, to_rays
from calibration.model import Lens, Size

KINDS = ("plain", "fisheye", "rational")  # from the simplest
_WORTH_IT = 0.9  # a more complex model must cut the error to this share
_MOST_CORNERS = 120  # of a sighting; more make the fit slower, not better


class Pose(NamedTuple):
    rotation: np.ndarray
    translation_mm: np.ndarray

    def apply(self, points: np.ndarray) -> np.ndarray:
        return points @ self.rotation.T + self.translation_mm


def board_pose(board: Board, lens: Lens, sighting: Sighting) -> Pose:
    points, rays = board.points_mm(sighting.ids).astype(float), to_rays(lens, sighting.pixels)
    _, turn, shift = cv2.solvePnP(points, rays, np.eye(3), None)
    pose = Pose(cv2.Rodrigues(turn)[0], shift.ravel())
    ahead = pose.apply(points)[:, 2].mean() > 0  # its mirror image behind the camera projects alike
    return pose if ahead else Pose(pose.rotation * (-1, -1, 1), -pose.translation_mm)


def residuals(board: Board, lens: Lens, sighting: Sighting, pose: Pose | None = None) -> np.ndarray:
    pose = pose or board_pose(board, lens, sighting)
    return sighting.pixels - project(lens, pose.apply(board.points_mm(sighting.ids)))


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.square(errors).sum(axis=1).mean()))


def fit_lens(board: Board, sightings: Sequence[Sighting], size: Size, kind: str) -> Lens:
    picks = [np.random.default_rng(0).permutation(len(seen.ids))[:_MOST_CORNERS] for seen in sightings]
    points = [board.points_mm(seen.ids[pick]) for seen, pick in zip(sightings, picks, strict=True)]
    pixels = [seen.pixels[pick].astype(np.float32) for seen, pick in zip(sightings, picks, strict=True)]
    try:
        flags = 0 if kind == "plain" else cv2.CALIB_RATIONAL_MODEL
        _, matrix, distortion, *_ = cv2.calibrateCamera(points, pixels, size, None, None, flags=flags)
        if kind == "fisheye":  # its solver converges only from near the truth
            names = cv2.fisheye if hasattr(cv2.fisheye, "CALIB_FIX_SKEW") else cv2  # OpenCV 5 moved them
            flags = names.CALIB_RECOMPUTE_EXTRINSIC | names.CALIB_FIX_SKEW | names.CALIB_USE_INTRINSIC_GUESS
            rows = [[entry[None].astype(float) for entry in entries] for entries in (points, pixels)]
            enough = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 1e-6)
            _, matrix, distortion, *_ = cv2.fisheye.calibrate(
                *rows, size, matrix, np.zeros(4), flags=flags, criteria=enough
            )
        return Lens.of(
            size=size,
            model="fisheye" if kind == "fisheye" else "pinhole",
            focal_px=matrix.diagonal()[:2],
            center_px=matrix[:2, 2],
            distortion=distortion.ravel()[:8],
        )
    except (cv2.error, ValueError) as error:
        raise CalibrationError("No lens fits these views. Check the board's size, and tilt it more.") from error


def choose_kind(board: Board, sightings: Sequence[Sighting], size: Size) -> str:
    """The simplest lens model that explains the typical view."""
    chosen, bar = KINDS[0], np.inf
    for kind in KINDS:
        with suppress(CalibrationError, cv2.error):
            lens = fit_lens(board, sightings, size, kind)
            if (error := np.median([rms(residuals(board, lens, seen)) for seen in sightings])) < bar:
                chosen, bar = kind, error * _WORTH_IT
    return chosen
