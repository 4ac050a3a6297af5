"""The detector finds visitors, and stays quiet in all that is no event."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.events import watched
from benchmarks.nights import TROUBLES, Night
from capture.drivers.settings import CameraSettings
from capture.drivers.simulated import SimulatedCamera
from capture.frames import FramePair
from capture.pixels import frame_from_array
from duolux.field.cells import sum_cells
from duolux.field.detector import Detector, Sighting
from duolux.field.episodes import Episodes

pytestmark = pytest.mark.computing
SMALL = 192, 128


def sightings(detector, place, side, frames=3, more=400):
    """Of a square that appears in a calm night."""
    found = []
    for index, frame in enumerate(Night(8, size=SMALL).frames(30 + frames)):
        frame.data[place[1] : place[1] + side, place[0] : place[0] + side] += np.uint16(more * (index >= 30))
        found.append(detector.see(frame))
    assert not any(found[:30])
    return [own for own in found if own]


@given(st.integers(4, 40), st.integers(4, 40), st.sampled_from([np.uint8, np.uint16]), st.integers(0, 99))
def test_a_cell_is_the_sum_of_its_pixels_without_the_brightest(height, width, dtype, seed):
    counts = np.random.default_rng(seed).integers(np.iinfo(dtype).max + 1, size=(height, width), dtype=dtype)
    sum_cells(counts, cells := np.empty((height // 4, width // 4), np.float32))
    tiles = counts[: height // 4 * 4, : width // 4 * 4].reshape(height // 4, 4, -1, 4).astype(int)
    np.testing.assert_array_equal(cells, tiles.sum(axis=(1, 3)) - tiles.max(axis=(1, 3)))


@given(st.integers(1, 90), st.integers(1, 90), st.sampled_from([0, 1, 255]), st.booleans())
def test_blank_frames_of_any_size_show_nothing(height, width, level, is_rgb):
    detector, frame = Detector(), frame_from_array(np.full((height, width, 3)[: 2 + is_rgb], level, np.uint8))
    assert not any(detector.see(frame) for _ in range(20))


@pytest.mark.parametrize("trouble", sorted(TROUBLES.keys() - {"leaves", "clouds"}))
def test_what_is_no_event_is_not_seen_and_plain_visitors_are(trouble):
    found, false = watched(night := Night(20, (trouble,), SMALL, visit_every=100), 400)
    assert false == []
    assert all(own for own, visit in zip(found, night.visits, strict=True) if visit.deviations > 40)


def test_leaves_raise_their_own_threshold():
    found, false = watched(Night(20, ("leaves",), SMALL, visit_every=200), 800)
    assert ([index for index in false if index > 300], sum(found)) == ([], 4)


def test_the_simulated_rigs_visitors_are_seen_and_its_cloud_is_not():
    (camera := SimulatedCamera("mono", CameraSettings(), calm=True)).open("free", 10)
    detector, times = Detector(), np.arange(9, 40, 0.1)
    seen = [own for own in times if detector.see(frame_from_array(camera.film(own, 20_000, 0), bits=12))]
    assert ({own // 12 for own in seen}, max(own % 12 for own in seen) < 2.5) == ({1, 2, 3}, True)


def test_a_sighting_tells_where_and_how_large():
    x, y, width, height, _ = sightings(Detector(), (100, 60), 24)[-1]
    assert (x + width / 2, y + height / 2) == pytest.approx((112, 72), abs=4)
    assert 24 <= width <= 48


def test_before_a_blank_sky_it_sees_again_soon_after_a_step_of_light():
    detector, random, seen = Detector(), np.random.default_rng(0), []
    for index in range(100):
        counts = random.normal(500 + 1500 * (index >= 30), 10, (240, 320)).astype(np.uint16)
        counts[100:108, 100:108] += np.uint16(150 * (index >= 96))
        seen += [index] * bool(detector.see(frame_from_array(counts, bits=12)))
    assert seen == [97, 98, 99]


def test_one_frame_is_no_event():
    assert sightings(Detector(), (100, 60), 8, frames=1) == []


def test_a_mask_of_any_scale_and_a_least_size_hide_things():
    mask = np.zeros((32, 48), bool)
    mask[:, :24] = True
    assert [bool(sightings(Detector(mask), (x, 60), 8)) for x in (40, 140)] == [False, True]
    assert [bool(sightings(Detector(least_px=24), (100, 60), side)) for side in (8, 28)] == [False, True]


def test_what_comes_to_stay_ends_its_event():
    assert 3 < len(sightings(Detector(), (100, 60), 16, frames=150)) < 75


@pytest.mark.parametrize("take", ["cars", "conveyor", "hands"])
def test_real_things_are_found_and_a_real_still_is_calm(shared_data, take):
    video, detector, frames = cv2.VideoCapture(str(shared_data / "takes" / take / "left.mkv")), Detector(), []
    while (frame := video.read()[1]) is not None:
        frames.append(frame_from_array(frame))
    assert sum(map(bool, map(detector.see, frames))) > len(frames) / 2
    detector, random = Detector(), np.random.default_rng(0)
    grainy = (cv2.add(frames[0].data[..., 1], random.poisson(4, frames[0].size[::-1]).astype("u1")) for _ in range(40))
    assert not any(detector.see(frame_from_array(own)) for own in grainy)


@given(st.lists(st.booleans(), max_size=80), st.integers(0, 6), st.integers(1, 30))
def test_every_sighting_lies_in_one_episode_of_a_limited_length(seen, post_roll_s, longest_s):
    episodes, blank, found = Episodes(post_roll_s, longest_s), frame_from_array(np.zeros((1, 1), np.uint8)), []
    for index, is_seen in enumerate(seen):
        frame = replace(blank, time_ns=index * 10**9)
        found.append(episodes.add(FramePair(frame, frame, index), Sighting(0, 0, 1, 1, index % 7) if is_seen else None))
    found = [own for own in [*found, episodes.end()] if own]
    inside = [[index for index in range(own.first.pair, own.last.pair + 1) if seen[index]] for own in found]
    assert [index for own in inside for index in own] == np.flatnonzero(seen).tolist()
    for episode, own in zip(found, inside, strict=True):
        assert own[-1] - own[0] <= longest_s and max(np.diff(own), default=0) <= max(post_roll_s, 1)
        assert episode.best.pair == max(own, key=lambda index: index % 7)
