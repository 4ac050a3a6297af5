"""Is a calibration good, and what is to be done if not?"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from calibration.boards import Board
from calibration.coverage import Coverage
from calibration.model import Verdict
from calibration.stereo import Solution

MEANINGS = {
    "good": "Use it as it is.",
    "usable": "It will work, and could be better.",
    "redo": "Do not rely on it.",
}
_REFERENCE_WIDTH = 1280  # limits in pixels grow with a wider frame


class Judgement(NamedTuple):
    verdict: Verdict
    advice: list[str]  # the gravest first


def weigh(checks: Iterable[tuple[bool, bool, str]]) -> Judgement:
    """Each check is (calls for a redo, falls short of good, what to do)."""
    failed = sorted((check for check in checks if check[0] or check[1]), key=lambda check: not check[0])
    return Judgement("good" if not failed else "redo" if failed[0][0] else "usable", [check[2] for check in failed])


def judge_board(board: Board, solution: Solution, coverage: Coverage) -> Judgement:
    pairs, tilt, rejected = len(solution.poses), coverage.tilt_range_deg, len(solution.rejected)
    pixel = max(solution.geometry.mono.size[0] / _REFERENCE_WIDTH, 1)
    error, held_out, places = solution.rms_px, solution.held_out_px or 0, sum(coverage.places.values())
    sightings = [seen for view in solution.views for seen in view.sightings if seen]
    reached = board.points_mm(np.concatenate([seen.ids for seen in sightings])).max(axis=0)[:2] / board.square_mm
    right, down, forward = np.abs(solution.geometry.color_position_mm)
    askew = np.degrees(np.arctan2(np.hypot(min(right, down), forward), max(right, down)))
    flat = "Glue the board to something flat, hold it still, and check the focus."
    return weigh(
        [
            (
                sum(seen.continues for seen in sightings) > 0.3 * len(sightings),
                False,
                "The board is larger than its stated size. Count again, and correct --board.",
            ),
            (
                False,
                (reached < np.subtract(board.corners, 1.5)).any(),
                "The board's last row or column was never seen. Check --board.",
            ),
            (pairs < 5, pairs < 10, f"Only {pairs} pairs were usable. Take 15 or more."),
            (tilt < 10, tilt < 25, f"The tilts differ by only {tilt:.0f} degrees. Tilt the board 30 degrees each way."),
            (places < 4, places < 8, f"The board covered {places} of the frame's 9 parts. {coverage.missing}"),
            (error > 1.5 * pixel, error > 0.6 * pixel, f"Corners miss the model by {error:.2f} px. {flat}"),
            (
                held_out > 1.5 * pixel,
                held_out > 0.5 * pixel,
                f"Views left out of the fit are {held_out:.2f} px off their lines. Take more, near the frame's edges.",
            ),
            (
                rejected > pairs,
                rejected > pairs / 3,
                f"{rejected} views were rejected. Hold the board still, and check that the files pair up.",
            ),
            (
                False,
                askew > 10 and solution.geometry.baseline_mm > 1,
                f"The baseline is {askew:.0f} degrees off the sensor's rows or columns. Mount the cameras in line.",
            ),
        ]
    )
