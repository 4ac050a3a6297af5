"""Compiles the kernels, or loads them from Numba's cache, before the first real frame has to wait for them."""

from pathlib import Path

import cv2
import numpy as np

from pipeline.compose import compose
from pipeline.raw.front import _encode_color
from pipeline.restorer import Restorer


def is_compiled(*, cameras: bool) -> bool:
    """Whether the kernels seem to be in Numba's cache: those for 8-bit files, or all that cameras can need."""
    pattern = "front._encode_color*.nbi" if cameras else "compose.*.nbi"
    return any(Path((_encode_color if cameras else compose).stats.cache_path).glob(pattern))


def warm_up(preset: str) -> None:
    """Restores a few small, noisy frames, which between them reach every stage with every depth that cameras have."""
    random = np.random.default_rng(0)
    scene = cv2.resize(random.uniform(0.2, 0.8, (8, 8, 3)).astype(np.float32), (64, 64))
    for dtype, linear in ((np.uint8, False), (np.uint16, True), (np.uint8, True)):
        restorer, top = Restorer(preset, linear=linear, direction="right"), np.iinfo(dtype).max
        for _ in range(2):
            mono = scene.mean(axis=2) + random.normal(0, 0.03, scene.shape[:2])
            restorer.restore((mono * top).astype(dtype), (scene[::2, ::2] * top).astype(dtype))
