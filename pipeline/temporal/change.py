"""Tests a frame's innovation, which is its difference from the past, against the noise.

Each tile gets scores that are standard normal while nothing changes: for each plane its mean innovation, and that
summed over the last frames; and one for the innovation's energy. They are pooled over ever larger areas, so that a
faint change shows if it is wide, and a small one if it is strong.
"""

from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load, load_4, look_up, store, store_all, whole
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import RUN, clamp, deal_4, greater, if_above, lesser, root, run_of
from pipeline.kernels.planes import LANES, TILE, WORDS, Buffers, canvas_shape, halve
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor
from pipeline.temporal.brightness import ROW_NOISE
from pipeline.tuning import Tuning

SUDDEN, LASTING = range(2)  # the planes of evidence, as χ²: of this frame, and of the summed innovation
_ALL_BUT_ONE = 11.5  # the usual sum of 16 squared deviates, without the largest
_SCALES = 3


class Past(NamedTuple):
    """A mean of earlier frames, where the scene is now."""

    planes: Stack
    tiles: Stack  # its variance over one frame's, then each plane's summed innovation
    prediction: Plane  # for each plane: the factor and offset by which its light has changed, black, and where it clips


class Change(NamedTuple):
    evidence: Stack  # for each tile, the most at any scale
    drift: Stack  # each plane's summed innovation, with this frame's


def detect_change(frame: Light, past: Past, sensor: Sensor, tuning: Tuning, buffers: Buffers) -> Change:
    grid, count = past.tiles.shape[1:], len(frame.planes)
    scores, evidence = buffers("scores", (2 * count + 1, *grid)), list[np.ndarray]()
    noise = sensor.variances * f32(sensor.temporal.changing / frame.binned), sensor.temporal.coarse
    sigma = (sensor.temporal.coarse / (2 * _ALL_BUT_ONE * count)) ** 0.5  # of the root of a tile's energy
    known = frame.size, *noise, tuning.drift_decay, sigma
    _score(grid[0], frame.planes, past, *known, scores, scratch=(4, TILE * grid[1]))
    drift, before = scores[count:-1], 1.0
    for scale, deviation in enumerate(_deviations()):
        if scale:
            limit, half = tuning.outlier_sigmas * before, (len(scores), *canvas_shape(grid, scale))
            scores = scores.clip(-limit, limit, buffers(f"clipped {scale}", scores.shape))
            scores, before = halve(scores, buffers(f"scores {scale}", half), soft=True), deviation
        of_means = 1 / (1 + ROW_NOISE * (6 << scale) * (scale > 0)) / deviation**2
        of_energy = tuning.energy_weight / (deviation**2 + (tuning.noise_doubt / sigma) ** 2)  # noise is in doubt too
        evidence.append(buffers(f"evidence {scale}", (2, *scores.shape[1:])))
        _weigh(scores.shape[1], scores, of_means, of_energy, evidence[-1])
    for coarser, finer in pairwise(reversed(evidence)):
        for source, plane in zip(coarser, finer, strict=True):
            cv2.max(plane, cv2.resize(source, None, fx=2, fy=2)[: len(plane), : plane.shape[1]], plane)
    return Change(evidence[0], drift)


@cache
def _deviations() -> list[float]:
    """What is left of the scores' deviation at each scale."""
    taps, energies = np.ones(1), [1.0]
    for scale in range(_SCALES):
        taps = np.convolve(taps, np.kron([1, 3, 3, 1], np.eye(1, 2**scale)[0]) / 8)
        energies.append(float(taps @ taps))
    return energies


@formula
def line_of(prediction: np.ndarray, plane: int) -> tuple[float, float, float]:
    """A plane's gain and offset, and the light from which it clips."""
    gain, offset, black = prediction[plane, 0], prediction[plane, 1], prediction[plane, 2]
    return gain, offset + black - black * gain, prediction[plane, 3]


@formula
def predicted(light: Any, line: tuple[float, float, float]) -> Any:
    """What has clipped may stay so in less light."""
    return if_above(light, line[2], light, lesser(light * line[0] + line[1], 1))


@formula
def _tile_sums(lines: np.ndarray, line: int, x: int) -> Any:
    a, b, c, d = deal_4(load_4(lines, line, TILE * x))
    return a + b + c + d


@shared_kernel
def _weigh(work: Work, scores: Stack, of_means: float, of_energy: float, evidence: Stack) -> None:
    count = len(scores) // 2
    for y in share(work):
        for x in range(0, scores.shape[2], RUN):
            sudden = lasting = run_of(0)
            for plane in range(count):
                sudden += load(scores, plane, y, x) * load(scores, plane, y, x)
                lasting += load(scores, count + plane, y, x) * load(scores, count + plane, y, x)
            energy = greater(load(scores, 2 * count, y, x), 0)
            store_all((greater(sudden * of_means, energy * energy * of_energy), lasting * of_means), evidence, 0, y, x)


@shared_kernel
def _score(
    work: Work,
    lines: Plane,
    frame: Stack,
    past: Past,
    size: tuple[int, int],
    variances: Line,
    coarse: float,
    decay: float,
    sigma: float,
    scores: Stack,
) -> None:
    """`variances` are tabled over the root of light, and are `coarse` times as large for sums of pixels."""
    count, zero, fresh = len(frame), np.intp(0), root(f32(1) - decay * decay)
    for row in share(work):
        is_inside = f32(TILE * row < size[0])
        for plane in range(count):
            black, line = past.prediction[plane, 2], line_of(past.prediction, plane)
            for x in range(0, lines.shape[1], RUN):
                sums = squares = light = most = run_of(0)
                for down in range(TILE):
                    y, at = lesser(TILE * row + down, size[0] - 1), lesser(x, frame.shape[2] - RUN)
                    now = load(frame, plane, y, at)
                    error = now - predicted(load(past.planes, plane, y, at), line)
                    sums, squares, light = sums + error, squares + error * error, light + now
                    most = greater(most, error * error)
                is_real = if_above(load(LANES, 0), f32(size[1] - x) - f32(0.5), 0, is_inside)
                store_all((sums * is_real, squares * is_real, light, most * is_real), lines, 0, x)
            for x in range(0, scores.shape[2], RUN):
                sums, light = _tile_sums(lines, zero, x), _tile_sums(lines, zero + 2, x)
                light = root(clamp((light - sums * 0.5) * (1 / TILE**2) - black, 0, 1))
                noise = look_up(variances, whole(light * (len(variances) - 1) + 0.5, WORDS))
                precision = 1 / (noise * (load(past.tiles, 0, row, x) + 1))
                score = sums * root(precision * (f32(1 / TILE**2) / coarse))
                store(score, scores, plane, row, x)
                store(load(past.tiles, 1 + plane, row, x) * decay + score * fresh, scores, count + plane, row, x)
                a, b, c, d = deal_4(load_4(lines, 3, TILE * x))  # one pixel alone is a defect
                energy = (_tile_sums(lines, zero + 1, x) - greater(greater(a, b), greater(c, d))) * precision
                energy = energy + load(scores, 2 * count, row, x) if plane else energy
                if plane == count - 1:
                    energy = (root(greater(energy, 0) * (f32(1 / _ALL_BUT_ONE) / f32(count))) - 1) * (f32(1) / sigma)
                store(energy, scores, 2 * count, row, x)
