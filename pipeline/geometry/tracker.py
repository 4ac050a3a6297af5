"""Finds a rig's geometry in a pair, and keeps it true while the scene changes or the rig is knocked."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from pipeline.geometry.alignment import BEND_TERMS, Alignment
from pipeline.geometry.coverage import Window, seen_by_color, shared_window
from pipeline.geometry.finder import Finding, find_geometry, margin
from pipeline.geometry.refine import fit_bend
from pipeline.geometry.survey import Survey, Surveyor
from pipeline.geometry.warp import Geometry, Warp
from pipeline.options import Direction, Options
from pipeline.sensor.readout import Overlap
from pipeline.sensor.views import Views
from pipeline.tuning import Tuning


def _overlap(alignment: Alignment, stacked: bool, least: float, most: float, sizes: tuple) -> Overlap:
    (height, width), order, reach = alignment.size, np.s_[:: 1 if stacked else -1], (most - least) / 2
    x, y = np.meshgrid(np.linspace(0, width - 1, 9) + least + reach, np.linspace(0, height - 1, 9))
    color = np.c_[alignment.grid.reshape(-1, 2)[:, order], np.ones(x.size)]
    affine = np.linalg.lstsq(color, np.c_[x.ravel(), y.ravel()][:, order], rcond=None)[0].T
    return Overlap(sizes[0], sizes[1], tuple(affine.ravel().tolist()), (reach, 0) if stacked else (0, reach))


class Tracker:
    def __init__(self, options: Options, size: tuple[int, int], color_size: tuple[int, int], tuning: Tuning) -> None:
        self._options, self._tuning, self._surveyor = options, tuning, Surveyor(tuning)
        given = Alignment.plain(size, color_size)
        if options.alignment is not None:
            given = Alignment(size, np.asarray(options.alignment, "f4"))
        self.stacked = options.direction in ("above", "below")
        self.alignment = given.turned() if self.stacked else given
        self.disparity = options.disparity or (-tuning.blind_reach * max(size), tuning.blind_reach * max(size))
        self.survey: Survey | None = None  # the latest
        self.lost, self.matched = False, True
        self.is_proven = options.alignment is not None  # given, or seen to fit
        self.is_given = self.is_proven and bool(options.direction)
        self._reference = None if options.alignment is None else self.alignment
        self._median = self._usual_fit = self._shake = 0.0
        self._offsets = [0.0]
        self._sizes, self._overlap, self._warps = (size, color_size), lru_cache(1)(_overlap), lru_cache(1)(Warp)

    @property
    def direction(self) -> Direction:
        sides: tuple[Direction, Direction] = ("above", "below") if self.stacked else ("left", "right")
        return self._options.direction or sides[self._median >= 0]

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.alignment, self.stacked, self.disparity)

    @property
    def is_blind(self) -> bool:
        """In darkness or fog, or before a blank wall. Matches are then chance, and what is known stands."""
        return self.is_proven and self.survey is not None and not (self.survey.is_clear or self.survey.is_telling)

    @property
    def is_telling(self) -> bool:
        """Whether the latest survey fits better than unrelated scenes do."""
        return self.survey is not None and self.survey.is_telling

    @property
    def is_located(self) -> bool:
        """Whether there is any telling where the colour camera looks."""
        return self.is_proven or self.is_telling

    @property
    def drift_px(self) -> float:
        """Beyond what the shake between free-running cameras explains."""
        return max(self.alignment.distance_px(self._reference) - self._shake, 0) if self._reference else 0.0

    def overlap(self) -> Overlap:
        """For the running means."""
        return self._overlap(self.alignment, self.stacked, *self.disparity, self._sizes)

    def shared_window(self, area: np.ndarray) -> Window:
        """The whole mono frame, until the colour camera `is_located`."""
        size, color_size = self._sizes
        if not self.is_located:
            return Window(0, 0, size[1], size[0])
        return shared_window(self.geometry, color_size, area, size)

    def unseen(self, area: np.ndarray) -> float:
        """The share of the mono frame that lies outside the colour camera's view, or outside that `area` of it."""
        return 1 - float(seen_by_color(self.geometry, self._median, self._sizes[1], area, 24)[1:-1, 1:-1].mean())

    def warp(self, level: int, least_halvings: int) -> Warp:
        room = 4 * math.ceil(self._shake / 4 - 0.25)  # the shake runs along the rows too
        disparity = self.disparity[0] - room, self.disparity[1] + room
        return self._warps(Geometry(self.alignment, self.stacked, disparity), level, least_halvings)

    def searcher(self) -> Callable[[Views], Finding]:
        """A search from the present geometry. It changes nothing, so it can run on another thread."""
        return partial(find_geometry, self.geometry, self._tuning, not self._options.direction)

    def accept(self, finding: Finding, later: Views | None = None) -> bool:
        """Returns whether the geometry is a new one. `later` is a pair since the search, which must bear it out."""
        is_new = finding.alignment.base is not self.alignment.base
        if later and is_new:
            self.watch(later, afresh=False)
            survey = partial(Surveyor(self._tuning).at_level, later, level=finding.survey.level)
            present, found = survey(self.alignment, self.stacked), survey(finding.alignment, finding.stacked)
            stacks = finding.stacked and not (self.stacked or self.lost)
            lead = margin(later.sigma, self._tuning) * (self._tuning.stacking_margins if stacks else 1)
            finding = finding._replace(survey=found)
            is_new = finding.merit > present.merit + finding.stacking * self.stacked + lead
        if later and not is_new:
            self._usual_fit = self.survey.fit if self.survey else 0.0
            return False
        if is_new and self.is_proven and finding.survey.fit < self._tuning.poor_fit:
            return False
        if is_new:
            self._reference = self._reference if finding.stacked == self.stacked else None
            self.stacked, self.alignment, self._offsets = finding.stacked, finding.alignment, [0.0]
        self._usual_fit = finding.survey.fit
        self._adopt(finding.survey, afresh=is_new or self.survey is None)
        return is_new

    def watch(self, views: Views, *, afresh: bool) -> None:
        """Follow the scene's range of disparity, and set `lost` when the alignment stops fitting."""
        offset = 0.0 if afresh else self._offsets[-1]
        self._adopt(self._surveyor.survey(views, self.alignment, self.stacked, offset), afresh=afresh)

    def note_offset(self, offset: float) -> None:
        """One frame's offset across the rows, in mono pixels. What stays is a knock, and what changes is shake."""
        self._offsets = [*self._offsets[-7:], 0.0 if self.is_blind else offset]
        steps = sorted(abs(a - b) for a, b in zip(self._offsets, self._offsets[1:], strict=False))
        self._shake = max(self._shake * self._tuning.shake_memory, steps[-2] if len(steps) > 1 else 0)

    def correct(self, samples: np.ndarray, warp: Warp) -> bool:
        """Remove the measured error across the rows, and any lasting offset. Returns whether it moved."""
        lasting = float(np.median(self._offsets))
        bend = fit_bend(samples, self.alignment.size) + np.eye(BEND_TERMS)[0] * lasting
        corrected = replace(self.alignment, bend=self.alignment.bend + bend)
        least = self._tuning.worth_moving_px if warp.resamples else self._tuning.worth_resampling_px
        moves = corrected.distance_px(self.alignment) / 2**warp.level > least
        if moves:
            self.alignment, self._offsets = corrected, [offset - lasting for offset in self._offsets]
        return moves

    def settle(self) -> None:
        """Measure drift from the present alignment, unless there is an earlier one to measure it from."""
        if self._reference is None and self.matched and not self.lost:
            self._reference = self.alignment

    def _adopt(self, survey: Survey, *, afresh: bool) -> None:
        # One poor survey in a stream may be a blurred frame.
        self.matched = not (survey.is_hopeless and (self.survey is None or self.survey.is_hopeless))
        self.survey, self.is_proven = survey, self.is_proven or survey.fit >= self._tuning.poor_fit
        if self.is_proven and not survey.is_clear:  # darkness, fog or a blank wall
            return
        self.lost = survey.fit < max(self._tuning.poor_fit, self._tuning.fallen_fit * self._usual_fit)
        self._usual_fit += (survey.fit - self._usual_fit) * 0.2
        has_held = afresh or survey.fit > self._tuning.fallen_fit * self._usual_fit
        if survey.disparity and survey.is_telling and has_held:
            self._median = survey.median
            (least, most), (low, high) = self.disparity, survey.disparity
            if not afresh and high - low > 0.6 * (most - least):  # widen at once, and narrow only by a large step
                low, high = min(least, low), max(most, high)
            if self._options.disparity is None or self.drift_px > self._tuning.knocked_px:
                self.disparity = (low, high)
