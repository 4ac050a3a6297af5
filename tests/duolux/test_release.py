"""Every name of a release is still there, and the files that it wrote still open."""

import inspect
import json
from dataclasses import fields

import numpy as np
import pytest
import typer

import duolux
from calibration import limits as calibration_limits
from capture import limits as capture_limits
from capture.frames import FramePair
from capture.pixels import unpack
from capture.recording.reader import open_recording
from duolux.calibrating.store import load_calibration
from duolux.cli import app
from duolux.console.controls import Change
from duolux.console.routes import build_app
from duolux.console.views import Framing
from duolux.rigs.rigfile import RigConfig
from duolux.running.job import Job
from duolux.running.report import run_report
from duolux.running.status import Status
from pipeline import limits as pipeline_limits
from pipeline.options import Options
from tests.gentl import nodes
from tests.processes import ROOT
from tests.scenes import mosaic, shifted

WRITTEN = sorted((ROOT / "tests" / "data").glob("written-by-*"))
each_release = pytest.mark.parametrize("written", WRITTEN, ids=lambda path: path.name)
ITS_PRODUCER = "/tmp/sdk/test.cti"


def commands(command, name):
    yield (
        name,
        [flag for own in command.params for flag in (own.opts if own.param_type_name == "option" else ["ARGUMENT"])],
    )
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def interface():
    """At each release, this is saved as tests/data/interface-COMMIT.json."""
    restorer, sections = duolux.Restorer(), RigConfig.model_fields.items()
    with duolux.open(WRITTEN[0] / "recording.mcap", preset="live") as stream:
        frame = next(stream)
    return dict(commands(typer.main.get_command(app), "duolux")) | {
        "names": [name for name in duolux.__all__ if getattr(duolux, name)],
        "Restorer": dir(restorer),
        "Stream": dir(stream),
        "Frame": dir(frame),
        "open()": inspect.signature(duolux.open).parameters,
        "restore()": inspect.signature(duolux.restore).parameters,
        "Restorer()": inspect.signature(duolux.Restorer).parameters,
        "Restorer.restore()": inspect.signature(restorer.restore).parameters,
        "options": [field.name for field in fields(Options)],
        "estimates": [field.name for field in fields(restorer.estimates)],
        "report": run_report(Status(), ended="finished"),
        "rig": [
            f"{name}.{key}".rstrip(".")
            for name, own in sections
            for key in getattr(own.annotation, "model_fields", [""])
        ],
        "routes": [route.path for route in build_app(Job(None, None), Status, float).routes],
        "control": Change.model_fields,
        "frame.jpg": Framing.model_fields,
    }


@pytest.mark.parametrize("path", sorted((ROOT / "tests" / "data").glob("interface-*.json")), ids=lambda path: path.stem)
def test_every_flag_route_key_and_name_is_kept(path):
    present = interface()
    for kind, names in json.loads(path.read_text()).items():
        assert [name for name in names.split() if names.split().count(name) > list(present[kind]).count(name)] == [], (
            kind
        )


def test_the_packages_that_cannot_share_their_limits_agree():
    assert capture_limits.MOST_PIXELS == pipeline_limits.MOST_PIXELS
    assert calibration_limits.MOST_SIDE == pipeline_limits.MOST_SIDE


def keys(value, prefix=""):
    """Of a JSON value at every depth, as in `lost.mono`."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in {prefix + name, *keys(item, f"{prefix}{name}.")}}


def assert_keeps_keys(text, path):
    assert keys(json.loads(path.read_text())) - keys(json.loads(text)) == set()


@each_release
def test_a_releases_recording_opens_bit_exact_and_replays_with_its_calibration(written, duolux, tmp_path):
    """Its cameras were the test producer's, which filmed this scene."""
    left, right = shifted(size=(48, 64))
    pairs = [item for item in open_recording(written / "recording.mcap").items() if isinstance(item, FramePair)]
    assert len(pairs) == json.loads((written / "info.json").read_text())["pairs"]
    for frame, truth in ((pairs[1].mono, left[..., 1]), (pairs[1].color, mosaic(right))):
        np.testing.assert_array_equal(unpack(frame), truth.astype(int) * 16)
    assert_keeps_keys(duolux("info", written / "recording.mcap", "--json")[1], written / "info.json")
    report = tmp_path / "replay.json"
    for more in ((), ("--calibration", written / "calibration.yaml")):
        flags = "-o", tmp_path / "frames", "--no-preview", "--report", report, "--overwrite"
        assert duolux("replay", written / "recording.mcap", *flags, *more)[0] == 0
        assert json.loads(report.read_text())["restored"] == len(pairs)
    assert_keeps_keys(report.read_text(), written / "replay.json")


@each_release
def test_a_releases_calibration_reads_as_it_was_given(written):
    calibration = load_calibration(written / "calibration.yaml")
    assert calibration.geometry.translation_mm == pytest.approx((-60, 0, 0))
    assert (calibration.dark.mono.black_level, calibration.color_matrix[0]) == (
        pytest.approx(64, abs=0.5),
        (1.2, -0.2, 0),
    )


@each_release
def test_a_releases_rig_file_runs_and_reports_every_key(written, duolux, producer, tmp_path):
    nodes.describe(tmp_path, WIDTH=64, HEIGHT=48)
    (rig := tmp_path / "rig.yaml").write_text((written / "rig.yaml").read_text().replace(ITS_PRODUCER, str(producer)))
    flags = "--record", tmp_path / "a.mcap", "--no-preview", "--report", tmp_path / "run.json"
    code, text = duolux("run", rig, "--frames", 3, *flags)
    assert code == 0, text
    assert_keeps_keys((tmp_path / "run.json").read_text(), written / "run.json")
