"""Runs a rig: its cameras, exposure control, recorder, restoration and console."""

from collections.abc import Sequence
from pathlib import Path

import yaml

from capture.autoexposure import AutoExposure, ExposureLimits
from capture.text import read_text
from duolux.calibrations import load_calibration
from duolux.config import RigConfig, beside
from duolux.developer import Developer
from duolux.launch import launch
from duolux.protocols import Sink
from duolux.recorder import Recorder
from duolux.rigs import build_rig
from duolux.settings import Settings


def run_rig(
    config: RigConfig,
    path: Path | None,
    settings: Settings,
    *,
    preset: str | None = None,
    calibration_path: Path | None = None,
    record: Path | None = None,
    restore: bool = True,
    undistort: bool = False,
    sinks: Sequence[Sink] = (),
) -> None:
    """`path` is the rig file's, where there is one. The keywords win over the file."""
    home = path or Path("rig.yaml")
    calibration_path = calibration_path or (beside(home, config.calibration) if config.calibration else None)
    calibration = load_calibration(calibration_path)
    developer = None
    if restore and config.restore.enabled:
        developer = Developer(
            preset or config.restore.preset, calibration, undistort=undistort, **config.restore.options
        )
    rig = build_rig(config, home)
    settings.check()
    notes = {
        "rig": read_text(path) if path else yaml.safe_dump(config.model_dump(mode="json", exclude_unset=True)),
        "calibration": read_text(calibration_path) if calibration_path else "",
    }
    # Only the console can start a recording later, so without it there is no need to keep a pre-roll.
    recorder = Recorder(
        config.record, beside(home, config.record.folder), notes, calibration, pre_roll=settings.preview
    )
    if record:
        recorder.start(record, overwrite=settings.overwrite, vital=True)
    limits = ExposureLimits(**config.auto_exposure.model_dump(exclude={"enabled"}))
    exposure = AutoExposure(rig, limits, enabled=config.auto_exposure.enabled)
    controls = {"rig": rig, "rig_path": path, "auto_exposure": exposure, "recorder": recorder}
    launch(rig, developer, settings, taps=[recorder, exposure], sinks=sinks, controls=controls)
