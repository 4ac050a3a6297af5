"""A rig's geometry from views of a board, with the outliers named and an error measured on views left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from calibration.boards import Board, Sighting
from calibration.errors import CalibrationError
from calibration.intrinsics import Pose, board_pose, choose_kind, fit_lens, residuals, rms
from calibration.lens import homogeneous, to_rays
from calibration.model import Geometry, Lens, Size

CAMERAS = ("mono", "colour")
LEAST_VIEWS = 3
_OUTLIER = 3.0  # times the median error,
_FORGIVEN_PX = 0.6  # and over this
_FOLDS = 4


class View(NamedTuple):
    name: str
    mono: Sighting | None
    color: Sighting | None

    @property
    def sightings(self) -> tuple[Sighting | None, Sighting | None]:
        return self.mono, self.color


class Pair(NamedTuple):
    """A view that both cameras saw, cut down to the corners that they share."""

    name: str
    mono: Sighting
    color: Sighting


@dataclass(frozen=True)
class Solution:
    geometry: Geometry
    views: list[View]  # with the rejected sightings taken out
    rejected: dict[str, str]  # why, by the view's name
    poses: dict[str, Pose]  # of the board before the mono camera, for each pair in use
    residuals: dict[str, tuple[np.ndarray, np.ndarray]]
    held_out_px: float | None

    @property
    def rms_px(self) -> float:
        return rms(np.concatenate([side for both in self.residuals.values() for side in both]))


def solve(board: Board, views: Sequence[View], sizes: tuple[Size, Size], kind: str | None = None) -> Solution:
    rejected: dict[str, str] = {}
    kinds, lenses, kept = [], [], []
    for side, camera in enumerate(CAMERAS):
        sightings = {view.name: seen for view in views if (seen := view.sightings[side])}
        if len(sightings) < LEAST_VIEWS:
            raise CalibrationError(
                f"The {camera} camera found the {board.size[0]}x{board.size[1]} board in {len(sightings)} of "
                f"{len(views)} views, and {LEAST_VIEWS} are the least. Check --board, which counts "
                f"{'squares' if board.dictionary else 'inner corners'}, and keep the board sharp and in the frame."
            )
        kinds.append(kind or choose_kind(board, list(sightings.values()), sizes[side]))
        while True:
            lens = fit_lens(board, list(sightings.values()), sizes[side], kinds[-1])
            errors = {name: rms(residuals(board, lens, seen)) for name, seen in sightings.items()}
            if (worst := _outlier(errors)) is None:
                break
            rejected[worst] = f"its corners are {errors[worst]:.1f} px off in the {camera} camera: blurred or bent"
            del sightings[worst]
        lenses.append(lens)
        kept.append(sightings)
    views = [View(view.name, kept[0].get(view.name), kept[1].get(view.name)) for view in views]
    pairs = _agreeing_pairs(board, views, lenses, rejected)
    while True:
        geometry, poses = _fit_rig(board, pairs, lenses)
        rig = Pose(np.array(geometry.rotation_color_from_mono), np.array(geometry.translation_mm))
        misses = {pair.name: _pair_residuals(board, lenses, pair, poses[pair.name], rig) for pair in pairs}
        if (worst := _outlier({name: rms(np.concatenate(both)) for name, both in misses.items()})) is None:
            break
        rejected[worst] = "the board moved between the two exposures"
        pairs = [pair for pair in pairs if pair.name != worst]
    return Solution(geometry, views, rejected, poses, misses, _held_out_error(board, views, pairs, sizes, kinds))


def epipolar_errors(geometry: Geometry, mono: np.ndarray, color: np.ndarray) -> np.ndarray:
    """How far each mono pixel lies from the epipolar line of its colour pixel, in undistorted mono pixels."""
    turned = homogeneous(to_rays(geometry.color, color)) @ np.array(geometry.rotation_color_from_mono)
    lines = np.cross(turned, geometry.color_position_mm)
    distances = (lines * homogeneous(to_rays(geometry.mono, mono))).sum(axis=1) / np.hypot(*lines.T[:2])
    return np.abs(distances) * geometry.mono.focal_px[0]


def _outlier(errors: dict[str, float]) -> str | None:
    worst = max(errors, key=errors.__getitem__)
    limit = max(_OUTLIER * float(np.median(list(errors.values()))), _FORGIVEN_PX)
    return worst if errors[worst] > limit and len(errors) > LEAST_VIEWS else None


def _pair_residuals(
    board: Board, lenses: Sequence[Lens], pair: Pair, pose: Pose, rig: Pose
) -> tuple[np.ndarray, np.ndarray]:
    from_color = Pose(rig.rotation @ pose.rotation, rig.apply(pose.translation_mm))
    return residuals(board, lenses[0], pair.mono, pose), residuals(board, lenses[1], pair.color, from_color)


def _rig_from(mono: Pose, color: Pose) -> Pose:
    rotation = color.rotation @ mono.rotation.T
    return Pose(rotation, color.translation_mm - rotation @ mono.translation_mm)


def _agreeing_pairs(board: Board, views: list[View], lenses: list[Lens], rejected: dict[str, str]) -> list[Pair]:
    """Each numbering of each view proposes a rig. The one that most views fit settles every chessboard's turn."""
    options, rigs, clouds = [], [], []
    for name, mono, color in views:
        for order in board.symmetries() if mono and color else []:
            assert mono and color
            ids, in_mono, in_color = np.intersect1d(mono.ids, order[color.ids], return_indices=True)
            if not board.spans_a_plane(ids):
                continue
            first = board_pose(board, lenses[0], mono)
            second = board_pose(board, lenses[1], color._replace(ids=order[color.ids]))
            options.append(Pair(name, Sighting(ids, mono.pixels[in_mono]), Sighting(ids, color.pixels[in_color])))
            rigs.append(_rig_from(first, second))
            clouds.append((first.apply(board.points_mm(ids)), second.apply(board.points_mm(ids))))
    if not options:
        raise CalibrationError("No view shows the board to both cameras. Hold it where both see it.")
    # As a share of the board's distance
    misfits = np.array([[rms(rig.apply(near) - far) / rms(far) for near, far in clouds] for rig in rigs])
    upright = np.array([np.trace(rig.rotation) for rig in rigs])
    misfit = misfits[np.argmin(np.minimum(misfits, 0.05).sum(axis=1) - 1e-3 * upright)]
    best = {options[index].name: index for index in np.argsort(-misfit)}
    limit = max(0.03, _OUTLIER * float(np.quantile(misfit[list(best.values())], 0.4)))
    for name in (name for name, index in best.items() if misfit[index] > limit):
        rejected[name] = "the two pictures show the board in different places: they are not a pair"
    return [options[index] for index in sorted(best.values()) if misfit[index] <= limit]


def _fit_rig(board: Board, pairs: Sequence[Pair], lenses: Sequence[Lens]) -> tuple[Geometry, dict[str, Pose]]:
    """On undistorted pixels, so that one solver serves every lens model."""
    ideal = [
        [(to_rays(lens, seen.pixels) * lens.focal_px + lens.center_px).astype(np.float32) for seen in sightings]
        for lens, sightings in zip(lenses, ([pair.mono for pair in pairs], [pair.color for pair in pairs]), strict=True)
    ]
    cameras = [part for lens in lenses for part in (lens.matrix, np.zeros((1, 5)))]
    points = [board.points_mm(pair.mono.ids) for pair in pairs]
    guess = _rig_from(board_pose(board, lenses[0], pairs[0].mono), board_pose(board, lenses[1], pairs[0].color))
    flags = cv2.CALIB_FIX_INTRINSIC | cv2.CALIB_USE_EXTRINSIC_GUESS  # its own guess fails for a camera upside down
    result = cv2.stereoCalibrateExtended(
        points, *ideal, *cameras, lenses[0].size, guess.rotation, guess.translation_mm.reshape(3, 1), flags=flags
    )
    poses = {
        pair.name: Pose(cv2.Rodrigues(turn)[0], np.ravel(shift))
        for pair, turn, shift in zip(pairs, result[9], result[10], strict=True)
    }
    geometry = Geometry.of(
        mono=lenses[0], color=lenses[1], rotation_color_from_mono=result[5], translation_mm=result[6].ravel()
    )
    return geometry, poses


def _held_out_error(
    board: Board, views: list[View], pairs: list[Pair], sizes: tuple[Size, Size], kinds: list[str]
) -> float | None:
    """The mean epipolar error of each pair under a whole calibration that was made without it."""
    if len(pairs) <= LEAST_VIEWS:
        return None
    errors = []
    for fold in range(_FOLDS):
        held = {pair.name: pair for pair in pairs[fold::_FOLDS]}
        rest = [view.sightings for view in views if view.name not in held]
        try:
            lenses = [
                fit_lens(board, [seen for both in rest if (seen := both[side])], sizes[side], kinds[side])
                for side in (0, 1)
            ]
        except CalibrationError:
            return None
        geometry, _ = _fit_rig(board, [pair for pair in pairs if pair.name not in held], lenses)
        errors += [epipolar_errors(geometry, pair.mono.pixels, pair.color.pixels) for pair in held.values()]
    return float(np.concatenate(errors).mean())
