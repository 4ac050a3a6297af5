"""The stages of `live` and `best`. `Stream.restore` lists them in order."""

import math
from collections.abc import Callable

import numpy as np

from pipeline.fusion.blotches import smooth_blotches
from pipeline.fusion.fringes import MOST_ZOOM, remove_fringes
from pipeline.fusion.guesses import even_out, fade_guesses
from pipeline.fusion.guide import Guide, denoised, make_guide
from pipeline.fusion.keeper import Keeper
from pipeline.fusion.octaves import keep_mono_detail
from pipeline.fusion.propagate import propagate
from pipeline.fusion.seed import seed
from pipeline.fusion.sharpen import FINER_LEVELS, sharpen
from pipeline.fusion.speckle import remove_speckle
from pipeline.fusion.upsample import Coloring, doubled, fit_lines
from pipeline.fusion.weighing import weigh_cameras
from pipeline.geometry.parallax import color_places
from pipeline.geometry.registration import Registration, register
from pipeline.geometry.warp import Warp
from pipeline.kernels.planes import Buffers
from pipeline.options import Options
from pipeline.presets import Effort
from pipeline.rendering.compose import Look, compose
from pipeline.rendering.holding import Hold
from pipeline.rendering.pictures import stage_pictures
from pipeline.rendering.tinting import coloring_of, render
from pipeline.rendering.tone import Tone, choose_tone
from pipeline.sensor.counts import Pair
from pipeline.sensor.views import Views
from pipeline.stand_in import in_mono_view, own_options, own_pair
from pipeline.upkeep import Upkeep

CLEAN_MONO = 1.5  # levels of noise under which the mono frame is left alone
_FINE_NOISE, _FINE_SCATTER = 2.0, 0.18  # of the gap, in levels, and of λ: with more, small cells match worse
_EXACT_NOISE = 1.5  # levels. With more, sharpening adds noise


class Stream:
    """Pairs of one size and format, with their buffers, estimates and past."""

    def __init__(self, pair: Pair, effort: Effort, options: Options) -> None:
        self.upkeep, self._effort, self._buffers = Upkeep(pair, effort, options), effort, Buffers()
        self.trust = np.ones((1, 1), np.float32)
        self.found: Registration | None = None
        self._stand_in: Stream | None = None
        self._disparity: float | None = None  # of most things, when the mono camera last saw them
        self._tone: Tone | None = None
        self._light = self._brightness = 1.0  # the scene's, over that before the last match; and times the exposure
        self._keeper, self._hold, self._options = Keeper(self._buffers), Hold(self._buffers), options

    def restore(
        self, pair: Pair, options: Options, color_scale: float, lap: Callable[[str], None] = lambda stage: None
    ) -> np.ndarray:
        """RGB on the mono frame's scale. `lap` is called as each stage ends."""
        views, warp = self._expose(pair, options, color_scale)
        lap("Each camera's mean")
        if self.upkeep.is_mono_blind:
            return self._color_alone(pair, views, warp, options, color_scale)
        self._stand_in, coloring = None, self._reuse(warp, options)
        if coloring:
            look = self._follow_tone(views, options)
            if (rgb := self._hold.repeated(self._brightness)) is not None:
                return rgb
        mono = self._denoise_mono(views, options, overwrite=bool(coloring))
        lap("Levels and mono denoising")
        if not coloring:
            is_soft = bool(views.color_light.bayer and warp.halvings == 1)
            guide = make_guide(mono, warp.level, self._buffers, soft=is_soft)
            found, colors = self._color(views, guide, warp, options, lap)
            self._aim_tone(views, guide, found, colors, options)
            self._light = 1.0
            look = self._follow_tone(views, options)
            self._keeper.keep(coloring := self._enlarge(views, guide, found, colors, look), self._brightness)
        lap("Tone and upsampling")
        rgb = render(mono, coloring, look, size=pair.mono.size, top=options.result_top(pair.mono.top))
        if not self._effort.refine:
            self._hold.keep(rgb, self._brightness)
        lap("Compose")
        return rgb

    def _color_alone(self, pair: Pair, views: Views, warp: Warp, options: Options, color_scale: float) -> np.ndarray:
        noise = None if views.scale.color.is_encoded or not pair.color.bayer else views.scale.color.noise
        own, given = own_pair(pair.color), own_options(options, noise)
        self.upkeep.survey(views)
        self._stand_in = self._stand_in or Stream(own, self._effort, given)
        self.found, self.trust = None, np.ones((1, 1), np.float32)
        tops = given.result_top(own.mono.top), options.result_top(pair.mono.top)
        disparity = float(np.mean(warp.geometry.disparity)) if self._disparity is None else self._disparity
        return in_mono_view(self._stand_in.restore(own, given, color_scale), warp.geometry, disparity, *tops)

    def _color(
        self, views: Views, guide: Guide, warp: Warp, options: Options, lap: Callable[[str], None]
    ) -> tuple[Registration, np.ndarray]:
        found = self._match(views, guide, warp)
        if self._shows_fringes(views, warp):
            remove_fringes(views.color(0), str(views.color_light.bayer), found)
            found = self._match(views, guide, warp)
        lap("Warp, match and scribble")
        self.upkeep.tracker.note_offset(found.offset)
        self.upkeep.learn(views, guide, found, options)
        lap("Upkeep")
        colors = self._fill_holes(views, guide, found, options)
        lap("Propagate and seed")
        colors, self._options = self._denoise_colors(views, guide, found, colors, options), options
        lap("Colour denoising")
        return found, colors

    def _reuse(self, warp: Warp, options: Options) -> Coloring | None:
        """`live` does not match again what has not changed."""
        gathered, gauges = self.upkeep.gathered, self.upkeep.gauges
        self._keeper.follow(None if self.upkeep.is_new else gathered.motion)
        self._hold.follow(gathered.still_gain * gauges.mono_single if gathered.still_gain else math.inf)
        found, is_asked = self.found, self._effort.refine or options.on_stage or options is not self._options
        if not found or found.warp is not warp or is_asked or self.upkeep.wants_match:
            return None
        if coloring := self._keeper.reused(gathered.steady_frames, gauges.single, self._brightness):
            self.upkeep.tracker.note_offset(found.offset)
        return coloring

    def color_places(self) -> np.ndarray:
        if found := self.found:
            return color_places(found.warp, found.matches.shift, found.matches.cell)
        return color_places(self.upkeep.warp(1.0), None, 1)

    def _expose(self, pair: Pair, options: Options, color_scale: float) -> tuple[Views, Warp]:
        views = self.upkeep.begin(pair, options, color_scale, self._buffers)
        if self.upkeep.is_new:
            self.found = self._tone = None
        return views, self.upkeep.warp(color_scale)

    def _denoise_mono(self, views: Views, options: Options, *, overwrite: bool) -> np.ndarray:
        if options.denoise and self.upkeep.gauges.mono_single > CLEAN_MONO:
            return denoised(views.mono(0), self.upkeep.gauges.mono, self._effort, self._buffers, overwrite=overwrite)
        return views.mono(0)

    def _match(self, views: Views, guide: Guide, warp: Warp) -> Registration:
        effort, sigmas = self._effort, self.upkeep.gauges.lumas(warp)
        cell = effort.cell if sigmas[0] < _FINE_NOISE and views.scale.photometry.scatter < _FINE_SCATTER else 4
        self.found = register(
            views,
            guide.working,
            warp,
            sigmas,
            self.found,
            cell=cell,
            refine=effort.refine,
            is_color_blind=self.upkeep.is_color_blind,
            buffers=self._buffers,
        )
        height, width = self.found.size
        self.trust, self._disparity = self.found.scribbles[3, :height, :width], self.found.usual_disparity
        return self.found

    def _shows_fringes(self, views: Views, warp: Warp) -> bool:
        """Whether a demosaiced frame is worth mending from the mono frame, and matching again."""
        is_demosaiced = bool(views.color_light.bayer) and not warp.halvings
        is_sharp = warp.geometry.alignment.zoom * 2**warp.level < MOST_ZOOM
        is_alike = self.upkeep.tracker.matched and views.scale.photometry.is_alike
        return self._effort.refine and is_demosaiced and is_sharp and is_alike

    def _fill_holes(self, views: Views, guide: Guide, found: Registration, options: Options) -> np.ndarray:
        mono, scribbles, buffers = guide.working, found.scribbles, self._buffers
        if not self.upkeep.has_color:
            scribbles[:] = 0
        elif options.temporal:
            self._keeper.recall(mono, found, views.mono_light.frames, self.upkeep.gathered.most_frames)
        field = propagate(mono, scribbles, scribbles[3], buffers)
        colors = seed(mono, scribbles, field, found.warp.shifts, self._effort, buffers)
        if self._effort.refine:
            even_out(mono, colors, scribbles[3], buffers)
        if self.upkeep.has_color:
            fade_guesses(mono, colors, scribbles[3], found.size, self._effort, buffers)
        if options.on_stage:
            look, holes = self._look(views, choose_tone(mono, colors, views.scale, options), options), self.trust < 0.5
            tint = np.zeros(1, np.float32)
            both = (weigh_cameras(own, mono, views.scale, 0, tint, None, 0, buffers) for own in (scribbles, colors))
            first, seeded = (compose(mono, own, look, size=found.size, top=255) for own in both)
            for name, rgb in stage_pictures(first, seeded, occluded=holes, ambiguous=holes & False, seeds=holes):
                options.on_stage(name, rgb)
        return colors

    def _denoise_colors(
        self, views: Views, guide: Guide, found: Registration, colors: np.ndarray, options: Options
    ) -> np.ndarray:
        gauges, mono, photometry, buffers = self.upkeep.gauges, guide.working, views.scale.photometry, self._buffers
        if options.denoise and self.upkeep.has_color:
            noise = gauges.colors(found.by_place, found.blind)
            colors = remove_speckle(mono, colors, noise, gauges.lost_detail, photometry, self._effort, buffers)
            colors = smooth_blotches(mono, colors, gauges.blotches(noise), photometry, self._effort, buffers)
        doubts = gauges.luma(found.warp), gauges.tint, found.blind, self.upkeep.sights[1].clipped
        colors = weigh_cameras(colors, mono, views.scale, *doubts, buffers)
        keep_mono_detail(mono, colors[0], found)
        return colors

    def _aim_tone(self, views: Views, guide: Guide, found: Registration, colors: np.ndarray, options: Options) -> None:
        (height, width), step, frames = found.size, max(found.size) // 40 + 1, views.mono_light.usual_frames
        mono, colors = guide.working[:height:step, :width:step], colors[:, :height:step, :width:step]
        self._wanted_tone = choose_tone(mono, colors, views.scale, options, frames)

    def _follow_tone(self, views: Views, options: Options) -> Look:
        step = steps[0] if (steps := self.upkeep.gathered.steps) else 1.0
        if self._tone and options.is_raw and options.tone == "auto":
            self._tone = self._tone.dimmed(step)
        self._tone = self._tone.towards(self._wanted_tone) if self._tone else self._wanted_tone
        self._light *= step
        self._brightness = self._light * self._tone.exposure
        return self._look(views, self._tone, options)

    def _look(self, views: Views, tone: Tone, options: Options) -> Look:
        is_linear = options.is_raw and options.tone == "linear"
        return Look(views.scale, options.matrix, tone, encoded=not is_linear)

    def _enlarge(self, views: Views, guide: Guide, found: Registration, colors: np.ndarray, look: Look) -> Coloring:
        level, photometry, buffers = guide.level, views.scale.photometry, self._buffers
        is_quiet = self.upkeep.gauges.luma(found.warp) < _EXACT_NOISE
        is_exact = is_quiet and not (found.warp.halvings or photometry.disagreement)
        while level > self._effort.last_level:
            lines, level = fit_lines(colors, guide.planes[level], photometry, buffers), level - 1
            colors = doubled(lines, guide.planes[level], buffers)
            if self._effort.refine and is_exact and level == guide.level - FINER_LEVELS:
                sharpen(colors, guide.planes[level], views.color(0), found)
        return coloring_of(guide.planes[level], colors, level, look, buffers)
