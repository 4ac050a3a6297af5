"""The just-noticeable difference of each pixel (Wu et al. 2016)."""

import cv2
import numpy as np

_PREWITT = np.array([[1, 0, -1]] * 3, np.float32) / 3
_BIN_DEGREES = 12
_LEAST_CONTRAST = 5  # levels; a weaker gradient has no orientation


def jnd(levels: np.ndarray) -> np.ndarray:
    """J = J_L + J_T - 0.3 min(J_L, J_T), on the scale 0..255."""
    background = np.maximum(cv2.blur(levels, (5, 5)), 0)
    by_luminance = np.where(background <= 127, 17 * (1 - np.sqrt(background / 127)), 3 * (background - 127) / 128) + 3
    across, down = cv2.filter2D(levels, -1, _PREWITT), cv2.filter2D(levels, -1, _PREWITT.T)
    contrast = np.sqrt((across**2 + down**2) / 2)
    patterns = _orientation_count(np.degrees(np.arctan2(down, across)) % 180 * (contrast >= _LEAST_CONTRAST))
    by_texture = 1.84 * contrast**2.4 / (contrast**2 + 26**2) * 0.3 * patterns**2.7 / (patterns**2 + 1)
    return (by_luminance + by_texture - 0.3 * np.minimum(by_luminance, by_texture)).astype(np.float32)


def _orientation_count(degrees: np.ndarray) -> np.ndarray:
    """How many bins the differences of orientation to the eight neighbours occupy."""
    height, width = degrees.shape
    padded, occupied = np.pad(degrees, 1, "edge"), np.zeros(degrees.shape, np.int32)
    for y, x in np.ndindex(3, 3):
        if (y, x) != (1, 1):
            occupied |= 1 << (np.abs(padded[y : y + height, x : x + width] - degrees) // _BIN_DEGREES).astype(np.int32)
    return sum(((occupied >> bit) & 1 for bit in range(180 // _BIN_DEGREES + 1)), np.zeros(degrees.shape, np.float32))
