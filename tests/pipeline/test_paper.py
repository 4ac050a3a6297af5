"""The published method's own parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import hypergeom
from skimage.color import rgb2lab

import duolux
from pipeline.paper.jnd import jnd
from pipeline.paper.levin import propagate_hints
from pipeline.paper.method import to_lab
from pipeline.paper.sampling import criteria, sample_patches
from pipeline.paper.seeds import plant_seeds
from tests.scenes import grey, psnr, shifted, to_light


def test_lab_agrees_with_scikit_image():
    image = shifted()[0]
    np.testing.assert_allclose(to_lab(to_light(image)) / (2.55, 1, 1), rgb2lab(image), atol=0.02)


@pytest.mark.parametrize(("level", "threshold"), [(0, 20), (127, 3), (255, 6)])
def test_the_jnd_of_an_even_area_is_its_luminance_term(level, threshold):
    assert jnd(np.full((9, 9), level, "f4")) == pytest.approx(threshold, abs=1e-3)


@pytest.mark.parametrize("sampling", ["stride", "poisson-disk"])
@pytest.mark.parametrize("candidates", [1, 4, 16, 256])
def test_sampling_covers_each_pixel_about_n_times(sampling, candidates):
    cover = np.zeros((160, 160))
    for y, x in sample_patches(cover.shape, candidates, sampling):
        cover[max(y, 0) : y + 16, max(x, 0) : x + 16] += 1
    assert (cover == candidates).all() if sampling == "stride" else cover.mean() == pytest.approx(candidates, rel=0.2)


@given(st.integers(0, 99), st.integers(1, 8))
def test_the_chance_of_a_valid_match_is_hypergeometric(seed, candidates):
    prior, needed = np.random.default_rng(seed).dirichlet(np.ones(257)), (candidates + 1) // 2
    valid, confidence = criteria(prior, np.full(257, 0.9), candidates, needed)
    assert valid == pytest.approx(prior @ hypergeom.sf(needed - 1, 256, np.arange(257), candidates))
    assert confidence == pytest.approx(0.9)


def test_a_seed_reaches_an_island_and_propagation_stops_at_its_edge():
    lightness, chroma, known = np.full((40, 40), 50, "f4"), np.zeros((40, 40, 2), "f4"), np.ones((40, 40), bool)
    lightness[4:12, 4:12] = lightness[24:30, 24:30] = 200
    chroma[24:30, 24:30], known[2:14, 2:14] = 40, False
    solved = propagate_hints(lightness, chroma, known | plant_seeds(lightness, chroma, known))
    assert solved[4:12, 4:12].mean() > 20
    assert np.abs(solved[2, 2:14]).max() < 3


@pytest.mark.parametrize(
    "options", [{"candidates": 16, "valid_matches": 13}, {"sampling": "poisson-disk"}, {"local_gain": True}]
)
def test_the_variants_restore(options):
    truth, right = shifted()
    assert psnr(duolux.restore(grey(truth), right, "paper", **options), truth) > 36
