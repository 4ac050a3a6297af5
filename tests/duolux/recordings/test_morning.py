"""From a night's recordings to stills, clips and time-lapses that tell when they were filmed."""

import csv
import json
import shlex
import shutil
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from threading import Thread
from types import SimpleNamespace

import av
import numpy as np
import pytest

import duolux as api
from benchmarks.cameras import SENSORS
from benchmarks.judging import decibels
from benchmarks.morning import as_pairs, motorcycle
from capture.files.footage import open_footage
from capture.files.layout import Layout
from capture.files.stills import Stills
from capture.frames import FramePair, WallClock
from capture.recording import scanner
from capture.recording.reader import open_recording
from capture.recording.writer import RecordingWriter
from duolux.recordings.replay import Replay, choose_range
from duolux.running import lookahead
from duolux.running.loop import Loop
from tests.processes import SIMULATED, wait_for
from tests.scenes import load, panning_pair, save

pytestmark = pytest.mark.computing
BEGAN = datetime.fromisoformat("2026-12-31T23:59:58+13:00")
QUIET = "--preset", "live", "--no-preview"
RIG = "name: Teich süd\n"


def clock(began=BEGAN):
    return WallClock(int(began.timestamp()) * 10**9, int(began.utcoffset().total_seconds()))


def record(path, pairs, began=BEGAN, notes=None, **options):
    path.parent.mkdir(exist_ok=True)
    with closing(RecordingWriter(path, notes or {"rig": RIG}, {}, clock=clock(began), **options)) as writer:
        for index, pair in enumerate(pairs):
            writer.write(replace(pair, index=index))
    return path


def timed(count, step_s=0.1, first=0):
    """One pair, again and again, with its number as its mono frame's id."""
    pair = panning_pair(0)[0]
    for index in range(first, first + count):
        known = {"time_ns": round(index * step_s * 1e9), "frame_id": index, "exposure_us": 20_000.0}
        yield FramePair(replace(pair.mono, **known), replace(pair.color, **known), index)


def pairs(footage, start=0):
    return [item for item in footage.items(start) if isinstance(item, FramePair)]


def played(path):
    with av.open(str(path)) as video:
        return [frame.time for frame in video.decode()]


@pytest.fixture(scope="module")
def dark(tmp_path_factory):
    shots = list(motorcycle(6, 90, view=np.s_[140:268, 300:492]))
    return record(tmp_path_factory.mktemp("dark") / "a.mcap", as_pairs(shots)), shots


def score(path, shots):
    return decibels(load(path), shots[0])


def test_a_still_or_a_clip_is_as_good_as_the_whole_replays_frames(duolux, dark, tmp_path):
    path, shots = dark
    assert duolux("replay", path, "-o", tmp_path / "all", "--no-preview")[0] == 0
    for start, count in ((0, 1), (45, 1), (70, 3)):
        flags = "--start", start, "--frames", count, "--report", tmp_path / "r.json", "--overwrite", "--no-preview"
        assert duolux("replay", path, "-o", tmp_path / "part", *flags)[0] == 0
        frames = sorted((tmp_path / "part").iterdir())
        assert len(frames) == json.loads((tmp_path / "r.json").read_text())["pairs"] == count
        assert all(score(own, shots) > score(tmp_path / "all" / own.name, shots) - 0.3 for own in frames)


def test_a_seek_shows_a_quick_picture_and_then_the_full_one(dark):

    footage = (replay := Replay(path=dark[0])).open()
    job, shown = replay.job(footage, footage.indexes, seekable=True, linger=True), []
    job.playback.pause(True)
    job.newest.listen(
        lambda: (own := job.newest.restored) and (not shown or own is not shown[-1]) and shown.append(own)
    )
    (thread := Thread(target=(loop := Loop(job)).run)).start()
    try:
        job.playback.seek(62)
        for _ in range(2):
            job.playback.step(-1)
        wait_for(lambda: sum(own.pair.index == 60 for own in shown) == 2, 120)
    finally:
        loop.stop.set()
        thread.join()
    quick, full = (decibels(own.rgb, dark[1][0]) for own in shown[-2:])
    whole = next(own for own in replay.frames(footage, footage.indexes) if own.pair.index == 60)
    assert full > max(quick + 1, decibels(whole.rgb, dark[1][0]) - 0.3)


@pytest.mark.skipif(not (shutil.which("exiftool") and shutil.which("ffprobe")), reason="needs exiftool and ffprobe")
def test_other_programs_read_the_time_across_midnight_and_in_another_zone(duolux, tmp_path, zone):
    zone("PST8")
    path = record(tmp_path / "a.mcap", timed(40))
    for name in ("a.jpg", "a.png", "a.tif", "frames", "a.mp4", "a.mkv"):
        flags = "--start", "0:00:00.5", "--frames", 1, "--format", "JPEG"
        assert duolux("replay", path, "-o", tmp_path / name, *flags, *QUIET)[0] == 0
    assert duolux("export", path, "-o", tmp_path / "raw", "--start", "00:00:00.5", "--frames", 1)[0] == 0
    files = [tmp_path / name for name in ("a.jpg", "a.png", "a.tif", "frames/000025.jpg", "raw/mono/000025.png")]
    for tags in json.loads(subprocess.check_output(["exiftool", "-j", "-n", *files])):
        told = [tags[name] for name in ("DateTimeOriginal", "OffsetTimeOriginal", "ExposureTime", "Model")]
        assert (told, tags["SubSecTimeOriginal"]) == (["2027:01:01 00:00:00", "+13:00", 0.02, "Teich süd"], 500000)
    for name in ("a.mp4", "a.mkv"):
        probe = ["ffprobe", "-v", "error", "-show_format", "-of", "json", tmp_path / name]
        assert (
            json.loads(subprocess.check_output(probe))["format"]["tags"]["creation_time"][:19] == "2026-12-31T11:00:00"
        )
    assert (tmp_path / "frames-times.csv").read_text() == "file,time\n000025.jpg,2027-01-01T00:00:00.500000+13:00\n"
    facts = json.loads(duolux("info", path, "--json")[1])
    assert (facts["started"], facts["ended"]) == ("2026-12-31T23:59:58.000+13:00", "2027-01-01T00:00:01.900+13:00")
    for source in ((tmp_path / "raw/mono", tmp_path / "raw/color"), (tmp_path / "a.mkv",) * 2):
        with closing(open_footage(*source, Layout()).read(SimpleNamespace(is_set=bool))) as items:
            assert (
                next(own for own in items if isinstance(own, FramePair)).time.isoformat()[11:]
                == "00:00:00.500000+13:00"
            )


@pytest.mark.parametrize(
    ("start", "end", "wanted"),
    [
        ("23:59:59", "00:00:01", range(10, 30)),
        ("22:00", "6:00", range(40)),
        (None, "00:00", range(20)),
        ("2027-01-01T00:00:01", None, range(30, 40)),
        ("2026-12-31T11:00:00Z", "3.5s", range(20, 35)),
    ],
)
def test_a_range_may_be_given_by_the_clock(tmp_path, start, end, wanted):
    assert choose_range(open_recording(record(tmp_path / "a.mcap", timed(40))), start, end) == wanted


@pytest.mark.parametrize(("start", "phrase"), [("25:00", "such as 23:58:30"), ("0:30", "to 2027-01-01 00:00:01")])
def test_a_time_that_it_lacks_is_refused(duolux, tmp_path, start, phrase):
    assert phrase in duolux("replay", record(tmp_path / "a.mcap", timed(40)), "--start", start, *QUIET)[1]


def test_a_list_of_times_follows_its_folder_and_spares_a_strangers_file(duolux, tmp_path):
    path, listing = record(tmp_path / "a.mcap", timed(4)), tmp_path / "out-times.csv"
    for frames in (3, 2):
        assert duolux("replay", path, "-o", tmp_path / "out", "--frames", frames, "--overwrite", *QUIET)[0] == 0
    assert [row["file"] for row in csv.DictReader(listing.read_text().splitlines())] == ["000000.png", "000001.png"]
    listing.write_text("mine")
    assert duolux("replay", path, "-o", tmp_path / "out", "--overwrite", *QUIET)[0] == 0
    assert (listing.read_text(), len(list(tmp_path.glob("out-times-*.csv")))) == ("mine", 1)


def test_iterables_keep_wall_clock_times_and_still_ones_are_warned_of(tmp_path, caplog):
    pair, origin_ns = panning_pair(0)[0], int(BEGAN.timestamp()) * 10**9

    def sides(times):
        return ([(frame.data, own) for own in times] for frame in (pair.mono, pair.color))

    with api.open(*sides(origin_ns + 10**8 * np.arange(3)), record=tmp_path / "a.mcap") as stream:
        assert [frame.time - BEGAN for frame in stream] == [timedelta(seconds=own / 10) for own in range(3)]
    assert (open_recording(tmp_path / "a.mcap").first.time, caplog.text) == (BEGAN, "")
    with api.open(*sides([5 * 10**17] * 6)) as stream:
        assert next(stream).time is None
        list(stream)
    assert "stand still" in caplog.text


def test_the_stamp_changes_with_the_time_and_leaves_the_rest(duolux, tmp_path):
    path = record(tmp_path / "a.mcap", timed(2, step_s=1))
    for name, flags in (("plain", ()), ("stamped", ("--stamp",))):
        assert duolux("replay", path, "-o", tmp_path / name, *flags, *QUIET)[0] == 0
    plain, first, second = (
        load(tmp_path / name) for name in ("plain/000000.png", *(f"stamped/00000{n}.png" for n in "01"))
    )
    assert ((plain == first)[:-16].all(), (first[-14:] > 240).any(), (first != second)[-14:].any()) == (True,) * 3


def test_a_folder_is_read_whole_and_in_order_whatever_is_gone(duolux, tmp_path):
    night = tmp_path / "night"
    record(night / "z.mcap", timed(9), part_s=0.3).unlink()
    record(night / "a.mcap", timed(4), BEGAN + timedelta(hours=13), compress="lossless")
    (night / "events.csv").touch()
    found = pairs(footage := open_recording(night))
    assert [(own.index, own.mono.frame_id) for own in found] == [
        *zip(range(3, 13), [3, 4, 5, 6, 7, 8, 0, 1, 2, 3], strict=True)
    ]
    assert (found[6].time, found[6].time_ns, footage.index_at(60)) == (
        BEGAN + timedelta(hours=13),
        13 * 3600 * 10**9,
        9,
    )
    assert [own.index for own in pairs(footage, 10)] == [10, 11, 12]
    assert len(pairs(open_recording(night / "z.part002.mcap"))) == 6
    assert "shortens long pauses" in duolux("replay", night, "-o", tmp_path / "a.mp4", *QUIET)[1]
    assert np.diff(played(tmp_path / "a.mp4")) == pytest.approx([0.1] * 5 + [1] + [0.1] * 3, abs=0.002)
    assert json.loads(duolux("info", night, "--json")[1])["fps"] == pytest.approx(10, abs=1.5)


def test_a_pre_roll_that_repeats_the_event_before_is_read_once(tmp_path):
    for name, first in (("a", 0), ("b", 4), ("c", 20)):
        record(tmp_path / f"{name}.mcap", timed(6, first=first), notes={"event": "{}"})
    found = pairs(open_recording(tmp_path))
    assert ([own.mono.frame_id for own in found], found[-1].index) == ([*range(10), *range(20, 26)], 15)


@pytest.mark.parametrize("form", ["%H-%M-%S", "%m-%d-%Y_%H-%M-%S", "%d-%m-%Y_%H-%M-%S", "%Y%m%d_%H%M%S"])
@pytest.mark.parametrize("day", [3, 31])
def test_names_keep_their_order_over_midnight_in_this_computers_zone(tmp_path, zone, form, day):
    zone("JST-9")
    times = [datetime(2025, 10, day, 23, 59) + timedelta(seconds=20 * index) for index in range(6)]
    for index, own in enumerate(times):
        save(tmp_path / "frames" / f"{own:{form}}.png", np.full((8, 8), index, np.uint8))

    found = list(Stills(tmp_path / "frames", tmp_path / "frames", Layout()).read(SimpleNamespace(is_set=bool)))[1:]
    assert [(own.mono.data[0, 0], own.time_ns - found[0].time_ns) for own in found] == [
        (n, n * 2 * 10**10) for n in range(6)
    ]
    assert found[0].time == (times[0].astimezone() if "%Y" in form else None)


def test_a_time_lapse_reads_only_its_bursts_and_plays_at_thirty_frames(duolux, tmp_path, monkeypatch):
    path, read, count = record(tmp_path / "a.mcap", timed(1500, step_s=0.2)), scanner.Scan.read, [0]
    monkeypatch.setattr(scanner.Scan, "read", lambda *own: count.append(1) or read(*own))
    assert duolux("replay", path, "--every", "1m", "-o", tmp_path / "a.mp4", "-o", tmp_path / "out", *QUIET)[0] == 0
    assert played(tmp_path / "a.mp4") == pytest.approx(np.arange(5) / 30, abs=0.002)
    assert ([int(own.stem) for own in sorted((tmp_path / "out").iterdir())], sum(count) < 300) == (
        [*range(0, 1500, 300)],
        True,
    )
    assert "such as 60s" in duolux("replay", path, "--every", "0", "-o", tmp_path / "b.mp4")[1]


def test_a_time_lapse_gathers_light_and_keeps_its_brightness_through_dusk(duolux, tmp_path):
    view, whites = np.s_[140:268, 300:492], (24, 20, 9, 8, 4)
    shots = [shot for white in whites for shot in motorcycle(white, 30, view=view)]
    path = record(tmp_path / "a.mcap", as_pairs(shots))
    assert duolux("replay", path, "--every", 1, "-o", tmp_path / "out", *QUIET)[0] == 0
    frames = [load(own) for own in sorted((tmp_path / "out").iterdir())]
    alone = api.restore(shots[120].mono, shots[120].color, **shots[0].options)
    assert (len(frames), np.ptp(np.log([own.mean() for own in frames])) < 0.06) == (5, True)
    assert decibels(frames[-1], shots[0]) > decibels(alone, shots[0]) + 2


def test_a_time_lapse_of_files_opens_no_other_and_evens_a_step_of_exposure(duolux, tmp_path):
    pair = panning_pair(0)[0]
    for index in range(160):
        for role in ("mono", "color"):
            save(
                tmp_path / role / f"{index}.png",
                np.uint8(getattr(pair, role).data * (0.6 if index == 80 or index > 100 else 0.8)),
            )
            if index % 40 >= 32:
                (tmp_path / role / f"{index}.png").write_bytes(b"")
    assert (
        duolux(
            "restore",
            tmp_path / "mono",
            tmp_path / "color",
            "--fps",
            10,
            "--every",
            "4s",
            "-o",
            tmp_path / "out",
            *QUIET,
        )[0]
        == 0
    )
    levels = [load(own).mean() for own in sorted((tmp_path / "out").iterdir())]
    assert (len(levels), np.abs(np.diff(np.log(levels))).max() < 0.08) == (4, True)


@pytest.mark.live
def test_a_live_time_lapse_still_records_every_pair(duolux, tmp_path):
    flags = "--every", 0.4, "--frames", 3, "-o", tmp_path / "a.mp4", "--record", tmp_path / "a.mcap", "--no-preview"
    code, text = duolux("run", SIMULATED, *flags)
    assert (code, len(played(tmp_path / "a.mp4")), "Skipped" in text) == (0, 3, False)
    assert len(open_recording(tmp_path / "a.mcap").indexes) > 24


def test_the_command_that_export_prints_gives_the_replays_picture(duolux, dark, tmp_path):
    told = {"black_level": 0.05, "gain_db": 3.0, "exposure_us": 900.0}
    frames = (
        FramePair(replace(own.mono, **told), replace(own.color, **told, color_matrix=SENSORS["usual"].matrix), 0)
        for own in islice(as_pairs(dark[1]), 5)
    )
    notes = {
        "rig": "restore: {white_balance: [2, 1, 1.2]}\nlook: {rotate: 90}",
        "changes": '[["look", "saturation", 0.5]]',
    }
    path = record(tmp_path / "a b.mcap", frames, notes=notes)
    words = shlex.split(duolux("export", path, "-o", tmp_path / "raw frames")[1].partition("with: duolux")[2])
    assert (
        duolux(*words[:-1], tmp_path / "a")[0],
        duolux("replay", path, "-o", tmp_path / "b", "--no-preview")[0],
    ) == (0, 0)
    for own in (tmp_path / "b").iterdir():
        np.testing.assert_array_equal(load(own), load(tmp_path / "a" / own.name))
    assert load(own).shape == (192, 128, 3)


def test_a_full_temporary_folder_is_told(duolux, dark, tmp_path, monkeypatch):
    monkeypatch.setattr(lookahead, "window_length", lambda _: 4)
    flags = "replay", dark[0], "-o", tmp_path / "a.png", "--frames", 1, "--no-preview", "--overwrite"
    assert "TMPDIR" not in duolux(*flags)[1]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    assert "TMPDIR" in duolux(*flags)[1]


def test_a_stopped_replay_skips_nothing(dark):
    with api.open(dark[0]) as stream:
        next(stream)
        time.sleep(0.1)
    assert [stream.report[key] for key in ("pairs", "restored", "skipped", "ended")] == [1, 1, 0, "stopped"]


@pytest.mark.parametrize("text", [None, "geometry: 5", "\0\1\0"])
def test_a_bad_calibration_is_caught_by_either_name(dark, tmp_path, text):
    if text:
        (tmp_path / "cal.yaml").write_text(text)
    with pytest.raises(api.CalibrationError) as raised:
        api.open(dark[0], calibration=tmp_path / "cal.yaml")
    assert isinstance(raised.value, api.UsageError)
