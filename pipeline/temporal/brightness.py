"""By what factor a camera's light has changed since the frame before: dusk, a cloud, or another exposure."""

import math

import numpy as np

from pipeline.kernels.access import load_2
from pipeline.kernels.compiler import Line, Stack, f32, formula, kernel
from pipeline.kernels.lanes import PATCH, RUN, clamp, greater, lesser, root, total
from pipeline.kernels.samples import SAMPLES, middle
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor

SURFACE_CHANGE = 0.08  # of a block's light: what motion changes in it
ROW_NOISE = 0.03  # the share of a pixel's variance that its whole row may have in common
_CHANCE = (9.0, 36.0)  # the χ² of a step that is half believed: in all planes, and in one alone, which changes the hue
_AREA = 2 * RUN * PATCH
_NOW, _BEFORE, _VARIANCE, _RATIO = range(4)  # what is kept of a block. The last also holds its weight
_STILL = np.zeros((0, 0, 2), f32)


def light_steps(frame: Light, past: Light, vectors: np.ndarray | None, sensor: Sensor, expected: float) -> np.ndarray:
    """For each plane. They are all `expected`, or all alike, unless the noise cannot explain the difference."""
    grid, count = (max(frame.size[0] // PATCH, 1), max(frame.size[1] // (2 * RUN), 1)), len(frame.planes)
    step = math.ceil(grid[0] * grid[1] * count * 2 / SAMPLES)
    blocks, black = (
        np.zeros((4, count + 1, -(-grid[0] * grid[1] // step)), f32),
        sensor.black[frame.channels].astype(f32),
    )
    noise, moved = (
        sensor.variances * f32((1 + 1 / past.usual_frames) / frame.binned / _AREA),
        _STILL if vectors is None else vectors,
    )
    _sample(frame.planes, past.planes, moved, grid, step, black, 0.9 * sensor.white, noise, expected, blocks)
    steps, rows = np.empty(count, f32), float(sensor.variances[0]) * ROW_NOISE / (frame.size[0] << frame.halvings)
    _fit(blocks, middle(blocks[_RATIO, count]), expected, past.usual_frames, rows, steps)
    return steps


@kernel
def _sample(
    frame: Stack,
    past: Stack,
    vectors: Stack,
    grid: tuple[int, int],
    step: int,
    black: Line,
    clipping: float,
    noise: Line,
    expected: float,
    blocks: Stack,
) -> None:
    """Blocks of two runs by eight rows, for each plane and then for their sum. One that clips counts as dark."""
    count = len(frame)
    for index in range(blocks.shape[2]):
        y, x = top, left = index * step // grid[1] * PATCH, index * step % grid[1] * 2 * RUN
        if len(vectors):
            top = clamp(y + round(vectors[y // PATCH, x // PATCH + 1, 0]), 0, (grid[0] - 1) * PATCH)
            left = clamp(x + round(vectors[y // PATCH, x // PATCH + 1, 1]), 0, (grid[1] - 1) * 2 * RUN)
        for plane in range(count):
            nows = befores = load_2(frame, 0, 0, 0) * 0
            for row in range(PATCH):
                nows, befores = nows + load_2(frame, plane, y + row, x), befores + load_2(past, plane, top + row, left)
            now, before = total(nows) * f32(1 / _AREA), total(befores) * f32(1 / _AREA)
            now, before = (
                (now - black[plane], before - black[plane]) if greater(now, before) < clipping else (f32(0), f32(0))
            )
            variance = noise[int(root(clamp(before * expected, 0, 1)) * f32(len(noise) - 1))]
            for own in (plane, count):
                blocks[_NOW, own, index] += now
                blocks[_BEFORE, own, index] += before
                blocks[_VARIANCE, own, index] += variance
        floor = f32(4) * root(blocks[_VARIANCE, count, index])
        now, before = greater(blocks[_NOW, count, index], 0), greater(blocks[_BEFORE, count, index], 0)
        blocks[_RATIO, count, index] = (now + floor) / (before * expected + floor) * expected


@formula
def _step(blocks: np.ndarray, plane: int, rows: float, expected: float, chance: float) -> float:
    """The ratio of two weighted sums, drawn towards `expected` as far as it is in doubt."""
    now = before = noise = weights = f32(0)
    for index in range(blocks.shape[2]):
        weight = blocks[_RATIO, 0, index]
        now, before = now + weight * blocks[_NOW, plane, index], before + weight * blocks[_BEFORE, plane, index]
        noise, weights = noise + weight * weight * blocks[_VARIANCE, plane, index], weights + weight
    if before <= 0:
        return expected
    scatter = f32(0)
    for index in range(blocks.shape[2]):
        scatter += (
            blocks[_RATIO, 0, index] * (blocks[_NOW, plane, index] - blocks[_BEFORE, plane, index] * (now / before))
        ) ** 2
    excess = now / before - expected
    doubt = (greater(noise, scatter) + rows * weights * weights) / (before * before)
    ratio = lesser(excess * excess / (doubt * chance + f32(1e-12)), 100) ** 2
    return clamp(expected + excess * ratio * ratio / (ratio * ratio + f32(1)) / (doubt * chance + f32(1)), 1 / 64, 64)


@kernel
def _fit(blocks: Stack, start: float, expected: float, frames: float, rows: float, steps: Line) -> None:
    """From `start`, the ratio that most blocks agree on. Those that depart from it count less."""
    count = len(steps)
    for plane in range(count):
        steps[plane] = start
    for tolerance in (f32(SURFACE_CHANGE), f32(SURFACE_CHANGE / 2), f32(SURFACE_CHANGE / 4)):
        for index in range(blocks.shape[2]):
            now, before = blocks[_NOW, count, index], blocks[_BEFORE, count, index] * start
            light = greater(now + before * frames, 0) / (frames + f32(1))  # the new mean favours neither side's noise
            variance, misfit = blocks[_VARIANCE, count, index], f32(0)
            for plane in range(count):
                misfit += (blocks[_NOW, plane, index] - blocks[_BEFORE, plane, index] * steps[plane]) ** 2
            misfit /= f32(8) * (variance + (tolerance * light) ** 2)
            blocks[_RATIO, 0, index] = light / (variance + (f32(SURFACE_CHANGE) * light) ** 2) / (f32(1) + misfit) ** 2
        common = _step(blocks, count, rows * f32(count * count), expected, f32(_CHANCE[0]))
        for plane in range(count):
            steps[plane] = _step(blocks, plane, rows, common, f32(_CHANCE[1])) if count > 1 else common
