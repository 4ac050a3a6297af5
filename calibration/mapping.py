"""What restoration needs of a rig's geometry: where the colour camera sits, and which pixel shows what."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import cv2
import numpy as np

from calibration.lens import homogeneous, project, to_pixels, to_rays
from calibration.model import Geometry, Lens, Size

_LATTICE = 8  # maps are worked out at every eighth pixel and interpolated
_MOST_DISPARITY = 0.4  # of the frame's long side
_TYPICAL = 0.35  # of the largest disparity


class Mapping(NamedTuple):
    alignment: np.ndarray  # HxWx2: mono pixel -> colour pixel, at zero disparity
    direction: Literal["left", "right", "above", "below"]
    disparity: tuple[float, float] | None
    slack_px: float = 0.0  # the error across the rows that depth alone can cause


def dense_map(size: Size, locate: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`locate` for every pixel of a frame, as float32. It takes and gives x, y in a last axis."""
    x, y = ((np.arange(-1, side // _LATTICE + 2) + 0.5) * _LATTICE - 0.5 for side in size)
    lattice = np.nan_to_num(locate(np.dstack(np.meshgrid(x, y)))).clip(-3e4, 3e4).astype(np.float32)
    dense = cv2.resize(lattice, None, fx=_LATTICE, fy=_LATTICE)
    return np.ascontiguousarray(dense[_LATTICE : _LATTICE + size[1], _LATTICE : _LATTICE + size[0]])


def map_rig(geometry: Geometry) -> Mapping:
    """The mono frame is not resampled, so its rows are not quite epipolar lines. They hold at a typical depth."""
    mono, position = geometry.mono, geometry.color_position_mm
    axis = int(abs(position[1]) > abs(position[0]))
    along = np.eye(2)[axis] * np.sign(position[axis])
    per_inverse_mm = mono.focal_px[axis] * max(abs(position[axis]), 1e-6)
    most = min(per_inverse_mm / (1000 * geometry.nearest_m), _MOST_DISPARITY * max(mono.size))

    def shifted(pixels: np.ndarray, disparity: float) -> np.ndarray:
        """Rays from the colour camera's position, still in the mono camera's orientation."""
        return homogeneous(to_rays(mono, pixels)) - position * disparity / per_inverse_mm

    def locate(pixels: np.ndarray) -> np.ndarray:
        rays = shifted(pixels + along * _TYPICAL * most, _TYPICAL * most)
        return project(geometry.color, rays @ np.transpose(geometry.rotation_color_from_mono))

    probes = np.dstack(np.meshgrid(*(np.linspace(0, side, 9) for side in mono.size)))
    moves = project(mono, shifted(probes, _TYPICAL * most)) - probes
    slack = float(np.sqrt(np.mean(moves[..., 1 - axis] ** 2))) * (1 - _TYPICAL) / _TYPICAL
    least, largest = sorted(np.array([-2 - 0.03 * most, most + 2]) * along[axis])
    sides: tuple[Literal["left", "right", "above", "below"], ...] = ("left", "right", "above", "below")
    direction = sides[2 * axis + int(position[axis] > 0)]
    return Mapping(dense_map(mono.size, locate), direction, (float(least), float(largest)), slack)


def undistortion_map(lens: Lens) -> np.ndarray:
    """For each pixel of an ideal picture with the same focal length, the pixel of the real one."""
    return dense_map(lens.size, lambda pixels: to_pixels(lens, (pixels - lens.center_px) / lens.focal_px))


def rectify(geometry: Geometry, mono: np.ndarray, color: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both frames as two ideal, parallel cameras with the mono's focal length would see them."""
    ideal, position = geometry.mono, geometry.color_position_mm
    axis = int(abs(position[1]) > abs(position[0]))
    along = position * np.sign(position[axis]) / max(geometry.baseline_mm, 1e-9)
    turn = cv2.Rodrigues(np.cross(np.eye(3)[axis], along))[0]

    def view(image: np.ndarray, lens: Lens, rotation: np.ndarray) -> np.ndarray:
        def locate(pixels: np.ndarray) -> np.ndarray:
            return project(lens, homogeneous((pixels - ideal.center_px) / ideal.focal_px) @ rotation.T)

        return cv2.remap(image, dense_map(ideal.size, locate), None, cv2.INTER_LINEAR)

    return view(mono, ideal, turn), view(color, geometry.color, np.array(geometry.rotation_color_from_mono) @ turn)
