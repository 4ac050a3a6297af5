"""Which patches are matched, and the two criteria for choosing how many."""

from math import comb

import numpy as np

from pipeline.kernels.compiler import Indices, Mask, kernel
from pipeline.kernels.lanes import greater, lesser

SIDE = 16  # S
ALL = SIDE * SIDE  # a pixel's candidates without sampling
_DISK_PACKING = 0.7  # thrown disks of diameter r stop at about this many for each r²


def sample_patches(size: tuple[int, int], candidates: int, sampling: str) -> np.ndarray:
    """Top left corners (y, x), sorted by y, that cover each pixel about `candidates` times. They overhang the frame."""
    stride = SIDE / candidates**0.5
    if sampling == "poisson-disk" and stride > 2:
        taken, blocked = np.zeros((2, size[0] + SIDE - 1, size[1] + SIDE - 1), bool)
        order = np.random.default_rng(0).permutation(taken.size).astype(np.int64).reshape(1, -1)
        _throw_disks(order, stride * _DISK_PACKING**0.5, blocked, taken)
        return np.argwhere(taken) - (SIDE - 1)
    ys, xs = (np.floor(np.arange(stride - SIDE, length, stride)).astype(int) for length in size)
    return np.stack(np.meshgrid(ys, xs, indexing="ij"), axis=-1).reshape(-1, 2)


@kernel
def _throw_disks(order: Indices, radius: float, blocked: Mask, taken: Mask) -> None:
    (height, width), reach = taken.shape, int(radius) + 1
    for index in range(order.shape[1]):
        y, x = order[0, index] // width, order[0, index] % width
        if not blocked[y, x]:
            taken[y, x] = True
            for i in range(greater(y - reach, 0), lesser(y + reach + 1, height)):
                for j in range(greater(x - reach, 0), lesser(x + reach + 1, width)):
                    blocked[i, j] |= (i - y) * (i - y) + (j - x) * (j - x) < radius * radius


def criteria(prior: np.ndarray, accuracy: np.ndarray, candidates: int, valid_matches: int) -> tuple[float, float]:
    """The probability of a valid match, and its confidence, from P(g) and P(B | g) for g = 0..256."""

    def drawn(similar: int) -> np.ndarray:
        """P(A_r | g), for r = `similar`."""
        ways = [comb(g, similar) * comb(ALL - g, candidates - similar) / comb(ALL, candidates) for g in range(ALL + 1)]
        return np.array(ways)

    valid = sum(prior @ drawn(similar) for similar in range(valid_matches, candidates + 1))
    joint = prior * drawn(valid_matches)
    return float(valid), float(joint @ accuracy / joint.sum())
