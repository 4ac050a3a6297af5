"""What the loop needs from the things that it feeds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from capture.frames import Event, FramePair

if TYPE_CHECKING:
    from pipeline.restorer import Estimates


@dataclass(frozen=True)
class Restored:
    """A restored frame with the pair that it came from, and what was believed of that pair."""

    pair: FramePair
    rgb: np.ndarray
    estimates: "Estimates"
    color_matrix: np.ndarray


class Sink(Protocol):
    """Takes restored frames: a video, a folder, the console."""

    def write(self, restored: Restored) -> None: ...

    def close(self) -> None: ...


class Tap(Protocol):
    """Sees all that the source delivers, restored or not: the recorder, automatic exposure. It must not block."""

    def offer(self, item: FramePair | Event) -> None: ...

    def close(self) -> None: ...
