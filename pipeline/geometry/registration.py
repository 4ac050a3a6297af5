"""Warps a colour frame, takes out its own offset, matches it to the mono frame and scribbles."""

from typing import NamedTuple

import cv2
import numpy as np

from pipeline.geometry.offset import measure_offset
from pipeline.geometry.warp import Canvas, Warp
from pipeline.kernels.lanes import PATCH
from pipeline.kernels.planes import Buffers
from pipeline.kernels.samples import middle
from pipeline.matching.acuity import Acuity, acuities, compare_detail
from pipeline.matching.blind import blindness, bridge
from pipeline.matching.disparity import Matches, match
from pipeline.matching.features import Likeness, features
from pipeline.matching.scribble import scribble
from pipeline.sensor.views import Views

SOFT_PX = 1.0  # of blur in the mono frame, from which the colour frame is blurred alike for matching


class Registration(NamedTuple):
    """`scribbles`, `by_place` and `blind` lie on the mono frame's own grid. The rest is turned as the warp says."""

    warp: Warp
    mono: np.ndarray
    canvas: Canvas
    matches: Matches
    offset: float  # mono pixels
    scribbles: np.ndarray
    by_place: np.ndarray  # their variance in each tile, over the usual
    acuities: tuple[Acuity, Acuity]  # of the mono camera, and of the colour camera
    blind: np.ndarray | None  # for each cell, how far the mono frame lacks what the colour frame shows

    @property
    def size(self) -> tuple[int, int]:
        """Of the picture in `scribbles`."""
        height, width = self.warp.size
        return (width, height) if self.warp.geometry.stacked else (height, width)

    @property
    def usual_disparity(self) -> float:
        """In mono pixels."""
        return (self.warp.origin - middle(self.matches.shift[::4, ::4])) * 2**self.warp.level

    def shifts_for(self, warp: Warp, shape: tuple[int, ...]) -> np.ndarray:
        """Its matches under another warp, whose mono frame has that shape. The cells keep their side."""
        shift, zoom = self.matches.shift, 2.0 ** (self.warp.level - warp.level)
        for axis, length in enumerate(shape):
            shift = shift.take((np.arange(length // self.matches.cell) / zoom).astype(np.intp), axis, mode="clip")
        return (shift - self.warp.origin) * zoom + warp.origin

    def margin(self) -> np.ndarray:
        """For each 8x8 block of the mono frame, whether it lies near or past the colour frame's edge."""
        (first, stop), x = self.canvas.seen[PATCH // 2 :: PATCH].T[..., None], np.arange(0, self.mono.shape[1], PATCH)
        at = x + middle(self.matches.shift[::4, ::4])
        is_outside = (at - 2 * PATCH < first) | (at + 3 * PATCH > stop)
        return np.ascontiguousarray(is_outside.T) if self.warp.geometry.stacked else is_outside


def register(
    views: Views,
    mono: np.ndarray,
    warp: Warp,
    sigmas: tuple[float, float],
    before: Registration | None,
    *,
    cell: int,
    refine: bool,
    is_color_blind: bool,
    buffers: Buffers,
) -> Registration:
    """`mono` is the guide at the warp's level, and `sigmas` its noise against the colour's luma: fine, and broad."""
    scale, color, mono = views.scale, views.color(warp.halvings), warp.geometry.turn(mono)
    shading = scale.photometry.applied_shading
    canvas, offset = warp.apply(color, buffers, 0.0, shading), 0.0
    likeness = Likeness(sigmas[0], scale.ceiling, scale.photometry)
    both = features(mono, likeness, buffers, "mono"), features(canvas.planes[0], likeness, buffers, "colour")
    if before and before.warp.geometry.stacked == warp.geometry.stacked:
        expected = before.shifts_for(warp, mono.shape)
        if offset := measure_offset(*both, canvas.seen, expected, before.matches.cell) * 2**warp.level:
            canvas = warp.apply(color, buffers, offset, shading)
            both = both[0], features(canvas.planes[0], likeness, buffers, "colour")
    matches = match(mono, both, canvas.seen, likeness, shifts=warp.shifts, cell=cell, buffers=buffers)
    detail = compare_detail(mono, canvas.planes[0], canvas.seen, matches, max(sigmas), warp.size, buffers)
    acuity = acuities(detail)
    if (blur := acuity[0].blur_px) > SOFT_PX:  # a soft frame matches best with one that is as soft
        soft = (cv2.GaussianBlur(*own) for own in ((mono, (0, 0), blur / 3), (canvas.planes[0], (0, 0), blur)))
        both = features(next(soft), likeness, buffers, "mono"), features(next(soft), likeness, buffers, "colour")
        matches = match(mono, both, canvas.seen, likeness, shifts=warp.shifts, cell=cell, buffers=buffers)
    blind = None if is_color_blind else blindness(mono, canvas.planes[3], detail, acuity[0], matches, likeness)
    if blind is not None:
        bridge(mono, matches, blind)
    scribbles, by_place = scribble(
        mono, canvas.planes, canvas.seen, matches, blind, likeness, scale, refine=refine, buffers=buffers
    )
    turn = warp.geometry.turn
    if warp.geometry.stacked:
        scribbles = np.stack([turn(plane) for plane in scribbles])
    blind = None if blind is None else turn(blind)
    return Registration(warp, mono, canvas, matches, offset, scribbles, turn(by_place), acuity, blind)
