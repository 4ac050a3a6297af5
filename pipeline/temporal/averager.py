"""Both cameras' running means. The mono camera sees motion best, so its motion carries the colour camera's mean too."""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.lanes import PATCH
from pipeline.kernels.planes import TILE, Buffers
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor
from pipeline.temporal.global_motion import STILL, UNSEEN_PX, block_vectors, global_motion, monomials
from pipeline.temporal.local_motion import best_vectors, local_motion
from pipeline.temporal.mean import RunningMean
from pipeline.temporal.motion import Motion
from pipeline.temporal.thumbnails import Thumbnails, thumbnails

_CHECKED_EVERY = 4  # frames, while the colour camera moves as the mono one does
_COVERED = 1 / 8  # of the other camera's light. What is left is too faint to refute the past, which would linger


class Overlap(NamedTuple):
    """Roughly how the two frames lie on each other. Places are y and x."""

    mono_size: tuple[int, int]
    color_size: tuple[int, int]
    to_mono: tuple[float, ...]  # the 2x3 affine map from a colour pixel, at the scene's middle depth
    parallax: tuple[float, float]  # mono pixels from there to the nearest depth, and back to the farthest


class Exposed(NamedTuple):
    """One camera's frame."""

    light: Light
    sensor: Sensor
    exposure: float | None  # time times gain, in any unit, where it is known
    most_frames: float


class Averager:
    def __init__(self) -> None:
        self._buffers = Buffers(), Buffers()
        self.means: list[RunningMean] = []
        self.motion: Motion | None = None  # the mono camera's
        self._agreed = 0  # frames since the colour camera last moved otherwise
        self._exposures: list[float | None] = [None, None]

    def add(self, frames: tuple[Exposed, Exposed], overlap: Overlap) -> None:
        before, self._exposures = self._exposures, [frame.exposure for frame in frames]
        if not self.means:
            self.means = [RunningMean(own.light, own.sensor) for own in frames]
            return
        told = [now / then if now and then else 1.0 for now, then in zip(self._exposures, before, strict=True)]
        mono, color = frames
        track = self.motion = self._track_mono(mono, overlap.mono_size)
        self.means[0].add(mono.light, mono.sensor, track, told[0], mono.most_frames)
        if not self.means[1].take_form(color.light):
            self.means[1] = RunningMean(color.light, color.sensor)
            return
        track, scene_step = self._track_color(color, track, overlap), self.means[0].step / told[0]
        self.means[1].add(color.light, color.sensor, track, told[1] * scene_step, color.most_frames)
        falls = [mean.step / own for mean, own in zip(self.means, told, strict=True)]
        if all(mean.has_past for mean in self.means) and min(falls) < _COVERED * min(max(falls), 1):
            side = falls.index(min(falls))
            self.means[side] = RunningMean(frames[side].light, frames[side].sensor)

    def _thumbnails(self, side: int, frame: Exposed) -> list[Thumbnails]:
        """Of the frame and of the mean."""
        black, noise = float(frame.sensor.black[0]), float(frame.sensor.variances[0]) ** 0.5 / 8
        return [thumbnails(own, black, noise, self._buffers[side]) for own in (frame.light, self.means[side].light)]

    def _block_variance(self, side: int, like: Thumbnails) -> np.ndarray:
        """Of the mean over the frame's, for each block of a thumbnail."""
        past, (rows, columns) = self.means[side].light, (length // PATCH for length in like.planes[0].shape)
        tiles = (PATCH << like.halvings - past.halvings) // TILE
        variance = 1 / past.frames[: rows * tiles, : columns * tiles]
        return cv2.resize(variance, (columns, rows), interpolation=cv2.INTER_AREA)

    def _track_mono(self, frame: Exposed, size: tuple[int, int]) -> Motion:
        now, before = self._thumbnails(0, frame)
        if not now.planes:
            return Motion(size)
        common = global_motion(now, before, self.means[0].light.usual_frames, STILL, size)
        if not self.means[0].is_changing and (self.motion is None or self.motion.local is None):
            return Motion(size, common)  # whatever starts to move shows as a change first
        local = local_motion(now, before, self._block_variance(0, now), common, size)
        return Motion(size, common, local if local.any() else None, now.halvings)

    def _track_color(self, frame: Exposed, mono: Motion, overlap: Overlap) -> Motion:
        """Its own pictures correct the mono camera's motion where they plainly differ, as when they are taken apart."""
        transfer, to_color = _transfer(overlap)
        told, self._agreed = transfer @ mono.common @ to_color, self._agreed + 1
        if (
            self._agreed % _CHECKED_EVERY
            and self._agreed > _CHECKED_EVERY
            and mono.local is None
            and not self.means[1].is_changing
        ):
            return Motion(overlap.color_size, told)
        now, before = self._thumbnails(1, frame)
        if not now.planes:
            return Motion(overlap.color_size, told)
        common = global_motion(now, before, self.means[1].light.usual_frames, told, overlap.color_size)
        if np.abs(common - told).sum() < UNSEEN_PX * 2**frame.light.halvings:
            common = told
        else:
            self._agreed = 0
        if mono.local is None:
            return Motion(overlap.color_size, common)
        variance = self._block_variance(1, now)
        # How near a moving thing is decides where the colour camera sees it.
        vectors = block_vectors(common, now.planes[0].shape, now.halvings, overlap.color_size)
        local, candidates = mono.local @ (to_color * f32(2.0 ** (mono.halvings - now.halvings))), []
        affine, own, other = np.reshape(overlap.to_mono, (2, 3)), PATCH << now.halvings, PATCH << mono.halvings
        for depth in (0, 1, -1):
            corner = affine @ (own / 2, own / 2, 1) + depth * np.array(overlap.parallax)
            blocks = np.c_[affine[::-1, 1::-1] * own, corner[::-1] - other / 2] / other
            flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
            candidates.append(
                vectors
                + cv2.warpAffine(local, blocks, variance.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)
            )
        return Motion(
            overlap.color_size,
            common,
            best_vectors(now.planes[0], before.planes[0][None], variance, [*candidates, vectors]) - vectors,
            now.halvings,
        )


@lru_cache(8)
def _transfer(overlap: Overlap) -> tuple[np.ndarray, np.ndarray]:
    """A mono frame's global motion, between these two matrices, is the colour frame's."""
    affine = np.reshape(overlap.to_mono, (2, 3))
    y, x = np.indices((3, 3)).reshape(2, -1) / 2 * np.array(overlap.color_size)[:, None]
    down, right = affine @ (y, x, np.ones(9))
    there = monomials(down, right, overlap.mono_size)
    transfer = np.linalg.pinv(monomials(y, x, overlap.color_size)) @ there
    return transfer.astype(f32), np.linalg.pinv(affine[:, :2]).T.astype(f32)
