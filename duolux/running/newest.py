"""The newest pair and restored frame of a run, for whoever cares to look."""

from collections.abc import Callable

import numpy as np

from capture.frames import Event, FramePair
from capture.pixels import decode, for_aiming
from duolux.running.protocols import REST, RestoredFrame


class Newest:
    """A tap, to which the loop also writes each frame as soon as it is restored."""

    def __init__(self) -> None:
        self.pair: FramePair | None = None
        self.restored: RestoredFrame | None = None
        self._listeners: list[Callable[[], None]] = []

    def listen(self, listener: Callable[[], None]) -> None:
        """It is called on the loop's threads after each change, and must not block."""
        self._listeners.append(listener)

    def offer(self, item: FramePair | Event) -> None:
        if isinstance(item, FramePair):
            self.pair = item
            self._tell()
        elif item.topic == REST:
            self.pair = None

    def picture(self) -> np.ndarray | None:
        """The restored frame, or else the mono one. None while the cameras rest."""
        pair, restored = self.pair, self.restored
        if pair is None:
            return None
        return restored.picture if restored else for_aiming(decode(pair.mono), pair.mono.linear)

    def write(self, restored: RestoredFrame) -> None:
        self.restored = restored
        self._tell()

    def close(self) -> None:
        self._listeners = []

    def _tell(self) -> None:
        for listener in self._listeners:
            listener()
