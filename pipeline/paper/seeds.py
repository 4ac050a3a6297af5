"""A colour seed for each level of lightness that has no scribble in its block."""

import numpy as np

from pipeline.kernels.compiler import Indices, Mask, Plane, Stack, f32, kernel
from pipeline.kernels.lanes import greater, lesser
from pipeline.paper.blocks import EPSILON

BLOCK = 20  # B
LEVEL_GAP = 9.0  # τ_l
NEIGHBOURS = 3  # N_p
WINDOW = 50  # W_N


def plant_seeds(lightness: np.ndarray, chroma: np.ndarray, scribbled: np.ndarray) -> np.ndarray:
    """Writes the seeds' colours into `chroma`, and returns where they are."""
    places = []
    for top in range(0, lightness.shape[0], BLOCK):
        for left in range(0, lightness.shape[1], BLOCK):
            block = np.s_[top : top + BLOCK, left : left + BLOCK]
            if (known := scribbled[block]).all():
                continue
            levels = lightness[block].ravel()
            order = np.argsort(levels)
            for level in np.split(order, np.flatnonzero(np.diff(levels[order]) > LEVEL_GAP) + 1):
                if not known.flat[level].any():
                    places.append(np.add((top, left), divmod(level[len(level) // 2], known.shape[1])))
    seeds, nearest = np.zeros(lightness.shape, bool), np.empty((NEIGHBOURS + 1, 3), f32)
    _color_seeds(np.array(places, np.int64).reshape(-1, 2), lightness, scribbled, nearest, chroma, seeds)
    return seeds


@kernel
def _color_seeds(
    places: Indices, lightness: Plane, scribbled: Mask, nearest: Plane, chroma: Stack, seeds: Mask
) -> None:
    """`nearest` keeps the difference in lightness, a and b of the likeliest scribbles so far."""
    for index in range(len(places)):
        y, x, count = places[index, 0], places[index, 1], 0
        for row in range(greater(y - WINDOW // 2, 0), lesser(y + WINDOW // 2, lightness.shape[0])):
            for column in range(greater(x - WINDOW // 2, 0), lesser(x + WINDOW // 2, lightness.shape[1])):
                if scribbled[row, column]:
                    difference, rank = abs(lightness[row, column] - lightness[y, x]), count
                    while rank and nearest[rank - 1, 0] > difference:
                        for field in range(3):
                            nearest[rank, field] = nearest[rank - 1, field]
                        rank -= 1
                    nearest[rank, 0], nearest[rank, 1] = difference, chroma[row, column, 0]
                    nearest[rank, 2], count = chroma[row, column, 1], lesser(count + 1, NEIGHBOURS)
        a = b = weights = 0.0
        for rank in range(count):
            weight = 1 / (nearest[rank, 0] + EPSILON)
            a, b, weights = a + weight * nearest[rank, 1], b + weight * nearest[rank, 2], weights + weight
        if count:
            chroma[y, x, 0], chroma[y, x, 1], seeds[y, x] = a / weights, b / weights, True
