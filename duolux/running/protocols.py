"""What a run needs from its parts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from capture.frames import Event, FramePair
from capture.pixels import to_full_range

if TYPE_CHECKING:
    from calibration.model import Lens
    from pipeline.restorer import Estimates, Restorer

REST = "rest"  # the topic of the event with which cameras stop for hours


class Distance(Protocol):
    @property
    def disparity(self) -> np.ndarray: ...

    @property
    def depth(self) -> np.ndarray | None: ...


@dataclass(frozen=True)
class RestoredFrame:
    """A restored frame with the pair that it came from, and the estimates for that pair."""

    pair: FramePair
    rgb: np.ndarray
    estimates: "Estimates"
    color_matrix: np.ndarray
    confidence: np.ndarray  # at the colour working resolution
    bits: int  # that count in `rgb`: encoded files of 10 to 14 bits in 16 come back on their own scale
    lens: "Lens | None" = None  # of the whole mono frame, where it is known
    name: str | None = None  # the rig's
    distance: "Distance | None" = None  # where the frames were matched
    is_calibrated: bool = False  # so that disparity tells depth

    @cached_property
    def disparity(self) -> np.ndarray:
        return self.distance.disparity if self.distance else np.full(self.rgb.shape[:2], np.nan, np.float32)

    @property
    def depth(self) -> np.ndarray | None:
        return None if not self.is_calibrated else self.distance.depth if self.distance else self.disparity

    @cached_property
    def picture(self) -> np.ndarray:
        """`rgb`, spanning its dtype."""
        return to_full_range(self.rgb, self.bits)


class PairRestorer(Protocol):
    """Turns raw pairs into restored frames."""

    @property
    def engine(self) -> "Restorer":
        """It works on decoded arrays, and is replaced when the preset changes."""

    def restore(self, pair: FramePair) -> RestoredFrame: ...

    def finished(self, restored: RestoredFrame) -> RestoredFrame:
        """With what is printed on it."""

    def look_ahead(self, pairs: Sequence[Callable[[], FramePair]], count: int) -> None: ...

    def recall(self, pair: FramePair | None) -> None:
        """Adds it to the past. None forgets the past."""

    def scale_color(self, scale: float) -> None: ...

    def set_preset(self, preset: str) -> None: ...

    def configure(self, **options: Any) -> None: ...


class Sink(Protocol):
    """Takes restored frames: a video, a folder, a pipe."""

    def write(self, restored: RestoredFrame) -> None: ...

    def close(self) -> None: ...


class Tap(Protocol):
    """Sees all that the source delivers, restored or not: the recorder, automatic exposure. It must not block."""

    def offer(self, item: FramePair | Event) -> None: ...

    def close(self) -> None: ...


class RecordingTap(Tap, Protocol):
    folder: Path  # for recordings that are given no name

    @property
    def is_armed(self) -> bool:
        """Whether it records, or is to when something happens."""

    def note_changes(self, changes: Mapping[tuple[str, str], Any]) -> None:
        """Values of the rig file, by section and key, with which later recordings are to be replayed."""

    def progress(self) -> dict[str, int]:
        """Counts that keep growing while it is well."""

    def start(self) -> None: ...

    def stop(self) -> None: ...

    def status(self) -> dict[str, Any]: ...


class EventTap(Tap, Protocol):
    def status(self) -> dict[str, Any]: ...

    def picture(self) -> np.ndarray | None:
        """What the detector sees."""

    def listed(self) -> list[tuple[dict[str, str], Path]]:
        """Each event's row, and the path of its picture."""


class Messenger(Protocol):
    """Tells someone far away how the run is doing."""

    def hear(self, event: Event) -> None: ...

    def tick(self, facts: Callable[[], dict[str, Any]], picture: Callable[[], np.ndarray | None]) -> None:
        """It calls either only when a heartbeat is due, and `picture` on a thread of its own."""

    def close(self) -> None: ...


class GuideTap(Tap, Protocol):
    def status(self) -> dict[str, Any] | None:
        """What the person who holds a calibration board has shown, and should show next."""


# A source, restorer, tap or sink may also be any of these.


@runtime_checkable
class EventSource(Protocol):
    def pending(self) -> list[Event]:
        """News for the user, since the last call."""


@runtime_checkable
class Reporter(Protocol):
    @property
    def report(self) -> dict[str, Any]:
        """Further keys of the run's report."""


@runtime_checkable
class Finisher(Protocol):
    @property
    def finished(self) -> bool:
        """It wants no more, which ends the run."""


@runtime_checkable
class Resting(Protocol):
    is_resting: bool  # outside its hours, so no pairs are to be expected
