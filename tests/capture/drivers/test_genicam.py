"""The GenICam driver through unmodified harvesters, against viky.cti and our own producer."""

import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from capture.autoexposure import AutoExposure, ExposureLimits, mean_light
from capture.drivers.settings import CameraSettings
from capture.errors import CameraError, SourceError
from capture.frames import Event, FramePair
from capture.pixels import decode, unpack
from capture.rig import Rig, Sync
from tests.gentl import nodes

genicam = pytest.importorskip("genicam")
from capture.drivers.genicam.camera import GenICamCamera  # noqa: E402

WIDTH, HEIGHT = 64, 48


def camera(producer, serial, **settings):
    return GenICamCamera(
        CameraSettings(**{"producer": producer, "serial": serial, "width": WIDTH, "height": HEIGHT} | settings)
    )


def rig(producer, sync, mono=None, color=None):
    return Rig(camera(producer, "001", **mono or {}), camera(producer, "002", **color or {}), sync)


def take(source, count, each=lambda pairs, events: None):
    """Reads until `count` pairs have come, and then to the end."""
    pairs, events, stop = [], [], threading.Event()
    timer = threading.Timer(40, stop.set)
    timer.start()
    try:
        for item in source.read(stop):
            (pairs if isinstance(item, FramePair) else events).append(item)
            each(pairs, events)
            if len(pairs) >= count:
                stop.set()
    finally:
        timer.cancel()
    assert len(pairs) >= count, events
    return pairs, events


def said(events):
    return " ".join(event.message for event in events)


def number_frames(folder):
    """Footage in which every pixel of frame n is n."""
    for role in ("mono", "color"):
        np.repeat(np.arange(200, dtype="<u2") << 8, WIDTH * HEIGHT).tofile(folder / f"{role}.raw")


@pytest.mark.parametrize("padding", [0, 12])
@pytest.mark.parametrize(
    ("name", "bits"),
    [
        ("Mono8", 8),
        ("Mono10", 10),
        ("Mono10p", 10),
        ("Mono10Packed", 10),
        ("Mono12p", 12),
        ("Mono12Packed", 12),
        ("Mono14p", 14),
        ("Mono16", 16),
        ("BayerRG12p", 12),
    ],
)
def test_pixels_arrive_bit_exact(producer, tmp_path, name, bits, padding):
    light = np.random.default_rng(0).integers(0, 65536, (HEIGHT, WIDTH), dtype="<u2")
    for role in ("mono", "color"):
        light.tofile(tmp_path / f"{role}.raw")
    settings = {"pixel_format": name.lower(), "nodes": {"testpadding": padding}}
    pairs, _ = take(rig(producer, Sync(fps=100), color=settings), 1)
    assert pairs[0].color.linear
    np.testing.assert_array_equal(unpack(pairs[0].color), light >> (16 - bits))


@pytest.mark.parametrize("model", ["modern", "old"])
@pytest.mark.parametrize(
    "sync",
    [Sync(trigger="software", fps=25), Sync(trigger="hardware", leader="mono", fps=50), Sync(fps=50)],
    ids=lambda sync: sync.trigger,
)
def test_pairs_are_true_despite_clocks_and_losses(producer, tmp_path, sync, model):
    nodes.describe(tmp_path, model)
    number_frames(tmp_path)
    mono = {"nodes": {"TestOffsetMs": 37_000, "TestDriftPpm": 200, "TestLoseEvery": 7, "TestFrameId": 65_520}}
    color = {"nodes": {"TestDamageEvery": 5, "TestTicksOnly": 1, "TestTransferUs": 3000}}
    source = rig(producer, sync, mono, color)
    pairs, events = take(source, 25)
    assert all(unpack(pair.mono)[0, 0] == unpack(pair.color)[0, 0] for pair in pairs)
    assert "bandwidth" in said(events)
    for role, feed in source.feeds.items():
        counts = {
            kind: sum(e.count for e in events if (e.kind, e.role) == (kind, role)) for kind in ("lost", "unpaired")
        }
        assert counts["lost"] >= 4
        assert feed.frames == len(pairs) + counts["unpaired"]


def test_a_latched_clock_takes_out_a_transfer_longer_than_a_frame(producer, tmp_path):
    number_frames(tmp_path)
    pairs, _ = take(
        rig(producer, Sync(trigger="hardware", leader="mono", fps=50), color={"nodes": {"TestTransferUs": 30_000}}), 10
    )
    assert all(unpack(pair.mono)[0, 0] == unpack(pair.color)[0, 0] for pair in pairs)


def test_settings_are_read_back(producer):
    wanted = {"width": 66, "gain_db": 99, "nodes": {"NoSuchFeature": 1, "LineSource": "Sideways"}}
    pairs, events = take(rig(producer, Sync(fps=50), wanted), 1)
    assert (pairs[0].mono.width, pairs[0].mono.gain_db) == (64, 30)
    for words in ("chose Width = 64", "chose Gain = 30", "no NoSuchFeature", "it offers Off, ExposureActive"):
        assert words in said(events)


def test_a_camera_without_optional_features_runs(producer, tmp_path):
    nodes.describe(tmp_path, "bare")
    pairs, events = take(rig(producer, Sync(fps=30), {"exposure_us": 5000, "gain_db": 3}), 3)
    assert pairs[0].mono.exposure_us is None
    assert "no ExposureTime" in said(events)


@pytest.mark.parametrize("away_s", [0.5, 3.5], ids=["briefly", "long enough for a rescan"])
def test_an_unplugged_camera_is_named_and_comes_back_with_its_settings(producer, tmp_path, away_s):
    source, switch = rig(producer, Sync(fps=50)), tmp_path / "unplug-002"

    def unplug(pairs, events):
        if len(pairs) == 5 and done not in events:
            events.append(done)
            source.expose("color", 4000)
            switch.touch()
            threading.Timer(away_s, switch.unlink).start()

    done = Event("notice")
    pairs, events = take(source, 30, unplug)
    assert "colour camera (Test Colour 002) failed: it was unplugged" in said(events)
    assert source.feeds["color"].reconnects == 1
    assert pairs[-1].color.exposure_us == 4000


def test_a_missing_trigger_signal_is_explained(producer):
    stop = threading.Event()
    warning = next(
        item for item in rig(producer, Sync(trigger="hardware", fps=30)).read(stop) if item.kind == "warning"
    )
    assert "silent; check its trigger wire" in warning.message


def test_refusals_name_the_remedy(producer, tmp_path):
    with pytest.raises(SourceError, match="one of: 001, 002"):
        camera(producer, "1").open("free", 30)
    with pytest.raises(SourceError, match="Mono4p is not supported"):
        camera(producer, "001", pixel_format="Mono4p").open("free", 30)
    with pytest.raises(CameraError, match="GENICAM_GENTL64_PATH"):
        camera(None, "001").open("free", 30)
    (tmp_path / "broken.cti").write_text("not a library")
    with pytest.raises(SourceError, match="does not load"):
        camera(tmp_path / "broken.cti", "001").open("free", 30)


def test_ctrl_c_survives_opening_a_camera(producer):
    before, device = signal.getsignal(signal.SIGINT), camera(producer, "001")
    device.open("free", 30)
    device.close()
    assert signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize(("first", "then"), [(400, 25), (25, 400)])
def test_automatic_exposure_settles_after_a_16_fold_change(producer, tmp_path, first, then):
    for role in ("mono", "color"):
        np.linspace(0, 20_000, WIDTH * HEIGHT).astype("<u2").tofile(tmp_path / f"{role}.raw")
    source = rig(
        producer,
        Sync(trigger="software", fps=30),
        *({"nodes": {"TestLightPercent": first // share}} for share in (1, 3)),
    )
    control = AutoExposure(source, ExposureLimits(max_exposure_us=20_000))

    def step(pairs, events):
        if pairs and pairs[-1].index == len(seen):
            seen.append(pairs[-1])
            control.offer(pairs[-1])
            if len(seen) == 25:
                for feed, share in zip(source.feeds.values(), (1, 3), strict=True):
                    feed.camera._link.features.write(("TestLightPercent",), then // share)

    seen = []
    take(source, 70, step)
    control.close()
    settled = seen[55:]
    assert len({(frame.exposure_us, frame.gain_db) for pair in settled for frame in (pair.mono, pair.color)}) == 2
    assert settled[-1].mono.exposure_us == settled[-1].color.exposure_us <= 20_000
    assert [mean_light(settled[-1].mono), mean_light(settled[-1].color)] == pytest.approx([0.18, 0.18], rel=0.2)


def test_viky_streams_from_two_devices():
    viky = Path(genicam.__file__).with_name("viky.cti")
    if not viky.exists():
        pytest.skip("this genicam wheel has no viky.cti")
    mono = camera(viky, "0", pixel_format="Mono8", width=200, height=120, exposure_us=1000)
    color = camera(viky, "1", pixel_format="RGBa8", width=200, height=120)
    began = time.perf_counter_ns()
    pairs, _ = take(Rig(mono, color, Sync(fps=30)), 5)
    assert (decode(pairs[-1].mono).shape, decode(pairs[-1].color).shape) == ((120, 200), (120, 200, 3))
    assert np.median(decode(pairs[-1].color)) == 255  # a square on white
    assert pairs[0].time_ns > began
