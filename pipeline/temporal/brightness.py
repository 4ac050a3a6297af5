"""How a camera's light has changed since the frame before: by a factor, as at dusk, and by an offset.

The offset is glare, or a step of black. It also keeps an error of black from growing into a mean while the light fades.
"""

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
_LEAST_SHARE = 0.1
_AREA = 2 * RUN * PATCH
_NOW, _BEFORE, _VARIANCE, _RATIO = range(4)  # what is kept of a block, for each plane and for their sum
_STILL = np.zeros((0, 0, 2), f32)


def light_steps(
    frame: Light, past: Light, vectors: np.ndarray | None, sensor: Sensor, expected: float
) -> tuple[np.ndarray, float]:
    """Each plane's factor, and the offset. They are `expected` and 0, unless noise cannot explain the difference."""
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
    return steps, _fit(blocks, middle(blocks[_RATIO, count]), expected, past.usual_frames, rows, steps)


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
def _believed(excess: float, doubt: float, chance: float) -> float:
    """All of an `excess` that stands out of its variance, and a little of any, so that a slow change leaves no lag."""
    ratio = lesser(excess * excess / (doubt * chance + f32(1e-20)), 100) ** 4
    return excess * (ratio + f32(_LEAST_SHARE)) / (ratio + f32(1))


@formula
def _sums(blocks: np.ndarray, plane: int, weights: np.ndarray, offset: float, step: float) -> tuple:
    """Weighted: what that offset and step leave unexplained, the light before, the weights, and the first's variance."""
    left = before = noise = scatter = whole = f32(0)
    for index, weight in enumerate(weights):
        error = weight * (blocks[_NOW, plane, index] - offset - blocks[_BEFORE, plane, index] * step)
        left, before, whole = left + error, before + weight * blocks[_BEFORE, plane, index], whole + weight
        noise, scatter = noise + weight * weight * blocks[_VARIANCE, plane, index], scatter + error * error
    return left, before, whole, greater(noise, scatter)


@formula
def _step(blocks: np.ndarray, plane: int, weights: np.ndarray, offset: float, rows: float, prior: tuple) -> float:
    """The ratio of two weighted sums. `prior` is the one expected, and the χ² of a departure that is half believed."""
    now, before, whole, _ = _sums(blocks, plane, weights, offset, f32(0))
    if before <= 0:
        return prior[0]
    doubt = (_sums(blocks, plane, weights, offset, now / before)[3] + rows * whole * whole) / (before * before)
    return clamp(prior[0] + _believed(now / before - prior[0], doubt, prior[1]) / (doubt * prior[1] + f32(1)), 1 / 64, 64)


@kernel
def _fit(blocks: Stack, start: float, expected: float, frames: float, rows: float, steps: Line) -> float:
    """From `start`, the ratio that most blocks agree on. Those that depart from it count less. Returns the offset."""
    count, offset = len(steps), f32(0)
    by_light, by_shade = blocks[_RATIO, 0], blocks[_RATIO, 1]
    steps[:] = start
    for tolerance in (f32(SURFACE_CHANGE), f32(SURFACE_CHANGE / 2), f32(SURFACE_CHANGE / 4)):
        for index in range(len(by_light)):
            now, before = blocks[_NOW, count, index], blocks[_BEFORE, count, index] * start
            light = greater(now + before * frames, 0) / (frames + f32(1))  # the new mean favours neither side's noise
            variance, misfit = blocks[_VARIANCE, count, index], f32(0)
            for plane in range(count):
                misfit += (blocks[_NOW, plane, index] - offset - blocks[_BEFORE, plane, index] * steps[plane]) ** 2
            misfit /= f32(8) * (variance + (tolerance * light) ** 2)
            by_shade[index] = f32(before != 0) / (variance + (f32(SURFACE_CHANGE) * light) ** 2) / (f32(1) + misfit) ** 2
            by_light[index] = by_shade[index] * light
        # Weights that sum the light before to nothing see the offset alone, whatever the step.
        now, before, _, _ = _sums(blocks, count, by_light, f32(0), f32(0))
        if before > 0:
            part = _sums(blocks, count, by_shade, f32(0), f32(0))[1] / before
            for index in range(len(by_shade)):
                by_shade[index] -= by_light[index] * part
            left, _, whole, noise = _sums(blocks, count, by_shade, offset * f32(count), now / before)
            each = f32(1) / (f32(count) * whole + f32(1e-20))
            offset = _believed(offset + left * each, noise * each * each + rows, f32(_CHANCE[0]))
        common = _step(blocks, count, by_light, offset * f32(count), rows * f32(count**2), (expected, f32(_CHANCE[0])))
        for plane in range(count):
            steps[plane] = _step(blocks, plane, by_light, offset, rows, (common, f32(_CHANCE[1]))) if count > 1 else common
    return offset
