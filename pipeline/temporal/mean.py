"""One camera's running mean: a Kalman filter for each tile, whose past loses its worth where the scene changes."""

import cv2
import numpy as np

from pipeline.kernels.access import load, load_tiles, store
from pipeline.kernels.compiler import Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN, greater, lesser
from pipeline.kernels.planes import TILE, Buffers
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor
from pipeline.temporal.brightness import light_steps
from pipeline.temporal.carry import carry, carry_tiles
from pipeline.temporal.change import compare, line_of, predicted
from pipeline.temporal.motion import Motion
from pipeline.temporal.noise import TemporalNoise, measure_temporal_noise

DISTRUST = 4.0  # in frames' worth of variance: what the past gains for the square of the evidence beyond chance
ALIASING = (0.005, 0.05, 0.15)  # of a tile's contrast, what moving gets wrong: in a frame, a halved one, a mosaic
PLAIN_CHANGE = 1.5  # evidence that chance does not give
FAINT_CHANGE = 1.2  # nor this, in several tiles of a mean that stands still
_STRAY_TILES = (2e-4, 3e-2)  # the share that hot pixels may give it to, and sharp edges in colour that is moved
_BLURRED_FRAMES = 4  # what an enlarged past is worth
_MEASURED_EVERY = 32  # frames
_OTHER_SETTINGS = 1.3  # light that has changed by this factor may have another noise


class RunningMean:
    def __init__(self, frame: Light, sensor: Sensor) -> None:
        self._buffers, self._turn, self._count, self._drift = Buffers(), 0, 1, 1.0
        planes, self._tiles = self._arrays(frame)
        planes[:], self._tiles[0], self._tiles[1:] = frame.planes, tile_noise(frame, sensor), 0
        self.light = frame._replace(planes=planes)
        self.noise, self.step = TemporalNoise(), 1.0  # the factor by which its light has just changed
        self.counts, self.is_changing = frame.frames, True  # of frames in each tile; whether the scene has just changed
        self.usual_count = 1.0  # the frames in the mean, though a fixed pattern may leave it noisier than they would
        self.still_gain: float | None = None  # the last frame's share, if not one tile has moved or plainly changed

    @property
    def has_past(self) -> bool:
        return self.usual_count > 1.5

    def add(self, frame: Light, sensor: Sensor, motion: Motion, expected: float, most_frames: float) -> None:
        """The light is thought to have changed by the factor `expected`."""
        vectors = None if motion.is_still else motion.vectors(frame.planes.shape, frame.halvings)
        prediction = np.full((len(frame.planes), 3), 0.99 * sensor.white, f32)
        prediction[:, 0] = steps = light_steps(frame, self.light, vectors, sensor, expected)
        prediction[:, 1], self.step = sensor.black[frame.channels], float(steps.sum()) / len(steps)
        planes, tiles, buffers = self.light.planes, self._tiles, self._buffers
        if vectors is not None:
            self._turn = 1 - self._turn
            moved = self._arrays(frame)
            planes, tiles = (
                carry(planes, vectors, frame.size, moved[0]),
                carry_tiles(tiles, vectors, frame.size, moved[1]),
            )
        self._measure_noise(frame, planes, prediction, sensor, is_lost=most_frames > 2 and not self.has_past)
        slack = 0.0 if vectors is None else ALIASING[2 if frame.bayer else min(frame.halvings, 1)]
        noise = sensor.variances * f32(self.noise.changing / frame.binned), self.noise.coarse, slack
        variance, change = compare(frame.planes, planes, frame.size, prediction, *noise, tiles, buffers)
        if motion.local is not None:
            doubt = motion.uncovered(planes.shape, frame.halvings).repeat(2, 0).repeat(2, 1)
            blocks = np.s_[: len(doubt), : doubt.shape[1]]
            tiles[0][blocks] += doubt * variance[blocks]
        self.counts, frames = buffers("counts", change.shape), buffers("frames", change.shape)
        least_gain = 2 / (max(most_frames, 1) + 1)
        known = prediction, variance, change, least_gain, self.noise.fixed
        _blend(len(change), frame.planes, *known, planes, tiles, self.counts, frames, scratch=(1, change.shape[1]))
        self.light, self._tiles = frame.averaged(planes, frames), tiles
        self.usual_count = frame.usual(self.counts)
        edge = 0 if vectors is None else 3  # a moving rig changes it
        inner = change[edge : frame.size[0] // TILE - edge, edge : frame.size[1] // TILE - edge]
        stray = _STRAY_TILES[len(planes) > 1 and vectors is not None]
        changed = np.count_nonzero(inner > (FAINT_CHANGE if vectors is None else PLAIN_CHANGE))
        self.is_changing = int(changed) > 9 + inner.size * stray
        is_still = vectors is None and change.max() <= PLAIN_CHANGE
        self.still_gain = max(1 / self.usual_count, least_gain) if is_still else None

    def take_form(self, frame: Light) -> bool:
        """For a working resolution that has changed. Returns whether the past could be kept."""
        past, variance = self.light, self._tiles[0]
        if (past.halvings, past.bayer) == (frame.halvings, frame.bayer):
            return True
        zoom = 2.0 ** (past.halvings - frame.halvings)
        if past.bayer and not frame.bayer and past.halvings == 1:
            past = past.demosaiced(Buffers())
        if past.bayer != frame.bayer:
            return False
        self._buffers = Buffers()
        planes, self._tiles = self._arrays(frame)
        for plane, own in zip(planes, past.planes, strict=True):
            plane[:] = _resized(own, 2.0 ** (past.halvings - frame.halvings), plane.shape)
        counts, noisier = _resized(self.counts, zoom, frame.frames.shape), frame.binned / self.light.binned
        self.counts = np.minimum(counts, _BLURRED_FRAMES) if zoom > 1 else counts
        self._tiles[0], self._tiles[1:] = _resized(variance, zoom, counts.shape) * counts / self.counts / noisier, 0
        self.light = frame.averaged(planes, self.counts)
        self.usual_count = self.light.usual_frames
        return True

    def _measure_noise(
        self, frame: Light, past: np.ndarray, prediction: np.ndarray, sensor: Sensor, *, is_lost: bool
    ) -> None:
        """Often at first, when the light is another, and while a wrong figure may be why the past `is_lost`."""
        count, self._count, self._drift = self._count, self._count + 1, self._drift * self.step
        is_due = not count & count - 1 or count % (4 if is_lost else _MEASURED_EVERY) == 0
        if is_due or max(self._drift, 1 / self._drift) > _OTHER_SETTINGS:
            frames = max(self.usual_count, 1) / self.step
            self.noise, self._drift = measure_temporal_noise(frame, past, prediction, frames, sensor) or self.noise, 1.0

    def _arrays(self, frame: Light) -> tuple[np.ndarray, np.ndarray]:
        shape = 1 + len(frame.planes), *frame.frames.shape
        return self._buffers(f"mean {self._turn}", frame.planes.shape), self._buffers(f"tiles {self._turn}", shape)


def _resized(plane: np.ndarray, zoom: float, shape: tuple[int, ...]) -> np.ndarray:
    """On a canvas of `shape`."""
    how = cv2.INTER_AREA if zoom < 1 else cv2.INTER_LINEAR
    plane = cv2.resize(plane, None, fx=zoom, fy=zoom, interpolation=how)[: shape[0], : shape[1]]
    return cv2.copyMakeBorder(plane, 0, shape[0] - len(plane), 0, shape[1] - plane.shape[1], cv2.BORDER_REPLICATE)


def tile_noise(frame: Light, sensor: Sensor) -> np.ndarray:
    """The variance of a pixel in each tile."""
    light = sum(_resized(plane, 1 / TILE, frame.frames.shape) for plane in frame.planes) / f32(len(frame.planes))
    return sensor.variance_at(light - f32(sensor.mean_black)) / f32(frame.binned)


@shared_kernel
def _blend(
    work: Work,
    gains: Plane,
    frame: Stack,
    prediction: Plane,
    noise: Plane,
    evidence: Plane,
    least_gain: float,
    fixed: float,
    mean: Stack,
    tiles: Stack,
    counts: Plane,
    frames: Plane,
) -> None:
    """mean += gain (frame - mean), with gain = the past's variance over that of both."""
    for row in share(work):
        for x in range(0, noise.shape[1], RUN):
            variance, excess = load(noise, row, x), lesser(greater(load(evidence, row, x) - 1, 0), 1e3)
            past = lesser(load(tiles, 0, row, x) / variance, 1e6) + excess * excess * DISTRUST
            gain = greater(past / (past + 1), least_gain)
            left = (1 - gain) * (1 - gain) * past + gain * gain
            store(gain, gains, 0, x)
            store(left * variance, tiles, 0, row, x)
            store(1 / left, counts, row, x)
            store(1 / (left * (f32(1) - fixed) + fixed), frames, row, x)
            for plane in range(1, len(tiles)):
                store(load(tiles, plane, row, x) * (1 - gain), tiles, plane, row, x)
        for plane in range(len(mean)):
            line = line_of(prediction, plane)
            for y in range(TILE * row, lesser(TILE * row + TILE, mean.shape[1])):
                for x in range(0, mean.shape[2], RUN):
                    past = predicted(load(mean, plane, y, x), line)
                    store(past + (load(frame, plane, y, x) - past) * load_tiles(gains, 0, x // TILE), mean, plane, y, x)
