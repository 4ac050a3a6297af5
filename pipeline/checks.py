"""Refuses images and options that the stages cannot work on, and brings the rest to the form that they expect."""

import difflib
import math
from dataclasses import fields
from typing import Any, get_args

import numpy as np

from pipeline.errors import RestoreError
from pipeline.limits import MOST_PIXELS, MOST_SIDE
from pipeline.options import BAYER_ORDERS, Direction, Noise, Options, Settings, View

_FEW = ("disparity", "view", "response", "mono_noise", "color_noise", "linear", "black_level", "white_balance")
_FOR_RAW = ("black_level", "white_balance", "color_matrix", "tone")


def checked_pair(mono: np.ndarray, color: np.ndarray, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """C-ordered arrays of uint8 or uint16: HxW, and hxwx3 or a mosaic of hxw."""
    mono, color = np.asarray(mono), np.asarray(color)
    if mono.ndim == 3 and mono.shape[2] > 1 and color.ndim == 2:
        raise RestoreError("The mono image has channels and the colour image has none. Give the mono image first.")
    if mono.ndim == 3 and mono.shape[2] == 1:
        mono = mono[..., 0]
    if mono.ndim != 2:
        raise RestoreError(f"The mono image has shape {mono.shape}; expected HxW. Pass a single channel.")
    alignment = options.alignment
    if alignment is not None and np.ndim(alignment) == 3 and np.shape(alignment)[:2] != mono.shape:
        raise RestoreError(f"The alignment map has shape {np.shape(alignment)}; expected {(*mono.shape, 2)}.")
    if not isinstance(view := options.view, str) and not (view[0] < mono.shape[1] and view[1] < mono.shape[0]):
        raise RestoreError(f"The view {tuple(view)} lies outside the mono image, of shape {mono.shape}. Move it in.")
    if options.bayer:
        color = color[..., 0] if color.ndim == 3 and color.shape[2] == 1 else color
        if color.ndim != 2 or min(color.shape) < 2:
            raise RestoreError(
                f"The colour image has shape {color.shape}, but a mosaic is hxw and at least 2x2. Drop bayer for RGB."
            )
        return _checked("mono", mono), _checked("colour", color)
    if color.ndim != 3 or color.shape[2] not in (3, 4):
        raise RestoreError(
            f"The colour image has shape {color.shape}; expected hxwx3 in RGB order. For a mosaic, give bayer."
        )
    return _checked("mono", mono), _checked("colour", color[..., :3])


def _checked(name: str, image: np.ndarray) -> np.ndarray:
    height, width = image.shape[:2]
    if not 0 < height * width <= MOST_PIXELS or max(height, width) > MOST_SIDE:
        raise RestoreError(
            f"The {name} image is {width}x{height}; the limits are 1 pixel, {MOST_PIXELS // 10**6} megapixels and "
            f"{MOST_SIDE} pixels a side. Crop or resize it."
        )
    if image.dtype.kind == "f":
        low, high = image.min(), image.max()
        if not np.isfinite([low, high]).all():
            raise RestoreError(f"The {name} image holds NaN or infinity. Replace them, for example with nan_to_num.")
        if high > 2:
            raise RestoreError(f"The {name} image reaches {high:g}, but float images run from 0 to 1. Scale it.")
        return np.rint(np.clip(image, 0, 1, dtype=np.float32) * 65535).astype(np.uint16, order="C")
    if image.dtype.kind != "u" or image.dtype.itemsize > 2:
        raise RestoreError(f"The {name} image is {image.dtype}. Convert it to uint8, uint16, or float in 0..1.")
    return np.require(image, image.dtype.newbyteorder("="), ["C", "A"])


def checked_settings(given: Settings) -> list[dict[str, Any]]:
    """For each camera, the fields of `Counts`."""
    for name in given.keys() - Settings.__annotations__:
        raise RestoreError(f"A pair has no setting {name!r}. Give {', '.join(Settings.__annotations__)}.")
    sides: list[dict[str, Any]] = [{}, {}]
    for name, values in given.items():
        try:
            for side, value in zip(sides, np.broadcast_to(np.array(values, float), 2).tolist(), strict=True):
                side[name] = value if math.isfinite(value) else None
        except (TypeError, ValueError):
            raise RestoreError(f"{name} is {values!r}; expected a number, or one for each camera.") from None
    return sides


def _is_window(view: Any) -> bool:
    is_whole = isinstance(view, tuple | list) and all(isinstance(value, int | np.integer) for value in view)
    return is_whole and len(view) == 4 and min(view) >= 0 and min(view[2:]) > 0


def idle_options(options: Options, preset: str) -> dict[str, str]:
    """A warning for each that cannot apply."""
    causes: dict[str, str] = {}
    if not options.is_raw:
        causes |= dict.fromkeys(_FOR_RAW, "it is for linear frames, and these are encoded. If they are raw, say linear")
    if preset != "paper":
        causes |= dict.fromkeys(("candidates", "valid_matches", "sampling", "local_gain"), "it is for the preset paper")
    if preset == "paper" or not options.temporal:
        causes["memory_s"] = "no past frames are used"
    given = [name for name in causes if not np.array_equal(getattr(options, name), getattr(Options, name))]
    return {name: f"The option {name} has no effect: {causes[name]}." for name in given}


def checked_options(given: dict[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in given.keys() - known:
        nearest = difflib.get_close_matches(name, known, 1, 0)[0]
        raise RestoreError(f"There is no option {name!r}. The nearest is {nearest!r}.")
    if isinstance(given.get("bayer"), str):
        given = given | {"bayer": given["bayer"].upper()}
    arrays = {name: own for name in _FEW if isinstance(own := given.get(name), np.ndarray) and own.ndim}
    given = given | {name: tuple(own.ravel().tolist()) for name, own in arrays.items()}
    options = Options(**given)

    def numbers(value: Any, count: int, least: float = -np.inf) -> bool:
        try:
            array = np.asarray(value, float)
        except (TypeError, ValueError):
            return False
        return value is None or (array.size == count and bool((np.isfinite(array) & (array >= least)).all()))

    def some(value: Any, count: int) -> bool:
        return numbers(value, count, 0) and (value is None or np.sum(value) > 0)

    def within(value: Any, least: float, most: float) -> bool:
        return isinstance(value, int | float | np.number) and least <= float(value) <= most

    disparity, alignment, balance, view = options.disparity, options.alignment, options.white_balance, options.view
    is_map = alignment is not None and np.ndim(alignment) == 3 and np.shape(alignment)[2] == 2
    rules = {
        "direction": (options.direction in (None, *get_args(Direction)), "left, right, above or below"),
        "disparity": (
            numbers(disparity, 2) and (disparity is None or -4096 <= disparity[0] <= disparity[1] <= 4096),
            "the least and the most, in pixels, within ±4096",
        ),
        "alignment": (
            alignment is None or is_map or (numbers(alignment, 9) and np.linalg.matrix_rank(alignment) == 3),
            "an invertible 3x3 matrix or an HxWx2 map",
        ),
        "view": (
            view in get_args(View) if isinstance(view, str) else _is_window(view),
            "mono, shared, or left, top, width and height in whole pixels",
        ),
        "gain": (some(options.gain, 1), "a number above 0"),
        "response": (some(options.response, 3), "three weights, none negative"),
        "mono_noise": (numbers(options.mono_noise, 2, 0), "alpha and variance, neither negative"),
        "color_noise": (numbers(options.color_noise, 2, 0), "alpha and variance, neither negative"),
        "bayer": (options.bayer in (None, *BAYER_ORDERS), ", ".join(BAYER_ORDERS) + " or None"),
        "bits": (options.bits in (None, *range(9, 17)), "9 to 16, or None"),
        "black_level": (
            numbers(options.black_level, 2, 0) and max(options.black_level or [0]) < 1,
            "two values in 0..1",
        ),
        "white_balance": (
            balance in ("auto", "off") if isinstance(balance, str) else numbers(balance, 3, 0.01),
            "auto, off or three gains",
        ),
        "color_matrix": (numbers(options.color_matrix, 9), "a 3x3 matrix"),
        "tone": (options.tone in ("auto", "srgb", "linear"), "auto, srgb or linear"),
        "exposure_ev": (within(options.exposure_ev, -8, 8), "-8 to 8"),
        "saturation": (within(options.saturation, 0, 4), "0 to 4"),
        "sharpen": (within(options.sharpen, 0, 4), "0 to 4"),
        "rotate": (within(options.rotate, -270, 360) and options.rotate % 90 == 0, "0, 90, 180 or 270"),
        "memory_s": (some(options.memory_s, 1), "a number of seconds above 0, or None"),
        "candidates": (1 <= options.candidates <= 256, "1 to 256"),
        "valid_matches": (1 <= options.valid_matches <= options.candidates, "1 to the number of candidates"),
        "sampling": (options.sampling in ("stride", "poisson-disk"), "stride or poisson-disk"),
    }
    for name, (holds, expected) in rules.items():
        if not holds:
            raise RestoreError(f"The option {name} is {getattr(options, name)!r}; expected {expected}.")
    for name in ("mono_noise", "color_noise"):
        given[name] = None if given.get(name) is None else Noise(*given[name])
    return Options(**given)
