"""The way of a frame through `live` and `best`. `Stream.restore` lists the stages in order."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pipeline.fusion.denoise import denoise
from pipeline.fusion.fuse import fuse, known_of, mono_variance
from pipeline.fusion.octave import Acuity
from pipeline.fusion.scribble import FIT, VARIANCE, scribble
from pipeline.geometry.registration import Registration, match
from pipeline.geometry.warp import Warp
from pipeline.kernels.planes import Buffers, halved_size
from pipeline.matching.disparity import Matches
from pipeline.options import Options
from pipeline.rendering.compose import Look, render
from pipeline.rendering.look import saturation_matrix, sensor_matrix, sharpened
from pipeline.rendering.pictures import fusion_pictures
from pipeline.rendering.tone import Tone, choose_tone
from pipeline.rig import Evidence, Rig, State
from pipeline.sensor.counts import Pair
from pipeline.sensor.light import Light
from pipeline.sensor.views import Views
from pipeline.temporal.accumulate import Accumulator, Frames
from pipeline.temporal.carry import carry
from pipeline.temporal.motion import STILL
from pipeline.tuning import Tuning

_USUAL_INTERVAL_S = 1 / 30


class Stream:
    """Pairs of one size and format, with their buffers, estimates and past."""

    def __init__(self, pair: Pair, tuning: Tuning, options: Options) -> None:
        self.rig, self.accumulator = Rig(pair, tuning, options), Accumulator(tuning)
        self.found: Registration | None = None  # these four, `views` and `scribbles` are the latest frame's
        self.confidence, self.acuities = np.ones((1, 1), np.float32), list[Acuity]()
        self.parallax: tuple[Warp, Matches | None] = self.rig.tracker.warp(0, 0), None
        self._sigmas, self._light, self._options = [np.inf, np.inf], 1.0, options
        self._renewed, self._moved = 0.0, STILL  # since the last fusion: the share of the colour mean, and the rig
        self._toe = 1.0  # of the levels that its lines are on
        self._tuning, self._buffers = tuning, Buffers()
        self._tone: Tone | None = None
        self._time_s: float | None = None

    def restore(self, pair: Pair, options: Options, color_scale: float = 1.0, waits: bool = True) -> np.ndarray:
        """RGB on the mono frame's scale. It `waits` for a search that is late."""
        rig, tuning, buffers = self.rig, self._tuning, self._buffers
        frames = self._linearize(pair, options)
        means = self._accumulate(pair, frames, options)
        views = rig.observe(pair, means, self.accumulator.step, options, waits=waits)
        views = self.views = views.with_mono(denoise(views.levels, tuning, buffers)) if options.denoise else views
        warp = rig.warp(views, color_scale)
        if (lines := self._reused(views, warp, options)) is None:
            found = self.found = match(views, warp, None if rig.is_new else self.found, tuning, buffers)
            scribbles = self.scribbles = scribble(found, views.scale, tuning, buffers)
            lines = self._fuse(views, found, scribbles, options)
            rig.learn(Evidence(pair, frames, self.accumulator, views, found, scribbles))
        (height, width), look = halved_size(pair.mono.size, warp.level), self._look(views, options)
        mono, lines, self.confidence = sharpened(views.mono(0), options.sharpen), lines[:6], lines[6, :height, :width]
        rgb = render(mono, lines, warp.level, look, pair.mono.size, options.result_top(pair.mono.top))
        if options.on_stage:
            for name, picture in fusion_pictures(found, scribbles, lines, self.confidence, look):
                options.on_stage(name, picture)
        return rgb

    def recall(self, pair: Pair | None, options: Options) -> None:
        """Adds a pair to the means, and does no more. None empties them, but keeps the estimates."""
        if pair:
            self._accumulate(pair, self._linearize(pair, options), options)
        else:
            self.accumulator, self._time_s = Accumulator(self._tuning), None
        self._tone, self._renewed = None, np.inf

    def look_ahead(self, pairs: Sequence[Callable[[], Pair]], count: int, options: Options) -> None:
        """Averages `pairs` backwards, for the first `count`, which are the next to be restored."""
        other = Accumulator(self._tuning)

        def backwards() -> Iterator[Accumulator]:
            time_s, reach = None, count + max(self._most_frames(_USUAL_INTERVAL_S, options))
            for index in reversed(range(int(min(len(pairs), reach)))):
                frames = self._linearize(pair := pairs[index](), options)
                other.add(frames, self.rig.tracker.overlap(), self._most_frames(_interval(pair, time_s), options))
                time_s = pair.mono.time_s
                if index < count:
                    yield other

        self.accumulator.foresee(backwards())

    def _linearize(self, pair: Pair, options: Options) -> Frames:
        return self.rig.cameras.linearize(pair, self.rig.halvings(), self.rig.tracker.overlap(), options)

    def _accumulate(self, pair: Pair, frames: Frames, options: Options) -> tuple[Light, Light]:
        interval_s, self._time_s = _interval(pair, self._time_s), pair.mono.time_s
        if options.temporal:
            return self.accumulator.add(frames, self.rig.tracker.overlap(), self._most_frames(interval_s, options))
        self.accumulator = Accumulator(self._tuning)
        return frames[0].light, frames[1].light

    def _most_frames(self, interval_s: float, options: Options) -> tuple[float, float]:
        """In each camera's mean: as many as the memory allows, or until its noise no longer shows."""
        most = min(self._tuning.most_frames, (options.memory_s or np.inf) / interval_s)
        mono, color = (max(min((sigma / self._tuning.enough_levels) ** 2, most), 1) for sigma in self._sigmas)
        return mono, color

    def _fuse(self, views: Views, found: Registration, scribbles: np.ndarray, options: Options) -> np.ndarray:
        variance, state = mono_variance(views, found), self.rig.state
        if state in (State.SEARCHING, State.COLOR_COVERED):
            scribbles[FIT] = 0
        if not options.denoise:
            scribbles[VARIANCE], variance[:] = 0, 0
        known = known_of(views, found)
        self._lines, self.acuities = fuse(scribbles, found.guide, variance, found.size, known, self._buffers)
        self.parallax, self._options, self._renewed, self._moved = (found.warp, found.matches), options, 0.0, STILL
        self._toe, self._sigmas = views.scale.toe, views.scale.sigmas if state is State.TRACKING else [np.inf, np.inf]
        (height, width), step = found.size, max(found.size) // 40 + 1
        mono, lines = found.guide[:height:step, :width:step], self._lines[:, :height:step, :width:step]
        colors, frames = lines[:3] + lines[3:6] * mono, views.lights[0].usual_frames
        self._wanted_tone = choose_tone(mono, colors, views.scale, options, self._tuning, frames)
        return self._lines

    def _reused(self, views: Views, warp: Warp, options: Options) -> np.ndarray | None:
        """The last fusion's lines, moved with the rig, while the means have hardly changed since."""
        motion, self._renewed = self.accumulator.steady_motion, self._renewed + 1 / views.lights[1].usual_frames
        is_same = self.found and self.found.warp is warp and options is self._options and not options.on_stage
        changed = max(self._renewed, abs(np.log(views.scale.toe / self._toe)))
        if not (motion and is_same) or self.rig.has_turn or changed > self._tuning.reuse_share:
            return None
        if (motion := motion._replace(common=motion.common + self._moved)).is_still:
            return self._lines
        self._moved, moved = motion.common, self._buffers("moved lines", self._lines.shape)
        return carry(self._lines, motion.vectors(moved.shape, warp.level), halved_size(motion.size, warp.level), moved)

    def _look(self, views: Views, options: Options) -> Look:
        """The tone moves smoothly, but makes up at once for a change of light that surfaces and the whole agree on."""
        whole, self._light = views.scale.pivot / self._light, views.scale.pivot
        step = sorted([1, self.accumulator.step, whole])[1] if options.is_raw and options.tone == "auto" else 1
        tone = self._wanted_tone = self._wanted_tone.dimmed(step if self._renewed else 1)
        if self._tone and not self.rig.is_new:
            tone = self._tone.dimmed(step).towards(tone)
        self._tone, gain, is_linear = tone, 2.0**options.exposure_ev, options.is_raw and options.tone == "linear"
        tone = tone.dimmed(1 / gain) if is_linear else tone._replace(exposure=tone.exposure * gain)
        return Look(views.scale, saturation_matrix(options.saturation) @ sensor_matrix(options), tone, not is_linear)


def _interval(pair: Pair, last_time_s: float | None) -> float:
    time_s = pair.mono.time_s
    return (0 if time_s is None or last_time_s is None else abs(time_s - last_time_s)) or _USUAL_INTERVAL_S
