"""Searches a pair for the rig's geometry: the pictures propose alignments, and surveys weigh them."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from pipeline.geometry.alignment import Alignment
from pipeline.geometry.keypoints import correlate_views, fit_rows, match_features
from pipeline.geometry.survey import Survey, Surveyor
from pipeline.geometry.warp import Geometry
from pipeline.kernels.planes import halved_size
from pipeline.sensor.views import Views
from pipeline.tuning import Tuning


class Finding(NamedTuple):
    stacked: bool
    alignment: Alignment
    survey: Survey
    stacking: float = 0.0  # in fit: how far the features speak for stacked cameras, or if negative, against

    @property
    def merit(self) -> float:
        return self.survey.merit + self.stacking * self.stacked


def find_geometry(geometry: Geometry, tuning: Tuning, may_turn: bool, views: Views) -> Finding:
    """Weighs the present alignment against the other axis and the proposals."""
    present, stacked, _ = geometry
    axes = every = [stacked, not stacked] if may_turn else [stacked]
    (proposals, stacking), surveyor = _proposals(views, axes, tuning), Surveyor(tuning)
    axes = [axis for axis in axes if axis in proposals or not proposals]
    candidates = [(axis, present if axis == stacked else present.turned()) for axis in axes] + list(proposals.items())
    plain = Alignment.plain(views.lights[0].size, views.color_size)
    for axis, own in candidates[: len(axes)] if present.base.ndim == 2 else ():  # it may have been found in the dark
        if (start := plain.turned() if axis else plain).distance_px(own) > 1:
            candidates.append((axis, start))

    def surveyed(axis: bool, own: Alignment, level: int | None = None) -> Finding:
        found = surveyor.survey(views, own, axis) if level is None else surveyor.at_level(views, own, axis, level)
        return Finding(axis, own, found, stacking)

    findings = [surveyed(*candidate) for candidate in candidates]
    if max(found.survey.fit for found in findings) < tuning.doubtful_fit:
        more = (_proposals(views, every, tuning, **how)[0] for how in ({"mirrored": True}, {"by_features": False}))
        findings += [surveyed(*candidate) for each in more for candidate in each.items()]
    level = max((found.survey for found in findings), key=lambda survey: survey.merit).level
    findings = [found if found.survey.level == level else surveyed(*found[:2], level) for found in findings]

    def merit(index: int) -> float:
        found = findings[index]
        changes = (index >= len(axes)) + (found.stacked != stacked)
        is_possible = (found.survey.disparity and found.survey.is_telling) or not index
        return found.merit - margin(views.sigma, tuning) * changes if is_possible else -np.inf

    return findings[max(range(len(findings)), key=merit)]


def margin(sigma: float, tuning: Tuning) -> float:
    """How much better a new alignment, or the other axis, must fit to replace the one in use."""
    return tuning.better_fit * max(sigma / tuning.dark_levels, 1)


def _proposals(
    views: Views, axes: list[bool], tuning: Tuning, *, mirrored: bool = False, by_features: bool = True
) -> tuple[dict[bool, Alignment], float]:
    """For each axis that the pictures allow, and `Finding.stacking`."""
    plain = Alignment.plain(views.lights[0].size, views.color_size)
    sides = max(plain.size), max(views.color_size)
    level, halvings = (max(math.ceil(math.log2(side / tuning.feature_side_px)), 0) for side in sides)
    halvings, (height, width) = max(halvings, views.lights[1].halvings), halved_size(plain.size, level)
    mono, color = views.mono(level)[:height, :width], views.color(halvings).luma()
    if (softness := min(views.sigma / 2**halvings / 8, 2)) > 0.5:
        mono, color = (cv2.GaussianBlur(plane, (0, 0), softness * len(plane) / len(color)) for plane in (mono, color))
    color, fits = np.ascontiguousarray(color[:, ::-1]) if mirrored else color, {}
    if by_features:
        mono_points, color_points, precision = match_features(mono, color)
        points = (mono_points + 0.5) * 2**level - 0.5, (color_points + 0.5) * 2**halvings - 0.5
        for stacked in axes:
            order, start = (np.s_[:, ::-1], plain.turned()) if stacked else (np.s_[:], plain)
            if fitted := fit_rows(points[0][order], points[1][order], precision * 2**level, start, bends=True):
                fits[stacked] = fitted
    if fits:
        most = max(agreement.sum() for _, agreement in fits.values())
        bar = min(tuning.rival_share * most, most - math.sqrt(most)) - 3  # a few features differ by chance
        found = {stacked: own for stacked, (own, agreement) in fits.items() if agreement.sum() > bar}
    else:
        rough = correlate_views(mono, color, plain)
        found = {stacked: rough.turned() if stacked else rough for stacked in axes} if rough else {}
    width = color.shape[1] << halvings
    found = {stacked: own.mirrored(width, int(stacked)) if mirrored else own for stacked, own in found.items()}
    if len(fits) < 2:
        return found, 0.0
    # A flat scene fits either axis. It would be a coincidence if the wrong one needed no shift across its rows.
    shifts = (fits[axis][0].grid[4, 4, 1] - (plain.turned() if axis else plain).grid[4, 4, 1] for axis in (False, True))
    beside, above = (3 * tuning.better_fit / (1 + (shift / (0.002 * max(views.color_size))) ** 2) for shift in shifts)
    return found, _lead(fits[True][1] - fits[False][1]) * tuning.fit_per_sigma + above - beside


def _lead(differences: np.ndarray) -> float:
    """In standard deviations beyond the first, by a paired test. Most features agree with either axis."""
    deviations = float(differences.sum()) / math.sqrt(differences @ differences + 1)
    return math.copysign(max(abs(deviations) - 1, 0), deviations)
