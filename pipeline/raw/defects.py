"""Faults of a sensor that show in a single frame: read noise and stripes."""

import cv2
import numpy as np

from pipeline.transfer import full_scale

_STRIPS, _SAMPLES = 20, 16  # across the frame, and pixels in each
_DISSENT = 0.25  # how much the scatter between strips counts against a stripe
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
    count = max(1, min(_STRIPS, image.shape[1] // _SAMPLES))
    picked = cv2.resize(image, (count * _SAMPLES, len(image)), interpolation=cv2.INTER_NEAREST).astype(np.float32)
    strips = cv2.resize(picked, (count, len(image)), interpolation=cv2.INTER_AREA).reshape(len(image), -1)
    limit = _STRIPE_LIMIT * sigma * full_scale(image) + 1e-9
    offsets = (strips - cv2.GaussianBlur(strips, (1, 25), 0, sigmaY=5)) * np.float32(1 / limit)
    # Strips that are busy with the scene get little say.
    weights = np.float32(1) / np.square(np.minimum(cv2.blur(offsets * offsets, (1, 9)), 1e6) + np.float32(0.25))
    offsets = np.clip(offsets, -1, 1)
    across = np.tile(np.eye(strips.shape[1] // count, dtype=np.float32), (count, 1))  # sums each channel's strips
    total = weights @ across
    mean, square = (weights * offsets) @ across / total, (weights * offsets * offsets) @ across / total
    signal = np.square(mean).mean()
    agreed = signal / (signal + _DISSENT * max(square.mean() - signal, 0) + 1e-12)
    return mean * np.float32(agreed * limit / full_scale(image))
