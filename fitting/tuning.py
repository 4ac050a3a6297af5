"""Fits the numbers of `pipeline.tuning` that decide the picture's quality, by coordinate search on random takes."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from fitting.cameras import Cameras
from fitting.scenes import Scene, log_uniform
from pipeline import tuning as source
from pipeline.checks import checked_options
from pipeline.sensor.counts import Pair, light_table
from pipeline.sensor.curves import encode
from pipeline.stream import Stream
from pipeline.tuning import Tuning

IN_TIME = (
    *(
        "plane_chi2",
        "age_chi2",
        "plain_chi2",
        "alert_share",
        "distrust",
        "outlier_sigmas",
        "energy_weight",
        "noise_doubt",
    ),
    *("parting_px", "block_chi2", "drowned_levels"),
)
IN_A_FRAME = (
    *("shrink_variances", "shrink_pooling", "blur_per_level", "contrast_weight", "compression", "contrast_cap_levels"),
    *("slope_cap_levels", "cost_per_level", "penalty_per_level", "step_penalty", "edge_levels"),
    *("unseen_cost", "self_cost_levels", "same_depth_px", "slack_per_noise", "slack_per_contrast", "pixel_misfit"),
    *("local_misfit", "patch_misfit", "hidden_weight"),
)
_SHARES = ("alert_share", "shrink_pooling", "unseen_cost")  # under 1
_SIZE = 224, 320
_WORTH_DB = 0.008


class Take(NamedTuple):
    options: dict[str, Any]
    pairs: list[Pair]
    truths: dict[int, np.ndarray]  # linear sRGB, for the frames that are judged


def take(photos: list[Path], seed: int, *, is_still: bool) -> Take:
    random = np.random.default_rng([seed, is_still])
    is_raw = not is_still or random.random() < 0.7
    cameras = Cameras(
        random, _SIZE, is_raw=is_raw, white=log_uniform(random, *(8, 3000) if is_still else (4, 400)) * is_raw
    )
    scene, pairs, truths = Scene.drawn(random, photos, _SIZE, cameras.mismatch), [], {}
    times = [0] if is_still else range(-12 if scene.is_driven else -56, 9)
    for index, time in enumerate(times):
        mono, color = (scene.view(time, is_color=own).light for own in (False, True))
        pairs.append(cameras.pair(mono, color))
        if time in (0, 4, 8):
            truths[index] = cameras.truth(mono)
    return Take(cameras.options | {"temporal": not is_still, "tone": "linear"}, pairs, truths)


def score(tuning: Tuning, takes: Sequence[Take]) -> float:
    """The mean dB, at each truth's exposure."""
    scores = []
    for own in takes:
        options = checked_options(own.options)
        stream = Stream(own.pairs[0], tuning, options)
        for index, pair in enumerate(own.pairs):
            rgb = stream.restore(pair, options)
            if (truth := own.truths.get(index)) is not None:
                light = rgb * np.float32(1 / 65535) if options.is_raw else light_table(255)[rgb]
                scores.append(
                    cv2.PSNR(*(encode(own.clip(0, 1)) for own in (light * (truth.mean() / light.mean()), truth)), 1)
                )
    return float(np.mean(scores))


def fit(
    tuning: Tuning, names: Sequence[str], takes: Sequence[Take], factor: float, tell: Callable[[str], None]
) -> Tuning:
    """Multiplies or divides each number by `factor`, for as long as that gains."""
    best = score(tuning, takes)
    for name in names:
        for step in (factor, 1 / factor):
            start = tuning
            while (value := float(f"{getattr(tuning, name) * step:.2g}")) < (1 if name in _SHARES else np.inf):
                change: dict[str, Any] = {name: value}
                if (found := score(trial := replace(tuning, **change), takes)) < best + _WORTH_DB:
                    break
                tuning, best = trial, found
            if tuning is not start:
                break
        tell(f"{name} = {getattr(tuning, name)}: {best:.3f} dB")
    return tuning


def write(tuning: Tuning, names: Sequence[str]) -> None:
    """Into the source of `pipeline.tuning`."""
    text = (path := Path(source.__file__)).read_text("utf-8")
    for name in names:
        text = re.sub(rf"(?m)^(    {name}: float = )\S+", rf"\g<1>{float(getattr(tuning, name))}", text)
    path.write_text(text, "utf-8")
