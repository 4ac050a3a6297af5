"""What is believed about the rig: its one state, and the table of estimators that keeps the rest current.

A stream's first pair gets every estimator. After that they take turns, so two seconds undo what any odd frame did.
"""

import math
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pipeline.fusion.samples import matched_samples
from pipeline.fusion.scribble import FIT, scribble
from pipeline.geometry.refine import cross_errors
from pipeline.geometry.registration import Registration, match
from pipeline.geometry.searcher import Searcher
from pipeline.geometry.tracker import Tracker
from pipeline.geometry.warp import Warp, color_halvings, working_level
from pipeline.kernels.planes import Buffers
from pipeline.linearize import Cameras
from pipeline.options import Options
from pipeline.rendering.balance import white_balance
from pipeline.sensor.counts import Pair
from pipeline.sensor.light import Light
from pipeline.sensor.metering import Glance, meter, sight
from pipeline.sensor.model import EASING, Sensor
from pipeline.sensor.photometry import Photometry, fit_photometry
from pipeline.sensor.views import Views
from pipeline.stand_in import stand_in
from pipeline.temporal.accumulate import Accumulator, Frames
from pipeline.temporal.mean import SUDDEN_STEP
from pipeline.temporal.noise import measure_temporal_noise
from pipeline.tuning import Tuning

ROUND = 32  # frames for the whole table. For half as many after a change, every frame takes a turn
SHARE = 0.6  # of an estimate that a new measurement replaces
_MOST_SETTLING = 6  # matches of the first pair


class State(Enum):
    SEARCHING = auto()  # the frames do not show one scene, so the picture is grey
    TRACKING = auto()
    MONO_COVERED = auto()  # or dazzled. The colour camera stands in for it
    COLOR_COVERED = auto()  # or dazzled. The picture is grey


class Evidence(NamedTuple):
    """A matched pair, for the estimators."""

    pair: Pair
    frames: Frames
    accumulator: Accumulator
    views: Views
    found: Registration
    scribbles: np.ndarray


class Rig:
    def __init__(self, pair: Pair, tuning: Tuning, options: Options) -> None:
        self.cameras = Cameras(pair, options)
        self.tracker = Tracker(options, pair.mono.size, pair.color.size, tuning)
        self.state, self.is_new = State.TRACKING, True  # whether this pair shows a new scene, geometry or state
        self._tuning, self._searcher, self._buffers = tuning, Searcher(self.tracker, tuning.dark_levels), Buffers()
        self._is_mosaic, self._options = bool(pair.color.bayer), options
        self._photometry = self._wanted_photometry = Photometry()
        self._balance = self._wanted_balance = np.ones(3)
        self._glance: Glance | None = None
        self._is_poor = False, False  # whether each camera sees far less than the other
        self._sigmas = [0.0, 0.0]  # levels, of a colour pixel in one frame and in the mean's noisiest fifth
        self._age = self._turn = 0  # frames since the last change; estimators that have run
        self._usual_disparity: float | None = None
        self._least_occlusion = 1.0  # since the last survey

    @property
    def has_turn(self) -> bool:
        """Whether an estimator wants this pair's matches."""
        return self._age < ROUND // 2 or self._age % (ROUND // len(self.ESTIMATORS)) == 0

    def level(self, color_scale: float) -> int:
        """`live` goes by one frame's noise, so as to keep its pace, and `best` by the mean's."""
        return self._level((self._sigmas[self._tuning.is_thorough], self._sigmas[1]), color_scale)

    def halvings(self) -> int:
        """Of the colour frames as they are averaged. `best` keeps them as fine as a long mean may let it work."""
        level = self._level((0 if self._tuning.is_thorough else self._sigmas[0], 0), 1)
        return max(color_halvings(self.tracker.alignment, level), self._is_mosaic)

    def warp(self, views: Views, color_scale: float) -> Warp:
        return self.tracker.warp(self.level(color_scale), views.lights[1].halvings)

    def observe(self, pair: Pair, means: tuple[Light, Light], step: float, options: Options, *, waits: bool) -> Views:
        """Both means on one scale. It sees first to what cannot wait for its turn: the state, and a new scene.

        `views` has them as they are, also where the result has a stand-in.
        """
        before, self._glance, tracker = self._glance, Glance.at(means), self.tracker
        if not before and means[1].usual_frames > 1:
            for side in (1, 0):
                self.cameras.measure(side, pair, means[side], 1)
        sensors = self.cameras.sensors(pair)
        self._ease(means[1], sensors[1], options, at_once=not before or options is not self._options)
        was_poor, self._is_poor, self._options = self._is_poor, self._compare_sight(means, sensors), options
        views = self.views = self._views(pair, means, sensors)
        is_cut = not before or self._glance.is_cut_from(before, sensors[0].mean_black) or was_poor != self._is_poor
        if before and is_cut:
            tracker.watch(views, afresh=True)
        at_once = not before or (is_cut and self._tuning.is_thorough)
        is_another_rig = self._searcher.step(views, at_once=at_once, waits=waits)
        was, self.state = self.state, self._classify()
        self.is_new = is_cut or is_another_rig or self.state is not was
        self._age = 0 if self.is_new or not 1 / SUDDEN_STEP < step < SUDDEN_STEP else self._age + 1
        if self.state is State.MONO_COVERED:
            return self._stand_in(views)
        if self.state is State.TRACKING and (not before or is_another_rig or was is State.SEARCHING):
            views = self.views = self._settle(pair, views)
        self._follow_noise(views)
        return views

    def learn(self, evidence: Evidence) -> None:
        """One turn of the table. If less of the frame is matched, something may have come near: a survey comes next."""
        if self.state is State.TRACKING:
            self.tracker.note_offset(evidence.found.offset)
            self._usual_disparity = evidence.found.usual_disparity
        occlusion = float(np.mean(evidence.scribbles[FIT, ::4, ::4] < 0.03))
        if occlusion > 1.2 * self._least_occlusion + 0.005:
            self._survey(evidence)
        elif self.has_turn:
            self.ESTIMATORS[self._turn % len(self.ESTIMATORS)](self, evidence)
            self._turn += 1
        self._least_occlusion = min(self._least_occlusion, occlusion)

    def _temporal_noise(self, evidence: Evidence) -> None:
        if evidence.accumulator.moving_share > self._tuning.calm_share:
            return
        means = evidence.accumulator.means
        for readout, frame, mean in zip(self.cameras.readouts, evidence.frames, means, strict=False):
            readout.adopt(mean.change and measure_temporal_noise(frame.light, mean.past, frame.sensor))

    def _mono_sensor(self, evidence: Evidence) -> None:
        means = evidence.accumulator.means
        self.cameras.measure(0, evidence.pair, means[0].light if means else None, SHARE)

    def _color_sensor(self, evidence: Evidence) -> None:
        self.cameras.measure(1, evidence.pair, evidence.views.lights[1], SHARE)

    def _survey(self, evidence: Evidence) -> None:
        self._least_occlusion = 1.0
        self.tracker.watch(self.views if self.state is State.MONO_COVERED else evidence.views, afresh=False)

    def _response(self, evidence: Evidence) -> None:
        if fitted := self._fit_photometry(evidence.views, evidence.found, evidence.scribbles):
            self._wanted_photometry = self._wanted_photometry.towards(fitted, SHARE)

    def _alignment(self, evidence: Evidence) -> None:
        if self._realign(evidence.found):  # matches hide part of an error, so more may be left
            self._age = 0

    def _artefacts(self, evidence: Evidence) -> None:
        self.cameras.inspect(evidence.pair)

    def _white_balance(self, evidence: Evidence) -> None:
        self._wanted_balance = white_balance(evidence.views.lights[1], evidence.views.scale.color, self._options)

    ESTIMATORS = (
        _artefacts,
        _temporal_noise,
        _color_sensor,
        _mono_sensor,
        _survey,
        _response,
        _alignment,
        _white_balance,
    )

    def _level(self, sigmas: tuple[float, float], color_scale: float) -> int:
        return working_level(self.tracker.geometry, self._is_mosaic, sigmas, color_scale, self._tuning)

    def _follow_noise(self, views: Views) -> None:
        """Only by steps of a quarter, so that the working resolution does not flutter."""
        single, mean = views.scale.sigmas[1], views.lights[1]
        for index, sigma in enumerate((single, single / mean.usual(mean.frames, 0.2) ** 0.5)):
            if not sigma / 1.25 < self._sigmas[index] < sigma * 1.25 and self.state is State.TRACKING:
                self._sigmas[index] = sigma

    def _ease(self, color: Light, sensor: Sensor, options: Options, *, at_once: bool) -> None:
        """The picture follows the estimators by small steps, and new options at once."""
        if at_once:
            self._balance = self._wanted_balance = white_balance(color, sensor, options)
        self._balance = self._balance + (self._wanted_balance - self._balance) * EASING
        self._photometry = self._photometry.towards(self._wanted_photometry, EASING)

    def _views(self, pair: Pair, means: tuple[Light, Light], sensors: tuple[Sensor, Sensor]) -> Views:
        assert self._glance
        scale = meter(self._glance, sensors, self._photometry, self._balance, self._options)
        return Views(means, pair.color.size, self.cameras.artefacts.area, scale, self._buffers)

    def _compare_sight(self, means: tuple[Light, Light], sensors: tuple[Sensor, Sensor]) -> tuple[bool, bool]:
        assert self._glance
        mono, color = self.sights = list(map(sight, self._glance[:2], means, sensors))
        return mono.is_blind_beside(color, 1 + self._is_poor[0]), color.is_misexposed_beside(mono, 1 + self._is_poor[1])

    def _classify(self) -> State:
        """A camera that sees far less than the other counts as covered, unless its frames still match."""
        (mono, color), tracker = self.sights, self.tracker
        is_mono_poor = self._is_poor[0] or (not tracker.matched and mono.is_blind_beside(color, 3))
        if is_mono_poor and (mono.is_blown_beside(color, 2) or not tracker.is_telling):
            return State.MONO_COVERED
        if not tracker.matched:
            return State.SEARCHING
        return State.COLOR_COVERED if self._is_poor[1] and not tracker.is_telling else State.TRACKING

    def _stand_in(self, views: Views) -> Views:
        geometry = self.tracker.geometry
        disparity = math.fsum(geometry.disparity) / 2 if self._usual_disparity is None else self._usual_disparity
        mono, sensor = stand_in(views.lights[1], views.scale.color, geometry, disparity)
        lights, options = (mono, views.lights[1]), replace(self._options, gain=None, response=None)
        scale = meter(Glance.at(lights), (sensor, views.scale.color), Photometry(), self._balance, options)
        return Views(lights, views.color_size, views.area, scale, Buffers())

    def _fit_photometry(self, views: Views, found: Registration, scribbles: np.ndarray) -> Photometry | None:
        if self.state is not State.TRACKING or self.tracker.is_blind:
            return None
        scale, options = views.scale, self._options
        has_curve = scale.mono.is_encoded and scale.color.doubt * scale.color_gains.max() < 0.02  # and colour tells it
        samples, pivot = matched_samples(found, scribbles, scale), scale.pivot * scale.exposure
        return fit_photometry(samples, scale.photometry, pivot, response=options.response is None, gamma=has_curve)

    def _realign(self, found: Registration) -> bool:
        """Returns whether the alignment has moved."""
        if self.state is not State.TRACKING or self.tracker.is_blind:
            return False
        errors = cross_errors(found.mono, *found.canvas, found.matches, found.warp.level)
        return self.tracker.correct(errors, found.warp)

    def _settle(self, pair: Pair, views: Views) -> Views:
        """Matches a pair with a new geometry until the estimates agree with it."""
        for attempt in range(_MOST_SETTLING):
            self._follow_noise(views)
            found = match(views, self.warp(views, 1), None, self._tuning, buffers := Buffers())
            fitted = self._fit_photometry(views, found, scribble(found, views.scale, self._tuning, buffers))
            self._photometry = self._wanted_photometry = fitted or self._photometry
            moved = self._realign(found)
            views = self._views(pair, views.lights, (views.scale.mono, views.scale.color))
            if attempt and not moved:
                break
        if attempt > 1:
            self.tracker.watch(views, afresh=True)
        self.tracker.settle()
        return views
