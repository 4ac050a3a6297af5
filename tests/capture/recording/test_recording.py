"""Recordings: whole, cut, damaged, and as other programs see them."""

import struct
import tracemalloc
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

from capture.errors import SourceError
from capture.frames import Event
from capture.pixels import unpack
from capture.recording.messages import CameraInfo
from capture.recording.reader import open_recording
from capture.recording.writer import RecordingWriter
from tests.scenes import random_pair

COUNT = 12


def record(path, count=COUNT, **options):
    lens = CameraInfo("plumb_bob", (0.1, 0, 0, 0, 0), tuple(range(9)), tuple(range(9)), tuple(range(12)))
    with closing(RecordingWriter(path, {"rig": "# λ"}, {"mono": lens}, **options)) as writer:
        for index in range(count):
            writer.write(random_pair(index))
        writer.write(Event("lost", role="color", count=2))
    return path


def intact(path):
    """The indexes of the pairs in a recording, each checked bit for bit, and its events."""
    indexes, events = [], []
    for item in open_recording(path).items():
        if isinstance(item, Event):
            events.append(item)
            continue
        indexes.append(item.index)
        for role in ("mono", "color"):
            frame, truth = getattr(item, role), getattr(random_pair(item.index), role)
            np.testing.assert_array_equal(unpack(frame), truth.data)
            assert replace(frame, data=None) == replace(truth, data=None)
    return indexes, events


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A recording's bytes, and where the mcap library says that each pair's chunk starts and ends."""
    path = record(tmp_path_factory.mktemp("whole") / "a.mcap")
    with path.open("rb") as file:
        chunks = make_reader(file, validate_crcs=True).get_summary().chunk_indexes[:COUNT]
    return path.read_bytes(), [
        (chunk.chunk_start_offset, chunk.chunk_start_offset + chunk.chunk_length) for chunk in chunks
    ]


@pytest.mark.parametrize(
    ("options", "files"),
    [
        ({}, 1),
        ({"compress": "zstd"}, 1),
        ({"compress": "lossless"}, 1),
        ({"part_s": 0.2}, 3),
        ({"part_bytes": 26_000}, 2),
    ],
)
def test_everything_comes_back(tmp_path, options, files):
    path = record(tmp_path / "a.mcap", **options)
    assert intact(path) == (list(range(COUNT)), [Event("lost", role="color", count=2)])
    assert len(list(tmp_path.iterdir())) == files
    footage = open_recording(path)
    assert footage.notes["rig"] == "# λ"
    assert (next(footage.items(7)).index, footage.index_at(0.26)) == (7, 6)


def test_the_committed_recording_of_version_1_opens():
    path = Path(__file__).parents[2] / "data" / "recording-v1.mcap"
    assert open_recording(path).notes["version"] == "1"
    assert intact(path) == ([0, 1, 2], [Event("lost", role="color", count=2)])


def test_a_newer_version_is_refused(whole, tmp_path):
    (tmp_path / "a.mcap").write_bytes(whole[0].replace(b"version\x01\0\0\x001", b"version\x01\0\0\x003"))
    with pytest.raises(SourceError, match="version 3"):
        open_recording(tmp_path / "a.mcap")


def test_a_file_cut_at_any_byte_keeps_its_whole_pairs(whole, tmp_path):
    data, chunks = whole
    for cut in np.random.default_rng(0).integers(chunks[0][0], len(data), 200):
        (tmp_path / "a.mcap").write_bytes(data[:cut])
        assert intact(tmp_path / "a.mcap")[0] == [index for index, (_, end) in enumerate(chunks) if end <= cut]


@settings(max_examples=150)
@given(st.integers(1, COUNT - 2), st.integers(0, 60) | st.integers(0, 3000), st.binary(min_size=1, max_size=8))
def test_damage_costs_only_its_own_chunk(whole, tmp_path, victim, offset, junk):
    data, at = bytearray(whole[0]), whole[1][victim][0] + offset
    data[at : at + len(junk)] = junk
    (tmp_path / "a.mcap").write_bytes(data)
    indexes, events = intact(tmp_path / "a.mcap")
    assert set(range(COUNT)) - set(indexes) <= {victim}
    assert victim in indexes or any("1 pairs are missing" in event.message for event in events)


@pytest.mark.parametrize("length", [2**29, 2**40, 2**64 - 1])
@pytest.mark.parametrize("field", [1, 25, 41])
def test_a_damaged_length_allocates_nothing(whole, tmp_path, length, field):
    data = bytearray(whole[0])
    struct.pack_into("<Q", data, whole[1][3][0] + field, length)
    (tmp_path / "a.mcap").write_bytes(data)
    tracemalloc.start()
    indexes, peak = intact(tmp_path / "a.mcap")[0], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(indexes), peak < 2**23) == (COUNT - 1, True)


def test_rosbags_decodes_our_messages(tmp_path):
    with AnyReader([record(tmp_path / "a.mcap")]) as reader:
        messages = {}
        for connection, _, data in reader.messages():
            messages.setdefault(connection.topic, []).append(reader.deserialize(data, connection.msgtype))
    for index in range(COUNT):
        mono, color, truth = messages["/mono/image_raw"][index], messages["/color/image_raw"][index], random_pair(index)
        assert (mono.encoding, color.encoding) == ("mono16", "bayer_grbg8")
        np.testing.assert_array_equal(mono.data.view("<u2").reshape(mono.height, mono.width), truth.mono.data)
        np.testing.assert_array_equal(color.data.reshape(color.height, color.width), truth.color.data)
    assert messages["/mono/camera_info"][0].p.tolist() == list(range(12))
