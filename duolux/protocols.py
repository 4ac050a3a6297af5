"""What the loop needs from the things that it feeds."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from capture.frames import Event, FramePair


@dataclass(frozen=True)
class Restored:
    """A restored frame with the pair that it came from. `mono` and `color` are the decoded images."""

    pair: FramePair
    mono: np.ndarray
    color: np.ndarray
    rgb: np.ndarray


class Sink(Protocol):
    """Takes restored frames: a video, a folder, the console."""

    def write(self, restored: Restored) -> None: ...

    def close(self) -> None: ...


class Tap(Protocol):
    """Sees all that the source delivers, restored or not: the recorder, automatic exposure. It must not block."""

    def offer(self, item: FramePair | Event) -> None: ...

    def close(self) -> None: ...
