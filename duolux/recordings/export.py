"""Copies a recording's pairs: to a new, indexed recording, or to folders of images."""

import csv
import shlex
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from threading import Event as Flag
from typing import Any

from capture.files import details
from capture.frames import ROLES, Event, FramePair, WallClock
from capture.passwords import redacted
from capture.pixels import unpack
from capture.recording.playback import Playback
from capture.recording.reader import Footage
from capture.recording.writer import RecordingWriter
from duolux.calibrating.store import completed_text, parse_calibration, ros_lenses
from duolux.errors import UsageError
from duolux.outputs.folder import FolderOutput, frame_path
from duolux.outputs.images import write_image
from duolux.outputs.tags import Tags
from duolux.recordings.recorder import claim_recording
from duolux.recordings.replay import recorded_rig, recorded_text
from duolux.running.terminal import say, warn
from duolux.storage.guard import claim, claim_output, refuse_clashes


def _items(footage: Footage, indexes: range) -> Iterator[FramePair | Event]:
    for item in Playback(footage, indexes).read(Flag()):
        if isinstance(item, Event) and item.kind == "warning" and not item.time_ns:  # found now, not recorded then
            warn(item.message)
        yield item


def copy_recording(footage: Footage, indexes: range, output: Path, *, compress: bool, overwrite: bool) -> None:
    """The copy's pairs are numbered from 0 with no gaps; what is missing stays in it as events."""
    refuse_clashes([output], footage.paths)
    stale = claim_recording(output, overwrite=overwrite)
    refuse_clashes(stale, footage.paths)
    first = next(item for item in footage.items(indexes.start) if isinstance(item, FramePair))
    text = footage.notes.get("calibration")
    lenses = ros_lenses(parse_calibration(text, "The recorded calibration") if text else None, first)
    for part in stale:
        part.unlink()
    notes = {name: text for name, text in footage.notes.items() if name in ("rig", "changes", "calibration", "ignore")}
    how: dict[str, Any] = {"clock": first.wall or WallClock(0), "compress": "zstd" if compress else "none"}
    with closing(RecordingWriter(output, notes, lenses, **how)) as writer:
        for item in _items(footage, indexes):
            writer.write(replace(item, index=writer.pairs) if isinstance(item, FramePair) else item)
    say(f"Wrote {writer.pairs} pairs to {output}")


def export_images(footage: Footage, indexes: range, output: Path, *, overwrite: bool) -> None:
    """Sensor counts as PNG, with a timestamps.csv for each camera, in the form that `duolux restore` reads."""
    for role in ROLES:
        claim_output(output / role, overwrite=overwrite)
    pairs = (item for item in _items(footage, indexes) if isinstance(item, FramePair))
    first = next(pairs)
    notes = {
        "rig": recorded_text(footage),
        "calibration": completed_text(footage.notes.get("calibration", ""), first),
    }
    texts = {output / f"{name}.yaml": redacted(text) for name, text in notes.items() if text}
    for path in [*texts, *(output / role / details.LIST for role in ROLES)]:
        claim(path, overwrite=overwrite)
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    name = None
    with suppress(UsageError):  # the pairs matter more than a rig file that cannot be read
        name = recorded_rig(footage).name
    count = _write_pairs(chain([first], pairs), output, name, overwrite=overwrite)
    flags = "".join(f" --{path.stem} {shlex.quote(str(path))}" for path in texts)
    folders = shlex.join(str(output / role) for role in ROLES)
    say(f"Wrote {count} pairs to {output}. Restore them with: duolux restore {folders}{flags} -o OUT")


def _write_pairs(pairs: Iterable[FramePair], output: Path, name: str | None, *, overwrite: bool) -> int:
    with ExitStack() as files:
        tables, count = {}, 0
        for role in ROLES:
            FolderOutput(output / role, overwrite=overwrite).begin()
            tables[role] = csv.writer(files.enter_context((output / role / details.LIST).open("w", newline="")))
            tables[role].writerow(details.COLUMNS)
        for pair in pairs:
            count += 1
            for role in ROLES:
                frame, path = getattr(pair, role), frame_path(output / role, pair.index)
                write_image(path, unpack(frame), tags := Tags.of(pair, name, frame))
                tables[role].writerow(details.list_row(path.name, frame, tags.time))
    return count
