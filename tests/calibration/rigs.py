"""A simulated rig that films a board. Its lenses are written out here, apart from the code under test."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

SQUARE_MM = 25
CHESSBOARD = np.uint8(np.indices((7, 10)).sum(axis=0) % 2 * 255).repeat(40, 0).repeat(40, 1)


@dataclass
class Camera:
    size: tuple = (640, 480)
    focal: float = 600
    barrel: float = 0.1
    position_mm: tuple = (0, 0, 0)
    turn_deg: tuple = (0, 0, 0)
    fisheye: bool = False

    @cached_property
    def rays(self):
        """For 2x2 samples in each pixel, in the rig's frame."""
        y, x = np.indices((2 * self.size[1], 2 * self.size[0]), "f4")
        x, y = ((x + 0.5) / 2 - self.size[0] / 2) / self.focal, ((y + 0.5) / 2 - self.size[1] / 2) / self.focal
        radius = np.hypot(x, y)
        stretch = np.tan(radius) / radius if self.fisheye else 1 + self.barrel * radius**2
        turn = Rotation.from_rotvec(self.turn_deg, degrees=True).as_matrix().astype("f4")
        return np.dstack([x * stretch, y * stretch, np.ones_like(x)]) @ turn.T

    def film(self, pose, pattern=CHESSBOARD):
        """`pattern` has 40 pixels to a square."""
        turn, centre = pose
        rays, eye = self.rays @ turn.astype("f4"), (np.subtract(self.position_mm, centre) @ turn).astype("f4")
        on_board = (eye[:2] - rays[..., :2] * (eye[2] / rays[..., 2:])) * np.float32(40 / SQUARE_MM)
        places = on_board + np.float32(pattern.shape[::-1]) / 2 - np.float32(0.5)
        sharp = cv2.remap(pattern, places, None, cv2.INTER_LINEAR, borderValue=255)
        return cv2.GaussianBlur(cv2.resize(sharp, self.size, interpolation=cv2.INTER_AREA), (0, 0), 0.7)


def poses(count, *, tilt_deg=28, distance_mm=560, reach=0.22):
    for index in range(count):
        around, lean = 2.4 * index, 1.7 * index + 1
        turn = Rotation.from_rotvec([tilt_deg * np.sin(lean), tilt_deg * np.cos(lean), 9 * np.sin(index)], degrees=True)
        centre = (
            np.array([reach * np.cos(around), 0.8 * reach * np.sin(around), 1]) * distance_mm * (1 + index % 3 / 12)
        )
        yield turn.as_matrix(), centre + np.array([20, 0, 0])
