"""A believable hue for pixels in which a colour channel clips."""

from typing import Any

import numpy as np

from pipeline.kernels.compiler import formula
from pipeline.kernels.lanes import clamp, greater

_CLIPPING = 0.04  # of white: over this last stretch a channel comes to count as clipped
_SKY = 0.6  # how far the rise from red to a clipped green is taken to go on to a clipped blue


@formula
def fullness(counts: Any, white: float) -> Any:
    """0 for a channel that is sure, and 1 for one that has clipped."""
    return clamp(counts * (np.float32(1.25 / _CLIPPING) / white) - 1.25 * (1 / _CLIPPING - 1), 0, 1)


@formula
def mend_highlights(r: Any, g: Any, b: Any, full: tuple) -> tuple:
    """For white-balanced light. A clipped channel can only rise, and one alone, as in a tail light, keeps the hue."""
    # A pale cyan that clips is a blue sky. With next to no red it is a green lamp.
    b += greater(g + (g - r) * _SKY - b, 0) * full[1] * full[2] * clamp(r * 10 / greater(g, 1e-6) - 0.5, 0, 1)
    g += greater((r + b) * 0.5 - g, 0) * full[1]  # green lies between its neighbours in the spectrum
    blown, most = full[0] * full[1] * full[2], greater(greater(r, g), b)
    return r + (most - r) * blown, g + (most - g) * blown, b + (most - b) * blown
