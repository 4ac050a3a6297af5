"""Whole runs on RTSP cameras, through FFmpeg."""

import json
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from capture.drivers.network.camera import NetworkCamera
from capture.drivers.settings import CameraSettings
from capture.errors import CameraError
from capture.frames import Frame, FramePair
from capture.recording.reader import open_recording
from duolux.rigs.rigfile import load_rig
from tests.libraries.rtsp import Camera
from tests.marks import number_of


@pytest.fixture
def rig(tmp_path):
    """Starts two cameras with these habits, and writes their rig file."""

    def write(mono, color, keys=""):
        began = time.monotonic() - 12
        urls = [
            cameras.enter_context(Camera(role, began, **own)).url for role, own in (("mono", mono), ("color", color))
        ]
        (path := tmp_path / "rig.yaml").write_text(
            f"mono: {{driver: opencv, device: '{urls[0]}'}}\ncolor: {{driver: opencv, device: '{urls[1]}'{keys}}}\n"
        )
        return path

    with ExitStack() as cameras:
        yield write


@pytest.fixture
def record(duolux, tmp_path):
    """Gives rows of each pair's two numbers, the report, and the warnings."""

    def run(rig, *limit):
        files = "--record", tmp_path / "a.mcap", "--report", tmp_path / "a.json"
        code, text = duolux("run", rig, "--no-restore", "--no-preview", *files, *limit)
        assert (code, "secret" in text) == (0, False), text
        pairs = [item for item in open_recording(tmp_path / "a.mcap").items() if isinstance(item, FramePair)]
        shapes = [[own.data.reshape(own.height, own.width, 3) for own in (pair.mono, pair.color)] for pair in pairs]
        report = json.loads((tmp_path / "a.json").read_text())
        warnings = " ".join(message["text"] for message in report["messages"] if message["level"] == "warning")
        return np.array([list(map(number_of, both)) for both in shapes]), report, warnings

    return run


def test_frames_that_come_four_at_a_time_pair_truly_from_the_first(rig, record):
    numbers, report, warnings = record(rig({}, {"delay": lambda n: -n % 4 / 30}), "--frames", 120)
    assert "check --fix" in report["messages"][0]["text"]
    assert (numbers[:, 0] == numbers[:, 1]).all()
    assert (np.ptp(numbers), warnings) == (119, "")


@pytest.mark.parametrize("late_ms", [1500, 10_000])
def test_a_late_camera_pairs_once_its_latency_is_given(rig, record, late_ms):
    path = rig({}, {"delay": lambda n: late_ms / 1000}, f", latency_ms: {late_ms}")
    numbers, _, warnings = record(path, "--duration", 2)
    assert (numbers[:, 0] == numbers[:, 1]).all()
    assert (len(numbers) >= 50, warnings) == (True, "")


def test_a_still_scene_is_not_a_frozen_camera(rig, record):
    still = {"film": lambda scene, n: scene, "key_every": 150}
    numbers, report, warnings = record(rig(still, still), "--frames", 150)
    assert (len(numbers), [own["reconnects"] for own in report["cameras"].values()], warnings) == (150, [0, 0], "")


def test_drift_loss_stalls_and_a_restarted_camera_make_no_false_pair(rig, record):
    random = np.random.default_rng(0)
    jitter, is_lost = random.exponential(0.006, (2, 5000)), random.random((2, 5000)) < 0.03

    def link(side, stall):
        return lambda n: None if is_lost[side, n] else jitter[side, n] + 0.6 * (n % 200 == stall)

    mono, color = {"delay": link(0, 70), "drift": 8e-4}, {"delay": link(1, 150), "drift": -8e-4, "off": range(570, 615)}
    numbers, report, warnings = record(rig(mono, color), "--frames", 330)
    assert (numbers[:, 0] == numbers[:, 1]).all()
    assert ((numbers[:, 0] < 570).sum() > 30, (numbers[:, 0] > 615).sum() > 100) == (True, True)
    assert [own["reconnects"] for own in report["cameras"].values()] == [0, 1]
    assert (min(report["lost"].values()) > 3, "frames are missing" in warnings) == (True, True)


def lamp(scene, n):
    return scene // (1 + (np.random.default_rng(n // 17).random() < 0.5))


def test_check_measures_the_delay_and_fix_writes_it(rig, duolux):
    path = rig({"film": lamp, "delay": lambda n: 0.1}, {"film": lamp, "delay": lambda n: 1.5})
    code, text = duolux("check", path, "--fix")
    config = load_rig(path)
    assert (code, "secret" in text, config.lacks_latency) == (0, False, False), text
    assert (config.mono.latency_ms, config.color.latency_ms) == (0, pytest.approx(1400, abs=15)), text


@pytest.mark.parametrize("fps", [8, 30])
def test_a_frame_is_timed_by_its_own_arrival_and_not_the_next_ones(fps):
    began, began_ns, errors_ms = time.monotonic(), time.perf_counter_ns(), []
    with Camera("mono", began, fps=fps) as server, closing(NetworkCamera(CameraSettings(device=server.url))) as camera:
        camera.open("free", None)
        while len(errors_ms) < 5 and time.monotonic() < began + 30:
            if isinstance(frame := camera.poll(), Frame):
                errors_ms.append((frame.time_ns - began_ns) / 1e6 - 1000 * number_of(frame.data) / fps)
    assert errors_ms == pytest.approx([0] * 5, abs=12)


def test_a_camera_that_takes_only_sha_256_is_not_blamed_on_the_password_alone():
    with Camera("mono", time.monotonic()) as server:
        server.challenge = 'Digest realm="camera", nonce="1234", algorithm=SHA-256'
        with pytest.raises(CameraError, match=r"password.*take MD5") as refusal:
            NetworkCamera(CameraSettings(device=server.url)).open("free", None)
    assert "secret" not in str(refusal.value)
