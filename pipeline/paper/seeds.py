"""A colour seed for each level of lightness that has no scribble in its block."""

import numpy as np

from pipeline.lanes import kernel
from pipeline.paper.blocks import EPSILON

BLOCK = 20  # B
LEVEL_GAP = 9.0  # τ_l
NEIGHBOURS = 3  # N_p
WINDOW = 50  # W_N


@kernel
def plant_seeds(lightness: np.ndarray, chroma: np.ndarray, scribbled: np.ndarray) -> np.ndarray:
    """Writes the seeds' colours into `chroma`, and returns where they are."""
    height, width = lightness.shape
    seeds = np.zeros((height, width), np.bool_)
    for top in range(0, height, BLOCK):
        for left in range(0, width, BLOCK):
            block = lightness[top : top + BLOCK, left : left + BLOCK]
            levels, known = block.flatten(), scribbled[top : top + BLOCK, left : left + BLOCK].flatten()
            order, start = np.argsort(levels), 0
            for stop in range(1, len(order) + 1):
                if stop == len(order) or levels[order[stop]] - levels[order[stop - 1]] > LEVEL_GAP:
                    if not known[order[start:stop]].any():
                        down, right = divmod(order[(start + stop) // 2], block.shape[1])
                        seeds[top + down, left + right] = _color_seed(
                            lightness, chroma, scribbled, top + down, left + right
                        )
                    start = stop
    return seeds


@kernel
def _color_seed(lightness: np.ndarray, chroma: np.ndarray, scribbled: np.ndarray, y: int, x: int) -> bool:
    top, left = max(y - WINDOW // 2, 0), max(x - WINDOW // 2, 0)
    rows, columns = np.nonzero(scribbled[top : y + WINDOW // 2, left : x + WINDOW // 2])
    if not len(rows):
        return False
    differences = np.empty(len(rows), np.float32)
    for index in range(len(rows)):
        differences[index] = abs(lightness[top + rows[index], left + columns[index]] - lightness[y, x])
    a = b = weights = 0.0
    for index in np.argsort(differences)[:NEIGHBOURS]:
        weight, color = 1 / (differences[index] + EPSILON), chroma[top + rows[index], left + columns[index]]
        a, b, weights = a + weight * color[0], b + weight * color[1], weights + weight
    chroma[y, x, 0], chroma[y, x, 1] = a / weights, b / weights
    return True
