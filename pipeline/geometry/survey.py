"""A coarse match over a wide range: how well an alignment explains a pair, and which disparities the scene holds."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.geometry.alignment import Alignment
from pipeline.geometry.warp import Canvas, Geometry, Warp
from pipeline.kernels.compiler import f32
from pipeline.kernels.planes import TILE, Buffers
from pipeline.kernels.samples import middle
from pipeline.matching.disparity import semi_global
from pipeline.matching.features import features
from pipeline.sensor.views import Views
from pipeline.tuning import Tuning

_FINE, _BROAD = (2, 8), (5, 15)  # the sides of the two means whose difference is a band of detail


class Survey(NamedTuple):
    fit: float  # the correlation of the matched frames' detail, where both cameras see
    merit: float  # that, less what chance gives an alignment that has few pixels to explain
    is_telling: bool  # it fits better than unrelated scenes do, if only in the broad shapes that noise does not hide
    is_clear: bool  # whether either frame has broad shapes, and the noise would not hide them in the other
    disparity: tuple[float, float] | None  # in mono pixels; None where nothing matched
    median: float
    level: int  # halvings of the mono frame. Anything fits better at a coarser one, so only like ones compare

    @property
    def is_hopeless(self) -> bool:
        """There is something to match, and it does not match."""
        return self.is_clear and not self.is_telling


class Surveyor:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self._buffers = replace(tuning, unseen_cost=tuning.survey_unseen_cost), Buffers()
        self._warps = lru_cache(1)(Warp)

    def survey(self, views: Views, alignment: Alignment, stacked: bool, offset: float = 0.0) -> Survey:
        """At the level that suits the noise. A blurred frame fits only at a coarser one, and must then fit well."""
        tuning, side = self._tuning, max(alignment.size)
        level = _sharp_level(alignment, views.sigma, tuning)
        found = coarser = self.at_level(views, alignment, stacked, level, offset)
        while found.is_hopeless and coarser.fit < tuning.poor_fit and side >> level > tuning.least_survey_px:
            coarser = self.at_level(views, alignment, stacked, level := level + 1, offset)
        return coarser if coarser.fit >= tuning.poor_fit else found

    def at_level(self, views: Views, alignment: Alignment, stacked: bool, level: int, offset: float = 0.0) -> Survey:
        tuning = self._tuning
        side, noise = max(alignment.size), views.sigma / max(alignment.zoom * 2**level, 1)
        geometry = Geometry(alignment, stacked, (-tuning.survey_reach * side, tuning.survey_reach * side))
        warp = self._warps(geometry, level, views.lights[1].halvings)
        scale, buffers = views.scale, self._buffers
        mono, canvas = warp.geometry.turn(views.mono(level)), warp.apply(views.color(warp.halvings), buffers, offset)
        known = max(noise * 0.6, 1.5), scale.ceiling, tuning, buffers
        both = [features(mono, *known, "mono"), features(canvas.planes[0], *known, "colour")]
        matches = semi_global(mono, both, canvas.seen, known[0], tuning, buffers)

        whole = np.clip(np.rint(matches.shift), 0, warp.shifts - 1).astype(np.int16)
        best = matches.costs[np.arange(whole.size), whole.ravel()]
        relative = ((best + 16) / (matches.costs[:, ::5].mean(axis=1, dtype=f32) + 16)).reshape(whole.shape)
        inside = np.s_[: max(1, warp.size[0] // TILE), : max(1, warp.size[1] // TILE)]
        texture = cv2.resize(cv2.absdiff(mono, np.roll(mono, 1, 1)), whole.shape[::-1], interpolation=cv2.INTER_AREA)
        is_distinct = relative < tuning.distinct_cost + min(0.02 * noise, 0.2)
        is_sure = is_distinct & (matches.visible > 0.5) & (texture > tuning.least_texture_levels)
        sure = np.where(is_sure, whole, -9).astype(np.int16)[inside].copy()
        cv2.filterSpeckles(sure, -9, tuning.least_region_cells, 1)
        fit, broad_fit, detail, pixels = _fit(np.minimum(mono, scale.ceiling), canvas, matches.shift, warp.size)
        mono_noise = scale.sigmas[0] / views.lights[0].usual_frames ** 0.5 / 2**level
        is_clear = detail > max(tuning.least_detail_levels, tuning.hidden_detail * max(noise, mono_noise))
        disparity = _range((warp.origin - sure[sure >= 0].astype(float)), max(warp.size), 2**level, tuning)
        overlap = min(pixels / math.prod(warp.size) / tuning.least_overlap, 1)
        is_telling = fit * overlap >= tuning.unrelated_fit or broad_fit * overlap >= tuning.unrelated_broad_fit
        merit = fit * overlap - tuning.chance_fit / math.sqrt(pixels + 1)
        return Survey(fit * overlap, merit, is_telling, is_clear, *disparity, level)


def _sharp_level(alignment: Alignment, sigma: float, tuning: Tuning) -> int:
    """`sigma` is the noise of a colour pixel, in levels."""
    side = max(alignment.size)
    level = max(0, math.ceil(math.log2(side / tuning.survey_side_px)), math.floor(-math.log2(alignment.zoom)) - 1)
    while sigma / max(alignment.zoom * 2**level, 1) > tuning.noisy_levels and side >> level > tuning.least_survey_px:
        level += 1
    return level


def _range(found: np.ndarray, side: int, pixel: int, tuning: Tuning) -> tuple[tuple[float, float] | None, float]:
    if not found.size:
        return None, 0.0
    # Repeated patterns also match far from the rest of the scene, but only in small patches.
    values, counts = np.unique(found, return_counts=True)
    cluster = np.concatenate([[0], np.cumsum(np.diff(values) > 0.03 * side + 1)])
    values = values[np.bincount(cluster, counts)[cluster] >= tuning.least_depth_share * found.size]
    median, near = middle(found), tuning.near_margin * np.ptp(values)
    least, most = values[0] - 1 - near * (median < 0), values[-1] + 1 + near * (median >= 0)
    return (float(least * pixel), float(most * pixel)), median * pixel


def _fit(mono: np.ndarray, canvas: Canvas, shift: np.ndarray, size: tuple[int, int]) -> tuple[float, float, float, int]:
    y, x = np.indices(size, f32)
    x += cv2.resize(shift, mono.shape[::-1])[: size[0], : size[1]]
    first, stop, usual = canvas.seen[: size[0], :1], canvas.seen[: size[0], 1:], np.arange(size[1]) + middle(shift)
    seen = (x >= first) & (x < stop) & (usual >= first) & (usual < stop)
    matched = cv2.remap(canvas.planes[0], x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    planes = mono[: size[0], : size[1]], matched
    fine, broad = (_correlation(planes, seen, *sides) for sides in (_FINE, _BROAD))
    detail = max(cv2.mean(np.abs(_band(plane, *_BROAD)))[0] for plane in (planes[0], canvas.planes[0, : size[0]]))
    return fine, broad, detail, int(seen.sum())


def _band(plane: np.ndarray, narrow: int, wide: int) -> np.ndarray:
    return cv2.blur(plane, (narrow, narrow)) - cv2.blur(plane, (wide, wide))


def _correlation(planes: tuple[np.ndarray, np.ndarray], seen: np.ndarray, narrow: int, wide: int) -> float:
    bands = (_band(plane, narrow, wide)[::narrow] for plane in planes)
    first, second = (band / (np.abs(band) + f32(8)) * seen[::narrow] for band in bands)  # so strong edges do not decide
    return float((first * second).sum() / (cv2.norm(first) * cv2.norm(second) + 1e-6))
