"""A Luxonis OAK's calibration, as DepthAI's `eepromToJsonFile` writes it."""

import numpy as np

from calibration.errors import CalibrationError
from calibration.exchange.build import lens, rig_of_poses
from calibration.exchange.entries import Entries
from calibration.model import Geometry, Lens, Size

_COLOR, _RIGHT = 0, 2  # sockets. The left camera's is 1
_MODELS = {0: "pinhole", 1: "fisheye"}
_SENSORS = (  # each one's modes, which are all cut from its middle
    ((4208, 3120), (4056, 3040), (3840, 2160)),
    ((1920, 1200), (1920, 1080)),
    ((1280, 800), (1280, 720)),
)


def from_oak(
    entries: Entries, cameras: tuple[int, int] | None, sizes: tuple[Size | None, Size | None], warnings: list[str]
) -> Geometry:
    try:
        sockets = {int(number): Entries(values) for number, values in entries.get("cameraData")}
    except (TypeError, ValueError, AttributeError):
        raise CalibrationError("cameraData is not a list of sockets and their cameras. Check the file.") from None
    chosen = cameras or (_RIGHT, _COLOR)
    if chosen[0] == chosen[1] or not all(number in sockets for number in chosen):
        listed = ", ".join(map(str, sorted(sockets))) or "none"
        raise CalibrationError(f"This OAK's cameras are {listed}. Choose mono and colour, as in --cameras 1,0.")
    if not cameras:
        warnings.append("The right camera (CAM_C) is taken for the mono one. For the left, add --cameras 1,0.")
    (first, first_end), (second, second_end) = (_chain(sockets, number) for number in chosen)
    if first_end != second_end:
        raise CalibrationError("The file does not relate these two cameras to each other. Calibrate the OAK again.")
    lenses = [_lens(sockets[number], size) for number, size in zip(chosen, sizes, strict=True)]
    return rig_of_poses(lenses, [np.linalg.inv(first), np.linalg.inv(second)])


def _chain(sockets: dict[int, Entries], number: int) -> tuple[np.ndarray, int]:
    """Each camera is placed against one other, in centimetres. Gives the pose to the last of these, and its socket."""
    pose = np.eye(4)
    for _ in sockets:
        link = sockets[number].section("extrinsics") or Entries()
        if (onward := int(link.numbers("toCameraSocket", count=1)[0])) not in sockets:
            return pose, number
        shift, step = link.section("translation") or Entries(), np.eye(4)
        step[:3, :3] = link.numbers("rotationMatrix", count=9).reshape(3, 3)
        step[:3, 3] = [shift.numbers(axis, count=1)[0] / 100 for axis in "xyz"]
        pose, number = step @ pose, onward
    raise CalibrationError("The cameras' extrinsics lead in a circle. Check the file.")


def _lens(camera: Entries, size: Size | None) -> Lens:
    kind = int(camera.numbers("cameraType", count=1)[0]) if camera.get("cameraType") else 0
    if kind not in _MODELS:
        raise CalibrationError(f"DepthAI's cameraType {kind} is not supported. Calibrate as perspective or fisheye.")
    stated = np.array([camera.numbers(side, count=1)[0] for side in ("width", "height")])
    matrix, distortion = camera.numbers("intrinsicMatrix", count=9), camera.numbers("distortionCoeff")
    if size and stated.min() > 0:
        scale = _scale(stated, np.array(size))
        matrix[[0, 4]] *= scale
        matrix[[2, 5]] = (matrix[[2, 5]] - (stated - 1) / 2) * scale + (np.array(size) - 1) / 2
    count = 4 if kind else len(distortion) if distortion[8:].any() else 8
    return lens(size or stated, matrix, distortion[:count], _MODELS[kind])


def _scale(stated: np.ndarray, size: np.ndarray) -> float:
    """Two modes of a sensor differ only by their binning. For any other size, an OAK scales to cover it and cuts."""
    for modes in _SENSORS:
        if (before := _binning(modes, stated)) and (now := _binning(modes, size)):
            return before / now
    return max(size / stated)


def _binning(modes: tuple[Size, ...], size: np.ndarray) -> float | None:
    fitting = (
        width / size[0]
        for width, height in modes
        if not width % size[0] and abs(height * size[0] / width - size[1]) < 2
    )
    return next(fitting, None)
