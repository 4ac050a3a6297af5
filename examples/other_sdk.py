"""Frames from any camera SDK into `Restorer`. Replace `grab` with your SDK's calls.

python other_sdk.py OUT.png
"""

import sys

import cv2
import numpy as np
from skimage.data import stereo_motorcycle

import duolux

LEFT, RIGHT = ((view / 255) ** 2.2 for view in stereo_motorcycle()[:2])
RANDOM = np.random.default_rng(0)


def grab() -> tuple[np.ndarray, np.ndarray]:
    """Two frames of one moment, as sensors give them: 12-bit counts over a black level of 200."""
    mosaic = RIGHT[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = RIGHT[::2, ::2, 0], RIGHT[1::2, 1::2, 2]
    mono, color = (200 + 4 * RANDOM.poisson(electrons) for electrons in (300 * LEFT.mean(axis=2), 100 * mosaic))
    return mono.astype(np.uint16), color.astype(np.uint16)


restorer = duolux.Restorer("live", linear=True, bayer="RGGB", bits=12, black_level=(200 / 4095, 200 / 4095))
for _ in range(8):
    rgb = restorer.restore(*grab())

cv2.imwrite(sys.argv[1], cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR))
