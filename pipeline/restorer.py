"""The public face of the pipeline: checks a pair, keeps the estimates of the rig current, and runs a preset."""

import threading
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cv2
import numpy as np

from pipeline.checks import checked_options, checked_pair
from pipeline.dense import DenseStages
from pipeline.errors import RestoreError
from pipeline.geometry.tracker import Tracker
from pipeline.noise import level_variances
from pipeline.options import Direction, Triple
from pipeline.photometry import Photometry, first_guesses, light_ratio, luminance_gain, with_given
from pipeline.presets import EFFORTS, PRESETS
from pipeline.raw.front import LinearFront
from pipeline.raw.mosaic import demosaic_again, red_site
from pipeline.transfer import full_scale

_KERNELS = threading.RLock()  # Numba's fallback thread pool aborts when two threads enter it at once
_TOPS = (2**10 - 1, 2**12 - 1, 2**14 - 1, 2**16 - 1)
_SURVEY_FRAMES = 16
_SAME_SCENE = 0.6  # the least correlation between the thumbnails of consecutive frames
_EXPOSURE_STEP = 1.08  # a jump in the ratio of light that is not the scene's doing
_MOST_PATIENCE = 256  # frames between searches while the geometry stays lost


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
    """Restores a stream of pairs. It keeps buffers, estimates and past frames, so use one for each stream.

    `options` are the fields of `pipeline.options.Options`; see docs/api.md.
    """

    def __init__(self, preset: str = "live", **options: Any) -> None:
        if preset not in PRESETS:
            raise RestoreError(f"There is no preset {preset!r}. Choose {', '.join(PRESETS)}.")
        self.preset, self.options = preset, checked_options(options)
        self._effort = EFFORTS.get(preset, EFFORTS["live"])  # `paper` takes its estimates from `live`
        self.color_scale = 1.0  # 0.5 or 0.25 trades colour resolution for speed
        self.reset()

    def reset(self) -> None:
        """Forget past frames and estimates, as after a seek."""
        with _KERNELS:
            self.stages: DenseStages | None = None
            self._front = LinearFront()
            self._sizes: tuple = ()
            self._tops = [0, 0]
            self._thumbnail = np.zeros(1)
            self._red_site: tuple[int, int] | None = None
            self._ratio = 1.0
            self._count = self._next_search = 0
            self._patience = _SURVEY_FRAMES

    def configure(self, **options: Any) -> None:
        """Change options between frames."""
        with _KERNELS:
            self.options = checked_options(vars(self.options) | options)
            if options.keys() & {"direction", "disparity", "alignment", "linear"}:
                self.reset()
            elif self.stages:
                self.stages.options = self.options

    @property
    def estimates(self) -> Estimates:
        if (stages := self.stages) is None:
            return Estimates()
        tracker, photometry = stages.tracker, stages.matcher.photometry
        gain, balance = photometry.gain * self._front.gain, self._front.white_balance
        return Estimates(tracker.direction, tracker.disparity, gain, photometry.shares, balance, tracker.drift_px)

    @property
    def can_lower_color(self) -> bool:
        """Whether half the present `color_scale` would save any work."""
        resolution = self.stages.resolution if self.stages and self.preset in EFFORTS else None
        return bool(resolution and resolution.level(self.color_scale / 2) > resolution.level(self.color_scale))

    def confidence(self) -> np.ndarray:
        """Trust in the latest frame's colours: float32 in 0..1, at the colour working resolution."""
        with _KERNELS:
            return self.stages.tracker.turn(self.stages.trust.copy()) if self.stages else np.ones((1, 1), np.float32)

    def restore(self, mono: np.ndarray, color: np.ndarray) -> np.ndarray:
        """`mono` (HxW) in the colours of `color` (hxwx3, RGB), as a new HxWx3 array of the mono's dtype."""
        dtype = np.asarray(mono).dtype
        mono, color = checked_pair(mono, color)
        alignment = self.options.alignment
        if alignment is not None and np.ndim(alignment) == 3 and alignment.shape[:2] != mono.shape:
            raise RestoreError(f"The alignment map has shape {alignment.shape}; expected {(*mono.shape, 2)}.")
        with _KERNELS:
            color = self._demosaiced(color)
            if np.any(self.options.linear):
                rgb = self._restore_encoded(*self._front.encode(mono, color, self.options))
                rgb = self._front.finish(rgb, mono.dtype, self.options)
            else:
                rgb = self._restore_stretched(mono, color)
        if self.options.on_stage:
            self.options.on_stage("result", cv2.convertScaleAbs(rgb, alpha=255 / full_scale(rgb)))
        return rgb.astype(dtype, copy=False)

    def _demosaiced(self, color: np.ndarray) -> np.ndarray:
        too_large = color.size // 3 > self._effort.most_mosaic_pixels
        affordable = not too_large and self.color_scale == 1
        if (self._red_site and affordable) or self._count % _SURVEY_FRAMES == 0:
            self._red_site = red_site(color) if self.preset in EFFORTS else None
        self._bilinear = bool(self._red_site) and too_large
        return demosaic_again(color, self._red_site) if self._red_site and affordable else color

    def _restore_stretched(self, mono: np.ndarray, color: np.ndarray) -> np.ndarray:
        """Data of 10 to 14 bits in a uint16 array is worked on at full scale, and comes back on its own."""
        frames = [mono, color]
        for side, image in enumerate(frames):
            if image.dtype == np.uint16 and self._tops[side] < 65535:
                self._tops[side] = next(top for top in _TOPS if top >= max(self._tops[side], image.max()))
                frames[side] = cv2.addWeighted(image, 65535 / self._tops[side], image, 0, 0)
        rgb = self._restore_encoded(*frames)
        return rgb if frames[0] is mono else cv2.addWeighted(rgb, self._tops[0] / 65535, rgb, 0, 0)

    def _restore_encoded(self, mono: np.ndarray, color: np.ndarray) -> np.ndarray:
        stages = self._follow(mono, color)
        tracker = stages.tracker
        mono, color = tracker.turn(mono), tracker.turn(color)
        red = self._red_site if self.options.color_matrix is None else None
        stages.red_site = red[::-1] if red and tracker.stacked else red
        if show := self.options.on_stage:
            stages.options = replace(stages.options, on_stage=lambda name, picture: show(name, tracker.turn(picture)))
        if self.preset == "paper":
            from pipeline.paper.method import colorize  # SciPy is slow to load

            stages.estimate(mono, color)
            gain = stages.options.gain or luminance_gain(mono, color, stages.matcher.photometry)
            rgb, stages.trust = colorize(mono, color, tracker.warp(color.shape[:2], 0), gain, stages.options)
        else:
            rgb = stages.colorize(mono, color, self.color_scale, self._front.dark_level)
        self._count += 1
        return tracker.turn(rgb)

    def _follow(self, mono: np.ndarray, color: np.ndarray) -> DenseStages:
        """Brings the coarse estimates up to date: a new rig, a new scene, a step in exposure, or a knock."""
        # The front end of linear input has applied λ and changed the noise.
        linear = np.any(self.options.linear)
        options = replace(self.options, gain=None, color_noise=None) if linear else self.options
        ratio, cut = light_ratio(mono, color, Photometry().response), self._is_cut(mono)
        if self.stages is None or self._sizes != (mono.shape, color.shape):
            tracker = Tracker(options, mono.shape, color.shape[:2])
            self.stages = DenseStages(self._effort, options, tracker)
            self._sizes = mono.shape, color.shape
        stages, tracker, step = self.stages, self.stages.tracker, ratio / self._ratio
        stages.options, stages.resolution.bilinear, self._ratio = options, self._bilinear, ratio
        variances = self._front.encoded_variances if linear else level_variances
        stages.guides.variances = variances(options.mono_noise) if options.mono_noise else None
        if not 1 / _EXPOSURE_STEP < step < _EXPOSURE_STEP:
            stages.matcher.photometry = replace(stages.matcher.photometry, gain=stages.matcher.photometry.gain * step)
        stages.matcher.photometry = with_given(stages.matcher.photometry, options)
        guess = partial(first_guesses, options=options)
        if tracker.searched and cut:
            stages.restart(tracker.watch(mono, color, guess, afresh=True))
        elif tracker.searched and self._count % _SURVEY_FRAMES == _SURVEY_FRAMES - 1:
            tracker.watch(mono, color, lambda *_: [stages.matcher.photometry], afresh=False)
        if not tracker.searched or (tracker.lost and self._count >= self._next_search):
            before = tracker.alignment if tracker.searched else None
            photometry = tracker.search(mono, color, guess)
            self._patience = min(2 * self._patience, _MOST_PATIENCE) if tracker.lost else _SURVEY_FRAMES
            self._next_search = self._count + self._patience
            if tracker.alignment is not before:
                stages.restart(photometry)
        stages.lap("survey")
        return stages

    def _is_cut(self, mono: np.ndarray) -> bool:
        step = max(1, max(mono.shape) // 96)
        thumbnail = cv2.resize(mono[::step, ::step].astype(np.float32), (12, 12), interpolation=cv2.INTER_AREA).ravel()
        thumbnail = (thumbnail - thumbnail.mean()) / full_scale(mono)
        before, self._thumbnail = self._thumbnail, thumbnail
        energy = float(np.linalg.norm(before) * np.linalg.norm(thumbnail))
        return bool((before * thumbnail).sum() + 1e-3 < _SAME_SCENE * energy)


def restore(mono: np.ndarray, color: np.ndarray, preset: str = "best", **options: Any) -> np.ndarray:
    """Restore one pair: `mono` (HxW) in the colours of `color` (hxwx3, RGB), as HxWx3 of the mono's dtype."""
    return Restorer(preset, **{"temporal": False} | options).restore(mono, color)
