"""While the mono camera sees nothing, the colour camera's own brightness stands in for it."""

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from pipeline.geometry.warp import Geometry
from pipeline.kernels.compiler import f32
from pipeline.options import Noise, Options
from pipeline.sensor.counts import Counts, Pair

_TO_GREY = {order: getattr(cv2, f"COLOR_Bayer{order}2GRAY") for order in ("RGGB", "GRBG", "GBRG", "BGGR")}


def own_pair(color: Counts) -> Pair:
    grey = cv2.cvtColor(color.pixels, _TO_GREY[color.bayer] if color.bayer else cv2.COLOR_RGB2GRAY)
    return Pair(color._replace(pixels=grey, bayer=None), color)


@lru_cache(2)
def own_options(options: Options, noise: Noise | None) -> Options:
    """`noise` is a raw colour pixel's. Demosaicing hides it from an estimate, but leaves its broad part."""
    black = options.black_level and (options.black_level[1],) * 2
    known = {"alignment": np.eye(3), "direction": "right", "disparity": (0, 0), "black_level": black}
    return replace(options, gain=None, response=None, mono_noise=noise, on_stage=None, **known)  # type: ignore[arg-type]


def in_mono_view(rgb: np.ndarray, geometry: Geometry, disparity: float, top: int, wanted_top: int) -> np.ndarray:
    """The colour camera's picture, as if all things had that `disparity`. Its white is at `top`."""
    moved = cv2.remap(rgb, _places(geometry, disparity), None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    if top == wanted_top:
        return np.minimum(moved, top)
    return np.rint(moved * f32(wanted_top / top)).clip(0, wanted_top).astype(np.min_scalar_type(wanted_top))


@lru_cache(1)
def _places(geometry: Geometry, disparity: float) -> np.ndarray:
    (height, width), step = geometry.alignment.size, 8
    y, x = ((np.arange(-1, side // step + 2) + 0.5) * step - 0.5 for side in (height, width))
    lattice = geometry.alignment.locate(x[None] - disparity, y[:, None]).astype(f32)
    places = cv2.resize(lattice, None, fx=step, fy=step)[step : step + height, step : step + width]
    return np.ascontiguousarray(places.transpose(1, 0, 2)[..., ::-1] if geometry.stacked else places)
