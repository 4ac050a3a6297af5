"""A before and after picture: the colour camera's frame, brightened, beside the restored one."""

from pathlib import Path

import cv2
import numpy as np

from duolux.outputs.images import to_eight_bits, write_image
from duolux.protocols import Restored

_RANKS = np.linspace(0, 1, 33)


def brightened(color: np.ndarray, like: np.ndarray) -> np.ndarray:
    """`color` at the size of `like` (uint8), through the one tone curve that gives it the same brightness."""
    resized = cv2.resize(color, like.shape[1::-1], interpolation=cv2.INTER_LINEAR)
    own, wanted = (np.quantile(image[::7, ::7], _RANKS) for image in (resized, like))
    return np.interp(np.arange(np.iinfo(color.dtype).max + 1), own, wanted).astype(np.uint8)[resized]


class Comparison:
    """A sink that keeps the last frame, and writes the picture when the run ends."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last: Restored | None = None

    def write(self, restored: Restored) -> None:
        self._last = restored

    def close(self) -> None:
        if self._last is None:
            return
        after = to_eight_bits(self._last.rgb).copy()
        before = brightened(self._last.color, after)
        for image, label in ((before, "Colour camera, brightened"), (after, "duolux")):
            image[:30] //= 3
            cv2.putText(image, label, (10, 21), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 1, cv2.LINE_AA)
        write_image(self._path, np.hstack([before, after]))
