"""A first alignment from SIFT features, for cameras that are turned, shifted or zoomed against each other."""

import cv2
import numpy as np

from pipeline.geometry.alignment import Alignment
from pipeline.transfer import full_scale

_LEAST_MATCHES = 12
_TRIALS = 400


def match_features(mono: np.ndarray, color: np.ndarray, long_side: int = 640) -> tuple[np.ndarray, np.ndarray, float]:
    """Matched points (Nx2, x and y) in each frame, and their precision in mono pixels."""
    side = min(long_side, max(mono.shape), 2 * max(color.shape[:2]))
    sift = cv2.SIFT_create(1500, contrastThreshold=0.015, enable_precise_upscale=True)
    points, descriptors = [], []
    for image in (mono, color):
        size = np.maximum(np.rint(np.array(image.shape[1::-1]) * side / max(image.shape[:2])), 1).astype(int)
        shrinks = size[0] < image.shape[1]
        small = cv2.resize(image, size.tolist(), interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_CUBIC)
        grey = (small if small.ndim == 2 else small.mean(axis=2)) / full_scale(image)
        grey = np.clip((grey - grey.mean()) * 55 / (grey.std() + 1e-3) + 128, 0, 255).astype(np.uint8)
        keys, described = sift.detectAndCompute(grey, None) if min(size) >= 16 else ((), None)
        if len(keys) < _LEAST_MATCHES:
            return np.empty((0, 2)), np.empty((0, 2)), 1.0
        points.append((cv2.KeyPoint_convert(keys) + 0.5) * image.shape[1::-1] / size - 0.5)
        descriptors.append(described)
    pairs = cv2.BFMatcher().knnMatch(*descriptors, k=2)
    good = np.array([(a.queryIdx, a.trainIdx) for a, b in pairs if a.distance < 0.75 * b.distance], int).reshape(-1, 2)
    return points[0][good[:, 0]], points[1][good[:, 1]], max(mono.shape) / side


def fit_rigid(mono: np.ndarray, color: np.ndarray, precision: float, plain: Alignment) -> Alignment | None:
    """Roll, zoom and shift that put matched points on the same rows; None where too few agree.

    Only the rows tell: along them, a zoom or a shear cannot be told from a slanted scene.
    """
    if len(mono) < _LEAST_MATCHES:
        return None
    centre = (np.array(plain.size[::-1]) - 1) / 2
    ones = np.ones((len(mono), 1))
    seen = np.hstack([(np.hstack([color, ones]) @ np.linalg.inv(plain.base).T)[:, :2] - centre, ones])
    columns, rows = (mono - centre).T
    trios = np.random.default_rng(0).integers(len(mono), size=(_TRIALS, 3))
    models = (np.linalg.pinv(seen[trios]) @ rows[trios][..., None])[..., 0]
    model = models[np.minimum(np.abs(models @ seen.T - rows), 2 * precision).sum(axis=1).argmin()]
    for _ in range(3):
        agree = np.abs(seen @ model - rows) < 1.5 * precision
        if agree.sum() < _LEAST_MATCHES:
            return None
        model = np.linalg.lstsq(seen[agree], rows[agree], rcond=None)[0]
    sine, cosine, down = model
    if not 0.3 < np.hypot(sine, cosine) < 3:
        return None
    offset = np.median((columns - seen @ (cosine, -sine, 0))[agree])
    right = offset if abs(offset) > 0.15 * plain.size[1] else 0  # a small offset is disparity
    to_centre = np.array([[1, 0, -centre[0]], [0, 1, -centre[1]], [0, 0, 1]])
    rigid = np.linalg.inv(to_centre) @ np.array([[cosine, -sine, right], [sine, cosine, down], [0, 0, 1]]) @ to_centre
    return Alignment(plain.size, plain.base @ np.linalg.inv(rigid))
