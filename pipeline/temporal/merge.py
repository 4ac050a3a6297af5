"""Joins the mean of the frames up to now with the mean of those from now on."""

from typing import NamedTuple

import numpy as np

from pipeline.kernels.access import load, load_tiles, store
from pipeline.kernels.compiler import Plane, Stack, Work, f32
from pipeline.kernels.lanes import RUN
from pipeline.kernels.planes import TILE
from pipeline.kernels.pool import shared_kernel
from pipeline.kernels.sharing import share
from pipeline.sensor.light import Light
from pipeline.sensor.readout import Exposed
from pipeline.temporal.mean import RunningMean


class Future(NamedTuple):
    planes: np.ndarray
    counts: np.ndarray  # of frames, for each tile


def merged(past: RunningMean, future: Future, frame: Exposed) -> Light:
    """Both hold `frame`, which is to count once. The result takes the place of `future`."""
    if future.planes.shape != frame.light.planes.shape:
        return past.light
    planes, counts, fixed = future.planes, 1 / past.variance, frame.sensor.temporal.fixed
    _merge(planes.shape[1], past.light.planes, counts, planes, future.counts, frame.light.planes)
    return frame.light.averaged(planes, 1 / (f32(1 - fixed) / (counts + future.counts - 1) + f32(fixed)))


@shared_kernel
def _merge(work: Work, past: Stack, before: Plane, mean: Stack, after: Plane, frame: Stack) -> None:
    for y in share(work):
        for x in range(0, mean.shape[2], RUN):
            one, other = load_tiles(before, y // TILE, x // TILE), load_tiles(after, y // TILE, x // TILE)
            each = 1 / (one + other - 1)
            for plane in range(len(mean)):
                sums = load(past, plane, y, x) * one + load(mean, plane, y, x) * other - load(frame, plane, y, x)
                store(sums * each, mean, plane, y, x)
