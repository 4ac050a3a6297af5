"""Where a camera's pixels were in the frame before."""

from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.temporal.global_motion import STILL, block_vectors
from pipeline.temporal.local_motion import without_strays

PARTING_PX = 4.0  # of the frame. Between blocks that part by this much, the past is worth one frame


class Motion(NamedTuple):
    """Of one camera, as `global_motion` and `local_motion` give it."""

    size: tuple[int, int]  # of its frames
    common: np.ndarray = STILL
    local: np.ndarray | None = None
    halvings: int = 0  # from the frame's pixels to those of `local`

    @property
    def is_still(self) -> bool:
        return self.local is None and not self.common.any()

    @property
    def local_px(self) -> float:
        """The most by which anything moves by itself."""
        return 0.0 if self.local is None else float(np.abs(self.local).max()) * 2**self.halvings

    def vectors(self, shape: tuple[int, ...], halvings: int) -> np.ndarray:
        """Where each 8x8 block of a plane of that shape was before."""
        vectors, finer = block_vectors(self.common, shape, halvings, self.size), 2.0 ** (self.halvings - halvings)
        if self.local is not None:
            rows, columns = (
                np.minimum(((np.arange(count) + 0.5) / finer).astype(np.intp), own - 1)
                for count, own in zip(vectors.shape[:2], self.local.shape[:2], strict=True)
            )
            vectors += (self.local * f32(finer)).take(columns, axis=1).take(rows, axis=0)
        return vectors

    def uncovered(self, shape: tuple[int, ...], halvings: int) -> np.ndarray:
        """For each 8x8 block, in 0..1. Where neighbours come from one place, something has left new ground between."""
        local = None if self.local is None else without_strays(self.local)  # in the dark, those part by chance
        vectors = Motion(self.size, STILL, local, self.halvings).vectors(shape, halvings)
        parting = np.zeros(vectors.shape[:2], f32)
        parting[:, 1:] = vectors[:, :-1, 1] - vectors[:, 1:, 1]
        parting[1:] = np.maximum(parting[1:], vectors[:-1, :, 0] - vectors[1:, :, 0])
        both = cv2.dilate(parting, np.ones((2, 2), np.uint8), anchor=(0, 0))
        return np.square((both * f32(2**halvings / PARTING_PX)).clip(0, 1))
