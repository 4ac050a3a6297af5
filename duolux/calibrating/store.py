"""Reads calibration files, and changes one part of them at a time."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from calibration.errors import CalibrationError
from calibration.exchange.ros import camera_infos, ros_distortion
from calibration.exchange.told import told_geometry, told_lens
from calibration.lens import resized
from calibration.limits import MOST_FILE_BYTES
from calibration.model import VERSION, Calibration, Geometry, Lens
from capture.errors import SourceError
from capture.frames import LABELS, ROLES, Frame, FramePair, Role
from capture.recording.messages import CameraInfo
from capture.text import read_text
from duolux.errors import UsageError
from duolux.storage.guard import claim, whole_file
from duolux.storage.yamltext import parse, set_section

_NEW_FILE = f"# A duolux calibration. Each `duolux calibrate` step writes one part.\nversion: {VERSION}\n"


class BadCalibration(CalibrationError, UsageError, SourceError):
    """Programs may catch it as any of the three."""


def read_calibration(path: Path) -> str:
    try:
        return read_text(path, most_bytes=MOST_FILE_BYTES)
    except SourceError as error:
        raise BadCalibration(*error.args) from None


def parse_calibration(text: str, name: Path | str) -> Calibration:
    try:
        return parse(text, name, Calibration)
    except UsageError as error:
        raise BadCalibration(*error.args) from None


def load_calibration(path: Path | None) -> Calibration | None:
    return parse_calibration(read_calibration(path), path) if path else None


def calibration_text(path: Path) -> str:
    """The text of a file that is valid."""
    parse_calibration(text := read_calibration(path), path)
    return text


def claim_parts(path: Path, *parts: str, overwrite: bool) -> Calibration:
    """What the file holds already. Refuses to replace one of `parts` without leave."""
    claim(path, overwrite=True)
    present = (load_calibration(path) if path.exists() and path.stat().st_size else None) or Calibration()
    if (taken := [part for part in parts if getattr(present, part)]) and not overwrite:
        raise UsageError(f"{path} has a {taken[0]} part already. Add --overwrite to replace it; other parts are kept.")
    return present


def save_parts(path: Path, parts: Mapping[str, Any]) -> None:
    """None removes a part. The rest of the file, comments included, stays as it is."""
    text = with_parts(read_calibration(path) if path.exists() else "", parts)
    parse_calibration(text, path)
    with whole_file(path.resolve()) as partial:
        partial.write_text(text, encoding="utf-8")


def with_parts(text: str, parts: Mapping[str, Any]) -> str:
    text = text or _NEW_FILE
    values = Calibration.of(**parts).model_dump(mode="json", exclude_none=True)
    for name in parts:
        written = yaml.safe_dump({name: values.get(name)}, sort_keys=False, default_flow_style=None, width=110)
        text = set_section(text, name, written if name in values else "")
    return text


def geometry_for(geometry: Geometry, pair: FramePair) -> Geometry:
    """Scaled to the pair's resolutions."""
    frames = {role: getattr(pair, role) for role in ROLES}
    return geometry.model_copy(
        update={role: resized(getattr(geometry, role), frame.size, LABELS[role]) for role, frame in frames.items()}
    )


def completed(calibration: Calibration | None, pair: FramePair) -> tuple[Calibration, list[str]]:
    """With the cameras' own geometry, where it has no alignment; and warnings."""
    calibration, mono, color = calibration or Calibration(), pair.mono.optics, pair.color.optics
    if calibration.geometry or calibration.scene or not (mono and color):
        return calibration, []
    try:
        geometry = told_geometry(mono._asdict(), color._asdict())
        return calibration.model_copy(update={"geometry": geometry and geometry_for(geometry, pair)}), []
    except CalibrationError as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        return calibration, [f"{cause}. So the cameras' own calibration is not used, and the pictures are aligned."]


def completed_text(text: str, pair: FramePair) -> str:
    """The same for a recorded calibration, which may be empty."""
    known = parse_calibration(text, "The recorded calibration") if text else Calibration()
    geometry = completed(known, pair)[0].geometry
    return text if geometry is known.geometry else with_parts(text, {"geometry": geometry})


def own_lens(frame: Frame) -> Lens | None:
    with suppress(CalibrationError):
        return resized(told_lens(frame.optics._asdict()), frame.size, "mono") if frame.optics else None
    return None


def lens_info(lens: Lens, corner: Sequence[int]) -> CameraInfo:
    """Of one camera alone, whose picture begins at that pixel of the lens's."""
    matrix, (model, distortion) = lens.matrix, ros_distortion(lens)
    matrix[:2, 2] -= corner
    tables = matrix, np.eye(3), matrix @ np.eye(3, 4)
    return CameraInfo(model, tuple(distortion), *(tuple(table.flat) for table in tables))


def ros_lenses(calibration: Calibration | None, pair: FramePair) -> dict[Role, CameraInfo]:
    """Empty where the calibration does not fit: that is no reason to lose a recording."""
    geometry = completed(calibration, pair)[0].geometry
    try:
        infos = camera_infos(geometry_for(geometry, pair)) if geometry else []
    except CalibrationError:
        infos = []
    tables = ("distortion_coefficients", "camera_matrix", "rectification_matrix", "projection_matrix")
    return {
        role: CameraInfo(info["distortion_model"], *(tuple(info[name]["data"]) for name in tables))
        for role, info in zip(ROLES, infos, strict=False)
    }
