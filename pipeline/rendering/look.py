"""The look: a typical sensor's matrix where none is known, then the caller's exposure, saturation and sharpening."""

import cv2
import numpy as np

from pipeline.options import Options
from pipeline.sensor.photometry import KNOWN_RESPONSES

# CMOS colour filters overlap about this much, by the matrices that their makers publish for daylight.
TYPICAL_MATRIX = np.array([[1.66, -0.52, -0.14], [-0.25, 1.55, -0.30], [0.02, -0.56, 1.54]])


def sensor_matrix(options: Options) -> np.ndarray:
    """From white-balanced camera RGB to linear sRGB."""
    return TYPICAL_MATRIX if options.lacks_matrix else options.matrix


def saturation_matrix(saturation: float) -> np.ndarray:
    """It keeps the luminance of linear sRGB."""
    return saturation * np.eye(3) + (1 - saturation) * KNOWN_RESPONSES[0]


def sharpened(image: np.ndarray, amount: float) -> np.ndarray:
    """An unsharp mask of one pixel."""
    return cv2.addWeighted(image, 1 + amount, cv2.GaussianBlur(image, (5, 5), 1), -amount, 0) if amount else image
