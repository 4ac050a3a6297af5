"""A before and after picture: the colour camera's frame, brightened, beside the restored one."""

from pathlib import Path

import cv2
import numpy as np

from capture import pixels
from duolux.outputs.images import to_eight_bits, write_image
from duolux.running.newest import Newest
from duolux.running.protocols import RestoredFrame
from pipeline.sensor.curves import decode, encode, full_scale

_RANKS = np.linspace(0.02, 0.98, 25)
_LUMINANCE = np.array([[0.2127, 0.7152, 0.0722]], np.float32)
_SEAM_REACH = 0.12  # of the width
_STEPS = 4096  # of the tables of light
_TO_BYTES = np.rint(255 * encode(np.arange(_STEPS) / (_STEPS - 1))).astype(np.uint8)
_TO_LIGHT = decode(np.arange(256) / 255).astype(np.float32)


def lined_up(restored: RestoredFrame, places: np.ndarray, size: tuple[int, ...], seam: float) -> np.ndarray:
    """The colour frame on the mono frame's grid, at that width and height, and black where it saw nothing.

    Near the `seam`, a share of the width, each thing moves by its own parallax, as the restorer's `places` give it.
    That bends edges, so elsewhere the frame moves as one smooth sheet.
    """
    y, x = np.meshgrid(*(np.linspace(0, 1, side) for side in places.shape[:2]), indexing="ij")
    terms = np.polynomial.polynomial.polyvander2d(x.ravel(), y.ravel(), (1, 1))
    sheet = (terms @ np.linalg.lstsq(terms, places.reshape(-1, 2))[0]).reshape(places.shape)
    nearness = np.clip(1.2 - np.abs(x - seam) / _SEAM_REACH, 0, 1)[..., None]
    blended = (sheet + nearness * (places - sheet)).astype(np.float32)
    color = pixels.decode(restored.pair.color)
    black = (restored.estimates.black_level[1] * full_scale(color),) * 3
    return cv2.remap(color, cv2.resize(blended, size), None, cv2.INTER_LINEAR, borderValue=black)


def brightened(color: np.ndarray, restored: RestoredFrame, like: np.ndarray) -> np.ndarray:
    """The decoded colour frame, of the size of `like` (uint8), with the restored frame's white balance and brightness.

    It is not denoised, and keeps its own hue and saturation.
    """
    if restored.pair.color.linear:
        light = color * np.float32(1 / full_scale(color))
    else:
        light = cv2.LUT(to_eight_bits(color), _TO_LIGHT)
    matrix = restored.color_matrix * restored.estimates.white_balance
    light = cv2.transform(light, np.hstack([matrix, -restored.estimates.black_level[1] * matrix.sum(axis=1)[:, None]]))
    own, wanted = (cv2.blur(cv2.transform(rgb, _LUMINANCE), (5, 5)) for rgb in (light, cv2.LUT(like, _TO_LIGHT)))
    have, want = (np.maximum(np.quantile(plane[::7, ::7], _RANKS), 1e-5) for plane in (own, wanted))
    gains = np.interp(np.linspace(0, have[-1], 256), have, np.minimum(want / have, 2 * np.median(want / have)))
    gain = cv2.LUT(cv2.convertScaleAbs(np.maximum(own, 0), alpha=255 / have[-1]), gains.astype(np.float32))
    steps = cv2.multiply(light, cv2.merge([gain] * 3), scale=_STEPS - 1, dtype=cv2.CV_16U)
    return _TO_BYTES.take(steps, mode="clip")


class Comparison:
    """A sink that writes the picture of the last frame when the run ends."""

    def __init__(self, path: Path, newest: Newest, rotate: int) -> None:
        self._path, self._newest, self._turns = path, newest, -rotate // 90

    def write(self, restored: RestoredFrame) -> None:
        pass

    def close(self) -> None:
        if not (last := self._newest.restored):
            return
        after = to_eight_bits(last.picture).copy()
        color = np.ascontiguousarray(np.rot90(pixels.decode(last.pair.color), self._turns))
        before = brightened(cv2.resize(color, after.shape[1::-1]), last, after)
        for image, label in ((before, "Colour camera, brightened"), (after, "duolux")):
            image[:30] //= 3
            cv2.putText(image, label, (10, 21), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (255, 255, 255), 1, cv2.LINE_AA)
        write_image(self._path, np.hstack([before, after]))
