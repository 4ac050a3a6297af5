"""Brings other curves and primaries to sRGB's. The codes are those of H.273, which FFmpeg and PNG's cICP use."""

from functools import lru_cache

import cv2
import numpy as np

LINEAR, PQ, HLG = 8, 16, 18
HDR_NAMES = {PQ: "PQ", HLG: "HLG"}
SRGB_FROM_XYZ = np.array([[3.1339, -1.6169, -0.4906], [-0.9788, 1.9161, 0.0335], [0.0719, -0.229, 1.4052]])  # at D50
_WHITE_NITS, _HLG_WHITE = 203, 0.265  # where BT.2408 puts a white surface
_KNEE = 0.85  # of white: brighter HDR light is eased into what is left
_D65, _BT709 = (0.3127, 0.329), ((0.64, 0.33), (0.3, 0.6), (0.15, 0.06))
_P3 = ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06))
_WIDE = {9: ((0.708, 0.292), (0.17, 0.797), (0.131, 0.046)), 11: _P3, 12: _P3}


def differs(curve: int, primaries: int) -> bool:
    """Ordinary video's curves and primaries are taken for sRGB's, as players on a computer take them."""
    return curve in HDR_NAMES or primaries in _WIDE


def to_srgb(pixels: np.ndarray, curve: int, primaries: int) -> np.ndarray:
    """Of HxW or RGB pixels that span their dtype."""
    light = _light_table(curve, int(np.iinfo(pixels.dtype).max))[pixels]
    if primaries in _WIDE and light.ndim == 3:
        light = cv2.transform(light, np.linalg.solve(_to_xyz(_BT709), _to_xyz(_WIDE[primaries])))
    if curve in HDR_NAMES:
        strongest = np.maximum(light.max(axis=2, keepdims=True) if light.ndim == 3 else light, np.float32(_KNEE))
        light *= (1 - (1 - _KNEE) ** 2 / (strongest + 1 - 2 * _KNEE)) / strongest
    return _encode(light, pixels.dtype)


def encoded(pixels: np.ndarray, curve: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`curve` gives each count's sRGB value in 0..1, and `matrix` then takes its light to sRGB's primaries."""
    return _encode(cv2.transform(_decode(curve).astype(np.float32)[pixels], matrix), pixels.dtype)


def _to_xyz(primaries: tuple) -> np.ndarray:
    *columns, white = (np.array([x, y, 1 - x - y]) / y for x, y in (*primaries, _D65))
    return np.transpose(columns) * np.linalg.solve(np.transpose(columns), white)


def _decode(value: np.ndarray) -> np.ndarray:
    return np.where(value <= 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)


def _encode(light: np.ndarray, dtype: np.dtype) -> np.ndarray:
    light = light.clip(0, 1)
    value = np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** np.float32(1 / 2.4) - 0.055)
    return np.rint(value * np.iinfo(dtype).max).astype(dtype)


@lru_cache(4)
def _light_table(curve: int, top: int) -> np.ndarray:
    """1 is a white surface."""
    value = np.linspace(0, 1, top + 1)
    if curve == PQ:
        root = value ** (32 / 2523)
        light = (np.maximum(128 * root - 107, 0) / (2413 - 2392 * root)) ** (16384 / 2610) * 10_000 / _WHITE_NITS
    elif curve == HLG:
        upper = (np.exp((value - 0.55991073) / 0.17883277) + 0.28466892) / 12
        light = np.where(value <= 0.5, value**2 / 3, upper) / _HLG_WHITE
    else:
        light = value if curve == LINEAR else _decode(value)
    return light.astype(np.float32)
