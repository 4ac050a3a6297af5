"""Applies a calibration to frames of one size: corrections to their pixels, and options for the restorer."""

from typing import Any

import cv2
import numpy as np

from calibration.lens import resized, scale_between
from calibration.mapping import Mapping, dense_map, map_rig, undistortion_map
from calibration.model import Calibration, Scene, Size
from calibration.sensors import noise_at
from capture.formats import pixel_format
from capture.frames import ROLES, Frame, FramePair
from capture.pixels import unpack
from duolux.calibrating.corrections import Corrections
from duolux.calibrating.store import completed, geometry_for, own_lens
from duolux.errors import UsageError
from pipeline.geometry.alignment import Alignment


def map_scene(scene: Scene, mono_size: Size, color_size: Size) -> Mapping:
    mono_scale = scale_between(scene.mono_size, mono_size, "mono")
    color_scale = scale_between(scene.color_size, color_size, "colour")
    step = -1 if scene.direction in ("above", "below") else 1
    width, height = scene.mono_size[::step]
    alignment = Alignment((height, width), np.array(scene.homography), np.array(scene.bend))

    def locate(pixels: np.ndarray) -> np.ndarray:
        turned = ((pixels + 0.5) / mono_scale - 0.5)[..., ::step]
        return (alignment.locate(turned[..., 0], turned[..., 1])[..., ::step] + 0.5) * color_scale - 0.5

    return Mapping(dense_map(mono_size, locate), scene.direction, None)


def exposure_ratio(pair: FramePair) -> float | None:
    """How much more the mono camera's settings collect and amplify than the colour camera's."""
    if not (pair.mono.exposure_us and pair.color.exposure_us):
        return None
    decibels = (pair.mono.gain_db or 0) - (pair.color.gain_db or 0)
    return pair.mono.exposure_us / pair.color.exposure_us * 10 ** (decibels / 20)


def _told_black(frame: Frame) -> float | None:
    """The camera's own word, unless much of the frame is darker: makers do not agree on the unit."""
    if frame.black_level is None:
        return None
    top = 2 ** pixel_format(frame.pixel_format).bits - 1
    blocks = cv2.resize(unpack(frame).astype(np.float32), (16, 16), interpolation=cv2.INTER_AREA)
    return frame.black_level if np.quantile(blocks, 0.05) + 1 > 0.85 * frame.black_level * top else None


def _layout(pair: FramePair) -> list:
    return [(own.size, own.pixel_format, own.linear, own.black_level, own.optics) for own in (pair.mono, pair.color)]


class CalibratedRig:
    def __init__(self, calibration: Calibration, pair: FramePair, *, undistort: bool = False) -> None:
        given, (calibration, self.warnings) = calibration, completed(calibration, pair)
        self.is_told = calibration.geometry is not given.geometry  # the cameras' own calibration is in use
        self._calibration, self._layout = calibration, _layout(pair)
        self.corrections = {role: Corrections(calibration, role, getattr(pair, role)) for role in ROLES}
        self.warnings += [warning for corrections in self.corrections.values() for warning in corrections.warnings]
        # Raw counts of one depth go to the restorer as they are. Other depths are stretched, and are no guess either.
        depths = {pixel_format(frame.pixel_format).bits for frame in (pair.mono, pair.color)}
        is_plain = pair.mono.linear and not (calibration.dark or calibration.shading) and len(depths) == 1
        self._bits = None if 16 in depths else min(depths) if is_plain and min(depths) > 8 else 16
        self._is_eight_bit = (form := pixel_format(pair.mono.pixel_format)).bits == 8 and not form.is_bayer
        blacks = _told_black(pair.mono), _told_black(pair.color)
        self._told_black = None if None in blacks else blacks
        scene, geometry = calibration.scene, calibration.geometry
        self.mapping, self.geometry = None, geometry_for(geometry, pair) if geometry else None
        if scene:
            self.mapping = map_scene(scene, pair.mono.size, pair.color.size)
        elif self.geometry:
            self.mapping = map_rig(self.geometry)
        if (used := scene or geometry) and used.verdict == "redo":
            self.warnings.append("The calibration's verdict was redo. Calibrate again, or run without it.")
        if undistort and not geometry:
            raise UsageError("--undistort needs the lenses. Give a --calibration from `duolux calibrate board`.")
        self.lens, self._undistortion = own_lens(pair.mono), None  # that of the finished picture, before any crop
        if geometry and (undistort or not scene):
            self.lens = resized(geometry.mono, pair.mono.size, "mono")
        if undistort and self.lens:
            self._undistortion = undistortion_map(self.lens)
            self.lens = self.lens.model_copy(update={"model": "pinhole", "distortion": (0.0,) * 5})

    def fits(self, pair: FramePair) -> bool:
        return _layout(pair) == self._layout

    def decode(self, pair: FramePair) -> list[np.ndarray]:
        return [self.corrections[role].decode(getattr(pair, role), stretch=self._bits in (None, 16)) for role in ROLES]

    def options(self, pair: FramePair) -> dict[str, Any]:
        """Some follow the pair's exposure and gain."""
        calibration, linear = self._calibration, (pair.mono.linear, pair.color.linear)
        options: dict[str, Any] = {
            "linear": linear,
            "bits": self._bits,
            "bayer": self.corrections["color"].bayer,
            "color_matrix": calibration.color_matrix or (pair.color.color_matrix if pair.color.linear else None),
            "black_level": self._told_black if all(linear) else None,
        }
        if mapping := self.mapping:
            options |= {"alignment": mapping.alignment, "direction": mapping.direction, "disparity": mapping.disparity}
        if calibration.dark:
            options["black_level"] = tuple(corrections.black for corrections in self.corrections.values())
        if noise := calibration.noise:
            options |= {f"{role}_noise": noise_at(getattr(noise, role), getattr(pair, role).gain_db) for role in ROLES}
        if balance := calibration.balance:
            options["white_balance"], response = balance.white_balance or "auto", balance.response
            if response and calibration.color_matrix and any(linear):  # it was measured on the camera's own RGB
                response = tuple((response @ np.linalg.pinv(calibration.color_matrix)).clip(0.02))
            options["response"] = response
            # A camera that hides its settings may be changing them, and then λ is better measured.
            if balance.gain and balance.exposure_ratio and (ratio := exposure_ratio(pair)):
                options["gain"] = balance.gain * ratio / balance.exposure_ratio
            elif any(linear):
                options["gain"] = balance.gain
        return options

    def finish(self, image: np.ndarray, corner: tuple[int, ...], turns: int) -> np.ndarray:
        """A picture or a map of depth, whose first pixel was at that x and y of the mono frame before its `turns`."""
        if self._is_eight_bit and image.dtype == np.uint16:  # it was widened for the dark pattern
            image = cv2.convertScaleAbs(image, alpha=1 / 257)
        if (places := self._undistortion) is None:
            return image
        image = np.ascontiguousarray(np.rot90(image, -turns))
        if image.shape[:2] != places.shape[:2]:
            places = places[corner[1] :, corner[0] :][: len(image), : image.shape[1]] - np.array(corner, places.dtype)
        how, outside = (cv2.INTER_CUBIC, 0) if image.ndim == 3 else (cv2.INTER_NEAREST, np.nan)
        return np.ascontiguousarray(np.rot90(cv2.remap(image, places, None, how, borderValue=outside), turns))
