"""Between pixels and rays, for both lens models and both generations of OpenCV."""

import cv2
import numpy as np

from calibration.errors import CalibrationError
from calibration.model import Lens, Size

_STEP = 1e-5


def to_pixels(lens: Lens, rays: np.ndarray) -> np.ndarray:
    """Rays as (x/z, y/z) in a last axis."""
    flat, distortion = rays.reshape(-1, 1, 2).astype(float), np.array(lens.distortion)
    if lens.model == "fisheye":
        return cv2.fisheye.distortPoints(flat, lens.matrix, distortion).reshape(rays.shape)
    points = np.dstack([flat, np.ones(flat.shape[:2])])
    return cv2.projectPoints(points, np.zeros(3), np.zeros(3), lens.matrix, distortion)[0].reshape(rays.shape)


def to_rays(lens: Lens, pixels: np.ndarray) -> np.ndarray:
    """By Newton's method: OpenCV's five fixed steps fall short in the corners of a wide lens."""
    rays = (pixels - lens.center_px) / lens.focal_px
    for _ in range(20):
        error = (here := to_pixels(lens, rays)) - pixels
        if np.abs(error).max(initial=0) < 1e-4:
            break
        slopes = np.stack([to_pixels(lens, rays + step) - here for step in np.eye(2) * _STEP], axis=-1) / _STEP
        # The damping holds a point still where a lens model folds over, beyond the boards that it was fitted to.
        normal = slopes.swapaxes(-1, -2) @ slopes + np.eye(2) * (0.02 * lens.focal_px[0]) ** 2
        rays = rays - np.linalg.solve(normal, slopes.swapaxes(-1, -2) @ error[..., None])[..., 0].clip(-0.2, 0.2)
    return rays


def project(lens: Lens, points: np.ndarray) -> np.ndarray:
    """Pixels of 3-D points in the camera's frame."""
    return to_pixels(lens, points[..., :2] / points[..., 2:])


def homogeneous(points: np.ndarray) -> np.ndarray:
    return np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)


def scale_between(calibrated: Size, actual: Size, camera: str) -> np.ndarray:
    """Actual pixels for each calibrated one, in x and y. Only binning or resizing keeps a calibration valid."""
    scale = np.divide(actual, calibrated)
    if abs(scale[0] / scale[1] - 1) > 1.5 / min(*actual, *calibrated):
        raise CalibrationError(
            f"The {camera} camera was calibrated at {calibrated[0]}x{calibrated[1]} and now gives "
            f"{actual[0]}x{actual[1]}. The shape differs, so the frame was cropped, not scaled. Calibrate at this size."
        )
    return scale


def resized(lens: Lens, size: Size, camera: str) -> Lens:
    scale = scale_between(lens.size, size, camera)
    center = (np.array(lens.center_px) + 0.5) * scale - 0.5
    return Lens.of(**vars(lens) | {"size": size, "focal_px": lens.focal_px * scale, "center_px": center})
