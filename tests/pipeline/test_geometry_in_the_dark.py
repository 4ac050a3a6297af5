"""A plain scene in the dark offers wrong alignments that fit by chance. None may replace the right one."""

import numpy as np
import pytest

import duolux
from benchmarks.cameras import SENSORS, scenes
from benchmarks.stories import HEIGHT, WIDTH, film, tripod
from pipeline.geometry.alignment import bend_terms
from pipeline.geometry.refine import fit_bend

SIZE = HEIGHT, WIDTH


@pytest.mark.parametrize(
    ("scene", "white", "sensors"),
    [(6, 4, "usual"), (15, 1, "usual"), (16, 6, "quiet, cool lamp")],
    ids=["balls", "boxes", "a slanted wall"],
)
def test_a_rig_that_nobody_touches_keeps_its_geometry(shared_data, scene, white, sensors):
    views = next(scenes(shared_data / "middlebury", np.s_[scene:]))
    shots = [shot for _, shot in film(tripod, views, SENSORS[sensors], white, 100)]
    restorer = duolux.Restorer("live", **shots[0].options)
    restorer.is_repeatable = True
    for shot in shots:
        restorer.restore(shot.mono, shot.color)
        assert restorer.estimates.direction in ("left", "right")
        rows = restorer.color_places()[..., 1]
        assert np.abs(rows - np.linspace(0, HEIGHT, len(rows))[:, None]).mean() < 3


@pytest.mark.parametrize("white", [12, 30])
def test_a_first_frame_of_a_slanted_wall_leaves_each_place_on_its_row(shared_data, white):
    views = next(scenes(shared_data / "middlebury", np.s_[16:]))
    shots = [shot for _, shot in film(tripod, views, SENSORS["usual"], white, 40)]
    restorer = duolux.Restorer("live", **shots[0].options)
    restorer.is_repeatable = True
    for shot in shots:
        restorer.restore(shot.mono, shot.color)
    rows = restorer.color_places()[..., 1]  # a flat scene fits either axis
    assert np.abs(rows - np.linspace(0, HEIGHT, len(rows))[:, None]).mean() < 3


@pytest.mark.parametrize("seed", range(8))
def test_errors_in_two_small_places_do_not_bend_the_whole_frame(seed):
    random = np.random.default_rng(seed)
    places = random.uniform(100, 350, (2, 2)).repeat(20, axis=0) + random.normal(0, 8, (40, 2))
    offsets = np.repeat([3, -2], 20) + random.normal(0, 1, 40)
    bend = fit_bend(np.c_[places, offsets, np.ones(40)], SIZE)
    assert np.abs(bend_terms(*np.indices(SIZE)[::-1], SIZE) @ bend).max() < 3


def test_errors_all_over_the_frame_do():
    random, bend = np.random.default_rng(0), np.array([1, 0.8, -0.5, 0.4, 0, 0, 0, 0, 0, 0])
    x, y = random.uniform(0, SIZE[::-1], (600, 2)).T
    truth = bend_terms(x, y, SIZE) @ bend
    found = fit_bend(np.c_[x, y, truth + random.normal(0, 0.3, 600), np.ones(600)], SIZE)
    assert np.std(bend_terms(x, y, SIZE) @ found - truth) < 0.08
