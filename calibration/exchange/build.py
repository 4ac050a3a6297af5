"""From another program's numbers to a lens and a rig."""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from calibration.errors import CalibrationError
from calibration.model import Geometry, Lens

_MODELS = {
    "pinhole": (
        "",
        "none",
        "pinhole",
        "plumbbob",
        "radtan",
        "radialtangential",
        "rationalpolynomial",
        "brown",
        "plain",
    ),
    "fisheye": ("fisheye", "equidistant", "equi", "kannalabrandt", "kannalabrandt8", "opencvfisheye"),
}
_MOST_METRES = 3  # a baseline under this is in metres, and a longer one in millimetres


def lens_model(name: str) -> str:
    plain = "".join(filter(str.isalnum, name.lower()))
    if model := next((model for model, names in _MODELS.items() if plain in names), None):
        return model
    raise CalibrationError(f"The lens model {name} is not supported. Calibrate again as pinhole or equidistant.")


def is_transposed(matrix: np.ndarray) -> bool:
    """MATLAB multiplies row vectors, so its camera matrix has the centre in the last row."""
    return bool(matrix[[6, 7]].any() and not matrix[[2, 5]].any())


def lens(size: Any, matrix: np.ndarray, distortion: Any, model: str = "pinhole") -> Lens:
    """`matrix` is flat. A transposed one is MATLAB's, which counts pixels from 1."""
    center = matrix[[6, 7]] - 1 if is_transposed(matrix) else matrix[[2, 5]]
    if abs(matrix[8] - 1) > 1e-6 or (matrix[[6, 7]].any() and matrix[[2, 5]].any()):
        raise CalibrationError("A camera matrix does not have the form fx 0 cx, 0 fy cy, 0 0 1. Check the file.")
    return Lens.of(size=size, model=model, focal_px=matrix[[0, 4]], center_px=center, distortion=distortion)


def rig(lenses: Sequence[Lens], rotation: np.ndarray, translation_mm: np.ndarray) -> Geometry:
    """`rotation` is a matrix or a Rodrigues vector."""
    matrix = cv2.Rodrigues(rotation)[0] if rotation.size == 3 else rotation.reshape(3, 3)
    return Geometry.of(mono=lenses[0], color=lenses[1], rotation_color_from_mono=matrix, translation_mm=translation_mm)


def rig_of_poses(lenses: Sequence[Lens], poses: Sequence[np.ndarray]) -> Geometry:
    """Each pose is 4x4, from a common frame to its camera's, in metres."""
    between = poses[1] @ np.linalg.inv(poses[0])
    return rig(lenses, between[:3, :3], 1000 * between[:3, 3])


def in_mm(translation: np.ndarray, unit_mm: float | None) -> np.ndarray:
    return translation * (unit_mm or (1000 if np.linalg.norm(translation) < _MOST_METRES else 1))
