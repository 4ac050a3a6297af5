"""Live runs: the demo, rigs, signals, kills and full disks."""

import errno
import json
import os
import pkgutil
import shutil
import signal
import threading
from types import SimpleNamespace

import av
import pytest
from mcap.reader import make_reader

from capture.frames import Event, FramePair
from capture.recording.container import ContainerWriter
from capture.recording.reader import open_recording
from duolux.calibrating.restorer import CalibratedRestorer
from duolux.recordings import recorder as recording
from duolux.recordings.budget import RESERVE_BYTES
from duolux.rigs.rigfile import RecordConfig, load_rig
from duolux.running.job import Job
from duolux.running.loop import Loop
from duolux.running.pace import HICCUP, MOST_HEAD_START
from tests.processes import SIMULATED, running, wait_for
from tests.scenes import load, panning_pair, random_pair

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def indexed_pairs(path):
    with path.open("rb") as file:
        return sum(1 for _ in make_reader(file, validate_crcs=True).iter_messages("/duolux/pair"))


def test_the_demo_writes_a_video_and_a_red_motorcycle(duolux, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, text = duolux("demo", "--frames", 5, "--no-preview")
    assert (code, "fps" in text) == (0, True)
    with av.open("duolux-demo/restored.mp4") as video:
        assert len(list(video.decode())) == 5
    red, green, _ = load(tmp_path / "duolux-demo" / "before-after.png")[:, 640:].astype(int).T
    assert (red > green + 60).mean() > 0.03


def test_from_devices_through_init_to_a_run_that_accounts_for_every_frame(duolux, producer, tmp_path, monkeypatch):
    monkeypatch.setattr("capture.drivers.opencv.list_devices", list)
    assert "GENICAM_GENTL64_PATH" in duolux("devices")[1]
    assert "serial: 002" in duolux("devices", "--producer", producer)[1]
    assert duolux("init", "--producer", producer, "-o", rig := tmp_path / "rig.yaml")[0] == 0
    assert (load_rig(rig).mono.serial, load_rig(rig).color.serial) == ("001", "002")
    files = (
        "-o",
        tmp_path / "out",
        "--record",
        tmp_path / "a.mcap",
        "--report",
        tmp_path / "r.json",
        "--log",
        tmp_path / "log",
    )
    assert duolux("run", rig, "--frames", 4, "--no-preview", *files)[0] == 0
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["restored"] == len(list((tmp_path / "out").iterdir())) == 4
    assert report["pairs"] == 4 + report["skipped"] == indexed_pairs(tmp_path / "a.mcap")
    assert all(
        report["cameras"][role]["frames"] == report["pairs"] + report["unpaired"][role] for role in ("mono", "color")
    )
    assert "Restored 4 frames" in (tmp_path / "log").read_text()


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_outputs_survive_a_signal(tmp_path, name):
    video, path = tmp_path / "out.mp4", tmp_path / "a.mcap"
    with running("run", SIMULATED, "-o", video, "--record", path, "--no-preview") as process:
        wait_for(lambda: video.exists() and video.stat().st_size > 50_000)
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == (-9 if name == "SIGKILL" else 0)
    with av.open(str(video)) as container:
        assert next(container.decode()).width == 640
    footage = open_recording(path)
    assert footage.closed == (name != "SIGKILL")
    assert [item.index for item in footage.items() if isinstance(item, FramePair)] == list(footage.indexes) != []


@posix
def test_a_write_that_fails_leaves_a_valid_recording(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**7, 10**7))

    with running(
        "run", SIMULATED, "--record", tmp_path / "a.mcap", "--no-restore", "--no-preview", preexec_fn=limit
    ) as process:
        assert "lack of room" in process.communicate(timeout=120)[0]
    assert (process.returncode, indexed_pairs(tmp_path / "a.mcap")) == (1, 10**7 // (2 * 640 * 448 * 2))


def test_low_space_is_warned_of_and_pre_roll_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=RESERVE_BYTES + 10**6))
    recorder = recording.Recorder(RecordConfig(pre_roll_s=0.5), tmp_path, {}, None, pre_roll=True)
    for index in range(40):
        if index == 30:
            recorder.start(tmp_path / "a.mcap")
        recorder.offer(random_pair(index))
    recorder.close()
    assert [pair.mono.frame_id for pair in open_recording(tmp_path / "a.mcap").items()] == list(range(120, 140))
    assert "about 22 s of recording are left" in recorder.pending()[0].message


@pytest.mark.parametrize("is_told", [True, False], ids=["full disk", "quota"])
def test_with_no_room_a_start_leaves_no_file(duolux, tmp_path, monkeypatch, is_told):
    def refuse(*_, **__):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**5 if is_told else 10**12))
    monkeypatch.setattr(ContainerWriter, "write_chunk", refuse)
    code, text = duolux("run", SIMULATED, "--record", tmp_path / "{time}.mcap", "--no-restore", "--no-preview")
    assert (code, "lack of room" in text, list(tmp_path.iterdir())) == (1, True, [])


def test_a_full_disk_does_not_cost_the_recording_that_was_to_be_replaced(duolux, tmp_path, monkeypatch):
    (path := tmp_path / "a.mcap").write_text("earlier")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    assert duolux("run", SIMULATED, "--record", path, "--overwrite", "--no-restore", "--no-preview")[0] == 1
    assert path.read_text() == "earlier"


@pytest.mark.parametrize(
    ("part", "failures", "code", "phrases"),
    [
        ("calibrating.restorer.CalibratedRestorer.restore", 99, 1, ["Restoration failed: oh no", "Restored 0"]),
        ("calibrating.restorer.CalibratedRestorer.restore", 2, 0, ["works again", "Restored 4"]),
        ("outputs.video.VideoOutput.write", 1, 1, ["An output failed: oh no", "Restored 6"]),
    ],
)
def test_a_recording_outlasts_a_failure_that_ends_any_other_run(
    duolux, tmp_path, monkeypatch, part, failures, code, phrases
):
    inner, left = pkgutil.resolve_name(f"duolux.{part}"), [None] * (failures + 1)

    def failing(*arguments):
        if left and not left.pop():
            raise ArithmeticError("oh no")
        return inner(*arguments)

    monkeypatch.setattr(f"duolux.{part}", failing)
    monkeypatch.chdir(tmp_path)
    flags = "run", SIMULATED, "--frames", 6, "--no-preview", "-o", "a.mp4", "--overwrite"
    ended, text = duolux(*flags)
    assert (ended, "goes on" in text) == (1, False)
    ended, text = duolux(*flags, "--record", "a.mcap", "--report", "r.json")
    assert (ended, [phrase for phrase in phrases if phrase not in text], text.count("goes on")) == (code, [], 1)
    assert indexed_pairs(tmp_path / "a.mcap") == json.loads((tmp_path / "r.json").read_text())["pairs"] >= 6


def test_restoration_joins_a_recording_once_it_is_compiled(duolux, tmp_path, monkeypatch):
    def compile_slowly(_paper, _give_up):
        wait_for(lambda: path.exists() and path.stat().st_size > 5 * 2 * 640 * 448 * 2, 60)

    monkeypatch.setattr("duolux.launch.warming._missing", lambda _: ["a kernel"])
    monkeypatch.setattr("duolux.launch.warming._warm_beside_cameras", compile_slowly)
    path, flags = tmp_path / "a.mcap", ("--frames", 2, "--no-preview", "-o", tmp_path / "out")
    assert duolux("run", SIMULATED, "--record", path, *flags)[0] == 0
    indexes = sorted(int(frame.stem) for frame in (tmp_path / "out").iterdir())
    assert (len(indexes), 5 <= indexes[0] < indexes[1] < indexed_pairs(path)) == (2, True)


def test_a_stuck_output_never_holds_up_capture():
    all_read, seen = threading.Event(), []

    def read(stop):
        for index in range(60):
            yield panning_pair(index)[0]
            yield Event("lost", role="color")
        all_read.set()

    sink = SimpleNamespace(write=lambda _: seen.append(all_read.wait(60)), close=list)
    loop = Loop(Job(SimpleNamespace(live=True, length=None, read=read), CalibratedRestorer("live")))
    loop.attach(sink)
    status = loop.run()
    assert all(seen)
    assert (status.pairs, status.lost["color"], status.restored + status.skipped) == (60, 60, 60)
    assert 1 <= status.restored <= 4 + HICCUP + MOST_HEAD_START  # being written, queued, being handed on, and waiting
