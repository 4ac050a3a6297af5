"""A few pairs of the simulated rig before the demo starts, to find a frame rate that this computer holds."""

import time
from statistics import median_low

import numpy as np

from capture.drivers.settings import CameraSettings
from capture.drivers.simulated import PURE, SimulatedCamera
from capture.frames import ROLES, FramePair
from capture.pixels import frame_from_array
from duolux.running.protocols import PairRestorer

RATES = (30, 25, 20, 15, 10)
_PAIRS, _MOST_S = 7, 0.5
_CROSSING_PX = 6  # a frame, since something that crosses the view costs most. Even, which keeps the mosaic's order


def rehearse(restorer: PairRestorer) -> int:
    """Returns one of `RATES`. The restorer then knows the rig, so the first live pair need not wait for its search.

    Each pair gets a match and an estimator. Most of the demo's do not, which leaves time for a video and a browser.
    """
    cameras = [SimulatedCamera(role, CameraSettings()) for role in ROLES]
    for camera in cameras:
        camera.open("free", None)
    costs_s: list[float] = []
    for left in reversed(range(_PAIRS)):
        pair, begun = _pair(cameras, _CROSSING_PX * left), time.perf_counter()
        restorer.restore(pair)
        costs_s.append(time.perf_counter() - begun)
        if sum(costs_s[1:]) > _MOST_S:
            break
    return next((fps for fps in RATES if fps * median_low(costs_s[1:][-4:]) < 1), RATES[-1])


def _pair(cameras: list[SimulatedCamera], shift_px: int) -> FramePair:
    now_ns, exposure_us = time.perf_counter_ns(), cameras[0].exposure.exposure_us or 0
    mono, color = (
        frame_from_array(
            _slid(camera.film(now_ns / 1e9, exposure_us, 0), shift_px),
            layout=layout,
            bits=12,
            linear=True,
            time_ns=now_ns,
            exposure_us=exposure_us,
            gain_db=0,
            color_matrix=PURE if layout else None,
        )
        for camera, layout in zip(cameras, (None, "RGGB"), strict=True)
    )
    return FramePair(mono, color, 0)


def _slid(counts: np.ndarray, shift_px: int) -> np.ndarray:
    middle = counts[2 * len(counts) // 5 : 3 * len(counts) // 5]
    middle[:] = np.roll(middle, shift_px, axis=1)
    return counts
