"""Which patches are matched, and the two criteria for choosing how many."""

from math import comb

import numpy as np

from pipeline.lanes import kernel

SIDE = 16  # S
ALL = SIDE * SIDE  # a pixel's candidates without sampling
_DISK_PACKING = 0.7  # thrown disks of diameter r stop at about this many for each r²


def sample_patches(size: tuple[int, int], candidates: int, sampling: str) -> np.ndarray:
    """Top left corners (y, x), sorted by y, that cover each pixel about `candidates` times. They overhang the frame."""
    stride = SIDE / candidates**0.5
    if sampling == "poisson-disk" and stride > 2:
        order = np.random.default_rng(0).permutation((size[0] + SIDE - 1) * (size[1] + SIDE - 1))
        corners = np.argwhere(_throw_disks(order, size[1] + SIDE - 1, stride * _DISK_PACKING**0.5))
        return corners - (SIDE - 1)
    ys, xs = (np.floor(np.arange(stride - SIDE, length, stride)).astype(int) for length in size)
    return np.stack(np.meshgrid(ys, xs, indexing="ij"), axis=-1).reshape(-1, 2)


@kernel
def _throw_disks(order: np.ndarray, width: int, radius: float) -> np.ndarray:
    height, reach = order.size // width, int(radius) + 1
    taken, blocked = np.zeros((height, width), np.bool_), np.zeros((height, width), np.bool_)
    for index in order:
        y, x = divmod(index, width)
        if not blocked[y, x]:
            taken[y, x] = True
            for i in range(max(y - reach, 0), min(y + reach + 1, height)):
                for j in range(max(x - reach, 0), min(x + reach + 1, width)):
                    blocked[i, j] |= (i - y) ** 2 + (j - x) ** 2 < radius**2
    return taken


def criteria(prior: np.ndarray, accuracy: np.ndarray, candidates: int, valid_matches: int) -> tuple[float, float]:
    """The probability of a valid match, and its confidence, from P(g) and P(B | g) for g = 0..256."""

    def drawn(similar: int) -> np.ndarray:
        """P(A_r | g), for r = `similar`."""
        ways = [comb(g, similar) * comb(ALL - g, candidates - similar) / comb(ALL, candidates) for g in range(ALL + 1)]
        return np.array(ways)

    valid = sum(prior @ drawn(similar) for similar in range(valid_matches, candidates + 1))
    joint = prior * drawn(valid_matches)
    return float(valid), float(joint @ accuracy / joint.sum())
