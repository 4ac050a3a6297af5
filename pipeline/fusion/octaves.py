"""In each octave, the gap counts as far as the colour camera sees there. Else it would take the mono detail away."""

import cv2
import numpy as np

from pipeline.geometry.registration import Registration
from pipeline.kernels.compiler import f32
from pipeline.matching.acuity import DARK_LEVELS

LOCAL_ACUITY = 0.4  # the least that a sound camera has in one place
MISMATCH = 0.03  # the energy of a true gap's detail, over the mono frame's


def keep_mono_detail(mono: np.ndarray, gap: np.ndarray, found: Registration) -> None:
    """Changes `gap`. Wiener's weight sets what it may rightly hold against what the colour frame lacks."""
    beliefs, acuity = [], found.acuities[1]
    for whole, by_place in zip(acuity.sharpness * acuity.clarity, acuity.by_place, strict=True):
        loss = 1 - np.minimum(by_place / f32(LOCAL_ACUITY), f32(whole))
        if found.blind is not None:  # a mono frame has no detail there to keep
            loss *= 1 - cv2.resize(found.warp.geometry.turn(found.blind), loss.shape[::-1])
        beliefs.append(found.warp.geometry.turn(f32(MISMATCH) / (loss * loss + f32(MISMATCH))))
    beliefs += beliefs[-1:] * 3  # for what is broader still
    while beliefs and beliefs[-1].min() > 0.9:
        del beliefs[-1]
    if beliefs:
        level = np.maximum(mono, 0) + f32(DARK_LEVELS)
        np.multiply(_weighed(gap, level, beliefs)[1], level, out=gap)


def _weighed(gap: np.ndarray, level: np.ndarray, beliefs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The gap over the mono level, before and after. As a ratio it gives the mono detail each surface's own λ."""
    ratio, size = gap / level, gap.shape[::-1]
    if not beliefs:
        return ratio, ratio
    before, after = (
        cv2.pyrUp(own, dstsize=size) for own in _weighed(cv2.pyrDown(gap), cv2.pyrDown(level), beliefs[1:])
    )
    return ratio, after + (ratio - before) * cv2.resize(beliefs[0], size)
