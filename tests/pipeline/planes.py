"""Planes and estimates for the tests of single stages."""

import numpy as np
from hypothesis import strategies as st
from scipy import ndimage

from pipeline.kernels.planes import Buffers
from pipeline.sensor.counts import NO_TABLE, Reading, light_table
from pipeline.sensor.levels import color_light
from pipeline.sensor.light import as_words, read_light
from pipeline.sensor.model import Sensor
from pipeline.sensor.photometry import Photometry
from pipeline.sensor.scale import Scale

seeds = st.integers(0, 2**16).map(np.random.default_rng)
sides = st.integers(2, 4).map(lambda count: 16 * count)
AXES = np.array([[1, 0, -1], [1, -2, 1]]) / np.sqrt([[2], [6]])
TOE = 0.003


def levels(random, *shape):
    return random.uniform(0, 255, shape).astype("f4")


def texture(height, width, seed=0):
    plane = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(height, width)), 1.5)
    return (128 + 40 * plane / plane.std()).astype("f4")


def to_levels(light):
    return 255 * np.sqrt(light + TOE)


def plain_scale(response=(1 / 3,) * 3, black=0.0, gain=1.0):
    sensors = (Sensor(np.full(channels, black), 1 / 65535) for channels in (1, 3))
    return Scale(*sensors, Photometry(response=np.array(response)), gain, np.ones(3), 0.2, 1.0, TOE)


def read_plainly(counts, halvings=0):
    """With no stripes and no hot pixels taken out."""
    words = as_words(counts.pixels, Buffers(), "")
    table, unit = (NO_TABLE, 1 / counts.top) if counts.linear else (light_table(counts.top), 1)
    reading = Reading(table, np.zeros(len(words), "f4"), np.zeros(words.shape[1] + 16, "f4"), np.float32([unit, 0, 0]))
    return read_light(counts, words, reading, halvings, Buffers())


def light_of(counts, scale, halvings):
    return color_light(read_plainly(counts, halvings), scale, Buffers())
