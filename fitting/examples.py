"""Training examples: what the pipeline hands to its fusion for a random scene and cameras, and what should come out."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from fitting.cameras import FAULTS, Cameras
from fitting.scenes import Scene, visibility
from pipeline.checks import checked_options
from pipeline.fusion.fuse import known_of, mono_variance
from pipeline.rig import State
from pipeline.stream import Stream
from pipeline.tuning import TUNINGS

_SIZE = 112, 144  # at the working resolution


class Example(NamedTuple):
    planes: np.ndarray  # the scribbles, the guide, its variance, and where the colour camera truly sees
    fine: np.ndarray  # the mono levels and the true sRGB, at twice the size if `known.is_enlarged`
    known: np.ndarray
    to_srgb: np.ndarray  # from working light to linear sRGB at the truth's exposure


def example(photos: list[Path], seed: int) -> Example | None:
    """None if the pipeline has found the cameras unfit to be fused."""
    random = np.random.default_rng(seed)
    is_raw = random.random() < 0.45
    level = random.choice(3, p=(0, 0.8, 0.2) if is_raw else (0.75, 0.15, 0.1))
    size = _SIZE[0] << max(level, 1), _SIZE[1] << max(level, 1)
    shrink = 2 ** int(random.integers(level - is_raw + 1))
    cameras = Cameras(random, size, is_raw=is_raw, shrink=shrink, fault=random.choice(FAULTS) * (random.random() < 0.3))
    # What the sensors have agreed on so far is no evidence about a thing that has just come.
    scene = Scene.drawn(random, photos, size, cameras.mismatch, is_plain=(is_plain := random.random() < 0.1))
    fixed = {"most_pixels": 1.01 * size[0] * size[1] / 4**level, "least_pixels": np.inf, "drowned_levels": np.inf}
    tuning = replace(TUNINGS[random.choice(list(TUNINGS))], reuse_share=0, **fixed)
    is_video = level < 2 and random.random() < (0.4 if is_raw else 0.1)
    times = [-4] * random.integers(12) + [-3, -2, -1, 0] if is_video else [0]
    options, stream, last = checked_options(cameras.options), None, None
    for time in times:
        if time != last:
            own, other, last = scene.view(time, is_color=False), scene.view(time + cameras.delay, is_color=True), time
        pair = cameras.pair(own.light, other.light)
        stream = stream or Stream(pair, tuning, options)
        stream.restore(pair, options)
    assert stream and stream.found and stream.views
    found, views, truth = stream.found, stream.views, cameras.truth(own.light)
    if stream.rig.state is not State.TRACKING or found.warp.level != level:
        return None

    def shrunk(image: np.ndarray, times: int) -> np.ndarray:
        return cv2.resize(image[: size[0], : size[1]], None, fx=0.5**times, fy=0.5**times, interpolation=cv2.INTER_AREA)

    scale, (height, width), seen = views.scale, found.size, visibility(own, other)
    seen *= np.abs(np.arange(size[1]) - own.disparity - size[1] / 2) < size[1] / 2 - cameras.margin
    planes = np.stack([*stream.scribbles, found.guide, mono_variance(views, found)])[:, :height, :width]
    planes = np.concatenate([planes, shrunk(seen, level)[None]])
    # The truth has the colour camera's exposure, or the mono camera's where that is the only one to be had.
    weights = scale.photometry.response.astype("f4")
    by_mono = cameras.is_ideal or cameras.fault in ("color veiled", "color dark", "color bright", "infrared lamp")
    had = np.square(planes[7] / 255) - scale.toe if by_mono else np.tensordot(weights, planes[:3], 1)
    had, wanted = (
        cv2.blur(own, (9, 9)) for own in (had, shrunk(truth, level) @ (weights @ np.linalg.inv(cameras.matrix)))
    )
    usable = (
        (planes[9] > 0.9) & (wanted > np.quantile(wanted, 0.3)) & (had < 0.8 * ((scale.ceiling / 255) ** 2 - scale.toe))
    )
    if usable.mean() < 0.03 or (gain := np.median(had[usable] / wanted[usable])) <= 0:
        return None
    fine = np.moveaxis(shrunk(np.dstack([views.mono(0)[: size[0], : size[1]], truth]), max(level - 1, 0)), 2, 0)
    told = known_of(views, found)
    known = np.hstack(told._replace(scatter=random.uniform(-5.5, -4)) if is_plain else told).astype("f4")
    return Example(planes.astype("f2"), fine.astype("f2"), known, (cameras.matrix / gain).astype("f4"))
