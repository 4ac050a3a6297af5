"""A rig that records on change, from its rig file to the list of events; and `duolux events`."""

import csv
import json
import os
import shutil
import sys
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import av
import numpy as np
import pytest
from PIL import Image
from starlette.testclient import TestClient

from benchmarks.weeks import endure
from capture.frames import Event, FramePair, WallClock
from capture.pixels import frame_from_array
from capture.recording.reader import open_recording
from capture.recording.writer import RecordingWriter
from duolux.console.routes import build_app
from duolux.field import pictures, schedule, table
from duolux.launch.jobs import rig_job
from duolux.recordings import recorder
from duolux.rigs.rigfile import load_rig
from duolux.running.loop import Loop
from tests.processes import SIMULATED, wait_for
from tests.scenes import load, save, shifted

CAMERAS = "mono: {driver: simulated}\ncolor: {driver: simulated}\n"
CLOCK = WallClock(int(datetime(2026, 6, 30, 21, 59, 55, tzinfo=UTC).timestamp()) * 10**9, 7200)
VISITS = range(40, 46), range(100, 106)  # at 10 pairs a second


def night(count=130):
    """A red square crosses twice."""
    random = np.random.default_rng(0)
    for index in range(count):
        left, right = (view // 2 for view in shifted(size=(96, 128)))
        for visit in (own for own in VISITS if index in own):
            for view, x in ((left, 20), (right, 14)):
                view[40:56, x + 12 * (index - visit.start) :][:, :16] = 240, 150, 150
        mono, color = (own + random.integers(6, size=own.shape, dtype=np.uint8) for own in (left[..., 1], right))
        yield FramePair(*(frame_from_array(own, time_ns=index * 10**8) for own in (mono, color)), index, CLOCK)


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(pictures, "make_picture", lambda path, *_: path.with_suffix(".jpg").touch() or "")


def run(folder, text, items=None, name="rig.yaml"):
    """Returns the loop. Each pair waits for the disk, as a camera's would."""

    def read(stop):
        for item in night() if items is None else items:
            yield item
            time.sleep(0.002)

    (path := folder / name).write_text(CAMERAS + text, encoding="utf-8")
    job = rig_job(load_rig(path), path, restore=False)
    (loop := Loop(replace(job, source=SimpleNamespace(live=True, length=None, read=read)))).run()
    return loop


def rows(folder):
    with (folder / "events.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def numbers(path):
    return [item.time_ns // 10**8 for item in open_recording(path).items() if isinstance(item, FramePair)]


def texts(loop):
    return "\n".join(message.text for message in loop.status().messages)


WATCH = "record: {when: Change, folder: data, pre_roll_s: 2, post_roll_s: 1%s}\n"


def test_each_event_has_a_recording_a_row_and_a_restored_picture(tmp_path):
    loop = run(tmp_path, "name: '=cmd|../<b>é'\n" + WATCH % ", compress: noise")
    first, second = rows(data := tmp_path / "data")
    assert (first["start"], second["start"]) == ("2026-06-30T23:59:59.100+02:00", "2026-07-01T00:00:05.100+02:00")
    assert (first["start_s"], first["rig"], first["file"]) == ("4.100", "'=cmd|../<b>é", "cmd-b-é-20260630-235959.mcap")
    kept = numbers(data / first["file"])
    assert (kept[0], 55 <= kept[-1] <= 58, len(kept)) == (22, True, kept[-1] - 21)
    x, y, best = (int(first[key]) for key in ("x", "y", "pair"))
    red, green, _ = load(data / first["picture"])[44:52, 24 + 12 * (kept[best] - 40) :][:, :8].mean(axis=(0, 1))
    assert (red > green + 40, abs(x - 20 - 12 * (kept[best] - 40)) < 14, abs(y - 40) < 14) == (True, True, True)
    assert (len(list(data.iterdir())), loop.facts()["events"]) == (5, 2)
    client = TestClient(build_app(loop.job, loop.status, loop.load))
    assert [own["number"] for own in client.get("/api/events").json()] == [1, 0]
    assert client.get("/api/events/0.jpg").content == (data / first["picture"]).read_bytes()
    assert [client.get(f"/api/{own}").status_code for own in ("events/2.jpg", "frame.jpg?view=change")] == [404, 200]


def test_a_mask_hides_events_and_an_event_has_a_longest_length(tmp_path, no_pictures):
    mask = np.zeros((48, 64, 4), np.uint8)
    mask[..., :3], mask[15:35, :, 3] = 255, 255
    Image.fromarray(mask).save(tmp_path / "mask.PNG")
    run(tmp_path, WATCH % ", ignore: mask.PNG")
    assert rows(tmp_path / "data") == []
    run(tmp_path, WATCH % ", longest_s: 0.2")
    assert len({row["file"] for row in rows(tmp_path / "data") if float(row["duration_s"]) <= 0.2}) >= 4


def test_a_pre_roll_that_memory_shortens_is_told(tmp_path, no_pictures, monkeypatch):
    monkeypatch.setattr(recorder, "MOST_WAITING_BYTES", 20 * 96 * 128 * 4)
    assert texts(run(tmp_path, WATCH % "")).count("Memory holds only 1.0 s of pre-roll") == 1


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_a_new_start_adds_to_the_list_and_mends_what_a_kill_left(tmp_path, no_pictures, delimiter):
    run(tmp_path, WATCH % "")
    (first, second), path = rows(data := tmp_path / "data"), data / "events.csv"
    lines = path.read_text().splitlines()
    path.write_text(
        f"{lines[0]},species\n{lines[1]},fox\n{lines[2][:50]}".replace(",", delimiter), encoding="utf-8-sig"
    )
    (data / second["picture"]).unlink()
    (data / second["file"]).write_bytes((data / second["file"]).read_bytes()[:-60_000])
    run(tmp_path, WATCH % "")
    found = table.read(path)
    assert (found[0]["species"], found[1]["start"], len({row["file"] for row in found})) == ("fox", second["start"], 4)
    assert (found[0]["file"], len(found), all((data / row["picture"]).exists() for row in found)) == (
        first["file"],
        4,
        True,
    )


def test_only_this_rigs_oldest_files_go_and_only_when_asked(tmp_path):
    always = "name: %s\nrecord: {when: always%s}\n"
    run(tmp_path, always % ("pond", ""), night(30))
    [oldest] = tmp_path.glob("*.mcap")
    run(tmp_path, always % ("Pond", ""), (replace(own, clock=WallClock(0, 0)) for own in night(30)), "other.yaml")
    shutil.copy(oldest, tmp_path / "pond-keep.mcap")
    (tmp_path / "pond-19990101-000000.mcap").write_text("mine")
    others = {path: path.read_bytes() for path in tmp_path.glob("*.mcap") if path != oldest}
    early = (replace(own, clock=WallClock(10**15, 0)) for own in night())  # the clock has not been set
    loop = run(tmp_path, always % ("pond", ", keep_gb: 0.002"), early)
    ours = sorted(set(tmp_path.glob("*.mcap")) - others.keys())
    assert ({path: path.read_bytes() for path in others}, len(others)) == (others, 3)
    assert 1.4e6 < sum(path.stat().st_size for path in ours) <= 2e6
    assert numbers(ours[0])[-30:] == list(range(100, 130))
    assert texts(loop).startswith(f"Deleted {oldest.name}")


def test_a_budget_larger_than_the_disk_does_not_fill_it(tmp_path, monkeypatch):
    def usage(_):
        return SimpleNamespace(free=2**26 + 10**6 - sum(path.stat().st_size for path in tmp_path.glob("*.mcap")))

    monkeypatch.setattr(shutil, "disk_usage", usage)
    run(tmp_path, "record: {when: always, keep_gb: 900, split_mb: 0.2}\n")
    assert usage(None).free > 2**26 - 10**4 and numbers(min(tmp_path.glob("*.mcap")))[-1] == 129


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX kills")
def test_nights_with_kills_stay_within_the_budget_and_list_each_event_once(tmp_path):
    found = endure(tmp_path, 3600, 2)
    assert found["Events listed"] >= found["Visits"] - 4 > found["Recordings left"] > 5
    faults = "Listed twice", "Recorded but not listed", "Without a picture", "Other files changed"
    assert ([found[name] for name in faults], 0.8 < found["Most of the budget used"] <= 1) == ([0] * 4, True)


def test_a_clock_that_is_set_while_it_records_begins_a_part(tmp_path):
    run(
        tmp_path,
        "record: {when: always}\n",
        (replace(own, clock=CLOCK if own.index > 4 else WallClock(0, 0)) for own in night(9)),
    )
    footage = open_recording(tmp_path / "duolux-19700101-000000.mcap")
    assert ([pair.time.year for pair in footage.items()], len(footage.paths)) == ([1970] * 5 + [2026] * 4, 2)


def notifying(tmp_path, program, more=""):
    (tmp_path / "send.py").write_text("import json, os, sys, time\nmessage = json.load(sys.stdin)\n" + program)
    return f"notify: {{command: [{json.dumps(sys.executable)}, send.py, '{{picture}}', '$(a); b']{more}}}\n"


def test_the_command_hears_of_events_faults_and_heartbeats(tmp_path, no_pictures):
    program = "print(json.dumps([message, sys.argv[1:], os.path.exists(sys.argv[1])]), file=open('sent', 'a'))"
    fault = Event("warning", "rtsp://user:secret@127.0.0.1 is silent.")
    run(tmp_path, "name: pond\n" + WATCH % "" + notifying(tmp_path, program), [*night(), fault, fault])
    sent = [json.loads(line) for line in (tmp_path / "sent").read_text().splitlines()]
    assert sorted((own["kind"], own["rig"], has) for own, _, has in sent) == [
        *[("event", "pond", True)] * 2,
        ("fault", "pond", False),
        ("heartbeat", "pond", True),
    ]
    assert all(words == [own["picture"] or "", "$(a); b"] and "secret" not in own["text"] for own, words, _ in sent)
    assert [own["start_s"] for own, *_ in sent if own["kind"] == "event"] == [4.1, 10.1]


@pytest.mark.parametrize(
    ("program", "phrase"), [("time.sleep(99)", "did not end in time"), ("sys.exit('no broker')", "code 1 (no broker)")]
)
def test_a_command_that_hangs_or_fails_is_told_once_and_costs_no_pair(tmp_path, no_pictures, program, phrase):
    timeout_s = 0.3 if "sleep" in program else 60
    loop = run(tmp_path, WATCH % "" + notifying(tmp_path, program, f", timeout_s: {timeout_s}"))
    assert (texts(loop).count(phrase), loop.status().pairs, len(rows(tmp_path / "data"))) == (1, 130, 2)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("record: {when: motion}", "'always' or 'change'"),
        ("record: {keep: 9}", "keep_gb"),
        ("record: {keep_gb: 0}", "greater than 0"),
        ("record: {compress: jpeg}", "'lossless' or 'noise'"),
        ("record: {when: change, folder: rig.yaml/a}", "Cannot make the folder"),
        ("record: {when: change, ignore: gone.png}", "Cannot read the mask"),
        ("record: {when: change, ignore: rig.yaml}", "not a picture"),
        ("record: {when: change, ignore: white.png}", "white all over"),
        ("record: {when: change, ignore: square.png}\nschedule: {from: '1:00', to: '2:00'}", "frames are 640x448"),
        ("schedule: {from: sunset, to: '06:30'}", "need a place"),
        ("schedule: {from: dusk, to: '06:30'}", "such as 06:30"),
        ("schedule: {form: '1:00', to: '06:30'}", "key is from."),
        ("schedule: {from: '06:30', to: '6:30'}", "are the same"),
        ("schedule: {from: sunset, to: sunrise, place: [152, 5]}", "less than or equal to 90"),
        ("notify: {command: [./gone.sh]}", "cannot be run"),
        ("notify: {command: echo a | cat}", "item of the list"),
        ("notify: {command: []}", "at least 1"),
        ('name: "a\tb"', "one line"),
    ],
)
def test_a_wrong_setting_is_refused_at_the_start(duolux, tmp_path, monkeypatch, text, phrase):
    monkeypatch.setattr(schedule, "is_due", lambda *_: False)
    save(tmp_path / "white.png", np.full((448, 640), 65535, np.uint16))
    save(tmp_path / "square.png", np.zeros((64, 64), np.uint8))
    (tmp_path / "rig.yaml").write_text(CAMERAS + text)
    code, said = duolux("run", tmp_path / "rig.yaml", "--no-restore", "--no-preview", "--duration", 20)
    assert (code, phrase in said) == (2, True), said


def test_events_in_a_folder_of_recordings_get_a_list_clips_and_pictures(duolux, tmp_path):
    (tmp_path / "night").mkdir()
    for name, pairs in (("b", list(night())[:70]), ("a", list(night())[70:])):
        notes = {"rig": "name: pond\nrecord: {pre_roll_s: 0.5}"}
        with closing(RecordingWriter(tmp_path / "night" / f"{name}.mcap", notes, {}, clock=CLOCK, part_s=3)) as writer:
            for index, pair in enumerate(pairs):
                writer.write(replace(pair, index=index))
    flags = "events", tmp_path / "night", "-o", (out := tmp_path / "out"), "--post-roll", 0.5, "--preset", "live"
    assert duolux(*flags)[0] == 0
    first, second = rows(out)
    assert (first["start"], second["start_s"], second["rig"]) == ("2026-06-30T23:59:59.100+02:00", "3.100", "pond")
    with av.open(str(out / second["file"])) as video:
        assert 14 <= len(list(video.decode())) <= 18
    assert load(out / first["picture"]).shape == (96, 128, 3)
    assert ("exists already" in duolux(*flags)[1], "--longest is 0" in duolux(*flags, "--longest", 0)[1]) == (
        True,
        True,
    )
    assert (duolux(*flags, "--min-size", 90, "--overwrite")[0], rows(out)) == (0, [])


def test_videos_and_reports_get_their_time_and_videos_split(duolux, tmp_path):
    (rig := tmp_path / "rig.yaml").write_text(SIMULATED.read_text() + "record: {split_minutes: 0.002}\n")
    flags = "-o", tmp_path / "a-{time}.mp4", "--report", tmp_path / "r-{time}.json", "--frames", 12, "--no-preview"
    assert duolux("run", rig, *flags)[0] == 0
    videos, counts = sorted(tmp_path.glob("a-20*.mp4")), []
    for path in videos:
        with av.open(str(path)) as video:
            counts.append(len(list(video.decode())))
    assert (sum(counts), videos[1].name) == (12, f"{videos[0].stem}.part002.mp4")
    assert wait_for(lambda: (tmp_path / f"r{videos[0].stem[1:]}.json").exists(), 0)
