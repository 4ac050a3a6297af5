"""Keeps a stream's estimates current. Its first frame gets them all; after that, each has a frame of its own."""

from concurrent.futures import Future, ThreadPoolExecutor

from pipeline.fusion.gauges import Gauges
from pipeline.fusion.guide import Guide
from pipeline.geometry.finder import Finding
from pipeline.geometry.readings import matched_patches
from pipeline.geometry.refine import cross_errors
from pipeline.geometry.registration import Registration, register
from pipeline.geometry.resolution import working_level
from pipeline.geometry.tracker import Tracker
from pipeline.geometry.warp import Warp
from pipeline.kernels.planes import Buffers
from pipeline.options import Options
from pipeline.presets import Effort
from pipeline.sensor.counts import Pair
from pipeline.sensor.metering import Meter
from pipeline.sensor.views import Views

ROUND = 32  # frames, in which each estimate has one turn, and the survey two
SHARE = 0.6  # of an estimate that a new measurement replaces
_SEARCH_FRAMES = 16  # a search runs beside this many frames. A fixed number keeps a replay repeatable
_MOST_PATIENCE = 256  # frames between searches while the geometry stays lost
_CLEAN_MOSAIC = 7.0  # levels of noise
_MOST_SETTLING = 6  # matches of one frame


class Upkeep:
    def __init__(self, pair: Pair, effort: Effort, options: Options) -> None:
        self.meter, self.gauges = Meter(pair, options), Gauges()
        self.tracker = Tracker(options, pair.mono.size, pair.color.size)
        self.is_new = True  # this frame has no past
        self.rescaled = 1.0  # what this frame's levels are, for one of the frame before
        self._effort, self._buffers = effort, (Buffers(), Buffers())
        self._count = self._next_search = 0
        self._patience, self._matched = _SEARCH_FRAMES, True
        self._search: tuple[int, Future[Finding]] | None = None  # and the frame at which it is due
        self._is_mosaic, self._is_still = bool(pair.color.bayer), effort.refine and not options.temporal
        self._may_demosaic = pair.color.pixels.size <= effort.most_demosaiced[pair.color.linear]

    @property
    def _by_cell(self) -> bool:
        """A clean mosaic's finest detail is worth its cost in a still, or where the mono frame confirms it."""
        is_wanted = self._is_still or self.meter.scale.photometry.is_alike
        return self._is_mosaic and not (is_wanted and self._may_demosaic and self.gauges.pixel < _CLEAN_MOSAIC)

    def level(self, color_scale: float) -> int:
        tracker, sigma, alike = self.tracker, self.gauges.pixel, self.meter.scale.photometry.is_alike
        return working_level(
            self._effort, tracker.alignment, tracker.disparity, sigma, color_scale, mosaic=self._by_cell, alike=alike
        )

    def warp(self, color_scale: float) -> Warp:
        return self.tracker.warp(self.level(color_scale), self._by_cell)

    def begin(self, pair: Pair, options: Options, color_scale: float, buffers: Buffers) -> Views:
        """Sees to what cannot wait: a step in exposure, a new scene, or a new geometry."""
        meter, tracker, exposure, is_first = self.meter, self.tracker, self.meter.scale.exposure, not self._count
        self._count += 1
        is_cut = not is_first and meter.follow(pair, options)
        if meter.scale.exposure != exposure:
            self.gauges.rescale((meter.scale.exposure / exposure) ** 0.5)
        self.rescaled = (meter.light_step * meter.scale.exposure / exposure) ** 0.5
        views = self._views(pair)
        if is_first or is_cut:
            self.gauges.renew_frames(views, options, 1)
        if is_cut:
            tracker.watch(views, self.gauges.pixel, afresh=True)
        is_another_rig = self._keep_searching(views, at_once=is_first or (is_cut and self._effort.refine))
        self.is_new = is_first or is_cut or is_another_rig or tracker.matched != self._matched
        if self.is_new and not is_first:
            meter.restart(pair, options, keeps_rule=tracker.matched and self._matched and not is_another_rig)
            views = self._views(pair)
        is_known, self._matched = not (is_first or is_another_rig) and self._matched, tracker.matched
        if self.is_new and tracker.matched:
            return self._settle(views, options, color_scale, buffers, 1 if is_known else _MOST_SETTLING)
        return views

    def learn(self, views: Views, guide: Guide, found: Registration, options: Options) -> None:
        """From this frame's matches."""
        meter, gauges, pair, mono, turn = self.meter, self.gauges, views.pair, guide.working, self._count % ROUND
        self.tracker.note_offset(found.offset)
        if self.is_new or not gauges.fits(found.warp):
            gauges.renew_colors(views, matched_patches(mono, found), found.warp, options, 1)
        elif turn % (ROUND // 2) == 0:
            self.tracker.watch(views.with_mono(guide.planes), gauges.pixel, afresh=False)
        elif turn == 4 and self.tracker.matched:
            meter.renew_photometry(gauges.samples(matched_patches(mono, found), views.scale), pair, options, SHARE)
        elif turn == 8 and self.tracker.matched:
            self._realign(found, 0.9)
        elif turn == 12:
            gauges.renew_colors(views, matched_patches(mono, found), found.warp, options, SHARE)
        elif turn in (14, 30):
            meter.renew_balance(pair, options)
        elif turn == 20:
            meter.renew_color(pair, options, SHARE)
        elif turn == 23:
            meter.renew_mono(pair, options, SHARE)
        elif turn == 26:
            gauges.renew_frames(views, options, SHARE)

    def survey(self, views: Views) -> None:
        """In place of `learn`, for a preset that has no matches to learn from."""
        if self._count % (ROUND // 2) == 0:
            self.tracker.watch(views, self.gauges.pixel, afresh=False)

    def _views(self, pair: Pair) -> Views:
        """Those of the frame before stay valid."""
        return Views(pair, self.meter.scale, self.meter.flaws, self._buffers[self._count % 2])

    def _keep_searching(self, views: Views, *, at_once: bool) -> bool:
        """Begins a search if the geometry is lost, or ends one that is due. Returns whether that found a new one."""
        tracker = self.tracker
        is_wanted = tracker.survey is None or (tracker.lost and self._count >= self._next_search)
        if is_wanted and at_once:
            finding = tracker.searcher(self.gauges.pixel)(views)
        elif self._search and self._count >= self._search[0]:
            finding = self._search[1].result()
        else:
            if is_wanted and not self._search:
                pair = Pair(*(counts._replace(pixels=counts.pixels.copy()) for counts in views.pair))
                thread, own = (
                    ThreadPoolExecutor(1, "duolux-search"),
                    Views(pair, views.scale, self.meter.flaws, Buffers()),
                )
                self._search = self._count + _SEARCH_FRAMES, thread.submit(tracker.searcher(self.gauges.pixel), own)
                thread.shutdown(wait=False)
            return False
        is_new, self._search = tracker.accept(finding), None
        self._patience = min(2 * self._patience, _MOST_PATIENCE) if tracker.lost else _SEARCH_FRAMES
        self._next_search = self._count + self._patience
        return is_new

    def _realign(self, found: Registration, share: float) -> bool:
        errors = cross_errors(found.mono, *found.canvas, found.matches, found.warp.level)
        return self.tracker.correct(errors, found.warp.level, share=share)

    def _settle(self, views: Views, options: Options, color_scale: float, buffers: Buffers, most: int) -> Views:
        """Match a new scene up to `most` times, until the estimates agree with it."""
        pair, gauges = views.pair, self.gauges
        for attempt in range(most):
            warp = self.warp(color_scale)
            mono = views.mono(warp.level)
            found = register(views, mono, warp, gauges.luma(warp), None, cell=4, refine=False, buffers=buffers)
            patches = matched_patches(mono, found)
            gauges.renew_colors(views, patches, warp, options, 1)
            self.meter.renew_photometry(gauges.samples(patches, views.scale), pair, options, 1)
            moved, views = most > 1 and self._realign(found, 1), self._views(pair)
            if attempt and not moved and self.level(color_scale) == warp.level:
                break
        if attempt > 1:
            self.tracker.watch(views, gauges.pixel, afresh=True)
        if most > 1:
            self.tracker.settle()
            gauges.renew_frames(views, options, 1)
        return views
