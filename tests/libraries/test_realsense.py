"""The RealSense driver on the real SDK, with its software device, recorder and player."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from functools import partial

import cv2
import numpy as np
import pytest

import duolux as api
from capture.autoexposure import mean_light
from capture.drivers.realsense import body, library
from capture.frames import ROLES, FramePair
from capture.pixels import unpack
from capture.recording.reader import open_recording
from duolux.calibrating.store import load_calibration
from duolux.rigs.assembly import build_rig
from duolux.rigs.rigfile import load_rig
from tests.marks import number_of
from tests.processes import ROOT
from tests.scenes import grey, load, motorcycle, psnr, to_bytes, to_light

rs = pytest.importorskip("pyrealsense2", reason="needs `make test-libraries`")
softcam = pytest.importorskip("tests.libraries.softcam")
RIG = "mono: {driver: realsense%s}\ncolor: {driver: realsense%s}\n"


class Spied:
    """An object of the SDK. `faults` replace its methods by name, and are given the real one first."""

    def __init__(self, real, faults):
        self._real, self._faults = real, faults

    def __getattr__(self, name):
        real = getattr(self._real, name)
        if name == "query_sensors":
            return lambda: [Spied(sensor, self._faults) for sensor in real()]
        return partial(self._faults[name], real) if name in self._faults else real


@pytest.fixture
def faults():
    """For what the software device cannot do wrong."""
    return {}


@pytest.fixture
def plug(monkeypatch, faults):
    """Adds a running software camera to a context of the SDK, which the driver is given."""
    context, kept = rs.context('{"dds": {"enabled": false}}'), []
    context.set_devices_changed_callback(lambda change: kept.append(change.get_new_devices()))
    listed = {"query_devices": lambda real: [Spied(own, faults) for own in real() if Spied(own, faults).is_connected()]}
    monkeypatch.setattr(library, "context", lambda: Spied(context, listed))
    monkeypatch.setattr("capture.drivers.opencv.list_devices", list)
    monkeypatch.setattr("duolux.rigs.discovery._SURVEY_S", 0)

    def add(*modes, **traits):
        camera = cameras.enter_context(softcam.SoftCamera(*[modes] * bool(modes), **traits))
        camera.device.add_to(context)
        return camera

    with ExitStack() as cameras:
        yield add


@pytest.fixture
def take(tmp_path):
    """Reads a rig until it has given `count` pairs. Gives them and the messages. `at` acts after so many pairs."""

    def read(count, mono="", color="", more="", at=()):
        (path := tmp_path / "rig.yaml").write_text(RIG % (mono, color) + more)
        rig, stop, pairs, news = build_rig(load_rig(path), path), threading.Event(), [], []
        (timer := threading.Timer(60, stop.set)).start()
        try:
            for item in rig.read(stop):
                pairs.append(item) if isinstance(item, FramePair) else news.append(item.message)
                if isinstance(item, FramePair) and len(pairs) in at:
                    at[len(pairs)](rig)
                if len(pairs) >= count:
                    stop.set()
        finally:
            timer.cancel()
        assert len(pairs) >= count, news
        return pairs[:count], " ".join(filter(None, news))

    return read


def numbers(pairs):
    """Of pairs that must all be true."""
    found = [[number_of(unpack(frame)) for frame in (pair.mono, pair.color)] for pair in pairs]
    assert [mono for mono, _ in found] == [color for _, color in found]
    return [mono for mono, _ in found]


def assert_exact(pairs, count, size):
    assert numbers(pairs) == list(range(count))
    for number, pair in enumerate(pairs):
        for role in ROLES:
            assert np.array_equal(unpack(getattr(pair, role)), softcam.picture(role, number, size))


def assert_factory(geometry, width):
    np.testing.assert_allclose(geometry.rotation_color_from_mono, softcam.ROTATION, atol=1e-5)
    np.testing.assert_allclose(geometry.translation_mm, 1000 * np.array(softcam.TRANSLATION_M), atol=1e-3)
    assert [geometry.mono.focal_px[0], geometry.color.focal_px[0]] == pytest.approx(
        [width * own for own in softcam.FOCALS.values()], rel=1e-5
    )


def test_three_hundred_pairs_of_720p_are_recorded_exactly(plug, duolux, tmp_path):
    plug((640, 480, 30), (1280, 720, 15), (1280, 720, 30), (1920, 1080, 30))
    (rig := tmp_path / "rig.yaml").write_text(RIG % ("", ", exposure_us: 20000"))
    code, text = duolux("run", rig, "--no-restore", "--no-preview", "--record", tmp_path / "a.mcap", "--frames", 300)
    pairs = [item for item in open_recording(tmp_path / "a.mcap").items() if isinstance(item, FramePair)]
    assert code == 0, text
    assert_exact(pairs, 300, (1280, 720))
    assert {(pair.mono.exposure_us, pair.color.exposure_us, pair.skew_ns) for pair in pairs} == {(8500, 20_000, 0)}
    assert duolux("export", tmp_path / "a.mcap", "-o", tmp_path / "raw", "--frames", 1)[0] == 0
    assert_factory(load_calibration(tmp_path / "raw" / "calibration.yaml").geometry, 1280)
    (tmp_path / "a.mcap").unlink()


def filming(camera):
    """A far scene through the two lenses, as bright as the options make it. Gives the mono camera's true picture."""
    truth = cv2.resize(motorcycle()[0], (320, 180), interpolation=cv2.INTER_AREA)
    mono, color = (
        np.array([[320 * own, 0, 159.5], [0, 320 * own, 89.5], [0, 0, 1]]) for own in softcam.FOCALS.values()
    )
    seen = cv2.warpPerspective(truth, color @ softcam.ROTATION @ np.linalg.inv(mono), (320, 180))
    lights, random = {"mono": to_light(grey(truth)), "color": to_light(seen)}, np.random.default_rng(0)

    def film(role, number, size):
        exposure, gain = (camera.in_force[role, name] for name in ("exposure", "gain"))
        share = exposure * gain / 16 / 16_000 if role == "mono" else exposure / 160 * 16 ** (gain / 128) / 4
        image = to_bytes(np.linspace(0, share, 256))[np.rint(lights[role] * 255).astype(np.uint8)]
        image = cv2.add(image, random.integers(0, 2, image.shape, np.uint8))
        if role == "mono" and camera.options()["mono", "emitter_enabled"]:
            image[::5, ::5] = 255
        return image

    camera.film = film
    return truth


def test_init_check_and_run_need_nothing_else_and_leave_the_camera_as_it_was(plug, duolux, tmp_path):
    plug(name="D455", serial="9")
    truth, before = filming(camera := plug()), camera.options()
    text = duolux("devices")[1]
    assert ("serial: 0123" in text, "D455 does not suit" in text) == (True, True)
    rig = tmp_path / "rig.yaml"
    assert duolux("init", "-o", rig)[0] == 0
    assert load_rig(rig).restore.view == "shared"
    code, text = duolux("check", rig, "--report", tmp_path / "check.json")
    rows = {row["name"]: row for row in json.loads((tmp_path / "check.json").read_text())["rows"]}
    assert code == 0, text
    assert [rows[name]["verdict"] for name in ("Gain, mono", "Shared view", "Matching")] == ["ok"] * 3, text
    code, text = duolux(
        "run", rig, "--no-preview", "--frames", 40, "-o", tmp_path / "out", "--report", tmp_path / "r.json"
    )
    left, top, width, height = json.loads((tmp_path / "r.json").read_text())["estimates"]["view"]
    result, truth = load(max((tmp_path / "out").glob("*.png"))), truth[top : top + height, left : left + width]
    assert (code, 0.35 < width * height / 320 / 180 < 0.49) == (0, True), text
    assert psnr(result, to_bytes(to_light(truth) * to_light(result).mean() / to_light(truth).mean())) > 27
    assert camera.options() == before


def test_settings_reach_each_sensor_in_its_units_and_colour_starts_first(plug, take, faults):
    camera, order, seen = plug(), [], {}
    faults["start"] = lambda real, queue: (order.append(real.__self__.name), real(queue=queue))
    at = {3: lambda rig: seen.update(camera.options()), 4: lambda rig: rig.expose("color", 5000, 12)}
    pairs, news = take(20, ", exposure_us: 12000, gain_db: 6", ", exposure_us: 12000", at=at)
    assert (order, news) == (["RGB Camera", "Stereo Module"], "")
    assert {key: value for key, value in seen.items() if value} == {
        ("mono", "exposure"): 12_000,
        ("mono", "gain"): 32,
        ("color", "exposure"): 120,
        ("color", "gain"): 64,
    }
    assert [(pair.color.exposure_us, round(pair.mono.gain_db)) for pair in pairs[::19]] == [(12_000, 6), (5000, 6)]
    assert numbers(pairs) == list(range(20))


@pytest.mark.parametrize("is_windows", [False, True])
def test_automatic_exposure_rests_though_settings_come_late_or_rounded(plug, faults, duolux, tmp_path, is_windows):
    filming(camera := plug())
    camera.delay, writes = 6, []

    def write(real, option, value):
        writes.append(camera.sent)
        is_rounded = is_windows and (real.__self__.name, option) == ("RGB Camera", rs.option.exposure)
        real(option, round(1e4 * 2 ** round(np.log2(value / 1e4))) if is_rounded else value)

    faults["set_option"] = write
    (rig := tmp_path / "rig.yaml").write_text(RIG % ("", "") + "auto_exposure: {max_exposure_us: 11500}")
    assert duolux("run", rig, "--no-restore", "--no-preview", "--record", tmp_path / "a.mcap", "--frames", 100)[0] == 0
    pairs = [item for item in open_recording(tmp_path / "a.mcap").items() if isinstance(item, FramePair)][70:]
    assert [mean_light(own) for pair in pairs for own in (pair.mono, pair.color)] == pytest.approx(
        [0.18] * 60, rel=0.13
    )
    assert [number for number in writes if 70 <= number < 99] == []


def test_colours_exposure_is_not_believed_while_it_is_automatic(plug, take):
    plug()
    assert {(pair.mono.exposure_us, pair.color.exposure_us) for pair in take(3)[0]} == {(8500, None)}


def test_an_exposure_that_windows_rounds_is_read_back(plug, take, faults):
    plug()
    faults["set_option"] = lambda real, option, value: real(option, 156 if value == 200 else value)
    pairs, news = take(3, "", ", exposure_us: 20000")
    assert (pairs[0].color.exposure_us, "chose exposure_us = 15600" in news) == (15_600, True)


@pytest.mark.parametrize("has_metadata", [True, False])
def test_the_clock_wraps_and_global_time_steps_back(plug, take, has_metadata):
    camera = plug()
    camera.first_us, camera.has_metadata = 2**32 - 300_000, has_metadata
    camera.global_step_ms = lambda number: -100 * (number > 20)
    pairs, news = take(35, ", exposure_us: 30000", ", exposure_us: 1000")
    assert numbers(pairs)[-1] == 34 if has_metadata else 34 < numbers(pairs)[-1] < 50
    assert ("no metadata" not in news, pairs[0].color.exposure_us) == (has_metadata, 1000)
    assert max(abs(pair.skew_ns) for pair in pairs) < 10_000


def test_usb_2_gets_the_modes_that_it_has(plug, take):
    plug((1280, 720, 6), (640, 480, 30), (480, 270, 60), usb="2.1")
    pairs, news = take(3, ", width: 848")
    assert (pairs[0].mono.size, pairs[0].color.size) == ((640, 480), (640, 480))
    assert ("USB 3 port" in news, "chose width = 640" in news) == (True, True)


def test_y16_and_yuyv(plug, take):
    camera, deep = plug(formats=("y16", "yuyv")), np.arange(180 * 320, dtype=np.uint16).reshape(180, 320)
    red = np.tile(np.array([81, 90, 81, 240], np.uint8), (180, 160))
    camera.film = lambda role, *_: deep if role == "mono" else red
    pair = take(1, ", pixel_format: Y16")[0][0]
    assert (np.array_equal(unpack(pair.mono), deep), pair.mono.optics) == (True, None)
    assert unpack(pair.color)[5, 5] == pytest.approx([255, 0, 0], abs=2)


def test_a_failed_power_state_is_tried_again_and_then_explained(plug, take, faults, monkeypatch):
    monkeypatch.setattr(body, "RETRY_S", 0.01)
    camera, failures = plug(), [2]

    def flaky(real, profile):
        failures[0] -= real.__self__.name == "Stereo Module"
        if failures[0] >= 0 and real.__self__.name == "Stereo Module":
            raise RuntimeError("failed to set power state")
        real(profile)

    faults["open"], before = flaky, camera.options()
    assert take(3)[1] == ""
    failures[0] = 99
    with pytest.raises(api.CameraError, match=r"power state.*Close programs"):
        take(1)
    assert camera.options() == before


def test_no_frames_after_an_unclean_exit_are_mended_by_a_reset(plug, take, faults, monkeypatch):
    monkeypatch.setattr(body, "FIRST_FRAME_S", 1)
    (camera := plug()).is_stalled = True
    ready_s = [0]

    def reboot(_):
        camera.is_stalled, ready_s[0] = False, time.monotonic() + 3.2

    def profiles(real):  # it is listed before its colour sensor is there
        return [] if real.__self__.name == "RGB Camera" and time.monotonic() < ready_s[0] else real()

    faults.update(hardware_reset=reboot, get_stream_profiles=profiles)
    assert len(numbers(take(5)[0])) == 5


def test_a_stall_whose_stop_hangs_is_survived(plug, take, faults):
    camera, rebooted = plug(), threading.Event()
    before = camera.options()

    def stall(rig):
        camera.is_stalled, faults["stop"] = True, lambda real: (rebooted.wait(), real())

    def reboot(_):
        del faults["stop"]
        rebooted.set()
        camera.is_stalled, camera.first_us = False, -camera.sent * 10**6 // 30

    faults["hardware_reset"] = reboot
    pairs, news = take(20, ", exposure_us: 5000", at={10: stall})
    assert (numbers(pairs)[-1] > 100, news.count("is back"), pairs[-1].mono.exposure_us) == (True, 2, 5000)
    assert (np.diff([pair.time_ns for pair in pairs]).min() > 0, camera.options()) == (True, before)


def test_an_unplugged_camera_is_never_touched_and_is_taken_up_again(plug, take, faults):
    first, touched, is_there = plug(), [], [True]
    faults["is_connected"] = lambda real: is_there[0] or real.__self__.get_info(rs.camera_info.name).endswith("I")
    faults["stop"] = faults["close"] = lambda real: (touched.append(is_there[0] or len(again)), real())
    again = []

    def unplug(rig):
        first.is_stalled, is_there[0] = True, False
        threading.Timer(1, lambda: again.append(plug(name="D435I"))).start()

    pairs, news = take(25, at={10: unplug})
    assert (len(numbers(pairs)), "unplugged" in news, news.count("is back"), touched) == (25, True, 2, [1] * 4)


@pytest.mark.parametrize(
    ("names", "keys", "code", "words"),
    [
        ([], "", 1, "No RealSense is plugged in"),
        (["D415"], "", 2, "colour sensors"),
        (["D435IF"], "", 2, "filter"),
        (["D435", "D435I"], "", 2, "Choose a serial: 0, 1"),
        (["D435"], ", serial: '7'", 1, "These are plugged in: 0"),
        ([], ", device: gone.db3", 2, "no recording"),
        ([], ", device: rig.yaml", 2, "cannot play"),
    ],
)
def test_what_cannot_serve_is_told_why(plug, duolux, tmp_path, names, keys, code, words, monkeypatch):
    monkeypatch.setattr(body, "RETRY_S", 0.01)
    for serial, name in enumerate(names):
        plug(name=name, serial=str(serial))
    (rig := tmp_path / "rig.yaml").write_text(RIG % (keys, ""))
    result = duolux("run", rig, "--no-restore", "--no-preview", "--frames", 1)
    assert (result[0], words in result[1]) == (code, True), result[1]


@pytest.mark.parametrize("name", ["take.db3", "take.bag"])
def test_the_sdks_recordings_play_and_replay_with_every_pair_true(name, take, duolux, tmp_path):
    """Only an earlier SDK writes a .bag."""
    earlier = [f"{os.environ['DUOLUX_TEST_TOOLS']}/realsense"] * name.endswith("bag")
    variables, path = os.environ | {"PYTHONPATH": os.pathsep.join([*earlier, str(ROOT)])}, tmp_path / name
    subprocess.run([sys.executable, "-m", softcam.__name__, path, "640", "360", "60"], env=variables, check=True)
    assert_exact([item for item in open_recording(path).items() if isinstance(item, FramePair)], 60, (640, 360))
    began, (pairs, news) = time.monotonic(), take(60, f", device: {name}")
    assert_exact(pairs, 60, (640, 360))
    assert (news, time.monotonic() - began > 1.9) == ("", True)
    code, text = duolux("run", tmp_path / "rig.yaml", "--no-restore", "--no-preview", "--record", tmp_path / "a.mcap")
    assert (code, "Recorded 60 pairs" in text) == (0, True), text
    for source in (path, tmp_path / "a.mcap"):
        assert duolux("export", source, "-o", tmp_path / source.stem, "--frames", 1)[0] == 0
        assert_factory(load_calibration(tmp_path / source.stem / "calibration.yaml").geometry, 640)
