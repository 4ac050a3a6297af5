"""What an array does not say of itself: how many of its bits count, and whether it hides a mosaic.

Bilinear demosaicing leaves false colour at every edge, which no averaging removes. It keeps the sensor's own samples.
"""

import numpy as np

from pipeline.kernels.compiler import f32
from pipeline.kernels.samples import LEAST_SAMPLES, middle
from pipeline.options import BAYER_ORDERS
from pipeline.sensor.black import MOST_BLACK
from pipeline.sensor.counts import Counts

_TOPS = (2**10 - 1, 2**12 - 1, 2**14 - 1, 2**16 - 1)
_INTERPOLATED = 0.55  # an interpolated pixel departs from its neighbours' mean by less than this share of a real one
_HYSTERESIS = 1.4  # a stream that changes its mind loses its past


def likely_top(pixels: np.ndarray, least: int, *, linear: bool) -> int:
    """Full scale, which is no lower than `least`, that of the frames before."""
    highest = int(pixels.max())
    if highest <= least and least:
        return least
    sample = pixels.ravel()[:: pixels.size // 4000 | 1]
    if _spans_16_bits(sample, shifted=linear or highest > 4095):
        return 65535
    if linear:  # too low a guess would put the black level out of the estimate's reach, and few sensors have 10 bits
        highest = max(highest, 1024 * (highest != 1023), int(middle(sample, 0.01) / MOST_BLACK))
    return next((top for top in _TOPS if top >= highest), 65535)


def _spans_16_bits(sample: np.ndarray, *, shifted: bool) -> bool:
    """Whether its values are those of fewer bits, stretched over 16 or, if that is plausible, `shifted` to the top."""
    values = np.unique(sample)
    steps = [65535 / (2**bits - 1) for bits in (8, 10, 12, 14)] + [4.0] if shifted else [257.0]
    fits = (np.abs(values - np.rint(values / step) * step).max() < min(step / 7, 1) for step in steps)
    return len(values) > 8 and any(fits)


def hidden_order(color: np.ndarray, had: bool | None = None) -> str | None:
    """The Bayer order behind an hxwx3 frame, or None if it shows none. `had` is whether earlier frames showed one."""
    if min(color.shape[:2]) < 16:
        return None
    parities, share = [], _INTERPOLATED * {None: 1, True: _HYSTERESIS, False: 1 / _HYSTERESIS}[had]
    for image in (color.swapaxes(0, 1), color):
        lines = image[1 : -1 : len(image) // LEAST_SAMPLES | 1, :, ::2].astype(f32)
        bends = np.abs(lines[:, 1:-3] - 2 * lines[:, 2:-2] + lines[:, 3:-1])
        (red_even, blue_even), (red_odd, blue_odd) = (bends[:, first::2].sum(axis=0).sum(axis=0) for first in (0, 1))
        if red_odd < share * red_even and blue_even < share * blue_odd:
            parities.append(0)
        elif red_even < share * red_odd and blue_odd < share * blue_even:
            parities.append(1)
    return BAYER_ORDERS[2 * parities[0] + parities[1]] if len(parities) == 2 else None


def as_mosaic(color: Counts, order: str) -> Counts:
    mosaic = np.empty(color.size, color.pixels.dtype)
    for site, letter in enumerate(order):
        place = np.s_[site // 2 :: 2, site % 2 :: 2]
        mosaic[place] = color.pixels[..., "RGB".index(letter)][place]
    return color._replace(pixels=mosaic, bayer=order)
