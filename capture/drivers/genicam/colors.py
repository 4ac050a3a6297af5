"""What a camera does to its pixels, and what it knows of its black level and colours."""

from typing import NamedTuple

import numpy as np

from capture.drivers.genicam.features import Features
from capture.formats import PixelFormat

_COLOR_SPACES = {
    "BslColorSpace": "Off",
    "BslColorSpaceMode": "RGB",
    "ColorSpace": "RGB",
}  # and what leaves light linear
_PRESETS = ("LightSourcePreset", "BslLightSourcePreset", "LightSourceSelector")
_CHANNELS = ("Red", "Green", "Blue")
Matrix = tuple[tuple[float, ...], ...]


class Rendition(NamedTuple):
    linear: bool
    black_level: float | None  # in 0..1
    color_matrix: Matrix | None


def make_raw(features: Features) -> Matrix | None:
    """Switches off the curves that hide behind other names than gamma. Returns the matrix that the camera gives up.

    Its white balance stays in the pixels.
    """
    matrix, balance = _matrix(features), features.table("BalanceRatioSelector", _CHANNELS, "BalanceRatio")
    hidden = [name for name, plain in _COLOR_SPACES.items() if features.read(name) not in (None, plain)]
    hidden += [name for name in _PRESETS if features.read(name) not in (None, "Off")]
    hidden += ["LUTEnable"] * bool(features.read("LUTEnable"))
    if turned := [name for name in hidden if features.prefer(name, _COLOR_SPACES.get(name, "Off"))]:
        features.habits.append(f"{' and '.join(turned)} would apply a curve such as sRGB's, and is switched off")
        for channel, ratio in zip(_CHANNELS, balance or (), strict=False):  # a preset takes its ratios with it
            if features.prefer("BalanceRatioSelector", channel):
                features.prefer("BalanceRatio", ratio)
    is_ours = matrix and (features.prefer("ColorTransformationEnable", False) or _matrix(features) is None)
    return matrix if is_ours else None


def _matrix(features: Features) -> Matrix | None:
    """None where it changes nothing, or is not one from RGB to RGB."""
    if features.find("ColorTransformationSelector") and not features.prefer("ColorTransformationSelector", "RGBtoRGB"):
        return None
    cells = [f"Gain{row}{column}" for row in range(3) for column in range(3)]
    values = features.table("ColorTransformationValueSelector", cells, "ColorTransformationValue")
    matrix = np.reshape(values or np.eye(3), (3, 3))
    is_sane = np.abs(matrix.sum(axis=1) - 1).max() < 0.2 and np.diag(matrix).min() > 0.5
    return tuple(map(tuple, matrix.tolist())) if is_sane and np.abs(matrix - np.eye(3)).max() > 0.01 else None


def is_linear(features: Features) -> bool:
    if any(str(features.read(name)).lower() == "srgb" for name in _COLOR_SPACES):
        return False
    # Basler's older models have no colour space of their own: any light source brings sRGB's curve with it.
    is_basler = "basler" in str(features.read("DeviceVendorName")).lower() and not features.find(*_COLOR_SPACES)
    if is_basler and features.read("LightSourcePreset") not in (None, "Off"):
        return False
    has_gamma = abs((features.read("Gamma") or 1) - 1) > 0.2 or features.read("GammaSelector") == "sRGB"
    return not has_gamma or features.read("GammaEnable", "GammaEnabled") is False


def black_level(features: Features, form: PixelFormat) -> float | None:
    """In 0..1. Zero is not believed, since many sensors add a pedestal of their own to it."""
    features.prefer("BlackLevelSelector", "All")
    if not (value := features.read("BlackLevel")):
        return None
    unit = features.unit("BlackLevel")
    share = value / 100 if unit == "%" else value / (2**form.bits - 1) if unit in ("", "dn") else 0
    return share if 0 < share < 0.25 else None
