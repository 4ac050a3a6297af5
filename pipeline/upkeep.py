"""Keeps a stream's estimates current. Its first frame gets them all; after that, each has a frame of its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.fusion.gauges import Gauges
from pipeline.fusion.guide import Guide
from pipeline.geometry.finder import DARK_LEVELS
from pipeline.geometry.readings import Patches, matched_patches
from pipeline.geometry.refine import cross_errors
from pipeline.geometry.registration import Registration, register
from pipeline.geometry.resolution import Resolution
from pipeline.geometry.searcher import Searcher
from pipeline.geometry.tracker import Tracker
from pipeline.geometry.warp import Warp
from pipeline.integration import Artefacts, Integrator, Plan
from pipeline.kernels.planes import Buffers
from pipeline.options import Options
from pipeline.presets import Effort
from pipeline.rendering.balance import white_balance
from pipeline.sensor.counts import Pair
from pipeline.sensor.metering import Meter
from pipeline.sensor.views import Views

ROUND = 32  # frames for the whole schedule. While a dark scene's means are young, it takes a turn in every frame
PATIENCE = (2, 4)  # times its interval, a turn waits for a frame that is matched anyway: if the rig moves, and if not
SHARE = 0.6  # of an estimate that a new measurement replaces
UNSEEN_LEVELS = 0.5  # noise that is not worth averaging further
SURPRISE = 0.002  # of the frame: when this much more is unmatched, something may have come near
_SETTLED_FRAMES, _METERED_EVERY = 12, 4  # steady means of so many frames are looked at on every fourth only
_MOST_SETTLING = 6  # matches of one frame


class Lesson(NamedTuple):
    """A matched frame, and the share of each estimate that it replaces."""

    views: Views
    guide: Guide
    found: Registration
    options: Options
    share: float

    def patches(self) -> Patches:
        return matched_patches(self.guide.working, self.found)


class Upkeep:
    def __init__(self, pair: Pair, effort: Effort, options: Options, *, is_plain: bool = False) -> None:
        """`is_plain` is for the published method: colour frames are read whole, and never stand in for mono ones."""
        self.gauges, self.tracker = Gauges(), Tracker(options, pair.mono.size, pair.color.size)
        self.resolution, self._searcher = Resolution(self.tracker, pair.color, effort), Searcher(self.tracker)
        self.is_new = True  # this frame shows a new scene, or a new geometry
        self._integrator, self._effort = Integrator(pair, options), effort
        self._buffers = Buffers()
        self._pair, self._options, self._is_plain, self._matched = pair, options, is_plain, True
        self._count = self._age = self._turns = 0
        self._surveyed = self._taught = 0  # the count at the last survey, and at the last turn
        self._is_poor, self._misexposed, self._least_doubt = False, (False, False), 1.0
        self._useful_frames = np.inf, np.inf

    @property
    def wants_match(self) -> bool:
        """Whether this frame shows a new scene, or an estimate is waiting for its matches."""
        return self.is_new or self._is_overdue

    @property
    def is_mono_blind(self) -> bool:
        """It sees too little to be matched, while the colour camera sees well."""
        mono, color = self.sights
        if self._is_plain or not (self._is_poor or (not self.tracker.matched and mono.is_blind_beside(color, 3))):
            return False
        return mono.is_blown_beside(color, 2) or not self.tracker.is_telling

    @property
    def is_color_blind(self) -> bool:
        """What it shows beyond the mono camera is noise."""
        return self.sights[1].is_blind_beside(self.sights[0])

    @property
    def has_color(self) -> bool:
        """Whether the colour camera shows anything of the mono camera's scene."""
        return self.tracker.matched and (self.tracker.is_telling or not self._misexposed[1])

    @property
    def artefacts(self) -> Artefacts:
        return self._integrator.artefacts

    def warp(self, color_scale: float) -> Warp:
        return self.resolution.warp(color_scale, self.gathered.lights[1])

    def look_ahead(self, pairs: Sequence[Callable[[], Pair]], count: int, options: Options) -> None:
        self._integrator.look_ahead(pairs, count, self._plan(), options)

    def begin(self, pair: Pair, options: Options, color_scale: float, buffers: Buffers) -> Views:
        """Gathers the light, and sees to what cannot wait: a new scene, or a new geometry."""
        tracker, is_first = self.tracker, not self._count
        self._pair, self.gathered = pair, self._integrator.gather(pair, self._plan(), options)
        self._count, self._age = self._count + 1, self._age + 1
        lights, sensors, steps = self.gathered[:3]
        if is_first:
            self.meter = Meter(lights, sensors)
            self.meter.restart(self._balance(options), options, keeps_rule=False)
        if options.white_balance != "auto":
            self.meter.aim_balance(self._balance(options))
        is_same, self._options = options is self._options and not self._is_poor, options
        was_poor, were_misexposed = self._is_poor, self._misexposed
        if steps and is_same and self.gathered.steady_frames > _SETTLED_FRAMES and self._count % _METERED_EVERY:
            self.meter.coast(sensors, steps, options)
            is_cut, views = False, self._views(is_settled=True)
        else:
            is_cut = self.meter.follow(lights, sensors, steps, options)
            self._renew_sights()
            if self._misexposed != were_misexposed and not is_first:
                self.meter.relight(self._balance(options), options)
            views = self._views()
        if is_cut := is_cut or ((self._is_poor, self._misexposed) != (was_poor, were_misexposed) and not is_first):
            tracker.watch(views, self.gauges.pixel, afresh=True)
        motion = self.gathered.motion
        tracker.note_mover(bool(motion and motion.local is not None) and self.gauges.single > DARK_LEVELS)
        at_once = is_first or (is_cut and self._effort.refine)
        is_another_rig = self._searcher.step(views, self.gauges.pixel, at_once=at_once)
        self.is_new = is_first or is_cut or is_another_rig or tracker.matched != self._matched
        if self.is_new and not is_first:
            keeps_rule, self._age = tracker.matched and self._matched and not is_another_rig, 1
            self.meter.restart(self._balance(options), options, keeps_rule=keeps_rule)
            views = self._views()
        is_known, self._matched = not (is_first or is_another_rig) and self._matched, tracker.matched
        if self.is_new and tracker.matched:
            return self._settle(views, options, color_scale, buffers, 1 if is_known else _MOST_SETTLING)
        return views

    def learn(self, views: Views, guide: Guide, found: Registration, options: Options) -> None:
        """From this frame's matches."""
        if self.is_new or not self.gauges.fits(found.warp):
            self._renew_color_noise(Lesson(views, guide, found, options, 1))
        elif self._is_due(1):
            self._turns, self._taught = self._turns + 1, self._count
            self._SCHEDULE[self._turns % len(self._SCHEDULE)](self, Lesson(views, guide, found, options, SHARE))
        doubt = 1 - float(found.scribbles[3, ::4, ::4].mean())
        is_surprise = doubt > 1.1 * self._least_doubt + SURPRISE and not self.gathered.steady_frames
        if is_surprise and self._count > self._surveyed + 1:
            self._renew_survey(Lesson(views, guide, found, options, SHARE))
        self._least_doubt = doubt if self._count == self._surveyed else min(self._least_doubt, doubt)

    def survey(self, views: Views) -> None:
        """In place of `learn`, for a preset that has no matches to learn from."""
        if self._count % (ROUND // 2) == 0:
            self.tracker.watch(views, self.gauges.pixel, afresh=False)

    def _plan(self) -> Plan:
        is_whole = self._is_plain or not self._count
        halvings = bool(self._pair.color.bayer) if is_whole else self.resolution.halvings()
        return Plan(self.tracker.overlap(), int(halvings), self._useful_frames)

    @property
    def _is_overdue(self) -> bool:
        motion = self.gathered.motion
        return self._is_due(PATIENCE[bool(motion and motion.is_still)])

    def _is_due(self, patience: int) -> bool:
        """Whether the schedule's next turn is."""
        is_hurried = self._age <= 2 * ROUND and self.gauges.single > DARK_LEVELS and self.gathered.motion
        return bool(is_hurried) or self._count >= self._taught + patience * ROUND // len(self._SCHEDULE)

    def _renew_sights(self) -> None:
        mono, color = self.sights = self.meter.sights(self.gathered.lights)
        self._is_poor = mono.is_blind_beside(color, 1 + self._is_poor)
        mono_was, color_was = self._misexposed
        self._misexposed = (
            mono.is_misexposed_beside(color, 1 + mono_was),
            color.is_misexposed_beside(mono, 1 + color_was),
        )

    def _renew_survey(self, lesson: Lesson) -> None:
        self._surveyed = self._count
        self.tracker.watch(lesson.views.with_mono(lesson.guide.planes), self.gauges.pixel, afresh=False)

    def _renew_artefacts(self, lesson: Lesson) -> None:
        self._integrator.inspect(self._pair)
        self._renew_survey(lesson)

    def _renew_photometry(self, lesson: Lesson) -> None:
        if self.tracker.is_blind:
            return
        if self.tracker.matched:
            samples = self.gauges.samples(lesson.patches(), lesson.views.scale)
            self.meter.aim_photometry(samples, lesson.options, lesson.share)
        else:  # the surveys need λ to find the match again
            self.meter.restart(self._balance(lesson.options), lesson.options, keeps_rule=False)

    def _realign(self, lesson: Lesson) -> bool:
        """Returns whether the alignment has moved."""
        found, level = lesson.found, lesson.found.warp.level
        if self.tracker.is_blind or not self.tracker.matched:
            return False
        errors = cross_errors(found.mono, *found.canvas, found.matches, level)
        return self.tracker.correct(errors, level, share=max(lesson.share, 0.9))

    def _renew_color_noise(self, lesson: Lesson) -> None:
        is_told = bool(lesson.options.color_noise) and lesson.views.scale.color.is_encoded
        patches = lesson.patches()
        if not all(lesson.options.linears):
            self.gauges.renew_grain(lesson.views, patches, lesson.found, lesson.options, lesson.share)
        self.gauges.renew_colors(lesson.views, patches, lesson.found.warp, is_told, lesson.share)

    def _renew_color_sensor(self, lesson: Lesson) -> None:
        self._integrator.renew(1, self._pair, lesson.views.color_light, lesson.options, SHARE)

    def _renew_mono_sensor(self, lesson: Lesson) -> None:
        self._integrator.renew(0, self._pair, lesson.views.mono_light, lesson.options, SHARE)

    def _renew_balance(self, lesson: Lesson) -> None:
        self.meter.aim_balance(self._balance(lesson.options))

    _SCHEDULE = (
        _renew_survey,
        _renew_photometry,
        _realign,
        _renew_color_noise,
        _renew_artefacts,
        _renew_color_sensor,
        _renew_mono_sensor,
        _renew_balance,
    )

    def _balance(self, options: Options) -> np.ndarray:
        return white_balance(self.gathered.lights[1], self.gathered.sensors[1], options)

    def _views(self, *, is_settled: bool = False) -> Views:
        """On the present scale, for which the gauges are set too."""
        gauges, scale = self.gauges, self.meter.scale
        lights, spare = self.gathered.lights, self.gathered.spare
        views = Views(lights, self._pair.color.size, self.artefacts.area, scale, self._buffers, spare)
        if is_settled:
            gauges.follow_counts(views)
            return views
        gauges.follow(views, self.meter.typical_level)
        # On the scale of a covered camera, the other one seems free of noise.
        if (is_first := self._count == 1) or not self._misexposed[0]:
            self.resolution.follow(gauges.single, gauges.pixel, is_alike=scale.photometry.is_alike, afresh=is_first)
        useful = (gauges.mono_single / UNSEEN_LEVELS) ** 2, (gauges.single / UNSEEN_LEVELS) ** 2
        self._useful_frames = (np.inf, np.inf) if any(self._misexposed) else useful
        return views

    def _settle(self, views: Views, options: Options, color_scale: float, buffers: Buffers, most: int) -> Views:
        """Match a new scene up to `most` times, until the estimates agree with it."""
        for attempt in range(most):
            warp = self.warp(color_scale)
            guide, sigmas = Guide([views.mono(level) for level in range(warp.level + 1)]), self.gauges.lumas(warp)
            found = register(
                views,
                guide.working,
                warp,
                sigmas,
                None,
                cell=4,
                refine=False,
                is_color_blind=self.is_color_blind,
                buffers=buffers,
            )
            self._renew_color_noise(lesson := Lesson(views, guide, found, options, 1))
            self._renew_photometry(lesson)
            moved, views = most > 1 and self._realign(lesson), self._views()
            if attempt and not moved and self.resolution.level(color_scale) == warp.level:
                break
        if attempt > 1:
            self.tracker.watch(views, self.gauges.pixel, afresh=True)
        if most > 1:
            self.tracker.settle()
        return views
