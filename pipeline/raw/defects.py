"""Faults of a sensor that show in a single frame: read noise, stripes and hot pixels."""

import cv2
import numpy as np

from pipeline.transfer import full_scale

_STRIPS = 24
_STRIPE_LIMIT = 2.0  # in read noise; a stronger line belongs to the scene


def read_noise(image: np.ndarray) -> float:
    """The standard deviation (0..1) in the flattest blocks. Pixels are compared two apart, past any demosaicing."""
    rows = image[:: max(1, len(image) // 64)].astype(np.float32)
    steps = np.abs(rows[:, 2:] - rows[:, :-2]).reshape(len(rows), -1)
    if steps.shape[1] < 32:
        return 0.0
    blocks = cv2.resize(steps, (steps.shape[1] // 32, len(steps)), interpolation=cv2.INTER_AREA)
    varied = blocks[blocks > 0]  # a clipped block has no noise
    return float(np.quantile(varied, 0.4)) * 0.886 / full_scale(image) if varied.size else 0.0


def stripes(image: np.ndarray, sigma: float) -> np.ndarray:
    """Each row's offset from its neighbours (rows x channels, 0..1), where strips across the frame agree on one."""
    thinned = image[:, :: max(1, image.shape[1] // (16 * _STRIPS)) | 1].astype(np.float32) / full_scale(image)
    strips = cv2.resize(thinned, (_STRIPS, len(image)), interpolation=cv2.INTER_AREA)
    offsets = (strips - cv2.GaussianBlur(strips, (1, 25), 0, sigmaY=5)).reshape(len(image), _STRIPS, -1)
    limit = _STRIPE_LIMIT * sigma + 1e-9
    # Strips that are busy with the scene get little say.
    weights = 1 / (cv2.blur(offsets**2, (1, 9)).reshape(offsets.shape) + (0.5 * limit) ** 2).astype(float) ** 2
    offsets = np.clip(offsets, -limit, limit)
    mean = np.average(offsets, axis=1, weights=weights)
    scatter = np.average((offsets - mean[:, None]) ** 2, axis=1, weights=weights)
    agreed = np.median(mean**2) / (np.median(mean**2) + 0.25 * np.median(scatter) + 1e-20)
    return (mean * agreed).astype(np.float32)
