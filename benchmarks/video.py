"""A stream beside its frames restored one by one. A gain under 0 is ghosting."""

from pathlib import Path

import cv2
import numpy as np

from benchmarks.cases import PAPER_NOISE, Case, low_light_pair, read, sequence
from benchmarks.common import mean_psnr, still, stream, table

SETTLING_FRAMES = 4


def clip(scene: Path, pan: int, frames: int = 12) -> list[Case]:
    """A 480x448 window that moves `pan` pixels a frame, with fresh low-light noise in each."""
    views, cases = [read(scene / f"{view}.png") for view in ("view1", "view2")], []
    for index in range(frames):
        left, right = (view[index * pan // 2 :, index * pan :][:448, :480].copy() for view in views)
        cases.append(Case(scene.name, *low_light_pair(left, right, np.random.default_rng(index)), left, 32))
    return cases


def measure(cases: list[Case]) -> tuple[float, float, float]:
    """PSNR, its gain, and the mean change of CIELAB a and b from frame to frame."""
    results, settled = list(map(stream("live"), cases))[SETTLING_FRAMES:], cases[SETTLING_FRAMES:]
    psnr = float(np.mean([cv2.PSNR(result, case.truth) for result, case in zip(results, settled, strict=True)]))
    chroma = [cv2.cvtColor(result / np.float32(255), cv2.COLOR_RGB2Lab)[..., 1:] for result in results]
    return psnr, psnr - mean_psnr(still("live"), settled), np.linalg.norm(np.diff(chroma, axis=0), axis=3).mean()


def main(middlebury: Path, stereo: Path | None) -> None:
    scenes = [middlebury / name for name in ("Art", "Dolls", "Moebius")]
    kinds = {
        "static": [clip(scene, 0) for scene in scenes],
        "panning": [clip(scene, 7) for scene in scenes],
        "cuts": [[case for scene in scenes * 2 for case in clip(scene, 0, frames=2)]],
    }
    if stereo:
        kinds["driving"] = [list(sequence(stereo, 128, alpha=PAPER_NOISE, variance=PAPER_NOISE))]
    means = ((kind, np.mean(list(map(measure, clips)), axis=0)) for kind, clips in kinds.items())
    table(
        ["live", "dB", "Gain, dB", "Flicker"],
        ([kind, *mean[:2], mean[2] if kind == "static" else ""] for kind, mean in means),
    )
