"""Keeps what is known of one camera's sensor, and reads its frames as light."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.lanes import RUN
from pipeline.kernels.planes import Buffers, round_up
from pipeline.options import Noise
from pipeline.sensor.clipping import unclip
from pipeline.sensor.counts import NO_TABLE, Counts, Reading, light_table
from pipeline.sensor.light import Light, as_words, halved, read_light
from pipeline.sensor.model import EASING, Sensor, TemporalNoise, measure_sensor
from pipeline.sensor.stripes import Columns, stripes


class Exposed(NamedTuple):
    """One camera's frame."""

    light: Light
    sensor: Sensor
    exposure: float | None  # time times gain, in any unit, where it is known


class Overlap(NamedTuple):
    """Roughly how the two frames lie on each other. Places are y and x."""

    mono_size: tuple[int, int]
    color_size: tuple[int, int]
    to_mono: tuple[float, ...]  # the 2x3 affine map from a colour pixel, at the scene's middle depth
    parallax: tuple[float, float]  # mono pixels from there to the nearest depth, and back to the farthest


class Known(NamedTuple):
    """What the caller tells of a sensor."""

    black: float | None
    noise: Noise | None


class Readout:
    """`like` is as in `measure_sensor`."""

    def __init__(self, counts: Counts, known: Known, like: Sensor | None = None) -> None:
        self._sensor, self._gain_db = measure_sensor(counts, *known, like=like), counts.gain_db
        self._black = self._sensor.black  # that is wanted
        self._step = 2 if counts.bayer else 1
        is_raw = counts.linear and counts.pixels.ndim == 2 and min(counts.size) >= 4 * RUN
        self._columns = Columns(counts.size[1], counts.bayer) if is_raw else None
        self._no_offsets = np.zeros(round_up(counts.pixels[0].size, RUN) + 3 * RUN, f32)

    def sensor(self, counts: Counts) -> Sensor:
        """At the gain of that frame."""
        if counts.gain_db is None or self._gain_db is None or counts.gain_db == self._gain_db:
            return self._sensor
        return self._sensor.amplified(10 ** (min(max(counts.gain_db - self._gain_db, -60), 60) / 20))

    def expose(self, counts: Counts, halvings: int, buffers: Buffers) -> Exposed:
        """Halved `halvings` times, which for a mosaic is at least once. Black eases towards its latest estimate."""
        if (step := (self._black - self._sensor.black) * EASING).any():
            self._sensor = replace(self._sensor, black=self._sensor.black + step)
        sensor, pixels, top = self.sensor(counts), counts.pixels, counts.top
        if pixels.ndim == 3:
            if counts.linear and halvings and top == 255:  # in the dark, rounding the means would show
                pixels, top = pixels * np.uint16(257), 65535
            pixels = halved(pixels, halvings)
        words = as_words(pixels, buffers, "words")
        if self._columns:
            self._columns.observe(words, top, sensor)
        rows = stripes(words, top, sensor, self._step * counts.linear)
        table, unit = (NO_TABLE, 1 / top) if counts.linear else (light_table(top), 1.0)
        # A camera that encodes or demosaics its frames has spread its hot pixels, or mended them.
        alpha, variance = sensor.noise.alpha * top + 1e-9, sensor.noise.variance * top**2
        noise = (alpha, variance - alpha * sensor.mean_black * top) if pixels.ndim == 2 else (0.0, 0.0)
        columns = self._columns.offsets if self._columns else self._no_offsets
        reading = Reading(table, rows, columns, np.array([unit, *noise], f32))
        light = read_light(counts, words, reading, halvings, buffers)
        if sensor.clipped.any():
            unclip(light.planes, sensor.clipped[light.channels], light.binned)
        return Exposed(light, sensor, counts.exposure)

    def adopt(self, temporal: TemporalNoise | None) -> None:
        self._sensor = replace(self._sensor, temporal=temporal or self._sensor.temporal)

    def renew(self, counts: Counts, mean: Light | None, known: Known, like: Sensor | None, share: float) -> None:
        found = measure_sensor(counts, *known, mean=mean, like=like)
        wanted = self.sensor(counts).towards(found, share)
        self._sensor = wanted if share == 1 else replace(wanted, black=self._sensor.black)
        self._black, self._gain_db = wanted.black, counts.gain_db
