"""Decodes one camera's frames with its calibrated faults taken out: fixed pattern, hot pixels and shading."""

import cv2
import numpy as np

from calibration.lens import scale_between
from calibration.model import Calibration
from capture.formats import pixel_format
from capture.frames import LABELS, Frame, Role
from capture.pixels import demosaic, to_full_range, to_mono, unpack
from duolux.calibrating.pattern import DarkPattern


class Corrections:
    """The black level stays in the pixels, so that noise below it is not clipped; `black` gives it in 0..1."""

    def __init__(self, calibration: Calibration, role: Role, frame: Frame) -> None:
        self.warnings: list[str] = []
        self._role, self._form = role, pixel_format(frame.pixel_format)
        self.bayer = self._form.layout if self._form.is_bayer and role == "color" else None
        dark = getattr(calibration.dark, role, None)
        self.black = dark.black_level / dark.top if dark else 0.0
        self._pattern: DarkPattern | None = None
        self._hot = np.zeros((0, 2), int)
        self._shading: np.ndarray | None = None
        if dark and dark.size != frame.size:
            self.warnings.append(
                f"The {LABELS[role]} dark frames were {dark.size[0]}x{dark.size[1]}, so only their black level is "
                "used. Take them again at this size for hot pixels and pattern."
            )
        elif dark:
            self._hot = dark.hot
            if (offsets := dark.pattern()) is not None:
                self._pattern = DarkPattern(dark, offsets, frame)
        if role == "color" and (shading := calibration.shading):
            scale_between(shading.size, frame.size, LABELS[role])
            gains = np.array(shading.channels, np.float32).T.reshape(*shading.grid[::-1], 3) ** (
                1 if frame.linear else 1 / 2.2
            )
            self._shading = cv2.resize(gains, frame.size, interpolation=cv2.INTER_CUBIC)
            if self.bayer:
                cell = np.reshape(["RGB".index(letter) for letter in self.bayer], (2, 2))
                y, x = np.indices(self._shading.shape[:2], sparse=True)
                self._shading = self._shading[y, x, cell[y % 2, x % 2]]

    def decode(self, frame: Frame, *, stretch: bool = True) -> np.ndarray:
        """Mono is HxW, and colour RGB or, if `bayer` is set, a mosaic. It spans uint8 or uint16.

        Where there is nothing to correct, `stretch` may be off to leave the counts on their own scale.
        """
        counts = to_full_range(unpack(frame), self._form.bits) if stretch else unpack(frame)
        if self._pattern and self._pattern.shape == counts.shape:
            counts = self._pattern.removed(counts, frame)
        top = np.iinfo(counts.dtype).max
        if len(self._hot):
            counts = self._mended(counts.copy())
        if self._role == "mono":
            return to_mono(demosaic(counts, frame))
        if self._shading is not None and self._shading.shape == counts.shape:
            if frame.linear and top == 255:  # in the dark, rounding would show
                counts, top = counts * np.uint16(257), 65535
            black = np.float32(self.black * top)
            counts = np.clip((counts - black) * self._shading + (black + 0.5), 0, top).astype(counts.dtype)
        return counts

    def _mended(self, counts: np.ndarray) -> np.ndarray:
        """Each hot pixel becomes the median of its four nearest neighbours of the same colour."""
        steps = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])[:, None] * (2 if self._form.is_bayer else 1)
        around = self._hot + steps
        around = np.where((around < 0) | (around >= counts.shape[1::-1]), self._hot - steps, around)
        counts[self._hot[:, 1], self._hot[:, 0]] = np.median(counts[around[..., 1], around[..., 0]], axis=0)
        return counts
