"""What the operator can change, and the state of it. No request names a path."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from capture.frames import ROLES
from duolux.config import save_changes
from duolux.console.views import Views
from duolux.errors import UsageError
from duolux.outputs.guard import make_folder
from duolux.outputs.images import write_image
from duolux.recorder import Recorder, stamped

if TYPE_CHECKING:
    from capture.autoexposure import AutoExposure
    from capture.recording.playback import Playback
    from capture.rig import Rig
    from duolux.calibrating.guide import Guide
    from duolux.developer import Developer

Part = TypeVar("Part")
Gain = Annotated[float, Field(ge=0.05, le=20)]
Decibels = Annotated[float, Field(ge=-100, le=100)]


class Change(BaseModel):
    """One request. Whatever it leaves out stays as it is."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    exposure_us: Annotated[float, Field(gt=0, le=1e8)] | None = None  # for both cameras, so that motion matches
    mono_gain_db: Decibels | None = None
    color_gain_db: Decibels | None = None
    auto_exposure: bool | None = None
    white_balance: Literal["auto", "off"] | tuple[Gain, Gain, Gain] | None = None
    preset: Literal["paper", "live", "best"] | None = None
    record: bool | None = None
    snapshot: bool = False
    save: bool = False
    paused: bool | None = None
    step: Literal[-1, 1] | None = None
    seek: Annotated[int, Field(ge=0)] | None = None


def _needs(part: Part | None, what: str) -> Part:
    if not part:
        raise UsageError(f"This run has no {what}.")
    return part


@dataclass
class Controls:
    views: Views
    developer: "Developer | None"
    rig: "Rig | None" = None
    rig_path: Path | None = None
    auto_exposure: "AutoExposure | None" = None
    recorder: Recorder | None = None
    playback: "Playback | None" = None
    guide: "Guide | None" = None
    _unsaved: dict[tuple[str, str], Any] = field(default_factory=dict)
    _lock: Lock = field(default_factory=Lock)

    def state(self) -> dict[str, Any]:
        """A part that the run lacks is None."""
        rig, playback, look = self.rig, self.playback, self._look and self._look.restorer.options
        return {
            "cameras": rig
            and {
                role: {"name": feed.camera.name, "connected": feed.connected} | asdict(feed.camera.exposure)
                for role, feed in rig.feeds.items()
            },
            "auto_exposure": self.auto_exposure and self.auto_exposure.enabled,
            "look": look
            and {"white_balance": look.white_balance, "linear": look.linear not in (False, (False, False))},
            "recording": self.recorder and self.recorder.status(),
            "playback": playback
            and {
                "paused": playback.paused,
                "position": playback.position,
                "first": playback.indexes.start,
                "last": playback.indexes.stop - 1,
                "seekable": playback.seekable,
            },
            "guide": self.guide and self.guide.status(),
            "unsaved": bool(self._unsaved) if self.rig_path else None,
        }

    def apply(self, change: Change) -> list[str]:
        """Returns what the operator should be told."""
        with self._lock:
            messages = self._expose(change)
            self._restyle(change)
            self._play(change)
            if change.record is not None:
                recorder = _needs(self.recorder, "recorder")
                recorder.start() if change.record else recorder.stop()
            if change.snapshot:
                messages.append(f"Saved {self._snapshot()}")
            if change.save:
                save_changes(path := _needs(self.rig_path, "rig file"), self._unsaved)
                self._unsaved.clear()
                messages.append(f"Saved the changes to {path.name}")
            return messages

    @property
    def _look(self) -> "Developer | None":
        """A replay that writes an output keeps one look from start to end."""
        return None if self.playback and not self.playback.seekable else self.developer

    def _expose(self, change: Change) -> list[str]:
        gains = {role: getattr(change, f"{role}_gain_db") for role in ROLES}
        by_hand = change.exposure_us is not None or any(gain is not None for gain in gains.values())
        if not by_hand and change.auto_exposure is None:
            return []
        rig, warnings = _needs(self.rig, "cameras"), []
        if self.auto_exposure:
            self.auto_exposure.enabled = self._unsaved["auto_exposure", "enabled"] = bool(change.auto_exposure)
        for role in ROLES:
            if change.exposure_us is not None or gains[role] is not None:
                warnings += rig.expose(role, change.exposure_us, gains[role])
            for name in ("exposure_us", "gain_db"):
                if (value := getattr(rig.exposure(role), name)) is not None:
                    self._unsaved[role, name] = round(value, 2)
        return warnings

    def _restyle(self, change: Change) -> None:
        if change.preset:
            _needs(self._look, "restoration to change").set_preset(change.preset)
            self._unsaved["restore", "preset"] = change.preset
        if change.white_balance:
            _needs(self._look, "restoration to change").configure(white_balance=change.white_balance)
            self._unsaved["restore", "white_balance"] = change.white_balance
        if (change.preset or change.white_balance) and self.playback and self.playback.paused:
            self.playback.seek(self.playback.position)

    def _play(self, change: Change) -> None:
        if change.paused is change.step is change.seek is None:
            return
        playback = _needs(self.playback, "recording to play")
        if change.seek is not None or change.step == -1:
            _needs(playback.seekable, "way back, since it writes every frame in order")
            playback.paused = playback.paused or change.step == -1
            playback.seek(playback.position - 1 if change.seek is None else change.seek)
        elif change.step:
            playback.step()
        if change.paused is not None:
            playback.paused = change.paused

    def _snapshot(self) -> str:
        rgb = _needs(self.views.restored, "restored frame").rgb
        make_folder(folder := self.recorder.folder if self.recorder else Path())
        write_image(path := stamped(folder / "duolux-{time}.png"), rgb)
        return path.name
