"""Warping, matching and scribbling, each against a slow twin or a known answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pipeline.fusion.scribble import FIT, scribble
from pipeline.geometry.alignment import Alignment
from pipeline.geometry.refine import measure_offset
from pipeline.geometry.registration import Registration
from pipeline.geometry.warp import Canvas, Geometry, Warp
from pipeline.kernels.planes import Buffers
from pipeline.matching import disparity as match
from pipeline.matching.features import features
from pipeline.sensor.counts import Counts
from pipeline.tuning import TUNINGS
from tests.pipeline.planes import light_of, plain_scale, seeds, texture

BEST = TUNINGS["best"]


@given(st.floats(-0.1, 0.1), st.floats(0.7, 1.2), st.floats(-9, 9), st.booleans())
def test_the_warp_samples_where_the_alignment_says(roll, zoom, shift, stacked):
    image = np.dstack([texture(80, 80, seed).clip(0, 240) for seed in range(3)]).astype("u1")
    color = light_of(Counts(image, 255, False), plain_scale(), 0)
    base = np.array([[zoom, -roll, 5], [roll, zoom, shift], [0, 0, 1]])
    warp = Warp(Geometry(Alignment((48, 64), base), stacked, (0, 4)), 0)
    canvas, (y, x) = warp.apply(color, Buffers()), np.indices(warp.shape)
    across, down = (zoom * (x - warp.origin) - roll * y + 5, roll * (x - warp.origin) + zoom * y + shift)
    inside = (np.minimum(across, down) > 2) & (np.maximum(across, down) < 77)
    for found, plane in zip(canvas.planes[1:4], np.moveaxis(color.rgb(), 2, 0), strict=True):
        twin = ndimage.map_coordinates(plane, (across, down) if stacked else (down, across))
        assert np.abs(found - twin)[inside].mean() < 0.003
    seen = (canvas.seen[:, :1] <= x) & (x < canvas.seen[:, 1:])
    assert seen[inside].all()
    assert not seen[np.minimum(across, down) < -1.1].any()


@given(seeds)
def test_costs_are_capped_differences_summed_over_cells(random):
    mono, color = random.integers(0, 99, (2, 8, 16), np.int16), random.integers(0, 99, (2, 8, 48), np.int16)
    costs = np.empty((8, 16), np.int16)
    match._costs(2, mono, color, np.tile([0, 48], (8, 1)), (40, 20, 0.5, 0.0), costs, scratch=(1, 64))
    capped = [np.minimum(np.abs(color[..., shift : shift + 16] - mono), [[[40]], [[20]]]) for shift in range(16)]
    twin = np.reshape(capped, (16, 2, 2, 4, 4, 4)).sum(axis=(1, 3, 5)).reshape(16, 8).T
    np.testing.assert_array_equal(costs, twin)


@given(seeds)
def test_paths_follow_the_recurrence(random):
    costs, sums = random.integers(0, 300, (4, 8, 16), np.int16), np.empty((32, 16), np.int16)
    for lines, down in ((4, False), (8, True)):
        match._paths(
            lines, costs.reshape(32, 16), np.zeros((16, 32), "f4"), down, (20, 90.1, 50.0), sums, scratch=(4, 48)
        )

    def downwards(volume):
        paths = volume.astype(int)
        for row in range(1, len(paths)):
            before = paths[row - 1] - paths[row - 1].min(axis=1, keepdims=True)
            paths[row] += np.minimum(np.minimum(before, ndimage.minimum_filter1d(before, 3) + 20), 90)
        return paths

    twin = sum(np.rot90(downwards(np.rot90(costs, turn)), -turn) for turn in range(4))
    np.testing.assert_array_equal(sums.reshape(twin.shape), twin)


def matched(mono, luma, noise=0.0):
    buffers, seen = Buffers(), np.tile([0, luma.shape[1]], (len(luma), 1))
    both = [features(plane, noise, 999, BEST, buffers, name) for plane, name in ((mono, "mono"), (luma, "colour"))]
    return both, seen, match.semi_global(mono, both, seen, noise, BEST, buffers)


@given(st.integers(2, 12), st.sampled_from([1, 0.6, 1.1]))
def test_matching_and_scribbling_carry_colour_across_a_shift(shift, gain):
    color = np.stack([*(texture(64, 96, seed).clip(20, 220) for seed in range(4)), np.ones((64, 96), "f4")])
    truth = color[..., shift : shift + 64].copy()
    _, seen, matches = matched(mono := truth[0] * np.float32(gain), color[0])
    assert np.abs(matches.shift - shift).max() < 0.6
    warp = Warp(Geometry(Alignment((64, 64), np.eye(3)), False, (0, 4)), 0)
    found = scribble(Registration(warp, mono, mono, Canvas(color, seen), matches, 0, 0), plain_scale(), BEST, Buffers())
    assert np.abs(found[:3] - truth[1:4]).mean() < 0.5
    assert np.median(found[FIT]) > 0.8


@given(seeds, st.floats(0, 500))
def test_path_sums_do_not_wrap_at_any_noise(random, noise):
    mono, luma = (random.choice(np.float32([0, 900]), (32, width)) for width in (32, 80))
    buffers, seen = Buffers(), np.tile([0, 80], (32, 1))
    both = [random.choice(np.int16([-3000, 3000]), (2, *plane.shape)) for plane in (mono, luma)]
    match.semi_global(mono * 0, both, seen, noise, BEST, buffers)
    assert buffers("path sums", (64, 32), np.int16).min() >= 0


@given(st.floats(-10, 10), st.integers(-8, 8))
def test_a_frames_own_offset_is_measured(down, right):
    scene = texture(128, 208)
    mono = scene[:, 24:168].copy()
    before = matched(mono, scene, 1.0)[2]
    both, seen, _ = matched(mono, ndimage.shift(scene, (down, right), mode="reflect"), 1.0)
    assert measure_offset(*both, seen, before.shift) == pytest.approx(down, abs=0.45)
