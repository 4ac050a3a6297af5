"""The jobs of a rig, of a program's own cameras, and of footage."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from threading import Event as Flag
from typing import Any, get_args

import numpy as np
import yaml

from calibration.model import Calibration
from capture.autoexposure import AutoExposure, ExposureLimits
from capture.files.footage import open_footage
from capture.files.layout import Layout
from capture.frames import Source
from capture.recording.format import Compression
from capture.text import read_text
from duolux.calibrating.restorer import CalibratedRestorer
from duolux.calibrating.store import load_calibration, read_calibration
from duolux.errors import UsageError
from duolux.field.masks import load_mask
from duolux.field.notify import Notifier
from duolux.field.schedule import Scheduled
from duolux.field.watcher import Watcher
from duolux.recordings.recorder import Recorder
from duolux.rigs.assembly import build_rig
from duolux.rigs.rigfile import LookConfig, RecordConfig, RestoreConfig, RigConfig, beside
from duolux.running.job import Job


def rig_job(
    config: RigConfig,
    path: Path | None,
    *,
    preset: str | None = None,
    calibration: Path | None = None,
    restore: bool = True,
    record: Path | None = None,
    compress: str | None = None,
    overwrite: bool = False,
    pre_roll: bool = True,
    **options: Any,
) -> Job:
    """`path` is the rig file's, where there is one. The keywords win over the file; `options` go to the restorer.

    `pre_roll` is worth its memory only if a recording can be started later.
    """
    home = path or Path("rig.yaml")
    calibration = calibration or (beside(home, config.calibration) if config.calibration else None)
    known, restorer = load_calibration(calibration), None
    if restore and config.restore.enabled:
        restorer = CalibratedRestorer(preset or config.restore.preset, known, **config.options | options)
    rig = build_rig(config, home)
    text = read_text(path) if path else yaml.safe_dump(config.model_dump(mode="json", exclude_unset=True))
    notes = {"rig": text, "calibration": read_calibration(calibration) if calibration else ""}
    stop, keeper, folder = Flag(), _keeper(config, path), beside(home, config.record.folder)
    ignore = load_mask(beside(home, config.record.ignore)) if config.record.ignore else None
    notifier = Notifier(config.notify, home, config.name) if config.notify else None
    keeping = _compressing(config.record, compress)
    recorder = Recorder(keeping, folder, notes, known, pre_roll=pre_roll, name=config.name, keeper=keeper)
    if record:
        recorder.start(record, overwrite=overwrite, vital=True)
    watcher = None
    if config.record.when == "change":
        watcher = Watcher(recorder, config.record, ignore, config.name, stop, notifier.event if notifier else None)
    limits = ExposureLimits(**config.auto_exposure.model_dump(exclude={"enabled"}))
    return Job(
        Scheduled(rig, config.schedule, watcher.inspect if watcher else None) if config.schedule else rig,
        restorer,
        rig=rig,
        rig_path=path,
        auto_exposure=AutoExposure(rig, limits, enabled=config.auto_exposure.enabled),
        recorder=recorder,
        watcher=watcher,
        messenger=notifier,
        name=config.name,
        stop=stop,
    )


def _keeper(config: RigConfig, path: Path | None) -> str:
    """A rig is known by its name, or else by where its file lies."""
    return hashlib.sha256(os.fsencode(config.name or path.resolve())).hexdigest()[:32] if path else ""


def _compressing(config: RecordConfig, compress: str | None) -> RecordConfig:
    if compress is not None and str(compress).lower() not in get_args(Compression):
        raise UsageError(f"compress is {compress!r}. Choose {', '.join(get_args(Compression))}.")
    return config.model_copy(update={"compress": compress.lower()} if compress else {})


def frames_job(
    source: Source,
    preset: str,
    calibration: Path | None,
    record: Path | None,
    *,
    compress: str | None,
    overwrite: bool,
    **options: Any,
) -> Job:
    """For a program's own cameras. A recording keeps those `options` that a rig file could, for its replay."""
    known, kept = load_calibration(calibration), dict[str, Any]()
    restorer = CalibratedRestorer(preset, known, **options)
    for name in sorted(options.keys() & RestoreConfig.model_fields.keys()):
        with suppress(ValueError):
            given = RestoreConfig.model_validate({name: np.asarray(options[name]).tolist()})
            kept |= given.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    look = {name: float(options[name]) for name in options.keys() & LookConfig.model_fields.keys()}
    notes = {
        "rig": yaml.safe_dump({"restore": kept} | ({"look": look} if look else {})),
        "calibration": read_calibration(calibration) if calibration else "",
    }
    recorder = Recorder(_compressing(RecordConfig(), compress), Path(), notes, known, pre_roll=False)
    if record:
        recorder.start(record, overwrite=overwrite, vital=True)
    return Job(source, restorer, recorder=recorder)


def files_job(
    mono: Path,
    color: Path | None,
    layout: Layout,
    fps: float,
    preset: str,
    calibration: Calibration | None,
    options: Mapping[str, Any],
) -> Job:
    """`options` go to the restorer."""
    source = open_footage(mono, color, layout, fps=fps)
    lone: dict[str, Any] = {"temporal": False} if source.length == 1 else {}
    return Job(source, CalibratedRestorer(preset, calibration, **{**layout.options, **options, **lone}))
