"""Vectors, planes and the thread pool, each against a slow, obvious twin."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import fft, ndimage

from pipeline.kernels import access, lanes, patches, planes
from tests.pipeline.planes import levels, seeds, sides


@njit
def patch_operations(source, results):
    patch = access.load_patch(source, 1, 2)
    access.store_patch(patches.forward(patch), results, 0, 0, 0)
    access.store_patch(patches.inverse(patches.forward(patch)), results, 1, 0, 0)
    access.store_patch(patches.mean_3x3(patch), results, 2, 0, 0)
    access.store_patch(lanes.lesser(abs(patch - 100), 50) * 2 / lanes.root(patch + 1), results, 3, 0, 0)
    access.store_patch(lanes.rough_log(patch + 1), results, 4, 0, 0)
    return lanes.total(patch), lanes.least(patch)


@given(seeds)
def test_a_patch_computes_like_an_array(random):
    source, results = levels(random, 10, 12), np.empty((5, 8, 8), "f4")
    patch = source[1:9, 2:10]
    assert patch_operations(source, results) == pytest.approx((patch.sum(), patch.min()), rel=1e-5)
    twins = fft.dctn(patch, norm="ortho").T, patch, ndimage.uniform_filter(patch, 3, mode="nearest")
    more = (
        np.minimum(abs(patch - 100), 50) * 2 / np.sqrt(patch + 1),
        np.interp(patch + 1, 2 ** np.arange(10), range(10)),
    )
    np.testing.assert_allclose(results, [*twins, *more], atol=2e-3)


@njit
def read_near(source, y, x, result):
    access.store(access.near(source, y, x), result, 0)


@given(seeds, st.integers(16, 40), st.integers(-9, 9), st.integers(-70, 70))
def test_a_near_load_repeats_the_edge(random, width, y, x):
    source, result = levels(random, 4, width), np.empty(16, "f4")
    read_near(source, y, x, result)
    np.testing.assert_array_equal(result, source[np.clip(y, 0, 3), np.clip(np.arange(x, x + 16), 0, width - 1)])


@given(seeds, sides, sides)
def test_halving(random, height, width):
    plane = levels(random, 2 * height, 2 * width)
    plain, soft = (planes.halve(plane, np.empty((height, width), "f4"), soft=soft) for soft in (False, True))
    np.testing.assert_allclose(plain, plane.reshape(height, 2, width, 2).mean(axis=(1, 3)), atol=1e-3)
    taps = np.outer(*[[1, 3, 3, 1]] * 2) / 64
    np.testing.assert_allclose(soft, ndimage.correlate(plane, taps, mode="nearest", origin=-1)[::2, ::2], atol=1e-3)


def test_callers_in_many_threads_each_get_all_their_rows():
    def halves_right(seed):
        plane = levels(np.random.default_rng(seed), 64 + 2 * seed, 64)
        twin = plane.reshape(-1, 2, 32, 2).mean(axis=(1, 3))
        return all(np.allclose(planes.halve(plane, np.zeros_like(twin)), twin, atol=1e-3) for _ in range(20))

    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(halves_right, range(60)))


def python(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, check=True
    ).stdout.strip()


@pytest.mark.parametrize("threads", [1, 8])
def test_numba_num_threads_sets_the_number_of_threads(threads):
    code = """
import threading, numpy as np
from pipeline.kernels.planes import halve
print(halve(np.full((998, 64), 9, "f4"), np.zeros((499, 32), "f4")).round().min(), threading.active_count())"""
    assert python(code, NUMBA_NUM_THREADS=str(threads)) == f"9.0 {threads}"
