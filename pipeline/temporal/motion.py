"""Where a camera's pixels were in the frame before."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.temporal.global_motion import STILL, block_vectors


class Motion(NamedTuple):
    """Of one camera, as `global_motion` and `local_motion` give it."""

    size: tuple[int, int]  # of its frames
    common: np.ndarray = STILL
    local: np.ndarray | None = None
    halvings: int = 0  # from the frame's pixels to those of `local`

    @property
    def is_still(self) -> bool:
        return self.local is None and not self.common.any()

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
