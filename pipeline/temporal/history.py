"""Running means over past frames, moved along with the scene. A pixel whose past no longer fits starts afresh."""

from typing import Any, NamedTuple

import numpy as np

from pipeline.kernels.access import load_one, load_patch, store_patch
from pipeline.kernels.compiler import Line, Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import PATCH, greater, lesser, total
from pipeline.kernels.patches import mean_3x3
from pipeline.kernels.planes import Buffers, sample_2d
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.options import Triple
from pipeline.sensor.noise import Spectrum, at_level
from pipeline.temporal.motion import Motion, origin

MOST_FRAMES = 20.0
# The past counts for one frame when a change reaches these, in variances of its noise:
LOCAL_CHANGE = 2.6  # the square of a 3x3 mean of the mono frame
BLOCK_CHANGE = 4.5  # the mean square over a block
COLOR_CHANGE = np.array([200.0, 2.0, 2.0])  # that of gap, u and v. A change in the gap is mostly a wrong match
HEAVY_NOISE = 6.0  # levels of noise past which one frame cannot show a change of colour, and the guide decides
LIGHT_CHANGE = 0.4  # the square of a block's mean change that is half believed to be one of the light
GUIDE_SLACK = 50.0  # squared levels by which the guide may change with no change of colour,
GUIDE_NOISE = 1.3  # and this many variances of its noise
HOLE_WEIGHT = 0.2  # of a borrowed colour, beside a matched one

_ONE_FRAME = np.ones((1, 1), f32)


class Mean(NamedTuple):
    planes: np.ndarray
    frames: np.ndarray = _ONE_FRAME  # for each 8x8 block, how many frames' worth of noise has been averaged

    @property
    def usual_frames(self) -> float:
        return max(float(self.frames.mean()), 1)


class History:
    def __init__(self, name: str, buffers: Buffers) -> None:
        self._name, self._buffers = name, buffers
        self._past: Mean | None = None
        self._turn = 0

    def forget(self) -> None:
        self._past = None

    def rescale(self, factor: float) -> None:
        """For levels that are `factor` times what they were."""
        if self._past:
            self._past.planes[:3] *= f32(factor)

    def add_mono(self, mono: np.ndarray, noise: Spectrum, motion: Motion | None, size: tuple[int, int]) -> Mean:
        past, mean = self._advance((1, *mono.shape))
        if past and motion:
            variances = noise.by_level * noise.coarse[0]
            _blend_mono(len(mean.frames), mono, *past, motion.blocks, size, motion.zoom, variances, *mean)
        else:
            mean.planes[0], mean.frames[:] = mono, 1
        return mean

    def add_colors(
        self, colors: np.ndarray, trust: np.ndarray, noise: Spectrum, motion: Motion | None, size: tuple[int, int]
    ) -> Mean:
        """A fourth plane keeps the weight of each pixel's mean, so that a hole holds on to what was once seen there."""
        past, mean = self._advance((4, *trust.shape))
        if past and motion:
            precision = tuple((1 / (COLOR_CHANGE * noise.coarse * (1 + (noise.sigmas / HEAVY_NOISE) ** 4))).tolist())
            guides = motion.now, motion.before[None], GUIDE_SLACK + GUIDE_NOISE * motion.sigma**2
            _blend_colors(
                len(mean.frames),
                colors,
                trust,
                *guides,
                past.planes,
                motion.blocks,
                size,
                precision,
                noise.by_level,
                *mean,
            )
        else:
            mean.planes[:3], mean.planes[3], mean.frames[:] = colors, np.maximum(trust, HOLE_WEIGHT), 1
        return Mean(mean.planes[:3], mean.frames)

    def _advance(self, shape: tuple[int, ...]) -> tuple[Mean | None, Mean]:
        past, self._turn = self._past, 1 - self._turn
        name, blocks = f"{self._name} history {self._turn}", (shape[1] // PATCH, shape[2] // PATCH)
        self._past = Mean(self._buffers(name, shape), self._buffers(f"{name} frames", blocks))
        return (past if past and past.planes.shape == shape else None), self._past


@formula
def frames_at(frames: np.ndarray, y: int, x: int) -> float:
    return load_one(frames, lesser(y >> 3, frames.shape[0] - 1), lesser(x >> 3, frames.shape[1] - 1))


@formula
def _frames_between(frames: np.ndarray, top: float, left: float) -> float:
    """Of a block that lies between the grid's. The nearest one's count would stay behind in a slow pan."""
    y, x = int(top), int(left)
    down, right = (top - f32(y & -PATCH)) * f32(1 / PATCH), (left - f32(x & -PATCH)) * f32(1 / PATCH)
    upper, lower = f32(1) / frames_at(frames, y, x), f32(1) / frames_at(frames, y + PATCH, x)
    upper += (f32(1) / frames_at(frames, y, x + PATCH) - upper) * right
    lower += (f32(1) / frames_at(frames, y + PATCH, x + PATCH) - lower) * right
    return f32(1) / (upper + (lower - upper) * down)


@formula
def _origin(motion: np.ndarray, zoom: int, y: int, x: int, shape: tuple, size: tuple) -> tuple:
    """A block's corner in the frame before, and 1 if that frame showed it, else 0. `zoom` counts halvings."""
    row, column = lesser(y >> 3 + zoom, motion.shape[0] - 1), lesser(x >> 3 + zoom, motion.shape[1] - 1)
    down, right = f32(1 << zoom) * load_one(motion, row, column, 0), f32(1 << zoom) * load_one(motion, row, column, 1)
    top, left = origin(down, right, y, x, shape[0], shape[1])
    beyond = greater(down - f32(greater(size[0] - PATCH - y, 0)), right - f32(greater(size[1] - PATCH - x, 0)))
    return top, left, f32(greater(beyond, greater(-down - f32(y), -right - f32(x))) < 0.75)


@formula
def _own_share(count: Any, weight: Any, misfit: Any) -> Any:
    """Of this frame in the new mean. A misfit caps the past at misfit**-8 frames, so that a ghost fades at once."""
    cap = lesser(misfit * misfit, 10)
    cap = cap * cap * (cap * cap) * weight
    return greater(weight / (lesser(count, MOST_FRAMES - 1) + weight), cap / (cap + 1))


@shared_kernel
def _blend_mono(
    work: Work,
    mono: Plane,
    past: Stack,
    past_frames: Plane,
    motion: Stack,
    size: tuple[int, int],
    zoom: int,
    variances: Line,
    mean: Stack,
    frames: Plane,
) -> None:
    each = f32(1 / PATCH**2)
    for row in share(work):
        y = row * PATCH
        for x in range(0, mono.shape[1], PATCH):
            top, left, was_seen = _origin(motion, zoom, y, x, mono.shape, size)
            now, count = load_patch(mono, y, x), _frames_between(past_frames, top, left)
            change = now - sample_2d(past, np.intp(0), top, left)
            variance, brighter = at_level(variances, total(now) * each), total(change) * each
            # What noise cannot explain of the block's mean is a change of light, and is followed at once.
            change -= brighter * brighter * brighter / (brighter * brighter + variance * f32(LIGHT_CHANGE))
            drift, sure = mean_3x3(change), count / ((count + f32(1)) * variance)
            misfit = mean_3x3(drift * drift) * (sure / f32(LOCAL_CHANGE)) + total(change * change) * (
                sure * each / f32(BLOCK_CHANGE)
            )
            own = _own_share(count * was_seen, f32(1), misfit)
            store_patch(now - change + change * own, mean, 0, y, x)
            frames[row, x // PATCH] = f32(PATCH**2) / total(own)


@shared_kernel
def _blend_colors(
    work: Work,
    colors: Stack,
    trust: Plane,
    guide: Plane,
    past_guide: Stack,
    slack: float,
    past: Stack,
    motion: Stack,
    size: tuple[int, int],
    precision: Triple,
    by_level: Line,
    mean: Stack,
    frames: Plane,
) -> None:
    for row in share(work):
        y = row * PATCH
        for x in range(0, guide.shape[1], PATCH):
            top, left, was_seen = _origin(motion, np.intp(0), y, x, guide.shape, size)
            now = load_patch(guide, y, x)
            moved = now - sample_2d(past_guide, np.intp(0), top, left)
            drift = moved * 0
            for plane in range(3):
                change = sample_2d(past, np.intp(plane), top, left) - load_patch(colors, plane, y, x)
                store_patch(change, mean, plane, y, x)
                change = mean_3x3(change)
                drift += change * change * precision[plane]
            weight, count = greater(load_patch(trust, y, x), HOLE_WEIGHT), load_patch(past, 3, int(top), int(left))
            square = weight * weight
            sure = count * square / ((count + square) * at_level(by_level, total(now) * f32(1 / PATCH**2)))
            own = _own_share(
                count * was_seen, weight, mean_3x3(greater(drift * sure, moved * moved * (f32(1) / slack)))
            )
            for plane in range(3):
                store_patch(
                    load_patch(colors, plane, y, x) + load_patch(mean, plane, y, x) * (1 - own), mean, plane, y, x
                )
            store_patch(weight / own, mean, 3, y, x)
            frames[row, x // PATCH] = f32(PATCH**2) / total(own)
