"""What both cameras read at matched places."""

import numpy as np

from pipeline.fusion.scribble import FIT, VARIANCE, VISIBLE
from pipeline.geometry.registration import Registration
from pipeline.kernels.lanes import PATCH
from pipeline.kernels.samples import SAMPLES, middle, patch_centres, patches_of
from pipeline.sensor.curves import WHITE
from pipeline.sensor.photometry import Samples
from pipeline.sensor.scale import Scale


def matched_samples(found: Registration, scribbles: np.ndarray, scale: Scale) -> Samples:
    """Of the plainer patches that match best, where neither camera clips."""
    levels, *planes = (patches_of(plane, found.size, SAMPLES) for plane in (found.guide, *scribbles[: VISIBLE + 1]))
    means = np.stack([plane.mean(axis=(1, 2)) for plane in planes])
    level, detail, color = levels.mean(axis=(1, 2)), levels.std(axis=(1, 2)), means[:VARIANCE].T
    usable = level + 2 * detail < 0.97 * scale.ceiling
    usable &= (scale.levels(color) + 2 * detail[:, None] < 0.97 * scale.levels(scale.color_ceilings)).all(axis=1)
    is_seen = planes[FIT].min(axis=(1, 2)) > 0
    usable &= is_seen & (means[FIT] >= middle(means[FIT] * is_seen, 1 - 0.6 * is_seen.mean()))
    usable &= means[VISIBLE] >= min(0.9, middle(means[VISIBLE]))
    usable &= detail <= max(middle(detail, 0.85), 2)
    mono = np.square(levels / WHITE).mean(axis=(1, 2)) - scale.toe
    noise = 2 * level * np.sqrt(means[VARIANCE] / 3) / (PATCH * WHITE**2)
    places = patch_centres(found.size, SAMPLES).T * 2 / found.size - 1
    return Samples(mono[usable], color[usable], noise[usable], places[usable])
