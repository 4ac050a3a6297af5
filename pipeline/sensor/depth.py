"""Recognises counts of 10 to 14 bits in the low bits of a uint16 frame."""

import numpy as np

from pipeline.kernels.samples import middle

_TOPS = (2**10 - 1, 2**12 - 1, 2**14 - 1, 2**16 - 1)
_MOST_BLACK = 0.1  # of full scale


def likely_top(pixels: np.ndarray, least: int, *, linear: bool) -> int:
    """Full scale, which is no lower than `least`, that of the frames before."""
    highest = int(pixels.max())
    if highest <= least and least:
        return least
    sample = pixels.ravel()[:: pixels.size // 4000 | 1]
    if _spans_16_bits(sample, shifted=linear or highest > 4095):
        return 65535
    if linear:  # too low a guess would put the black level out of the estimate's reach, and few sensors have 10 bits
        highest = max(highest, 1024 * (highest != 1023), int(middle(sample, 0.01) / _MOST_BLACK))
    return next((top for top in _TOPS if top >= highest), 65535)


def _spans_16_bits(sample: np.ndarray, *, shifted: bool) -> bool:
    """Whether its values are those of fewer bits, stretched over 16 or, if that is plausible, `shifted` to the top."""
    values = np.unique(sample)
    steps = [65535 / (2**bits - 1) for bits in (8, 10, 12, 14)] + [4.0] if shifted else [257.0]
    return len(values) > 8 and any(
        np.abs(values - np.rint(values / step) * step).max() < min(step / 7, 1) for step in steps
    )
