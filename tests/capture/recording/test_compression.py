"""Recordings that are compressed as they are made."""

from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from scipy import stats

from benchmarks.compression import dark_pairs, mean_error, written
from capture.frames import FramePair
from capture.pixels import frame_from_array, unpack
from capture.recording import container
from capture.recording.reader import open_recording
from capture.recording.rounding import noise_by_level, rounding_table
from capture.recording.writer import RecordingWriter
from tests.processes import ROOT
from tests.scenes import random_pair


@given(st.floats(0.2, 30), st.floats(1, 4), st.integers(150, 400), st.floats(0, 40))
def test_rounding_adds_a_fiftieth_of_the_variance_and_shifts_no_mean(gain, read_noise, black, electrons):
    levels = np.array([0, 20, 40.0]) * gain + black
    table = rounding_table(levels, gain * (levels - black) + (gain * read_noise) ** 2, 4095)
    sigma = gain * (electrons + read_noise**2) ** 0.5
    chances, errors = stats.norm.pdf(np.arange(4096), black + gain * electrons, sigma), table - np.arange(4096)
    assert abs(np.average(errors, weights=chances)) <= 0.005 * sigma + 0.04
    assert np.average(errors**2, weights=chances) <= 0.03 * sigma**2
    assert (table[0], table[-1], (np.diff(table.astype(int)) >= 0).all(), table[-2] < 4095) == (0, 4095, True, True)


def test_neither_texture_nor_its_motion_passes_for_noise():
    random = np.random.default_rng(0)
    scene = np.tile(np.linspace(300, 2000, 400), (300, 1))
    scene[:150] += random.normal(0, 80, (150, 400))
    first, second = (random.normal(own, np.sqrt(own)) for own in (scene, np.roll(scene, 3, axis=0)))
    levels, variances = noise_by_level(first, second)
    assert variances == pytest.approx(levels, rel=0.25)


@pytest.mark.parametrize(("compress", "ratio", "most_db"), [("lossless", 1.6, 0), ("noise", 3.3, 0.1)])
def test_dark_pairs_shrink_and_their_mean_stays(tmp_path, compress, ratio, most_db):
    path = written(tmp_path / "a.mcap", pairs := list(dark_pairs((320, 240), 12, 48)), compress)
    lost_db, shift = mean_error(path, pairs)
    assert (lost_db <= most_db, abs(shift) < 0.1, path.stat().st_size * ratio < 48 * 4 * 320 * 240) == (True,) * 3


@pytest.mark.parametrize("shape", [(5, 7), (33, 47), (32, 48, 3)])
@pytest.mark.parametrize(("dtype", "bits"), [(np.uint8, 8), (np.uint16, 10), (np.uint16, 16)])
def test_any_frame_comes_back_within_its_noise_and_clipping_exactly(tmp_path, shape, dtype, bits):
    random, top = np.random.default_rng(0), 2**bits - 1
    frames = [
        frame_from_array(random.normal(0.9 * top, top / 20, shape).clip(0, top).astype(dtype), bits=bits)
        for _ in range(4)
    ]
    path = written(tmp_path / "a.mcap", (FramePair(own, own, 0) for own in frames), "noise")
    for frame, pair in zip(frames, open_recording(path).items(), strict=True):
        assert np.abs(unpack(pair.color) - frame.data.astype(int)).max() < top / 40
        np.testing.assert_array_equal(unpack(pair.color) == top, frame.data == top)


def test_a_fall_of_the_gain_that_nobody_tells_of_does_not_get_coarse_steps(tmp_path):
    pairs = [*dark_pairs((320, 240), 16, 4), *dark_pairs((320, 240), 2, 4)]
    kept = list(open_recording(written(tmp_path / "a.mcap", pairs, "noise")).items())
    assert max(np.abs(unpack(kept[at].mono) - pairs[at].mono.data.astype(int)).max() for at in range(4, 8)) <= 4


def test_a_cut_file_keeps_its_pairs_and_an_export_is_plain(duolux, tmp_path):
    path = written(tmp_path / "a.mcap", map(random_pair, range(6)), "lossless")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 10])
    assert duolux("export", path, "-o", tmp_path / "b.mcap")[0] == 0
    with AnyReader([tmp_path / "b.mcap"]) as reader:
        images = [
            reader.deserialize(data, own.msgtype)
            for own, _, data in reader.messages()
            if own.topic == "/mono/image_raw"
        ]
    assert (len(images) >= 3, images[2].encoding, open_recording(tmp_path / "b.mcap").notes["version"]) == (
        True,
        "mono16",
        "1",
    )
    np.testing.assert_array_equal(images[2].data.view("<u2"), random_pair(2).mono.data.ravel())


@pytest.mark.parametrize(("disk_s", "packing_s", "share"), [(0.001, 0.05, 0.1), (0.5, 0.05, 1)])
def test_in_a_hurry_it_compresses_only_if_that_is_quicker(tmp_path, monkeypatch, disk_s, packing_s, share):
    clock, append, pair = [0.0], container.ContainerWriter._append, next(dark_pairs((320, 240), 4, 1))

    def slowly(writer, pieces):
        append(writer, pieces)
        spent_s = disk_s * sum(map(len, pieces)) / (2 * pair.mono.data.nbytes)
        writer.writing_s += spent_s
        clock[0] += spent_s + packing_s * (b"zstd" in bytes(pieces[0]))

    for module in ("container", "writer"):
        monkeypatch.setattr(f"capture.recording.{module}.time", SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(container.ContainerWriter, "_append", slowly)
    with closing(RecordingWriter(tmp_path / "a.mcap", {}, {}, compress="lossless")) as writer:
        for index in range(60):
            writer.write(replace(pair, index=index), hurry=True)
    with (tmp_path / "a.mcap").open("rb") as file:
        packed = [bool(own.compression) for own in make_reader(file).get_summary().chunk_indexes]
    assert (np.mean(packed), len(list(open_recording(tmp_path / "a.mcap").items()))) == (
        pytest.approx(share, abs=0.1),
        60,
    )


def test_the_committed_recording_of_version_2_opens():
    """Its first pair is exact, as the noise was not known yet."""
    footage = open_recording(ROOT / "tests" / "data" / "recording-v2.mcap")
    errors = [np.abs(unpack(own.mono) - random_pair(own.index).mono.data.astype(int)).max() for own in footage.items()]
    assert (footage.notes["version"], errors[0], 0 < errors[2] < 400) == ("2", 0, True)
