"""How far one colour frame lies off its rows. Free-running cameras on a moving rig are offset anew in every pair."""

import numpy as np

from pipeline.kernels.access import load, load_one, real, store
from pipeline.kernels.compiler import Indices, Plane, ShortStack, Stack, kernel
from pipeline.kernels.lanes import RUN, greater, lesser
from pipeline.kernels.planes import TILE
from pipeline.kernels.samples import SAMPLES

REACH = 14  # working pixels across the rows; along them it is RUN
CLEARLY = 0.15  # the share of the depth of the best fit by which it must beat no offset
_CAP = 60  # in steps of the features


def measure_offset(mono: np.ndarray, color: np.ndarray, seen: np.ndarray, shift: np.ndarray, cell: int) -> float:
    """In working pixels, from both frames' features and each cell's shift in the frame before. 0 if there is none."""
    costs = np.zeros((2, 2 * REACH + 1, 2 * RUN), np.float32)
    step = max(1, int((shift.size * 2 / SAMPLES) ** 0.5))
    _offset_costs(mono, color, seen, shift, cell, step, costs)
    # Each half of the places must find it alone, or it is noise.
    (first, across), (second, along) = (divmod(int(half.argmin()), 2 * RUN) for half in costs)
    profile = (costs[0] + costs[1]).min(axis=1)
    best, depth = int(profile.argmin()), float(2 * costs.mean() - profile.min())
    if not 0 < best < 2 * REACH or max(abs(first - second), abs(across - along)) > 1:
        return 0.0
    above, low, below = profile[best - 1 : best + 2]
    offset = best - REACH + float((above - below) / (2 * (max(above, below) - low) + 1e-6))
    return offset if abs(offset) > 0.3 and (abs(offset) < 1 or profile[REACH] - low > CLEARLY * depth) else 0.0


@kernel
def _offset_costs(
    mono: ShortStack, color: ShortStack, seen: Indices, shift: Plane, cell: int, step: int, costs: Stack
) -> None:
    """Summed over a lattice of small blocks, each starting from its old shift."""
    for row in range(REACH // cell + 1, (mono.shape[1] - REACH - TILE) // cell, step):
        for column in range(row % step, (mono.shape[2] - TILE) // cell, step):
            top, left, half = row * cell, column * cell, (row // step + column // step) & 1
            start = left + int(shift[row, column]) - RUN
            if start < greater(seen[top, 0], 0) or start + 2 * RUN + TILE > lesser(seen[top, 1], color.shape[2]):
                continue
            for down in range(costs.shape[1]):
                for right in range(0, 2 * RUN, RUN):
                    cost = load(color, 0, 0, 0) * 0
                    for y in range(TILE):
                        for x in range(TILE):
                            found = load(color, 0, top + y + down - REACH, start + right + x)
                            cost += lesser(abs(found - load_one(mono, 0, top + y, left + x)), _CAP)
                    store(load(costs, half, down, right) + real(cost), costs, half, down, right)
