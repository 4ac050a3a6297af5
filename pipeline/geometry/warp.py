"""Brings the colour frame onto the mono frame's rows, at a working resolution and with room for the disparity."""

import math

import cv2
import numpy as np

from pipeline.geometry.alignment import Alignment
from pipeline.match import SHIFT_GROUP
from pipeline.noise import SILENCE, Spectrum
from pipeline.photometry import Photometry
from pipeline.planes import Buffers, canvas_shape, round_up, unpack_color
from pipeline.transfer import full_scale

CLIPPED_EXCESS = 0.9  # how far past the limit a clipped sample lies on average, in the luma's standard deviations
_LATTICE = 8  # the map is worked out at every eighth pixel and interpolated


class Warp:
    """On the colour canvas, mono column x at disparity d lies at column x + origin - d, all in working pixels."""

    def __init__(
        self, alignment: Alignment, color_size: tuple[int, int], level: int, disparity: tuple[float, float]
    ) -> None:
        self.alignment, self.level, self.disparity = alignment, level, disparity
        scale = 2**level
        self.size = (-(-alignment.size[0] // scale), -(-alignment.size[1] // scale))
        least, most = math.floor(disparity[0] / scale), math.ceil(disparity[1] / scale)
        self.shifts = round_up(most - least + 3, SHIFT_GROUP)
        self.origin = most + (self.shifts - 1 - (most - least)) // 2
        height, width = canvas_shape(alignment.size, level)
        self.shape = (height, width + self.shifts + SHIFT_GROUP)
        # Interpolation alone would alias, and waste light, on a frame that is much finer than the canvas.
        self._halvings = max(math.floor(math.log2(alignment.zoom * scale) + 0.4), 0)
        self._source_size = (-(-color_size[0] >> self._halvings), -(-color_size[1] >> self._halvings))

        x, y = ((np.arange(-1, length // _LATTICE + 1) + 0.5) * _LATTICE - 0.5 for length in self.shape[::-1])
        lattice = alignment.locate((x[None] - self.origin + 0.5) * scale - 0.5, (y[:, None] + 0.5) * scale - 0.5)
        lattice = (lattice + 0.5) / 2**self._halvings - 0.5
        straight = np.dstack(np.meshgrid(x - self.origin, y))
        self._map: np.ndarray | None = None
        self.seen = np.tile([self.origin, self.origin + self._source_size[1]], (height, 1))
        if np.abs(lattice - straight).max() > 0.05:
            dense = cv2.resize(lattice.astype("f4"), None, fx=_LATTICE, fy=_LATTICE)[
                _LATTICE:-_LATTICE, _LATTICE:-_LATTICE
            ]
            self._map = np.ascontiguousarray(dense)
            inside = cv2.inRange(dense, (-1.0, -1.0), (float(self._source_size[1]), float(self._source_size[0]))) > 0
            first = inside.argmax(axis=1)
            self.seen = np.stack([first, first + inside.sum(axis=1)], axis=1)

    @property
    def resamples(self) -> bool:
        return self._map is not None

    @property
    def left(self) -> int:
        """The canvas column at which the picture from `apply` starts."""
        return 0 if self.resamples else max(self.origin, 0)

    def apply(self, color: np.ndarray, interpolation: int = cv2.INTER_CUBIC) -> np.ndarray:
        """A frame that is aligned already comes back untouched."""
        for _ in range(self._halvings):
            if len(color) % 2 or color.shape[1] % 2:
                color = cv2.copyMakeBorder(color, 0, len(color) % 2, 0, color.shape[1] % 2, cv2.BORDER_REPLICATE)
            color = cv2.resize(color, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        if self._map is None:
            return np.ascontiguousarray(color[:, max(-self.origin, 0) : self.shape[1] - self.origin])
        return cv2.remap(color, self._map, None, interpolation, borderMode=cv2.BORDER_REPLICATE)

    def planes(
        self, warped: np.ndarray, photometry: Photometry, buffers: Buffers, noise: Spectrum = SILENCE
    ) -> np.ndarray:
        """Luma, u and v on the canvas."""
        excess = np.minimum(CLIPPED_EXCESS * noise.sigma * np.sqrt(noise.by_level[[0, 255]]), 25)
        beyond = -float(excess[0]), 255 + float(excess[1])
        planes = buffers("colour", (3, *self.shape))
        gains = photometry.row_gains(self.shape[0], self.size, self.origin)
        rows, tone = warped.reshape(len(warped), -1), tuple(map(float, photometry.tone))
        unpack_color(rows, 255 / full_scale(warped), self.left, photometry.shares, gains, tone, beyond, planes)
        return planes
