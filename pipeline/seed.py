"""Colour for pixels that the colour camera did not see, from trusted pixels around them that look alike in mono.

The propagated colour is the prior: where it is well supported, a donor of another colour counts for less.
"""

from functools import lru_cache

import numpy as np
from numba import prange

from pipeline.lanes import PATCH, formula, least, load_patch, parallel_kernel, signed, store, total
from pipeline.planes import Buffers, blur
from pipeline.transfer import f32

LEVEL_WEIGHT = 0.0021  # each weight multiplies a squared difference between a pixel and its donor
PATCH_WEIGHT = 0.00024
TEXTURE_WEIGHT = 2.0
PRIOR_WEIGHT = 0.00025
SUPPORT_WEIGHT = 0.0025  # more for the prior, times its support
DISTANCE_WEIGHT = 0.0015
PRIOR_SHARE = 3e-5  # the propagated colour's own vote
SHADING = 0.29  # how far chroma follows brightness from donor to pixel: 1 for one surface under more light
REACH_PX = 170.0
REACH_PER_SHIFT = 0.7  # holes are as wide as the disparity
CROWDING = 1.4  # donors lie at radii of this power, so that most are near

_FEW_DONORS = 48
_PATTERNS = 4  # neighbouring patches use spirals turned against each other
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def seed(
    mono: np.ndarray,
    scribbles: np.ndarray,
    field: np.ndarray,
    *,
    shifts: int,
    donors: int,
    enough: float,
    buffers: Buffers,
) -> np.ndarray:
    """Planes of u and v with no holes. A patch whose least trust is over `enough` gets the propagated colour alone."""
    roughness, spare = buffers("roughness", field.shape[1:]), buffers("spare roughness", field.shape[1:])
    _roughness(mono, roughness)
    blur(roughness, 1 / 3, spare)
    blur(spare, 0.25, roughness)
    prior, chroma = buffers("prior", (4, *mono.shape)), buffers("chroma", (2, *mono.shape))
    _expand(field, roughness, prior)
    choosy = (donors / _FEW_DONORS) ** 0.4  # among more donors, a closer likeness can be asked for
    weights = (
        LEVEL_WEIGHT * choosy**2,
        PATCH_WEIGHT,
        TEXTURE_WEIGHT * choosy,
        PRIOR_WEIGHT,
        SUPPORT_WEIGHT,
        DISTANCE_WEIGHT,
    )
    offsets = _spirals(donors, REACH_PX + REACH_PER_SHIFT * shifts)
    _borrow(
        mono, scribbles, prior, offsets, tuple(map(f32, weights)), PRIOR_SHARE * donors / 64, SHADING, enough, chroma
    )
    return chroma


@lru_cache
def _spirals(count: int, reach: float) -> np.ndarray:
    index = np.arange(count) + 0.5
    radius = 2 + reach * (index / count) ** CROWDING
    angle = index * _GOLDEN_ANGLE + np.arange(_PATTERNS)[:, None] * 2 * np.pi / _PATTERNS
    return np.rint(np.dstack([radius * np.sin(angle), radius * np.cos(angle)])).astype(np.intp)


@parallel_kernel
def _roughness(mono: np.ndarray, roughness: np.ndarray) -> None:
    for y in prange(roughness.shape[0]):
        upper, lower, row = mono[2 * y], mono[2 * y + 1], roughness[y]
        for x in range(row.size):
            row[x] = (abs(upper[2 * x] - lower[2 * x + 1]) + abs(upper[2 * x + 1] - lower[2 * x])) * f32(0.15)


@parallel_kernel
def _expand(field: np.ndarray, roughness: np.ndarray, prior: np.ndarray) -> None:
    """Full-resolution planes of u, v, support and texture."""
    for y in prange(field.shape[1]):
        support, rough = field[2, y], roughness[y]
        for line in (2 * y, 2 * y + 1):
            for plane in range(2):
                source, row = field[plane, y], prior[plane, line]
                for x in range(support.size):
                    row[2 * x] = row[2 * x + 1] = source[x] / support[x]
            row, texture = prior[2, line], prior[3, line]
            for x in range(support.size):
                row[2 * x] = row[2 * x + 1] = support[x]
            for x in range(support.size):
                texture[2 * x] = texture[2 * x + 1] = np.sqrt(rough[x])


@formula
def _inside(start: int, offset: int, last: int) -> int:
    """start + offset, or the other way where that leaves the frame."""
    return start + offset if 0 <= start + offset <= last else min(max(start - offset, 0), last)


@parallel_kernel
def _borrow(
    mono: np.ndarray,
    scribbles: np.ndarray,
    prior: np.ndarray,
    offsets: np.ndarray,
    weights: tuple,
    prior_share: float,
    shading: float,
    enough: float,
    chroma: np.ndarray,
) -> None:
    height, width = mono.shape
    level_weight, patch_weight, texture_weight, prior_weight, support_weight, distance_weight = weights
    rows = height // PATCH
    for turn in prange(rows):
        row = 2 * signed(turn) % rows + 2 * signed(turn) // rows  # even rows, then odd: holes are shared evenly
        y = row * PATCH
        u, v, trust, texture = scribbles[0], scribbles[1], scribbles[2], prior[3]
        for x in range(0, width, PATCH):
            own, level = load_patch(trust, y, x), load_patch(mono, y, x)
            prior_u, prior_v, support = (
                load_patch(prior[0], y, x),
                load_patch(prior[1], y, x),
                load_patch(prior[2], y, x),
            )
            votes = support * f32(prior_share) + f32(1e-12)
            sum_u, sum_v = prior_u * votes, prior_v * votes
            if least(own) < enough:
                firmness = support * support_weight + prior_weight
                follow = f32(shading) / (level + f32(20))
                spiral = offsets[(2 * row + x // PATCH) % len(offsets)]
                for index in range(len(spiral)):
                    dy, dx = spiral[index, 0], spiral[index, 1]
                    from_y, from_x = _inside(y, dy, height - PATCH), _inside(x, dx, width - PATCH)
                    sure = load_patch(trust, from_y, from_x)
                    if total(sure) < PATCH:
                        continue
                    brighter = level - load_patch(mono, from_y, from_x)
                    rougher = load_patch(texture, y, x) - load_patch(texture, from_y, from_x)
                    squared, boost = brighter * brighter, brighter * follow + 1
                    donor_u, donor_v = load_patch(u, from_y, from_x) * boost, load_patch(v, from_y, from_x) * boost
                    off_u, off_v = donor_u - prior_u, donor_v - prior_v
                    misfit = squared * level_weight + rougher * rougher * texture_weight
                    misfit += (off_u * off_u + off_v * off_v) * firmness
                    likeness = sure / (misfit + (total(squared) * f32(1 / PATCH**2) * patch_weight + f32(1)))
                    likeness *= likeness
                    vote = likeness * likeness * (f32(1) / (f32(1) + distance_weight * f32(dx * dx + dy * dy)))
                    sum_u += vote * donor_u
                    sum_v += vote * donor_v
                    votes += vote
            borrowed = (1 - own) / votes
            store(chroma[0], y, x, load_patch(u, y, x) * own + sum_u * borrowed)
            store(chroma[1], y, x, load_patch(v, y, x) * own + sum_v * borrowed)
