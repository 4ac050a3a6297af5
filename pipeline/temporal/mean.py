"""One camera's running mean: a Kalman filter for each tile, whose process noise is the change that was detected.

Beside it stands the background, which is the longest mean that each tile has had. While the rig stands still, a tile
goes on from whichever of the two is left with less variance. So what passes does not cost the ground its past.
"""

from typing import Any

import cv2
import numpy as np

from pipeline.kernels.access import load, load_tiles, store
from pipeline.kernels.compiler import Plane, Stack, Work, f32, formula
from pipeline.kernels.lanes import RUN, greater, if_above, lesser, rough_log
from pipeline.kernels.planes import TILE, Buffers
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


class RunningMean:
    def __init__(self, first: Light, tuning: Tuning) -> None:
        """`first` is a frame, or a mean to go on from."""
        self._tuning, self._buffers = tuning, (Buffers(), Buffers())
        tiles = np.zeros((1 + len(first.planes), *first.frames.shape), f32)
        tiles[0] = 1 / first.frames
        self._state, self._spare, self._background = (
            Past(self._buffers[0].copy(name, first.planes), tiles.copy(), np.zeros((len(first.planes), 4), f32))
            for name in ("state", "spare", "background")
        )
        self.light, self.past = first._replace(planes=self._state.planes), self._spare
        self.step = 1.0  # the factor by which its light has just changed
        self.change: Change | None = None
        self._background_change: Change | None = None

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
                self._spare.tiles[0, : 2 * len(parting), : 2 * parting.shape[1]] += cv2.resize(
                    parting, None, fx=2, fy=2
                )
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
        self._background_change = (
            None
            if motion.common.any()
            else detect_change(frame, self._background, sensor, self._tuning, self._buffers[1])
        )

    def update(self, frame: Light, sensor: Sensor, alert: np.ndarray, most_frames: float) -> None:
        """`alert` is 1 in the tiles where the other camera saw a change."""
        assert self.change
        tuning, frames, behind = self._tuning, np.empty_like(frame.frames), self._background_change
        limits = tuning.plane_chi2 * len(frame.planes), tuning.age_chi2, tuning.distrust, tuning.drift_chi2
        ageing = 1 + tuning.background_ageing / most_frames
        _update(
            len(frames),
            frame.planes,
            *self.past,
            *self.change,
            *self._background,
            (behind or self.change).evidence,
            behind is not None,
            alert,
            limits,
            (1 - tuning.alert_share, tuning.background_lead, ageing, 2 / (most_frames + 1), sensor.temporal.fixed),
            *self._state[:2],
            frames,
            scratch=(3, frames.shape[1]),
        )
        self.light = frame.averaged(self._state.planes, frames)


@formula
def _process_noise(chi2: Any, chance: Any, distrust: float) -> Any:
    excess = greater(chi2 / chance - 1, 0)
    return lesser(excess * excess * distrust, UNKNOWN**2)


@shared_kernel
def _update(
    work: Work,
    lines: Plane,
    frame: Stack,
    past: Stack,
    past_tiles: Stack,
    prediction: Plane,
    evidence: Stack,
    drift: Stack,
    ground: Stack,
    ground_tiles: Stack,
    ground_prediction: Plane,
    ground_evidence: Stack,
    is_still: bool,
    alert: Plane,
    limits: tuple[float, float, float, float],
    rates: tuple[float, float, float, float, float],
    mean: Stack,
    tiles: Stack,
    frames: Plane,
) -> None:
    """mean = prior + gain (frame - prior), with gain = the prior's variance over that of both."""
    waived, lead, ageing, least_gain, fixed = rates
    for row in share(work):
        for x in range(0, frames.shape[1], RUN):
            sudden, lasting = load(evidence, SUDDEN, row, x), load(evidence, LASTING, row, x)
            own, kept = load(past_tiles, 0, row, x), load(ground_tiles, 0, row, x) * ageing
            chance = (limits[0] - rough_log(lesser(own, 1)) * limits[1]) * (1 - load(alert, row, x) * waived)
            lasting *= chance / (limits[0] + limits[3])  # whatever the age, or old tiles would keep young ones young
            prior = own + _process_noise(greater(sudden, lasting), chance, limits[2])
            is_slow = lesser(lasting - sudden, kept * lead - own)  # such a change in a long mean is the ground's own
            kept += if_above(is_slow, 0, _process_noise(lasting, chance, limits[2]), 0)
            other = kept + _process_noise(load(ground_evidence, SUDDEN, row, x), chance, limits[2])
            returns = if_above(prior, other * lead, f32(is_still), 0)
            prior += (other - prior) * returns
            gain = greater(prior / (prior + 1), least_gain)
            left = (1 - gain) * (1 - gain) * prior + gain * gain
            renews = if_above(left, kept * lead, 0, f32(is_still))
            store(gain, lines, 0, x)
            store(returns, lines, 1, x)
            store(renews, lines, 2, x)
            store(left, tiles, 0, row, x)
            store(if_above(renews, 0, left, lesser(kept, UNKNOWN)), ground_tiles, 0, row, x)
            store(1 / (left * (f32(1) - fixed) + fixed), frames, row, x)
            for plane in range(len(drift)):
                store(load(drift, plane, row, x) * (1 - gain) * (1 - returns), tiles, 1 + plane, row, x)
        for plane in range(len(mean)):
            line, ground_line = line_of(prediction, plane), line_of(ground_prediction, plane)
            for y in range(TILE * row, lesser(TILE * row + TILE, mean.shape[1])):
                for x in range(0, mean.shape[2], RUN):
                    prior = behind = predicted(load(past, plane, y, x), line)
                    if is_still:
                        behind = predicted(load(ground, plane, y, x), ground_line)
                        prior = if_above(load_tiles(lines, 1, x // TILE), 0, behind, prior)
                    value = prior + (load(frame, plane, y, x) - prior) * load_tiles(lines, 0, x // TILE)
                    store(value, mean, plane, y, x)
                    if is_still:
                        store(if_above(load_tiles(lines, 2, x // TILE), 0, value, behind), ground, plane, y, x)
