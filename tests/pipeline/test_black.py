"""Estimating the black level from means of dim frames, and keeping it. Light is in electrons."""

import cv2
import numpy as np
import pytest

from pipeline.kernels.planes import TILE
from pipeline.sensor.black import Black, estimate_black
from tests.scenes import motorcycle, to_light

BLACK, UNIT, READ_VARIANCE = 50, 1 / 1000, 6


def estimated(light, frames, shadows=None, alpha=1, seed=0, young_px=0):
    """The error, its stated deviation, and the shadows. `alpha` is what the noise line has made of its slope of 1.

    The first `young_px` columns hold one frame only.
    """
    by_place = np.ones(light.shape[:2], "f4")
    by_place[:, :young_px] = frames
    variance = (light + READ_VARIANCE) / frames * by_place[..., None]
    noise = np.random.default_rng(seed).normal(size=light.shape) * np.sqrt(variance)
    planes = ((light + noise + BLACK) * UNIT).astype("f4").transpose(2, 0, 1)
    floor = READ_VARIANCE + light.mean() - alpha * (light.mean() + BLACK)
    found = estimate_black(list(planes), (alpha * UNIT, floor * UNIT**2), frames, shadows, by_place[::TILE, ::TILE])
    return found.level / UNIT - BLACK, found.deviation / UNIT, found.shadows


def shaded_paints(seed):
    """Nothing in it has less than a quarter of the usual light."""
    random = np.random.default_rng(seed)
    paints = cv2.resize(random.uniform(0.5, 2, (6, 8, 3)), (480, 360), interpolation=cv2.INTER_NEAREST)
    return paints * cv2.resize(random.uniform(0.4, 1, (18, 24)), (480, 360))[..., None]


def test_a_long_mean_at_one_electron_tells_black_though_nothing_is_dark():
    scenes = [shaded_paints(seed) for seed in range(6)]
    errors, deviations, _ = np.abs([estimated(light, 256) for light in scenes]).T
    assert errors.mean() < np.median(scenes) / 10
    assert (errors < 2 * deviations).all()


@pytest.mark.parametrize("alpha", [0, 0.5, 1, 2])
def test_in_the_dark_a_wrong_noise_line_misleads_neither_camera(alpha):
    light = 2 * to_light(motorcycle()[0])
    color, _, shadows = estimated(light, 64, alpha=alpha)
    mono = estimated(grey := 2.5 * light.mean(axis=2, keepdims=True), 64, shadows, alpha)[0]
    assert abs(color) < np.median(light) / 10
    assert abs(mono) < np.median(grey) / 5


@pytest.mark.parametrize("seed", range(3))
def test_what_has_just_come_into_view_does_not_pass_for_the_darkest(seed):
    light = 2 * to_light(motorcycle()[0])
    assert abs(estimated(light, 256, seed=seed, young_px=48)[0]) < np.median(light) / 10


def followed(black, measurements):
    return [(black := black.towards(measured, 0.6)).level for measured in measurements]


def test_like_measurements_are_averaged_without_a_drift():
    measurements = [Black(level, 1, 256) for level in np.random.default_rng(0).normal(0, 0.5, 2000)]
    levels = followed(Black(0, 1, 256), measurements)
    assert abs(np.mean(levels)) < 0.05
    assert np.std(levels) < 0.5 / 3


@pytest.mark.parametrize(
    ("before", "measured", "count"),
    [
        (Black(-1, 1, 1), Black(0, 1, 64), 1),
        (Black(-3.5, 1, 10), Black(0, 0.3, 40), 1),
        (Black(-20, 20, 1), Black(0, 1, 1), 12),
        (Black(10, 1, 256), Black(0, 1, 256), 8),
        (Black(-10, 1, 256), Black(0, 1, 256), 300),
    ],
    ids=["a longer mean", "far higher in a longer mean", "dusk", "something darker", "black has truly risen"],
)
def test_a_better_measurement_is_followed(before, measured, count):
    assert abs(followed(before, [measured] * count)[-1]) < abs(before.level) / 5


@pytest.mark.parametrize("measured", [Black(20, 0.3, 256), Black(-20, 30, 1)], ids=["fog", "daylight"])
def test_a_scene_that_tells_little_changes_little(measured):
    assert abs(followed(Black(0, 1, 256), [measured] * 10)[-1]) < abs(measured.level) / 10
