"""Warping, matching, filling and upsampling, each against a slow twin or a known answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from pipeline.fusion import propagate
from pipeline.fusion.seed import seed
from pipeline.fusion.upsample import doubled, fit_lines
from pipeline.geometry.alignment import Alignment
from pipeline.geometry.offset import measure_offset
from pipeline.geometry.warp import Geometry, Warp
from pipeline.kernels.planes import Buffers, pyramid
from pipeline.matching import disparity as match
from pipeline.matching.features import Likeness, features
from pipeline.matching.scribble import scribble
from pipeline.presets import EFFORTS
from pipeline.sensor.counts import Counts
from tests.pipeline.planes import ALIKE, UNLIKE, levels, levels_of, plain_scale, seeds, texture


@given(st.floats(-0.1, 0.1), st.floats(0.7, 1.2), st.floats(-9, 9), st.booleans())
def test_the_warp_samples_where_the_alignment_says(roll, zoom, shift, stacked):
    image = np.dstack([texture(80, 80, seed).clip(0, 240) for seed in range(3)]).astype("u1")
    color = levels_of(Counts(image, 255, False), plain_scale(), 0)
    base = np.array([[zoom, -roll, 5], [roll, zoom, shift], [0, 0, 1]])
    warp = Warp(Geometry(Alignment((48, 64), base), stacked, (0, 4)), 0)
    canvas, (y, x) = warp.apply(color, Buffers()), np.indices(warp.shape)
    across, down = (zoom * (x - warp.origin) - roll * y + 5, roll * (x - warp.origin) + zoom * y + shift)
    inside = (np.minimum(across, down) > 2) & (np.maximum(across, down) < 77)
    for found, plane in zip(canvas.planes[:3], color.planes(), strict=True):
        twin = ndimage.map_coordinates(plane, (across, down) if stacked else (down, across))
        assert np.abs(found - twin)[inside].mean() < 0.6
    seen = (canvas.seen[:, :1] <= x) & (x < canvas.seen[:, 1:])
    assert seen[inside].all()
    assert not seen[np.minimum(across, down) < -1.1].any()


@given(seeds)
def test_costs_are_capped_differences_summed_over_cells(random):
    mono, color = random.integers(0, 99, (2, 8, 16), np.int16), random.integers(0, 99, (2, 8, 48), np.int16)
    costs, is_blank = np.empty((8, 16), np.int16), random.random((2, 4)) < 0.3
    match._costs(2, mono, color, np.tile([0, 48], (8, 1)), 4, 40, 20, 0.5, 0.0, is_blank, 30, costs, scratch=(1, 64))
    capped = [np.minimum(np.abs(color[..., shift : shift + 16] - mono), [[[40]], [[20]]]) for shift in range(16)]
    twin = np.reshape(capped, (16, 2, 2, 4, 4, 4)).sum(axis=(1, 3, 5)).reshape(16, 8).T
    limits = np.where(is_blank.reshape(8, 1), twin.min(axis=1, keepdims=True) + 30, np.inf)
    np.testing.assert_array_equal(costs, np.minimum(twin, limits))


@given(seeds)
def test_paths_follow_the_recurrence(random):
    costs, sums = random.integers(0, 300, (4, 8, 16), np.int16), np.empty((32, 16), np.int16)
    for lines, down in ((4, False), (8, True)):
        match._paths(lines, costs.reshape(32, 16), np.zeros((16, 32), "f4"), 4, down, 20, 90.1, sums, scratch=(4, 48))

    def downwards(volume):
        paths = volume.astype(int)
        for row in range(1, len(paths)):
            before = paths[row - 1] - paths[row - 1].min(axis=1, keepdims=True)
            paths[row] += np.minimum(np.minimum(before, ndimage.minimum_filter1d(before, 3) + 20), 90)
        return paths

    twin = sum(np.rot90(downwards(np.rot90(costs, turn)), -turn) for turn in range(4))
    np.testing.assert_array_equal(sums.reshape(twin.shape), twin)


def matched(mono, luma, likeness):
    buffers, seen = Buffers(), np.tile([0, luma.shape[1]], (len(luma), 1))
    both = features(mono, likeness, buffers, "mono"), features(luma, likeness, buffers, "colour")
    return (
        both,
        seen,
        match.match(mono, both, seen, likeness, shifts=luma.shape[1] - mono.shape[1] - 16, cell=4, buffers=buffers),
    )


@given(st.integers(2, 12), st.sampled_from([(ALIKE, 1), (UNLIKE, 0.6), (UNLIKE, 1.5)]))
def test_matching_and_scribbling_carry_colour_and_brightness_across_a_shift(shift, sensors):
    color, likeness = np.stack([texture(64, 96, seed) for seed in range(3)]), Likeness(0, 999, sensors[0])
    truth = color[..., shift : shift + 64].copy()
    mono = truth[0] * np.float32(sensors[1])
    _, seen, matches = matched(mono, color[0], likeness)
    assert np.abs(matches.shift - shift).max() < 0.5
    canvas = np.concatenate([color, np.ones_like(color[:1])])
    (gap, u, _, trust), _ = scribble(
        mono, canvas, seen, matches, None, likeness, plain_scale(), refine=True, buffers=Buffers()
    )
    assert max(np.abs(u - truth[1]).mean(), np.abs(mono + gap - truth[0]).mean()) < 0.5
    assert trust.min() > 0.8


@given(st.floats(-10, 10), st.integers(-8, 8))
def test_a_frames_own_offset_is_measured(down, right):
    scene, likeness = texture(128, 208), Likeness(1, 999, UNLIKE)
    mono = scene[:, 24:168].copy()
    before = matched(mono, scene, likeness)[2]
    both, seen, _ = matched(mono, ndimage.shift(scene, (down, right), mode="reflect"), likeness)
    assert measure_offset(*both, seen, before.shift, before.cell) == pytest.approx(down, abs=0.45)


@given(seeds)
def test_the_smoother_solves_its_tridiagonal_system(random):
    field, turned = levels(random, 5, 16, 24) / 20, np.empty((5, 24, 16), "f4")
    propagate._solve_rows(1, field, 50.0, turned, scratch=(6, 24, 16))
    steps = np.diff(np.eye(24), axis=0)
    for y in range(16):
        links = 50 * ((np.abs(steps @ field[4, y]) / propagate.EDGE_LEVELS + 1) ** -4 + propagate.LEAK)
        twin = np.linalg.solve(np.eye(24) + steps.T * links @ steps, field[:4, y].T)
        np.testing.assert_allclose(turned[:4, :, y].T, twin, rtol=1e-3)


def test_a_hole_takes_the_colour_of_the_surface_that_looks_like_it():
    mono = np.tile(np.where(np.arange(96) % 32 < 16, 60, 180).astype("f4"), (64, 1))
    truth, scribbles = np.where(mono < 100, 30, -40), np.zeros((4, 64, 96), "f4")
    scribbles[1, :, 32:], scribbles[3, :, 32:] = truth[:, 32:], 1
    field = propagate.propagate(mono, scribbles, scribbles[3], Buffers())
    assert np.abs(seed(mono, scribbles, field, 16, EFFORTS["best"], Buffers())[1] - truth).mean() < 3


def test_colour_that_follows_the_mono_frame_survives_halving():
    mono, buffers = texture(64, 64), Buffers()
    truth = np.stack([0.3 * mono, 0.4 * mono - 9, 50 - 0.2 * mono])
    *half, half_mono = (pyramid(plane, 1, Buffers(), "")[1] for plane in (*truth, mono))
    error = doubled(fit_lines(np.stack(half), half_mono, ALIKE, buffers), mono, buffers) - truth
    assert error.std() < 0.25 * (np.kron(half, np.ones((2, 2))) - truth).std()
