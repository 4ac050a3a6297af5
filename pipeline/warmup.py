"""Compiles the kernels, or loads them from Numba's cache, before the first real frame has to wait for them."""

from pathlib import Path

import cv2
import numpy as np

from pipeline.compose import compose
from pipeline.restorer import Restorer


def is_compiled(preset: str) -> bool:
    """Whether the kernels seem to be in Numba's cache. The presets share them."""
    return any(Path(compose.stats.cache_path).glob("compose.*.nbi"))


def warm_up(preset: str, dtype: type = np.uint8, *, linear: bool = False) -> None:
    """Restores two small, noisy frames, which between them reach every stage."""
    random = np.random.default_rng(0)
    scene = cv2.resize(random.uniform(0.2, 0.8, (12, 12, 3)).astype(np.float32), (96, 96))
    top = 1 if np.issubdtype(dtype, np.floating) else np.iinfo(dtype).max
    restorer = Restorer(preset, linear=linear)
    for _ in range(2):
        mono = scene.mean(axis=2) + random.normal(0, 0.02, scene.shape[:2])
        restorer.restore((mono * top).astype(dtype), (scene[::2, ::2] * top).astype(dtype))
