"""Outputs that hand another one a changed frame: its depth, or its place in a time-lapse."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from capture.frames import Event
from duolux.errors import UsageError
from duolux.running.protocols import EventSource, Finisher, Reporter, RestoredFrame, Sink

LAPSE_FPS = 30


class Adapted:
    def __init__(self, sink: Sink, change: Callable[[RestoredFrame, int], RestoredFrame]) -> None:
        """`change` also gets the number of frames before."""
        self.sink, self._change, self._count = sink, change, 0

    @property
    def finished(self) -> bool:
        return isinstance(self.sink, Finisher) and self.sink.finished

    @property
    def report(self) -> dict[str, Any]:
        return self.sink.report if isinstance(self.sink, Reporter) else {}

    def pending(self) -> list[Event]:
        return self.sink.pending() if isinstance(self.sink, EventSource) else []

    def write(self, restored: RestoredFrame) -> None:
        self.sink.write(self._change(restored, self._count))
        self._count += 1

    def close(self) -> None:
        self.sink.close()


def as_depth(restored: RestoredFrame, _count: int) -> RestoredFrame:
    """Millimetres in one channel, and 0 where they are unknown or too many for 16 bits."""
    if (depth := restored.depth) is None:
        raise UsageError(
            "--depth needs the rig's lenses and baseline. Give a --calibration from `duolux calibrate board`."
        )
    return replace(restored, rgb=np.where(depth < 65.535, depth * 1000 + 0.5, 0).astype(np.uint16), bits=16)


def hastened(restored: RestoredFrame, count: int) -> RestoredFrame:
    """It plays at `LAPSE_FPS`, and still tells when it was filmed."""
    pair, time_ns = restored.pair, count * 10**9 // LAPSE_FPS
    clock = pair.wall and pair.wall._replace(epoch_ns=pair.wall.epoch_ns + pair.time_ns - time_ns)
    return replace(restored, pair=replace(pair, mono=replace(pair.mono, time_ns=time_ns), index=count, clock=clock))
