"""The map from a mono pixel to the colour pixel that shows the same point at zero disparity."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

BEND_TERMS = 10


def bend_terms(x: np.ndarray, y: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The cubic's terms in order of degree, at mono pixels. The first three are a shift, a roll and a zoom."""
    half = max(size) / 2
    x, y = np.broadcast_arrays(np.clip((x - size[1] / 2) / half, -1.1, 1.1), (y - size[0] / 2) / half)
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y, x * x * x, x * x * y, x * y * y, y * y * y], axis=-1)


@dataclass(frozen=True, eq=False)
class Alignment:
    """`base` is a 3x3 homography or an HxWx2 map. A cubic, `bend`, first moves each pixel across the rows.

    `barrel` moves it along them, by the cube of its distance from the centre. The rest is taken for disparity.
    """

    size: tuple[int, int]  # of the mono frame: height, width
    base: np.ndarray
    bend: np.ndarray = field(default_factory=lambda: np.zeros(BEND_TERMS))
    barrel: float = 0.0

    @classmethod
    def plain(cls, size: tuple[int, int], color_size: tuple[int, int]) -> "Alignment":
        """The same field of view; where the aspect ratios differ, the same width of it."""
        across, down = color_size[1] / size[1], color_size[0] / size[0]
        if abs(down / across - 1) > 0.02 + 1 / min(color_size):
            down = across
        left, top = (color_size[1] - 1 - across * (size[1] - 1)) / 2, (color_size[0] - 1 - down * (size[0] - 1)) / 2
        return cls(size, np.array([[across, 0, left], [0, down, top], [0, 0, 1]]))

    def turned(self) -> "Alignment":
        """The base, for both frames transposed."""
        base = self.base[[1, 0, 2]][:, [1, 0, 2]] if self.base.ndim == 2 else self.base.transpose(1, 0, 2)[..., ::-1]
        return Alignment((self.size[1], self.size[0]), np.ascontiguousarray(base))

    def mirrored(self, length: int, axis: int) -> "Alignment":
        """Of a homography, for a colour frame that is mirrored along x (0) or y (1), where it has that `length`."""
        mirror = np.eye(3)
        mirror[axis, axis], mirror[axis, 2] = -1, length - 1
        return replace(self, base=mirror @ self.base)

    def bend_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return bend_terms(x, y, self.size) @ self.bend

    def locate(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Colour x, y (in a last axis) for 2-D arrays of mono x and y."""
        terms = bend_terms(x, y, self.size)
        x, y = x + (terms[..., 6] + terms[..., 8]) * self.barrel, y + terms @ self.bend
        if self.base.ndim == 2:
            points = np.stack([x, y, np.ones_like(x)], axis=-1) @ self.base.T
            return points[..., :2] / points[..., 2:]
        # Past its border the map goes on straight.
        inside = np.clip(x, 0, self.size[1] - 1), np.clip(y, 0, self.size[0] - 1)
        border = self._look_up(*inside)
        return 2 * border - self._look_up(2 * inside[0] - x, 2 * inside[1] - y)

    def _look_up(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return cv2.remap(self.base, x.astype("f4"), y.astype("f4"), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)

    @cached_property
    def grid(self) -> np.ndarray:
        """Where a 9x9 lattice over the mono frame lands."""
        return self.locate(np.linspace(0, self.size[1] - 1, 9)[None], np.linspace(0, self.size[0] - 1, 9)[:, None])

    @cached_property
    def zoom(self) -> float:
        """Colour pixels for each mono pixel, at the centre."""
        steps = np.array([[-8.0, 8.0]])
        left, right = self.locate(self.size[1] / 2 + steps, np.full((1, 2), self.size[0] / 2))[0]
        return float(np.hypot(*(right - left))) / 16

    def distance_px(self, other: "Alignment") -> float:
        """The root mean square difference across the rows, in mono pixels."""
        across = (self.grid - other.grid)[..., 1].ravel()
        return float(across @ across / across.size) ** 0.5 / self.zoom
