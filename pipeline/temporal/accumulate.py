"""Both cameras' running means. The mono camera sees motion best, and each tells the other where it saw a change."""

from collections import deque
from collections.abc import Iterable

import cv2
import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.planes import TILE, Buffers
from pipeline.sensor.light import Light
from pipeline.sensor.readout import Exposed, Overlap
from pipeline.temporal.carry import UNKNOWN
from pipeline.temporal.change import SUDDEN
from pipeline.temporal.mean import Future, RunningMean
from pipeline.temporal.motion import Motion
from pipeline.temporal.tracking import track_color, track_mono
from pipeline.tuning import Tuning

Frames = tuple[Exposed, Exposed]


class Accumulator:
    def __init__(self, tuning: Tuning) -> None:
        self.means: list[RunningMean] = []
        self._tuning, self._buffers, self._futures = tuning, (Buffers(), Buffers()), deque[list[Future]]()
        self._exposures: list[float | None] = [None, None]
        self._is_changing, self.moving_share = True, 0.0  # of the blocks, that went their own way
        self.steady_motion: Motion | None = None  # the rig's in the latest frame, if nothing else has changed

    @property
    def step(self) -> float:
        """The factor by which the mono camera's light has just changed."""
        return self.means[0].step if self.means else 1.0

    def add(self, frames: Frames, overlap: Overlap, most_frames: tuple[float, float]) -> tuple[Light, Light]:
        """Each camera's mean, with the later frames that `foresee` was given."""
        before, self._exposures = self._exposures, [frame.exposure for frame in frames]
        if self.means:
            told = [now / then if now and then else 1.0 for now, then in zip(self._exposures, before, strict=True)]
            self._fit_resolution(frames[1].light)
            self._update(frames, overlap, told, most_frames)
        else:
            self.means = [RunningMean(frame.light, self._tuning) for frame in frames]
        if not self._futures:
            return self.means[0].light, self.means[1].light
        each = zip(self.means, self._futures.popleft(), frames, strict=True)
        mono, color = (mean.merged(future, frame.light, frame.sensor) for mean, future, frame in each)
        return mono, color

    def foresee(self, backwards: Iterable["Accumulator"]) -> None:
        """Keeps another accumulator's means, after each of the next frames from the last to the first."""
        self._futures.clear()
        for other in backwards:
            self._futures.appendleft([Future(mean.light.planes.copy(), 1 / mean.variance) for mean in other.means])

    def _update(self, frames: Frames, overlap: Overlap, told: list[float], most_frames: tuple[float, float]) -> None:
        (mono, color), (first, second) = frames, self.means
        motion = track_mono(mono, first.light, self._is_changing, self._tuning, self._buffers[0])
        first.predict(mono.light, mono.sensor, motion, told[0])
        own = track_color(color, second.light, motion, overlap, self._tuning, self._buffers[1])
        second.predict(color.light, color.sensor, own, told[1] * first.step / told[0])
        # What is left for a camera that alone has lost most of its light is too faint to refute the past.
        falls = [mean.step / own for mean, own in zip(self.means, told, strict=True)]
        if min(falls) < self._tuning.covered_share * min(max(falls), 1):
            self.means[falls.index(min(falls))].past.tiles[0] = UNKNOWN**2
        changed = [_changed(mean, self._tuning) for mean in self.means]
        # A rig that moves changes the frame's edge, and makes sharp edges flicker in a mosaic.
        inside, aliased = (np.s_[2:-2, 2:-2], self._tuning.aliased_share) if motion.common.any() else (np.s_[:], 0)
        shares = [np.count_nonzero(tiles[inside]) / tiles.size for tiles in changed]
        self._is_changing = motion.local is not None or bool(shares[0] > self._tuning.stray_share)
        self.moving_share = 0.0 if motion.local is None else np.count_nonzero(motion.local) / motion.local.size
        self.steady_motion = None if self._is_changing or shares[1] > aliased else motion
        for side, (frame, mean) in enumerate(zip(frames, self.means, strict=True)):
            seen = _in_other_view(changed[1 - side], mean.variance.shape, overlap, color.light.halvings, bool(side))
            # Half as telling are the colour camera's word, and a neighbour's, which is hysteresis for a thing's rim.
            seen = cv2.max(seen // (2 - side), cv2.dilate(changed[side], None) // 2)
            rarity = (1 - seen.mean() / 255) ** 2  # an alert that is everywhere, as in snow, tells nothing
            mean.update(frame.light, frame.sensor, seen * f32(rarity / 255), most_frames[side])

    def _fit_resolution(self, frame: Light) -> None:
        """The colour camera's past is halved to fit. For a finer frame it is dropped."""
        past = self.means[1].light
        if past.halvings != frame.halvings:
            while past.halvings < frame.halvings:
                past = past.halved(Buffers(), "")
            self.means[1] = RunningMean(past if past.planes.shape == frame.planes.shape else frame, self._tuning)


def _changed(mean: RunningMean, tuning: Tuning) -> np.ndarray:
    assert mean.change
    limit = tuning.plain_chi2 + tuning.plane_chi2 * len(mean.light.planes)
    return cv2.compare(mean.change.evidence[SUDDEN], limit, cv2.CMP_GT)


def _in_other_view(
    changed: np.ndarray, shape: tuple[int, ...], overlap: Overlap, halvings: int, is_mono: bool
) -> np.ndarray:
    """255 in the tiles of that `shape` that may show, at any depth, one of the other camera's that has `changed`."""
    affine, color_tile = np.reshape(overlap.to_mono, (2, 3)), TILE << halvings
    centre = affine @ (color_tile / 2, color_tile / 2, 1)
    to_mono = np.c_[affine[::-1, 1::-1] * color_tile, centre[::-1] - TILE / 2] / TILE
    line = np.ones([2 * round(reach / TILE) + 1 for reach in overlap.parallax], np.uint8)
    if is_mono:
        return cv2.warpAffine(cv2.dilate(changed, line), to_mono, shape[::-1], flags=cv2.WARP_INVERSE_MAP)
    return cv2.dilate(cv2.warpAffine(changed, to_mono, shape[::-1], flags=cv2.INTER_NEAREST), line)
