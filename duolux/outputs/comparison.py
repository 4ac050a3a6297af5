"""A before and after picture: the colour camera's frame, brightened, beside the restored one."""

from pathlib import Path

import cv2
import numpy as np

from capture import pixels
from duolux.outputs.images import to_eight_bits, write_image
from duolux.protocols import Restored
from pipeline.sensor.curves import decode, encode, full_scale

_RANKS = np.linspace(0.02, 0.98, 25)
_LUMINANCE = np.array([[0.2127, 0.7152, 0.0722]], np.float32)
_STEPS = 4096  # of the tables of light
_TO_BYTES = np.rint(255 * encode(np.arange(_STEPS) / (_STEPS - 1))).astype(np.uint8)
_TO_LIGHT = decode(np.arange(256) / 255).astype(np.float32)


def brightened(color: np.ndarray, restored: Restored, like: np.ndarray) -> np.ndarray:
    """The decoded colour frame at the size of `like` (uint8), with the restored frame's white balance and brightness.

    It is not denoised, and keeps its own hue and saturation.
    """
    resized = cv2.resize(color, like.shape[1::-1], interpolation=cv2.INTER_LINEAR)
    if restored.pair.color.linear:
        light = resized * np.float32(1 / full_scale(color))
    else:
        light = cv2.LUT(to_eight_bits(resized), _TO_LIGHT)
    matrix = restored.color_matrix * restored.estimates.white_balance
    light = cv2.transform(light, np.hstack([matrix, -restored.estimates.black_level[1] * matrix.sum(axis=1)[:, None]]))
    own, wanted = (cv2.blur(cv2.transform(rgb, _LUMINANCE), (5, 5)) for rgb in (light, cv2.LUT(like, _TO_LIGHT)))
    have, want = (np.maximum(np.quantile(plane[::7, ::7], _RANKS), 1e-5) for plane in (own, wanted))
    gains = np.interp(np.linspace(0, have[-1], 256), have, np.minimum(want / have, 2 * np.median(want / have)))
    gain = cv2.LUT(cv2.convertScaleAbs(np.maximum(own, 0), alpha=255 / have[-1]), gains.astype(np.float32))
    steps = cv2.multiply(light, cv2.merge([gain] * 3), scale=_STEPS - 1, dtype=cv2.CV_16U)
    return _TO_BYTES.take(steps, mode="clip")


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
        before = brightened(pixels.decode(self._last.pair.color), self._last, after)
        for image, label in ((before, "Colour camera, brightened"), (after, "duolux")):
            image[:30] //= 3
            cv2.putText(image, label, (10, 21), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 1, cv2.LINE_AA)
        write_image(self._path, np.hstack([before, after]))
