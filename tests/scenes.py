"""Pairs with a known answer, from the stereo pair that scikit-image ships and from drawn scenes."""

from functools import cache

import cv2
import numpy as np
from skimage.data import stereo_motorcycle

from capture.frames import FramePair
from capture.pixels import frame_from_array

LUMINANCE = np.array([0.212671, 0.715160, 0.072169])


def to_light(image):
    v = image / 255
    return np.where(v <= 0.04045, v / 12.92, ((v + 0.055) / 1.055) ** 2.4)


def to_bytes(light):
    v = np.clip(light, 0, 1)
    return np.rint(255 * np.where(v <= 0.0031308, 12.92 * v, 1.055 * v ** (1 / 2.4) - 0.055)).astype(np.uint8)


def grey(image, response=LUMINANCE):
    return to_bytes(to_light(image) @ response)


def noisy(image, sigma, seed=0):
    return np.clip(image + np.random.default_rng(seed).normal(0, sigma, image.shape) + 0.5, 0, 255).astype(np.uint8)


def psnr(first, second):
    return cv2.PSNR(np.ascontiguousarray(first), np.ascontiguousarray(second))


@cache
def motorcycle():
    """Left and right views of 368x248, with 3 to 30 pixels of disparity."""
    return [cv2.resize(view[:496, :736], (368, 248), interpolation=cv2.INTER_AREA) for view in stereo_motorcycle()[:2]]


def shifted(disparity=6, left=0, size=(192, 288)):
    """A flat scene: the true view, and that of a camera to its right."""
    view = motorcycle()[0][: size[0]]
    return view[:, left : left + size[1]].copy(), view[:, left + disparity : left + disparity + size[1]].copy()


def mosaic(image, order="RGGB"):
    cells = np.empty(image.shape[:2], image.dtype)
    for site, letter in enumerate(order):
        cells[site // 2 :: 2, site % 2 :: 2] = image[site // 2 :: 2, site % 2 :: 2, "RGB".index(letter)]
    return cells


def save(path, image):
    path.parent.mkdir(parents=True, exist_ok=True)
    image = cv2.cvtColor(image, cv2.COLOR_RGB2BGR) if image.ndim == 3 and image.shape[2] == 3 else image
    path.write_bytes(cv2.imencode(path.suffix.lower(), image)[1])
    return path


def load(path):
    image = cv2.imdecode(np.frombuffer(path.read_bytes(), np.uint8), cv2.IMREAD_UNCHANGED)
    return image[..., ::-1] if image.ndim == 3 else image


def random_pair(index, size=(24, 32)):
    """12-bit mono and 8-bit Bayer noise at 20 pairs a second, the same for the same index."""
    random = np.random.RandomState(index)  # its stream is frozen, which the committed recording relies on
    details = {"linear": True, "frame_id": 100 + index, "exposure_us": 5000.0, "gain_db": 3.0}
    time_ns = 10**9 + index * 50_000_000
    mono = frame_from_array(
        random.randint(0, 4096, size).astype(np.uint16), bits=12, time_ns=time_ns, device_time_ns=7 + index, **details
    )
    color = frame_from_array(
        random.randint(0, 256, size).astype(np.uint8), layout="GRBG", time_ns=time_ns + 300_000, **details
    )
    return FramePair(mono, color, index)


def panning_pair(index, size=(96, 128)):
    """A noisy pan at 20 pairs a second, and its truth."""
    truth, right = shifted(4, 60 + index, (160, size[1]))
    truth, right = truth[-size[0] :], right[-size[0] :]
    images = noisy(grey(truth), 3, index), noisy(right, 5, 1000 + index)
    return FramePair(*(frame_from_array(image, time_ns=index * 50_000_000) for image in images), index), truth
