"""Tests a frame's innovation, which is its difference from the past, against the noise.

Each tile gets scores that are standard normal while nothing changes: for each plane its mean innovation, and that
summed over the last frames; and one for the innovation's energy. They are pooled over ever larger areas, so that a
faint change shows if it is wide, and a small one if it is strong.
"""

from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pipeline.kernels.access import load, load_4, look_up, near, near_2, store, whole
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import RUN, clamp, deal_2, deal_4, greater, if_above, lesser, root, run_of, stretch_2
from pipeline.kernels.planes import LANES, TILE, WORDS, Buffers, canvas_shape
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

    planes: np.ndarray
    tiles: np.ndarray  # its variance over one frame's, then each plane's summed innovation
    prediction: np.ndarray  # for each plane: the factor and the offset by which its light has changed, black, and where it clips


class Change(NamedTuple):
    evidence: np.ndarray  # for each tile, the most at any scale
    drift: np.ndarray  # each plane's summed innovation, with this frame's


def detect_change(frame: Light, past: Past, sensor: Sensor, tuning: Tuning, buffers: Buffers) -> Change:
    grid, count = past.tiles.shape[1:], len(frame.planes)
    scores, evidence = buffers("scores", (2 * count + 1, *grid)), [buffers("evidence", (2, *grid))]
    noise = sensor.variances * f32(sensor.temporal.changing / frame.binned), sensor.temporal.coarse
    sigma = (sensor.temporal.coarse / (2 * _ALL_BUT_ONE * count)) ** 0.5  # of the root of a tile's energy

    def energy_gain(sigma: float) -> float:
        """The noise itself is in doubt, however many pixels show it."""
        return tuning.energy_weight * sigma**2 / (sigma**2 + tuning.noise_doubt**2)

    known = frame.size, *noise, tuning.drift_decay, sigma, energy_gain(sigma)
    _score(grid[0], frame.planes, *past, *known, scores, evidence[0], scratch=(4, TILE * grid[1]))
    drift = scores[count:-1]
    for scale, deviation in enumerate(_deviations(), start=1):
        shape, sigma = canvas_shape(grid, scale), sigma * deviation
        finer, scores = scores, buffers(f"scores {scale}", (len(scores), *shape))
        evidence.append(buffers(f"evidence {scale}", (2, *shape)))
        gains = 1 / (1 + ROW_NOISE * (6 << scale)), energy_gain(sigma)
        _pool(
            shape[0],
            finer,
            tuning.outlier_sigmas,
            1 / deviation,
            *gains,
            scores,
            evidence[-1],
            scratch=(1, finer.shape[2]),
        )
    for coarser, finer in pairwise(reversed(evidence)):
        _spread(finer.shape[1], coarser, finer)
    return Change(evidence[0], drift)


@cache
def _deviations() -> list[float]:
    """What each pooling leaves of the deviation of scores, which the poolings before have made alike."""
    taps, energies = np.ones(1), [1.0]
    for scale in range(_SCALES):
        taps = np.convolve(taps, np.kron([1, 3, 3, 1], np.eye(1, 2**scale)[0]) / 8)
        energies.append(float(taps @ taps))
    return [after / before for before, after in pairwise(energies)]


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


@formula
def _weigh(scores: np.ndarray, y: int, of_means: float, of_energy: float, evidence: np.ndarray) -> None:
    count = len(scores) // 2
    for x in range(0, scores.shape[2], RUN):
        sudden = lasting = run_of(0)
        for plane in range(count):
            sudden += load(scores, plane, y, x) * load(scores, plane, y, x)
            lasting += load(scores, count + plane, y, x) * load(scores, count + plane, y, x)
        energy = greater(load(scores, 2 * count, y, x), 0)
        store(greater(sudden * of_means, energy * energy * of_energy), evidence, SUDDEN, y, x)
        store(lasting * of_means, evidence, LASTING, y, x)


@shared_kernel
def _score(
    work: Work,
    lines: Plane,
    frame: Stack,
    past: Stack,
    tiles: Stack,
    prediction: Plane,
    size: tuple[int, int],
    variances: Line,
    coarse: float,
    decay: float,
    sigma: float,
    of_energy: float,
    scores: Stack,
    evidence: Stack,
) -> None:
    """`variances` are tabled over the root of light, and are `coarse` times as large for sums of pixels."""
    count, zero, fresh = len(frame), np.intp(0), root(f32(1) - decay * decay)
    for row in share(work):
        is_inside = f32(TILE * row < size[0])
        for plane in range(count):
            black, line = prediction[plane, 2], line_of(prediction, plane)
            for x in range(0, lines.shape[1], RUN):
                sums = squares = light = most = run_of(0)
                for down in range(TILE):
                    y, at = lesser(TILE * row + down, size[0] - 1), lesser(x, frame.shape[2] - RUN)
                    now = load(frame, plane, y, at)
                    error = now - predicted(load(past, plane, y, at), line)
                    sums, squares, light = sums + error, squares + error * error, light + now
                    most = greater(most, error * error)
                is_real = if_above(load(LANES, 0), f32(size[1] - x) - f32(0.5), 0, is_inside)
                store(sums * is_real, lines, 0, x)
                store(squares * is_real, lines, 1, x)
                store(light, lines, 2, x)
                store(most * is_real, lines, 3, x)
            for x in range(0, scores.shape[2], RUN):
                sums, light = _tile_sums(lines, zero, x), _tile_sums(lines, zero + 2, x)
                light = root(clamp((light - sums * 0.5) * (1 / TILE**2) - black, 0, 1))
                noise = look_up(variances, whole(light * (len(variances) - 1) + 0.5, WORDS))
                precision = 1 / (noise * (load(tiles, 0, row, x) + 1))
                score = sums * root(precision * (f32(1 / TILE**2) / coarse))
                store(score, scores, plane, row, x)
                store(load(tiles, 1 + plane, row, x) * decay + score * fresh, scores, count + plane, row, x)
                a, b, c, d = deal_4(load_4(lines, 3, TILE * x))  # one pixel alone is a defect
                energy = (_tile_sums(lines, zero + 1, x) - greater(greater(a, b), greater(c, d))) * precision
                energy = energy + load(scores, 2 * count, row, x) if plane else energy
                if plane == count - 1:
                    energy = (root(greater(energy, 0) * (f32(1 / _ALL_BUT_ONE) / f32(count))) - 1) * (f32(1) / sigma)
                store(energy, scores, 2 * count, row, x)
        _weigh(scores, row, f32(1), of_energy, evidence)


@shared_kernel
def _pool(
    work: Work,
    line: Plane,
    finer: Stack,
    outlier: float,
    gain: float,
    of_means: float,
    of_energy: float,
    scores: Stack,
    evidence: Stack,
) -> None:
    """Halves each plane of scores with the taps (1, 3, 3, 1)."""
    for y in share(work):
        for plane in range(len(finer)):
            for x in range(0, finer.shape[2], RUN):
                sums = run_of(0)
                for tap in range(4):
                    weight = f32(3 if 0 < tap < 3 else 1)
                    sums += clamp(near(finer, plane, 2 * y - 1 + tap, x), -outlier, outlier) * weight
                store(sums, line, 0, x)
            for x in range(0, scores.shape[2], RUN):
                left, right = deal_2(near_2(line, 0, 2 * x))
                outer = deal_2(near_2(line, 0, 2 * x - 1))[0] + deal_2(near_2(line, 0, 2 * x + 1))[1]
                store(((left + right) * 3 + outer) * (gain / f32(64)), scores, plane, y, x)
        _weigh(scores, y, of_means, of_energy, evidence)


@shared_kernel
def _spread(work: Work, coarser: Stack, finer: Stack) -> None:
    """Raises `finer` to `coarser`, which has half its size."""
    for y in share(work):
        own, other = y >> 1, (y >> 1) + (y & 1) * 2 - 1
        for plane in range(len(finer)):
            for x in range(0, finer.shape[2], RUN):
                run = near(coarser, plane, own, x // 2 - 1) * 0.75 + near(coarser, plane, other, x // 2 - 1) * 0.25
                store(greater(stretch_2(run), load(finer, plane, y, x)), finer, plane, y, x)
