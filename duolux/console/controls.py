"""What the operator can change, and the state of it. No request names a path."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from threading import Lock
from typing import Annotated, Any, Literal, TypedDict, TypeVar

from pydantic import Field, ValidationError

from capture.camera import Exposure
from capture.frames import LABELS, ROLES, Role
from duolux.console.views import Framing, Views
from duolux.errors import UsageError
from duolux.outputs.images import write_image
from duolux.outputs.tags import Tags
from duolux.rigs.rigfile import LookConfig, save_changes
from duolux.running.job import Job
from duolux.running.protocols import PairRestorer
from duolux.storage.guard import make_folder, stamped
from pipeline.options import Preset, Triple

Part = TypeVar("Part")
Gain = Annotated[float, Field(ge=0.05, le=20)]
Decibels = Annotated[float, Field(ge=-100, le=100)]


class Change(LookConfig):
    """One request. Whatever it leaves out stays as it is."""

    exposure_us: Annotated[float, Field(gt=0, le=1e8)] | None = None  # for both cameras, so that motion matches
    mono_gain_db: Decibels | None = None
    color_gain_db: Decibels | None = None
    auto_exposure: bool | None = None
    white_balance: Literal["auto", "off"] | tuple[Gain, Gain, Gain] | None = None
    preset: Preset | None = None
    memory_s: Annotated[float, Field(gt=0)] | None = None  # given as None, it goes back to the default
    record: bool | None = None
    snapshot: bool | Framing = False  # of the restored picture, or of that view
    save: bool = False
    paused: bool | None = None
    step: Literal[-1, 1] | None = None
    seek: Annotated[int, Field(ge=0)] | None = None


class ChangeKeywords(TypedDict, total=False):
    """The same, for an editor to complete."""

    exposure_us: float
    mono_gain_db: float
    color_gain_db: float
    auto_exposure: bool
    white_balance: Literal["auto", "off"] | Triple
    preset: Preset
    memory_s: float | None
    exposure_ev: float
    saturation: float
    sharpen: float
    rotate: int
    record: bool
    snapshot: bool | dict[str, Any]
    save: bool
    paused: bool
    step: Literal[-1, 1]
    seek: int


def explain_invalid(error: ValidationError) -> str:
    first = error.errors()[0]
    return f"{first['loc'][0] if first['loc'] else 'The request'}: {first['msg']}."


def checked_change(values: Mapping[str, Any]) -> Change:
    try:
        return Change.model_validate(values)
    except ValidationError as error:
        raise UsageError(f"{explain_invalid(error)} The keys are {', '.join(Change.model_fields)}.") from None


def _needs(part: Part | None, what: str) -> Part:
    if not part:
        raise UsageError(f"This run has no {what}.")
    return part


def _clamped(role: Role, state: Exposure, exposure_us: float | None, gain_db: float | None) -> list[str]:
    settings = (
        ("exposure", exposure_us, state.exposure_range_us, 1000, "ms"),
        ("gain", gain_db, state.gain_range_db, 1, "dB"),
    )
    return [
        f"The {LABELS[role]} camera's {name} goes from {span[0] / size:.4g} to {span[1] / size:.5g} {unit}, "
        f"so it is {min(max(value, span[0]), span[1]) / size:.5g} {unit}."
        for name, value, span, size, unit in settings
        if value is not None and span and not span[0] <= value <= span[1]
    ]


class Controls:
    def __init__(self, job: Job, views: Views | None = None) -> None:
        self._job, self._views, self._lock = job, views or Views(job), Lock()
        self._unsaved: dict[tuple[str, str], Any] = {}

    def state(self) -> dict[str, Any]:
        """A part that the run lacks is None."""
        rig, playback, look = self._job.rig, self._job.playback, self._look and self._look.engine.options
        return {
            "cameras": rig
            and {
                role: {"name": feed.camera.name, "connected": feed.connected} | asdict(feed.camera.exposure)
                for role, feed in rig.feeds.items()
            },
            "auto_exposure": self._job.auto_exposure and self._job.auto_exposure.enabled,
            "look": look
            and {
                "white_balance": look.white_balance,
                "memory_s": look.memory_s,
                **{name: getattr(look, name) for name in LookConfig.model_fields},
                "linear": look.linear not in (False, (False, False)),
            },
            "recording": self._job.recorder and self._job.recorder.status(),
            "playback": playback
            and {
                "paused": playback.paused,
                "position": playback.position,
                "first": playback.indexes.start,
                "last": playback.indexes.stop - 1,
                "seekable": playback.seekable,
            },
            "name": self._job.name,
            "resting": self._job.is_resting,
            "watching": self._job.watcher and self._job.watcher.status(),
            "guide": self._job.guide and self._job.guide.status(),
            "unsaved": bool(self._unsaved) if self._job.rig_path else None,
        }

    def apply(self, change: Change) -> list[str]:
        """Returns what the operator should be told."""
        with self._lock:
            messages = self._expose(change)
            self._restyle(change)
            self._play(change)
            if change.record is not None:
                recorder = _needs(self._job.recorder, "recorder")
                recorder.start() if change.record else recorder.stop()
            if change.snapshot:
                messages.append(f"Saved {self._snapshot(Framing() if change.snapshot is True else change.snapshot)}")
            if change.save:
                save_changes(path := _needs(self._job.rig_path, "rig file"), self._unsaved | self._exposures())
                self._unsaved.clear()
                messages.append(f"Saved the changes to {path.name}")
            return messages

    @property
    def _look(self) -> PairRestorer | None:
        """A replay that writes an output keeps one look from start to end."""
        return None if self._job.playback and not self._job.playback.seekable else self._job.restorer

    def _expose(self, change: Change) -> list[str]:
        gains = {role: getattr(change, f"{role}_gain_db") for role in ROLES}
        by_hand = change.exposure_us is not None or any(gain is not None for gain in gains.values())
        if not by_hand and change.auto_exposure is None:
            return []
        rig, warnings = _needs(self._job.rig, "cameras"), []
        if self._job.auto_exposure:
            self._job.auto_exposure.switch(bool(change.auto_exposure))
            self._unsaved["auto_exposure", "enabled"] = bool(change.auto_exposure)
        for role in ROLES:
            if change.exposure_us is not None or gains[role] is not None:
                told = rig.expose(role, change.exposure_us, gains[role])
                warnings += told or _clamped(role, rig.exposure(role), change.exposure_us, gains[role])
        self._unsaved |= self._exposures(always=True)
        return warnings

    def _exposures(self, *, always: bool = False) -> dict[tuple[str, str], Any]:
        """As the cameras now have them, since some take a moment. Only those that are unsaved, unless `always`."""
        rig, names = self._job.rig, ("exposure_us", "gain_db")
        found = {(role, name): getattr(rig.exposure(role), name) for role in ROLES for name in names} if rig else {}
        return {
            key: round(own, 2) for key, own in found.items() if own is not None and (always or key in self._unsaved)
        }

    def _restyle(self, change: Change) -> None:
        if change.preset:
            _needs(self._look, "restoration to change").set_preset(change.preset)
            self._unsaved["restore", "preset"] = change.preset
        options: dict[str, Any] = {"white_balance": change.white_balance} if change.white_balance else {}
        if "memory_s" in change.model_fields_set:
            options["memory_s"] = change.memory_s
        options |= change.model_dump(include=set(LookConfig.model_fields), exclude_none=True)
        if options:
            _needs(self._look, "restoration to change").configure(**options)
            keys = {
                ("look" if name in LookConfig.model_fields else "restore", name): own for name, own in options.items()
            }
            self._unsaved |= keys
            if self._job.recorder:
                self._job.recorder.note_changes(keys)
        if (change.preset or options) and self._job.playback and self._job.playback.paused:
            self._job.playback.seek(self._job.playback.position)

    def _play(self, change: Change) -> None:
        if change.paused is change.step is change.seek is None:
            return
        playback = _needs(self._job.playback, "recording to play")
        if change.seek is not None or change.step == -1:
            _needs(playback.seekable, "way back, since it writes every frame in order")
        if change.seek is not None:
            playback.seek(change.seek)
        elif change.step:
            playback.step(change.step)
        if change.paused is not None:
            playback.pause(change.paused)

    def _snapshot(self, framing: Framing) -> Path:
        shown = _needs(self._views.whole(framing), f"{framing.view} frame")
        make_folder(folder := self._job.recorder.folder if self._job.recorder else Path())
        path = stamped(folder / f"duolux-{{time}}{'' if framing.view == 'restored' else f'-{framing.view}'}.png")
        write_image(path, shown.picture, Tags.of(shown.pair, self._job.name))
        return path.resolve()
