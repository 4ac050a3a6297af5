"""From pairs of frames to each camera's light, averaged over as many frames as show the same thing."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.kernels.planes import Buffers
from pipeline.options import Options
from pipeline.sensor.borders import WHOLE, picture_area, without_dead_lines
from pipeline.sensor.counts import Pair
from pipeline.sensor.dots import dot_size, without_dots
from pipeline.sensor.light import Light
from pipeline.sensor.metering import with_black_offsets
from pipeline.sensor.model import Sensor
from pipeline.sensor.readout import Known, Readout
from pipeline.temporal.averager import Averager, Exposed, Overlap
from pipeline.temporal.flicker import Bands, find_bands
from pipeline.temporal.merge import Future, future_of, merged
from pipeline.temporal.motion import Motion

MOST_FRAMES = 256.0
_USUAL_INTERVAL_S = 1 / 30
_LEAST_FRAMES = 2  # frames so clean that fewer are of use are not averaged
_TRIAL = (3, 128)  # but for 3 in 128: a camera's own denoising hides noise that shows only over time
_BANDS_EVERY = (64, 16)  # frames: in a steady scene, and in one that changes
_STEADY_LIGHT, _LONG_MEAN = 0.01, 8


class Gathered(NamedTuple):
    """Pairs of values are (mono, colour). A single frame has only the first two."""

    lights: tuple[Light, Light]
    sensors: tuple[Sensor, Sensor]
    steps: tuple[float, float] | None = None  # the factors by which their light has changed
    motion: Motion | None = None  # the mono camera's
    steady_frames: float = 0.0  # in the colour camera's mean since it last saw a change; none if either just has
    most_frames: float = 1.0  # that the past may be kept for
    still_gain: float | None = None  # this frame's share in the mono camera's mean, if nothing at all has moved in it
    spare: np.ndarray | None = None  # the mono frame's plane, which its mean no longer needs


class Artefacts(NamedTuple):
    """What is in the frames and not in the scene."""

    dot_size: int = 0  # of a projector's dots in the mono frames
    bands: Bands | None = None
    area: np.ndarray = WHOLE  # of the colour frames, within their borders


class Plan(NamedTuple):
    """What the later stages ask of the means."""

    overlap: Overlap
    halvings: int  # of the colour frame
    useful_frames: tuple[float, float]  # past these, each camera's noise no longer shows


def _known(options: Options, side: int) -> Known:
    noise = options.color_noise if side else options.mono_noise
    return Known(options.black_level[side] if options.black_level else None, noise)


def _most_frames(pair: Pair, last_time_s: float | None, options: Options) -> float:
    interval_s = 0 if pair.mono.time_s is None or last_time_s is None else abs(pair.mono.time_s - last_time_s)
    return min(options.memory_s / (interval_s or _USUAL_INTERVAL_S), MOST_FRAMES) if options.memory_s else MOST_FRAMES


class Integrator:
    def __init__(self, pair: Pair, options: Options) -> None:
        self.artefacts, self._count, self._black = Artefacts(), 0, _known(options, 0).black or 0.0
        color = Readout(pair.color, _known(options, 1))
        self._inspect(pair, like := color.sensor(pair.color))
        self._readouts = Readout(self._cleaned(pair).mono, _known(options, 0), like), color
        self._buffers, self._halvings = [Buffers(), Buffers()], 0
        self._past, self._futures, self._is_first = Averager(), deque[list[Future]](), True
        self._time_s: float | None = None
        self._changed = 0  # the count when the colour camera last saw something change

    def gather(self, pair: Pair, plan: Plan, options: Options) -> Gathered:
        self._observe(pair := self._cleaned(pair))
        most, self._time_s = _most_frames(pair, self._time_s, options), pair.mono.time_s
        mono, color = self._exposed(pair, plan, most)
        is_trial = (self._count - 1) % _TRIAL[1] < _TRIAL[0]
        if options.temporal and (is_trial or max(plan.useful_frames) >= _LEAST_FRAMES):
            gathered = self._averaged(pair, (mono, color), plan.overlap, most, options)
        else:
            self._futures.clear()
            self._past, gathered = Averager(), Gathered((mono.light, color.light), (mono.sensor, color.sensor))
        if options.black_level:
            return gathered
        return gathered._replace(sensors=(gathered.sensors[0], with_black_offsets(gathered.lights, *gathered.sensors)))

    def look_ahead(self, pairs: Sequence[Callable[[], Pair]], count: int, plan: Plan, options: Options) -> None:
        """Averages `pairs` backwards: for the first `count`, which are the next to be gathered, or else as a past."""
        averager, time_s = Averager(), None
        self._futures.clear()
        reach = max(plan.useful_frames)
        for index in reversed(range(not count, int(min(len(pairs), count + reach)))):
            pair = self._cleaned(pairs[index]())
            if not self._past.means:
                self._observe(pair)
            averager.add(self._exposed(pair, plan, _most_frames(pair, time_s, options)), plan.overlap)
            time_s = pair.mono.time_s
            if index < count:
                self._futures.appendleft(list(map(future_of, averager.means)))
        if not count:
            self._past = averager

    def inspect(self, pair: Pair) -> None:
        """Looks for dots and borders."""
        self._inspect(pair, self._readouts[1].sensor(pair.color))

    def renew(self, side: int, pair: Pair, mean: Light, options: Options, share: float) -> None:
        """Measures a sensor again."""
        like = None if side else self._readouts[1].sensor(pair.color)
        self._readouts[side].renew(self._cleaned(pair)[side], mean, _known(options, side), like, share)

    def _inspect(self, pair: Pair, color: Sensor) -> None:
        dots, area = dot_size(*pair, self._black), picture_area(pair.color, color, self.artefacts.area)
        self.artefacts = self.artefacts._replace(dot_size=dots, area=area)

    def _cleaned(self, pair: Pair) -> Pair:
        size = self.artefacts.dot_size
        return Pair(without_dots(pair.mono, size, self._black) if size else pair.mono, without_dead_lines(pair.color))

    def _observe(self, pair: Pair) -> None:
        for readout, counts, buffers in zip(self._readouts, pair, self._buffers, strict=True):
            readout.observe(counts, buffers)

    def _exposed(self, pair: Pair, plan: Plan, most_frames: float) -> tuple[Exposed, Exposed]:
        def exposed(side: int) -> Exposed:
            readout, counts = self._readouts[side], pair[side]
            light = readout.read(counts, side * plan.halvings, self._buffers[side])
            return Exposed(light, readout.sensor(counts), counts.exposure, min(most_frames, plan.useful_frames[side]))

        if plan.halvings != self._halvings:  # frees the planes of the size before
            self._buffers[1], self._halvings = Buffers(), plan.halvings
        mono, color, bands = exposed(0), exposed(1), self.artefacts.bands
        is_changing = any(mean.is_changing for mean in self._past.means)
        if bands or self._count < 2 or self._count % _BANDS_EVERY[is_changing] == 0:
            bands = find_bands((mono, color), plan.overlap, self.artefacts.area, had=bool(bands))
        if bands:
            bands.remove((mono, color)[bands.side])
        self.artefacts, self._count = self.artefacts._replace(bands=bands), self._count + 1
        return mono, color

    def _averaged(
        self, pair: Pair, frames: tuple[Exposed, Exposed], overlap: Overlap, most: float, options: Options
    ) -> Gathered:
        is_first, self._is_first = self._is_first or not self._past.means, False
        futures = self._futures.popleft() if self._futures else None
        were_long = [] if is_first else [mean for mean in self._past.means if mean.usual_count > _LONG_MEAN]
        self._past.add(frames, overlap)
        mono, color = self._past.means
        lights = mono.light, color.light
        if futures:
            lights = merged(mono, futures[0], frames[0].light), merged(color, futures[1], frames[1].light)
        # Black shows better in a mean, and a scene of another brightness shows more of the noise.
        if (is_first and (futures or mono.has_past)) or not all(mean.has_past for mean in were_long):
            for side in (1, 0):
                self.renew(side, pair, lights[side], options, 1 if is_first else 0.8)
        noises = [own.noise for own in (futures if futures and is_first and not mono.has_past else (mono, color))]
        first, second = (self._readouts[side].sensor(pair[side]).noisier(noises[side].hidden) for side in range(2))
        self._changed = self._count if color.is_changing or is_first else self._changed
        if is_first:
            return Gathered(lights, (first, second), spare=frames[0].light.planes[0])
        # A past that was dropped tells nothing of how the light has changed.
        steps = (mono.step, color.step) if mono.has_past and color.has_past else None
        is_steady = not any(mean.is_changing or abs(mean.step - 1) > _STEADY_LIGHT for mean in (mono, color))
        counts = min(color.usual_count, self._count - self._changed + 1) * is_steady, most if color.has_past else 1
        return Gathered(
            lights, (first, second), steps, self._past.motion, *counts, mono.still_gain, frames[0].light.planes[0]
        )
