"""Finds a rig's geometry in a pair, and keeps it true while the scene changes or the rig is knocked."""

from dataclasses import replace

import cv2
import numpy as np

from pipeline.geometry.alignment import Alignment
from pipeline.geometry.features import fit_rigid, match_features
from pipeline.geometry.refine import fit_bend
from pipeline.geometry.survey import Guess, Survey, Surveyor
from pipeline.geometry.warp import Warp
from pipeline.options import Direction, Options
from pipeline.photometry import Photometry

_CLEARLY_BETTER = 1.1  # how much better a new alignment must fit to replace the one in use
_WORTH_RESAMPLING_PX = 0.35  # in working pixels; a smaller error costs less than interpolation does
_WORTH_MOVING_PX = 0.12
_KNOCKED_PX = 2.0  # past this a given range of disparity no longer holds
_BLIND_REACH = 0.04  # of the long side: the disparity that is searched until a survey finds some
_POOR_FIT = 0.25  # a survey under this asks for a new search, as does a fall to
_FALLEN_FIT = 0.75  # this share of the usual fit


class Tracker:
    """Everything here describes the frames after `turn`, in which the parallax runs along the rows."""

    def __init__(self, options: Options, size: tuple[int, int], color_size: tuple[int, int]) -> None:
        self._options, self._surveyor = options, Surveyor()
        self._plain = Alignment.plain(size, color_size)
        given = self._plain if options.alignment is None else Alignment(size, np.asarray(options.alignment, "f4"))
        self.stacked = options.direction in ("above", "below")
        self.alignment = given.turned() if self.stacked else given
        self.disparity = options.disparity or (-_BLIND_REACH * max(size), _BLIND_REACH * max(size))
        self.searched = self.lost = False
        self._reference = None if options.alignment is None else self.alignment
        self._median = self._usual_fit = 0.0
        self._warp: Warp | None = None

    @property
    def direction(self) -> Direction:
        sides: tuple[Direction, Direction] = ("above", "below") if self.stacked else ("left", "right")
        return self._options.direction or sides[self._median >= 0]

    @property
    def drift_px(self) -> float:
        return self.alignment.distance_px(self._reference) if self._reference else 0.0

    def turn(self, image: np.ndarray) -> np.ndarray:
        return cv2.transpose(image) if self.stacked else image

    def warp(self, color_size: tuple[int, int], level: int) -> Warp:
        warp = self._warp
        if warp is None or (warp.alignment, warp.level, warp.disparity) != (self.alignment, level, self.disparity):
            warp = self._warp = Warp(self.alignment, color_size, level, self.disparity)
        return warp

    def search(self, mono: np.ndarray, color: np.ndarray, guess: Guess) -> Photometry:
        """Weigh the present alignment against the other axis and against what features say. Takes unturned frames.

        Returns the guess that fitted best.
        """
        mono_points, color_points, precision = match_features(mono, color)
        unturned = self.alignment.turned() if self.stacked else self.alignment
        axes = [self.stacked] if self._options.direction else [self.stacked, not self.stacked]
        candidates = [(self.stacked, self.alignment)]
        candidates += [(stacked, unturned.turned() if stacked else unturned) for stacked in axes[1:]]
        for stacked in axes:
            order, plain = (np.s_[:, ::-1], self._plain.turned()) if stacked else (np.s_[:], self._plain)
            if fitted := fit_rigid(mono_points[order], color_points[order], precision, plain):
                candidates.append((stacked, fitted))
        was_stacked, bar = self.stacked, np.inf
        for index, (stacked, alignment) in enumerate(candidates):
            frames = (cv2.transpose(mono), cv2.transpose(color)) if stacked else (mono, color)
            survey = self._surveyor.survey(frames[0], frames[1], alignment, guess)
            if index == 0 or (survey.error < bar and survey.disparity):
                best, self.stacked, self.alignment = survey, stacked, alignment
                bar = survey.error / (_CLEARLY_BETTER if index < len(axes) else 1)
        if self.stacked != was_stacked:
            self._reference = None
        self.searched, self._usual_fit = True, best.fit
        return self._adopt(best, afresh=True)

    def watch(self, mono: np.ndarray, color: np.ndarray, guess: Guess, *, afresh: bool) -> Photometry:
        """Follow the scene's range of disparity, and set `lost` when the alignment stops fitting. Like `search`."""
        survey = self._surveyor.survey(self.turn(mono), self.turn(color), self.alignment, guess)
        return self._adopt(survey, afresh=afresh)

    def correct(self, samples: np.ndarray, level: int, *, share: float) -> bool:
        """Remove `share` of the measured error across the rows. Returns whether it was worth a move."""
        bend = fit_bend(samples, self.alignment.size)
        corrected = replace(self.alignment, bend=self.alignment.bend + bend)
        resamples = self._warp is not None and self._warp.resamples
        moves = corrected.distance_px(self.alignment) / 2**level > (
            _WORTH_MOVING_PX if resamples else _WORTH_RESAMPLING_PX
        )
        if moves:
            self.alignment = replace(self.alignment, bend=self.alignment.bend + bend * share)
        return moves

    def settle(self) -> None:
        """Measure drift from the present alignment, unless there is an earlier one to measure it from."""
        if self._reference is None and not self.lost:
            self._reference = self.alignment

    def _adopt(self, survey: Survey, *, afresh: bool) -> Photometry:
        self.lost = survey.fit < max(_POOR_FIT, _FALLEN_FIT * self._usual_fit)
        self._usual_fit += (survey.fit - self._usual_fit) * 0.2
        if survey.disparity:
            self._median = survey.median
            (least, most), (low, high) = self.disparity, survey.disparity
            if not afresh and high - low > 0.6 * (most - least):  # widen at once, and narrow only by a large step
                low, high = min(least, low), max(most, high)
            if self._options.disparity is None or self.drift_px > _KNOCKED_PX:
                self.disparity = (low, high)
        return survey.photometry
