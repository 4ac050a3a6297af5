"""A source with all that works on it. The commands and `duolux.open` run the same jobs."""

from dataclasses import dataclass, field
from pathlib import Path
from threading import Event as Flag
from typing import TYPE_CHECKING

from capture.frames import Source
from duolux.running.newest import Newest
from duolux.running.protocols import EventTap, GuideTap, Messenger, PairRestorer, RecordingTap, Resting, Tap

if TYPE_CHECKING:
    from capture.autoexposure import AutoExposure
    from capture.recording.playback import Playback
    from capture.rig import Rig


@dataclass(frozen=True)
class Job:
    """What it lacks is None. Without a `restorer`, nothing is restored."""

    source: Source
    restorer: PairRestorer | None
    rig: "Rig | None" = None
    rig_path: Path | None = None
    auto_exposure: "AutoExposure | None" = None
    recorder: RecordingTap | None = None
    playback: "Playback | None" = None
    guide: GuideTap | None = None
    newest: Newest = field(default_factory=Newest)
    watcher: EventTap | None = None
    messenger: Messenger | None = None
    every_s: float | None = None  # between the frames of a time-lapse
    name: str | None = None  # the rig's
    stop: Flag = field(default_factory=Flag)  # set it, from any thread or a signal handler, to end the run early

    @property
    def is_resting(self) -> bool:
        return isinstance(self.source, Resting) and self.source.is_resting

    @property
    def taps(self) -> list[Tap]:
        return [tap for tap in (self.recorder, self.watcher, self.auto_exposure, self.guide, self.newest) if tap]
