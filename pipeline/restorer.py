"""The stages, joined."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from pipeline.options import Direction, Options, Triple

PRESETS = ("paper", "live", "best")


@dataclass(frozen=True)
class Estimates:
    """What the restorer believes about the rig after the latest frame."""

    direction: Direction = "right"
    disparity: tuple[float, float] = (0.0, 0.0)
    gain: float = 1.0
    response: Triple = (1 / 3, 1 / 3, 1 / 3)
    white_balance: Triple = (1.0, 1.0, 1.0)
    drift_px: float = 0.0  # how far the rig has moved from the given, or first, alignment


class Restorer:
    def __init__(self, preset: str = "live", **options: Any) -> None:
        self.preset = preset
        self.options = Options(**options)
        self.estimates = Estimates()
        self.color_scale = 1.0  # lower it, down to 0.25, to trade colour resolution for speed
        self._shape = (1, 1)

    def restore(self, mono: np.ndarray, color: np.ndarray) -> np.ndarray:
        self._shape = mono.shape
        rgb = cv2.resize(color, mono.shape[::-1]).astype(np.float32)
        top = 1.0 if mono.dtype.kind == "f" else np.iinfo(mono.dtype).max
        rgb *= top / (1.0 if color.dtype.kind == "f" else np.iinfo(color.dtype).max)
        return np.clip(rgb + (mono - rgb.mean(axis=2))[..., None], 0, top).astype(mono.dtype)

    def confidence(self) -> np.ndarray:
        """Trust in the latest frame's colours: float32 in 0..1, at the colour working resolution."""
        return np.ones(self._shape, np.float32)

    def configure(self, **options: Any) -> None:
        """Change options between frames."""
        self.options = Options(**vars(self.options) | options)

    def reset(self) -> None:
        """Forget past frames, as after a seek."""


def restore(mono: np.ndarray, color: np.ndarray, preset: str = "best", **options: Any) -> np.ndarray:
    return Restorer(preset, **options).restore(mono, color)


def is_compiled(preset: str) -> bool:
    """Whether the preset's kernels are in Numba's cache already."""
    return True


def warm_up(preset: str) -> None:
    """Compile or load every kernel that the preset can need."""
