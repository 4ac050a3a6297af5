"""Pairs of light readings, one from each camera, at matched places where neither clips."""

import numpy as np

from pipeline.geometry.warp import Warp
from pipeline.match import Matches
from pipeline.photometry import Samples
from pipeline.transfer import decode, full_scale

_SAMPLES = 1200
_SIDE = 4
_CLIPPED = 0.98


def matched_light(mono: np.ndarray, warped: np.ndarray, warp: Warp, matches: Matches) -> Samples:
    step = max(1, int((matches.shift.size / _SAMPLES) ** 0.5))
    rows, columns = (step * index for index in np.nonzero(matches.visible[::step, ::step] == 1))
    y, x = rows * matches.cell, columns * matches.cell
    source = x + np.rint(matches.shift[rows, columns]).astype(int)
    inside = (source >= np.maximum(warp.seen[y, 0], warp.left)) & (x + _SIDE <= warp.size[1])
    inside &= source + _SIDE <= np.minimum(warp.seen[y, 1], warp.left + warped.shape[1])
    inside &= y + _SIDE <= min(warp.size[0], len(warped))
    y, x, source = y[inside, None], x[inside, None], source[inside, None]
    down, right = np.divmod(np.arange(_SIDE**2), _SIDE)
    levels = mono[y + down, x + right] / np.float32(255)
    colors = warped[y + down, source - warp.left + right] / np.float32(full_scale(warped))
    usable = (levels.max(axis=1) < _CLIPPED) & (colors.mean(axis=1).max(axis=1) < _CLIPPED - 0.02)
    usable &= levels.mean(axis=1) > 0.03
    if usable.any():
        usable &= levels.std(axis=1) <= max(np.quantile(levels[usable].std(axis=1), 0.7), 0.01)
    places = np.hstack([source - warp.origin, y]) * 2 / warp.size[::-1] - 1
    # Averaging before decoding keeps noise from biasing the light upwards.
    grey, mean = levels[usable].mean(axis=1, dtype=float), colors[usable].mean(axis=1, dtype=float)
    black_squares = colors[usable][:, (down + right) % 2 == 0].mean(axis=1)  # the same scene, with other noise
    return Samples(decode(grey), decode(mean), decode(black_squares) - decode(mean), places[usable])
