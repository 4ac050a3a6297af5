"""The stage `match`: warps a colour frame, takes out its own offset, and matches it to the mono frame."""

from typing import NamedTuple

import cv2
import numpy as np

from pipeline.geometry.refine import measure_offset
from pipeline.geometry.warp import LUMA, Canvas, Warp
from pipeline.kernels.planes import TILE, Buffers, at_pixels, canvas_shape, halve
from pipeline.kernels.samples import middle
from pipeline.matching.disparity import Matches, semi_global
from pipeline.matching.features import features
from pipeline.sensor.views import Views
from pipeline.tuning import Tuning


class Registration(NamedTuple):
    """All but `guide` is turned as the warp says."""

    warp: Warp
    guide: np.ndarray  # the mono levels at the working resolution
    mono: np.ndarray  # the same
    canvas: Canvas
    matches: Matches
    offset: float  # mono pixels
    noise: float  # levels

    @property
    def size(self) -> tuple[int, int]:
        """Of the picture in `guide`."""
        height, width = self.warp.size
        return (width, height) if self.warp.geometry.stacked else (height, width)

    @property
    def usual_disparity(self) -> float:
        """In mono pixels."""
        return (self.warp.origin - middle(self.matches.shift[::4, ::4])) * 2**self.warp.level

    def shifts_for(self, warp: Warp, shape: tuple[int, ...]) -> np.ndarray:
        """Its matches under another warp, whose mono frame has that shape."""
        shift, zoom = self.matches.shift, 2.0 ** (self.warp.level - warp.level)
        for axis, length in enumerate(shape):
            shift = shift.take((np.arange(length // TILE) / zoom).astype(np.intp), axis, mode="clip")
        return (shift - self.warp.origin) * zoom + warp.origin


def match(views: Views, warp: Warp, before: Registration | None, tuning: Tuning, buffers: Buffers) -> Registration:
    """The frame `before` tells where to look for this one's offset."""
    color, ceiling = views.color(warp.halvings), views.scale.ceiling
    if warp.level and views.lights[1].bayer and warp.halvings == 1:  # as soft as the mosaic's cells
        finer = views.mono(warp.level - 1)
        guide = halve(finer, buffers("guide", canvas_shape(views.lights[0].size, warp.level)), soft=True)
    else:
        guide = views.mono(warp.level)
    mono, noise = warp.geometry.turn(guide), 0.6 * views.sigma / 2**warp.halvings
    own, offset = features(mono, noise, ceiling, tuning, buffers, "mono"), 0.0

    def warped() -> tuple[Canvas, np.ndarray]:
        canvas = warp.apply(color, buffers, offset)
        return canvas, features(canvas.planes[LUMA], noise, ceiling, tuning, buffers, "colour")

    canvas, other = warped()
    if before and before.warp.geometry.stacked == warp.geometry.stacked:
        expected = before.shifts_for(warp, mono.shape)
        if offset := measure_offset(own, other, canvas.seen, expected) * 2**warp.level:
            canvas, other = warped()
    # Depth jumps at an edge in the picture, and where the mean's length does: around a thing that moves.
    ages = warp.geometry.turn(at_pixels(np.log2(views.lights[0].frames), warp.level, guide.shape))
    edges = cv2.scaleAdd(ages, tuning.edge_levels, mono)
    matches = semi_global(edges, [own, other], canvas.seen, noise, tuning, buffers)
    return Registration(warp, guide, mono, canvas, matches, offset, noise)
