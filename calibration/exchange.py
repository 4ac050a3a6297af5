"""Other programs' calibrations: KITTI's text file, OpenCV's stereo YAML, and ROS camera_info."""

import re
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
import yaml

from calibration.errors import CalibrationError
from calibration.model import Geometry, Lens, Size

_SIDES = (("1", "left", "l"), ("2", "right", "r"))
_ROS_FISHEYE = ("equidistant", "fisheye")
_MOST_METRES = 3  # a baseline under this is in metres, and a longer one in millimetres


class _Entries:
    """A file's values, found by names in any letter case, with or without underscores."""

    def __init__(self, *texts: str) -> None:
        self._values: dict[str, Any] = {}
        for text in texts:
            try:  # OpenCV's first line is not YAML, and it leaves out the space after a colon
                plain = re.sub(r"(?m)^\s*%YAML.*$", "", text).replace("\t", " ")
                loaded = yaml.load(re.sub(r"(?m)^(\s*\w+):(?=\S)", r"\1: ", plain), yaml.BaseLoader)
            except (yaml.YAMLError, RecursionError):
                loaded = None
            if not isinstance(loaded, dict):
                raise CalibrationError(
                    "This is not KITTI's calib_cam_to_cam.txt, OpenCV stereo YAML or ROS camera_info."
                )
            self._values |= {self._key(name): value for name, value in loaded.items()}

    @staticmethod
    def _key(name: str) -> str:
        return name.lower().replace("_", "")

    def get(self, *names: str) -> Any:
        return next((self._values[key] for key in map(self._key, names) if key in self._values), None)

    def numbers(self, *names: str, count: int | None = None) -> np.ndarray:
        value = self.get(*names)
        value = value.get("data") if isinstance(value, dict) else value
        try:
            items = value.split() if isinstance(value, str) else value
            numbers = np.array([float(item) for item in items or []])
        except (TypeError, ValueError):
            numbers = np.zeros(0)
        if not numbers.size or numbers.size != (count or numbers.size):
            raise CalibrationError(f"{names[0]} is missing, or is not {count or 'a list of'} numbers. Check the file.")
        return numbers


def import_geometry(
    texts: Sequence[str], *, cameras: tuple[str, str], sizes: tuple[Size | None, Size | None], unit_mm: float | None
) -> Geometry:
    """`cameras` choose from KITTI's four. `sizes` and `unit_mm` supply what an OpenCV file leaves out."""
    entries = _Entries(*texts)
    try:
        if entries.get("S_00", "K_00"):
            return _from_kitti(entries, cameras)
        if entries.get("projection_matrix"):
            if len(texts) != 2:
                raise CalibrationError(
                    "ROS has one camera_info file for each camera. Give the mono's, then the colour's."
                )
            return _from_ros([_Entries(text) for text in texts])
        return _from_opencv(entries, sizes, unit_mm)
    except CalibrationError:
        raise
    except ValueError as error:
        reason = error.errors()[0]["msg"] if hasattr(error, "errors") else error
        raise CalibrationError(f"These numbers do not describe two cameras ({reason}). Check the file.") from error


def _lens(size: Any, matrix: np.ndarray, distortion: np.ndarray, model: str = "pinhole") -> Lens:
    return Lens.of(size=size, model=model, focal_px=matrix[[0, 4]], center_px=matrix[[2, 5]], distortion=distortion)


def _geometry(lenses: Sequence[Lens], rotation: np.ndarray, translation_mm: np.ndarray) -> Geometry:
    return Geometry.of(
        mono=lenses[0], color=lenses[1], rotation_color_from_mono=rotation, translation_mm=translation_mm
    )


def _from_kitti(entries: _Entries, cameras: tuple[str, str]) -> Geometry:
    def both(name: str, count: int) -> list[np.ndarray]:
        return [entries.numbers(f"{name}_{camera:0>2}", count=count) for camera in cameras]

    lenses = [_lens(*values) for values in zip(both("S", 2), both("K", 9), both("D", 5), strict=True)]
    turns, shifts = both("R", 9), both("T", 3)
    rotation = turns[1].reshape(3, 3) @ turns[0].reshape(3, 3).T
    return _geometry(lenses, rotation, 1000 * (shifts[1] - rotation @ shifts[0]))


def _from_opencv(entries: _Entries, sizes: Sequence[Size | None], unit_mm: float | None) -> Geometry:
    def named(side: Sequence[str], *stems: str) -> list[str]:
        return [name for stem in stems for mark in side for name in (stem + mark, mark + stem)]

    lenses = []
    for side, given in zip(_SIDES, sizes, strict=True):
        matrix = entries.numbers(*named(side, "M", "K", "cameraMatrix"), count=9)
        distortion = entries.numbers(*named(side, "D", "distCoeffs", "distortion_coefficients"))
        size: Any = given
        if not size and entries.get("image_size", "size"):
            size = entries.numbers("image_size", "size", count=2)
        elif not size:
            size = entries.get("image_width", "width"), entries.get("image_height", "height")
        if any(length is None for length in size):
            raise CalibrationError("The file does not give the size of the pictures. Add it, as in --size 640x480.")
        lenses.append(_lens(size, matrix, distortion))
    turn, shift = entries.numbers("R", "rotation"), entries.numbers("T", "translation", count=3)
    rotation = cv2.Rodrigues(turn)[0] if turn.size == 3 else turn.reshape(3, 3)
    return _geometry(lenses, rotation, shift * (unit_mm or (1000 if np.linalg.norm(shift) < _MOST_METRES else 1)))


def _from_ros(files: Sequence[_Entries]) -> Geometry:
    lenses, turns, shifts = [], [], []
    for entries in files:
        size = entries.get("image_width"), entries.get("image_height")
        model = "fisheye" if str(entries.get("distortion_model")).lower() in _ROS_FISHEYE else "pinhole"
        lenses.append(
            _lens(size, entries.numbers("camera_matrix", count=9), entries.numbers("distortion_coefficients"), model)
        )
        turns.append(entries.numbers("rectification_matrix", count=9).reshape(3, 3))
        projection = entries.numbers("projection_matrix", count=12).reshape(3, 4)
        shifts.append(np.linalg.solve(projection[:, :3], projection[:, 3]))
    if np.allclose(shifts[0], shifts[1]):
        raise CalibrationError("The two files hold no baseline: the cameras were calibrated apart. Use a stereo pair.")
    return _geometry(lenses, turns[1].T @ turns[0], 1000 * turns[1].T @ (shifts[1] - shifts[0]))


def camera_infos(geometry: Geometry) -> list[dict[str, Any]]:
    """The mono and the colour camera's, with the keys of ROS's YAML files."""
    lenses = geometry.mono, geometry.color
    cameras = [part for lens in lenses for part in (lens.matrix, np.zeros((1, 5)))]
    shift_m = np.reshape(geometry.translation_mm, (3, 1)) / 1000 + 1e-12  # a beam splitter has no baseline
    rectified = cv2.stereoRectify(*cameras, lenses[0].size, np.array(geometry.rotation_color_from_mono), shift_m)

    def table(values: Any) -> dict[str, Any]:
        rows, columns = np.atleast_2d(values).shape
        return {"rows": rows, "cols": columns, "data": np.ravel(values).tolist()}

    infos = []
    for side, (name, lens) in enumerate(zip(("mono", "color"), lenses, strict=True)):
        count = 4 if lens.model == "fisheye" else 8 if len(lens.distortion) > 5 else 5
        infos.append(
            {
                "image_width": lens.size[0],
                "image_height": lens.size[1],
                "camera_name": name,
                "camera_matrix": table(lens.matrix),
                "distortion_model": {4: "equidistant", 5: "plumb_bob", 8: "rational_polynomial"}[count],
                "distortion_coefficients": table([*lens.distortion, 0.0][:count]),
                "rectification_matrix": table(rectified[side]),
                "projection_matrix": table(rectified[2 + side]),
            }
        )
    return infos
