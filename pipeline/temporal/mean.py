"""One camera's running mean: a Kalman filter for each tile, whose process noise is the change that was detected.

Beside it stands the background, which is the longest mean that each tile has had. While the rig stands still, a tile
goes on from whichever of the two is left with less variance. So what passes does not cost the ground its past.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np

from pipeline.kernels.access import load, load_tiles, store, store_all
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import RUN, greater, if_above, lesser, rough_log
from pipeline.kernels.planes import TILE, Buffers, at_pixels
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.sensor.light import Light
from pipeline.sensor.model import Sensor
from pipeline.temporal.brightness import light_steps
from pipeline.temporal.carry import UNKNOWN, carry, carry_tiles
from pipeline.temporal.change import LASTING, SUDDEN, Change, Past, detect_change, line_of, predicted
from pipeline.temporal.motion import Motion
from pipeline.tuning import Tuning

SUDDEN_STEP = 1.25  # light that changes by this factor in one frame has been switched, or the camera's settings have
_NO_EVIDENCE = np.zeros((0, 0, 0), f32)


class Future(NamedTuple):
    planes: np.ndarray
    counts: np.ndarray  # of frames, for each tile


class RunningMean:
    def __init__(self, first: Light, tuning: Tuning) -> None:
        """`first` is a frame, or a mean to go on from."""
        self._tuning, self._buffers = tuning, (Buffers(), Buffers())
        tiles = np.zeros((1 + len(first.planes), *first.frames.shape), f32)
        tiles[0] = 1 / first.frames
        self._state, self._spare, self._background = (
            Past(self._buffers[0](name, first.planes.shape), tiles.copy(), np.zeros((len(first.planes), 4), f32))
            for name in ("state", "spare", "background")
        )
        self._state.planes[:] = self._background.planes[:] = first.planes
        self.light, self.past = first._replace(planes=self._state.planes), self._spare
        self.step = 1.0  # the factor by which its light has just changed
        self.change: Change | None = None
        self._behind = _NO_EVIDENCE  # against the background, while the rig stands still

    @property
    def variance(self) -> np.ndarray:
        """Of each tile, over one frame's. A fixed pattern leaves `light` noisier than this."""
        return self._state.tiles[0]

    def predict(self, frame: Light, sensor: Sensor, motion: Motion, expected: float) -> None:
        """Sets `past` and `change`. The light is thought to have changed by the factor `expected`."""
        vectors = None if motion.is_still else motion.vectors(frame.planes.shape, frame.halvings)
        steps, offset = light_steps(frame, self.light, vectors, sensor, expected)
        if vectors is not None:
            carry(self._state.planes, vectors, frame.size, self._spare.planes)
            carry_tiles(self._state.tiles, vectors, frame.size, self._spare.tiles)
            if motion.local is not None:  # where blocks part or meet, their motion is least sure
                parting = cv2.transform(cv2.morphologyEx(vectors, cv2.MORPH_GRADIENT, None), np.ones((1, 2)))
                parting = np.square(np.minimum(parting * f32(2**frame.halvings / self._tuning.parting_px), 1))
                parting = cv2.resize(parting, None, fx=2, fy=2)
                self._spare.tiles[0, : len(parting), : parting.shape[1]] += parting
        else:
            self._state, self._spare = self._spare, self._state
        self.past, self.step = self._spare, float(steps.mean())
        is_gradual = 1 / SUDDEN_STEP < self.step < SUDDEN_STEP
        for past, line in ((self.past, (steps, offset)), (self._background, (steps, offset) if is_gradual else (1, 0))):
            past.prediction.T[:] = np.broadcast_arrays(*line, sensor.black[frame.channels], 0.99 * sensor.white)
        # A past from a brighter scene is worth more frames of this one. A flash's gains nothing.
        if abs(self.step - 1) > 0.01:
            light = max(float(frame.planes[:, ::37, ::37].mean()) - sensor.mean_black, 0)
            now, before = sensor.variance_at(np.array([light, light / self.step])) + 1e-13
            self.past.tiles[0] *= np.maximum(self.past.tiles[0].clip(max=1), f32(self.step**2 * before / now))
        self.change = detect_change(frame, self.past, sensor, self._tuning, self._buffers[0])
        self._behind = _NO_EVIDENCE
        if not motion.common.any():
            self._behind = detect_change(frame, self._background, sensor, self._tuning, self._buffers[1]).evidence

    def update(self, frame: Light, sensor: Sensor, alert: np.ndarray, most_frames: float) -> None:
        """`alert` is up to 1 in the tiles where a change nearby, or in the other camera, makes one likely."""
        assert self.change
        tuning, frames = self._tuning, np.empty_like(frame.frames)
        limits = tuning.plane_chi2 * len(frame.planes), tuning.age_chi2, tuning.distrust, tuning.drift_chi2
        ageing, least_gain = 1 + tuning.background_ageing / most_frames, 2 / (most_frames + 1)
        rates = 1 - tuning.alert_share, tuning.background_lead, ageing, least_gain, sensor.temporal.fixed
        known = frame.planes, self.past, self.change, self._background, self._behind, alert, limits, rates
        _update(len(frames), *known, self._state, frames, scratch=(3, frames.shape[1]))
        self.light = frame.averaged(self._state.planes, frames)

    def merged(self, future: Future, frame: Light, sensor: Sensor) -> Light:
        """With the mean of the frames from now on, whose place it takes. Both hold `frame`, which is to count once."""
        if future.planes.shape != frame.planes.shape:
            return self.light
        (planes, after), before, fixed = future, 1 / self.variance, sensor.temporal.fixed
        total = before + after - 1
        for own, past, now in zip(planes, self.light.planes, frame.planes, strict=True):
            earlier, later = (at_pixels(counts / total, 0, own.shape) for counts in (before, after))
            own[:] = now + (past - now) * earlier + (own - now) * later
        return frame.averaged(planes, 1 / (f32(1 - fixed) / total + f32(fixed)))


@formula
def _process_noise(chi2: Any, chance: Any, distrust: float) -> Any:
    excess = greater(chi2 / chance - 1, 0)
    return lesser(excess * excess * distrust, UNKNOWN**2)


@shared_kernel
def _update(
    work: Work,
    lines: Plane,
    frame: Stack,
    past: Past,
    change: Change,
    ground: Past,
    ground_evidence: Stack,
    alert: Plane,
    limits: tuple[float, float, float, float],
    rates: tuple[float, float, float, float, float],
    mean: Past,
    frames: Plane,
) -> None:
    """mean = prior + gain (frame - prior), with gain = the prior's variance over that of both."""
    (waived, lead, ageing, least_gain, fixed), (evidence, drift), is_still = rates, change, len(ground_evidence) > 0
    for row in share(work):
        for x in range(0, frames.shape[1], RUN):
            sudden, lasting = load(evidence, SUDDEN, row, x), load(evidence, LASTING, row, x)
            own, kept = load(past.tiles, 0, row, x), load(ground.tiles, 0, row, x) * ageing
            chance = (limits[0] - rough_log(lesser(own, 1)) * limits[1]) * (1 - load(alert, row, x) * waived)
            lasting *= chance / (limits[0] + limits[3])  # whatever the age, or old tiles would keep young ones young
            prior = own + _process_noise(greater(sudden, lasting), chance, limits[2])
            is_slow = lesser(lasting - sudden, kept * lead - own)  # such a change in a long mean is the ground's own
            kept += if_above(is_slow, 0, _process_noise(lasting, chance, limits[2]), 0)
            against = load(ground_evidence, SUDDEN, row, x) if is_still else sudden
            other = kept + _process_noise(against, chance, limits[2])
            returns = if_above(prior, other * lead, f32(is_still), 0)
            prior += (other - prior) * returns
            gain = greater(prior / (prior + 1), least_gain)
            left = (1 - gain) * (1 - gain) * prior + gain * gain
            renews = if_above(left, kept * lead, 0, f32(is_still))
            store_all((gain, returns, renews), lines, 0, x)
            store(left, mean.tiles, 0, row, x)
            store(if_above(renews, 0, left, lesser(kept, UNKNOWN)), ground.tiles, 0, row, x)
            store(1 / (left * (f32(1) - fixed) + fixed), frames, row, x)
            for plane in range(len(drift)):
                store(load(drift, plane, row, x) * (1 - gain) * (1 - returns), mean.tiles, 1 + plane, row, x)
        for plane in range(len(frame)):
            line, ground_line = line_of(past.prediction, plane), line_of(ground.prediction, plane)
            for y in range(TILE * row, lesser(TILE * row + TILE, frame.shape[1])):
                for x in range(0, frame.shape[2], RUN):
                    prior = behind = predicted(load(past.planes, plane, y, x), line)
                    if is_still:
                        behind = predicted(load(ground.planes, plane, y, x), ground_line)
                        prior = if_above(load_tiles(lines, 1, x // TILE), 0, behind, prior)
                    value = prior + (load(frame, plane, y, x) - prior) * load_tiles(lines, 0, x // TILE)
                    store(value, mean.planes, plane, y, x)
                    if is_still:
                        store(if_above(load_tiles(lines, 2, x // TILE), 0, value, behind), ground.planes, plane, y, x)
