"""Keeps the last matched frame's colours. Where a long mean has hardly changed since, they serve again."""

import numpy as np

from pipeline.fusion.recall import recall
from pipeline.geometry.registration import Registration
from pipeline.kernels.planes import Buffers
from pipeline.temporal.carry import carry
from pipeline.temporal.motion import Motion

NEW_LIGHT = 0.25  # the share of the colour camera's mean that must be new for a new match
MOST_SHIFT = 4.0  # working pixels. What comes into view meanwhile repeats the colours of the edge


class Keeper:
    def __init__(self, buffers: Buffers) -> None:
        self._buffers = buffers
        self._past: tuple[np.ndarray, np.ndarray] | None = None  # the guide, and the scribbles
        self._motion: Motion | None = None  # since then
        self._age = 0
        self.colors: np.ndarray | None = None

    def follow(self, motion: Motion | None) -> None:
        """For every frame. Without a `motion` the past is forgotten."""
        self._age += 1
        if motion is None:
            self._past = self.colors = None
        elif self._motion:
            motion = motion._replace(common=motion.common + self._motion.common)
        self._motion = motion

    def reused(self, found: Registration, frames: float) -> np.ndarray | None:
        """The colours of the match `found`, moved to this frame; None if a mean of `frames` deserves new ones."""
        motion, colors, level = self._motion, self.colors, found.warp.level
        if not motion or colors is None or self._age > NEW_LIGHT * frames:
            return None
        if motion.is_still:
            return colors
        if np.abs(motion.common).sum() > MOST_SHIFT * 2**level or motion.local_px > 2**level / 2:
            return None
        return carry(
            colors, motion.vectors(colors.shape, level), found.size, self._buffers("moved colours", colors.shape)
        )

    def recall(self, mono: np.ndarray, found: Registration, most_frames: float) -> None:
        """Adds the past, for some `most_frames`, to the scribbles of a new match, and keeps those."""
        if self._motion and self._past and self._past[0].shape == mono.shape:
            vectors, kept = self._motion.vectors(mono.shape, found.warp.level), max(1 - 2 / most_frames, 0) ** self._age
            recall(mono, found.scribbles, *self._past, vectors, found.margin(), kept)
        self._past = self._buffers.copy("past guide", mono), self._buffers.copy("past scribbles", found.scribbles)
        self._motion, self._age = None, 0
