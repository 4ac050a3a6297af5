"""How a camera's light has changed since the frame before: by a factor, as at dusk, and by an offset.

The offset keeps an error of black from growing into a mean while the light fades.
"""

import math

import numpy as np

from pipeline.kernels.access import load_2
from pipeline.kernels.compiler import Indices, Plane, Stack, f32, kernel
from pipeline.kernels.lanes import PATCH, RUN, total
from pipeline.kernels.samples import SAMPLES, middle
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor

SURFACE_CHANGE = 0.08  # of a block's light: what motion changes in it
ROW_NOISE = 0.03  # the share of a pixel's variance that its whole row may have in common
_CHANCE = (9.0, 36.0)  # the χ² of a step that is half believed: in all planes, and in one alone, which changes the hue
_BLOCK = np.array([PATCH, 2 * RUN])


def light_steps(
    frame: Light, past: Light, vectors: np.ndarray | None, sensor: Sensor, expected: float
) -> tuple[np.ndarray, float]:
    """Each plane's factor, and the offset. They are `expected` and 0, unless noise cannot explain the difference."""
    now, before = _blocks(frame, past, vectors, sensor)
    counts, frames = np.append(np.ones(len(now)), len(now)), past.usual_frames
    variance = sensor.variance_at(before * expected) * ((1 + 1 / frames) / frame.binned / _BLOCK.prod())
    now, before, variance = (np.vstack([own, own.sum(axis=0)]) for own in (now, before, variance))  # and all planes
    rows, floor = sensor.variances[0] * ROW_NOISE / (frame.size[0] << frame.halvings), 4 * np.sqrt(variance[-1])
    start = middle((now[-1].clip(0) + floor) / (before[-1].clip(0) * expected + floor)) * expected
    light = (now[-1] + before[-1] * start * frames).clip(0) / (frames + 1)  # the new mean favours neither side's noise
    precision = (before[-1] != 0) / (variance[-1] + (SURFACE_CHANGE * light) ** 2)
    steps, offset = np.full(len(counts), start), 0.0

    def ratios(weights: np.ndarray, values: np.ndarray, of: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of two weighted sums, and their variances: by the noise or the scatter, and by that of whole rows."""
        whole = np.maximum(of @ weights, 1e-12)
        found = values @ weights / whole
        scatter = np.maximum(variance @ weights**2, np.square(values - of * found[:, None]) @ weights**2)
        return found, (scatter + rows * (counts * weights.sum()) ** 2) / whole**2 + 1e-20

    for tolerance in (SURFACE_CHANGE, SURFACE_CHANGE / 3):  # blocks that depart from the rest count less
        misfit = np.square(now - offset - before * steps[:, None])[:-1].sum(axis=0)
        even = precision / (1 + misfit / (8 * (variance[-1] + (tolerance * light) ** 2))) ** 2
        if (lit := (bright := even * light) @ before[-1]) <= 0:
            return np.full(len(now) - 1, expected), 0.0
        # Weights that sum the light before to nothing see the offset alone, whatever the step.
        shade, left = even - bright * (even @ before[-1] / lit), now - before * (bright @ now[-1] / lit)
        found, doubt = ratios(shade, left, np.broadcast_to(counts[:, None], now.shape))
        most = SURFACE_CHANGE * np.clip(bright @ now[-1], lit / 64, lit) / bright.sum() / counts[-1]  # or a new scene
        offset = float(_believed(found[-1], doubt[-1] * _CHANCE[0]) / (1 + doubt[-1] / most**2))
        offset = min(max(offset, -most), most)
        found, doubt = ratios(bright, now - offset * counts[:, None], before)
        common = expected + _believed(found[-1] - expected, doubt[-1] * _CHANCE[0]) / (1 + doubt[-1] * _CHANCE[0])
        own = _believed(found - common, doubt * _CHANCE[1], 0) / (1 + doubt * _CHANCE[1])
        steps = (common + own * (len(now) > 2)).clip(1 / 64, 64)
    return steps[:-1], offset


def _believed(excess: np.ndarray, chance: np.ndarray, least: float = 0.3) -> np.ndarray:
    """All of an `excess` whose square is beyond `chance`, and the share `least` of any, against lag."""
    ratio = np.minimum(excess**2 / chance, 100) ** 4
    return excess * (ratio + least) / (ratio + 1)


def _blocks(frame: Light, past: Light, vectors: np.ndarray | None, sensor: Sensor) -> np.ndarray:
    """The light of some blocks in each plane, now and before. One that clips counts as dark."""
    grid, count = np.maximum(frame.size // _BLOCK, 1), len(frame.planes)
    indices = np.arange(0, grid.prod(), math.ceil(grid.prod() * count * 2 / SAMPLES))
    places = sources = np.stack(np.divmod(indices, grid[1]), axis=1) * _BLOCK
    if vectors is not None:
        moves = np.rint(vectors[places[:, 0] // PATCH, places[:, 1] // PATCH + 1]).astype(np.int64)
        sources = (places + moves).clip(0, (grid - 1) * _BLOCK)
    sums = np.empty((2, count, len(places)), f32)
    _sum_blocks(frame.planes, places, sums[0])
    _sum_blocks(past.planes, sources, sums[1])
    light = sums / _BLOCK.prod()
    return (light - sensor.black[frame.channels, None]) * (light.max(axis=0) < 0.9 * sensor.white)


@kernel
def _sum_blocks(planes: Stack, places: Indices, sums: Plane) -> None:
    for plane in range(len(planes)):
        for index in range(len(places)):
            run = load_2(planes, plane, places[index, 0], places[index, 1])
            for row in range(1, PATCH):
                run += load_2(planes, plane, places[index, 0] + row, places[index, 1])
            sums[plane, index] = total(run)
