"""What a replay restores, and how. Plain values, so that it can travel to another machine."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice, takewhile
from pathlib import Path
from threading import Event as Flag
from typing import Any

from capture.files.layout import Layout
from capture.frames import FramePair
from capture.recording.playback import Playback
from capture.recording.reader import Footage, open_recording
from duolux.calibrating.restorer import CalibratedRestorer
from duolux.calibrating.store import parse_calibration
from duolux.errors import UsageError
from duolux.rigs.rigfile import RecordedRig
from duolux.running.job import Job
from duolux.running.lookahead import looking_ahead
from duolux.running.protocols import RestoredFrame
from duolux.storage.yamltext import parse
from pipeline.rig import ROUND

_LEAD_ROUNDS = 4


def lead_in(index: int, first: int) -> int:
    """Where to start restoring for a resumed or shared-out range that begins at `index`, in a job from `first`.

    Some rounds earlier its means are nearly as long as the job's, and on a round's first frame its estimates are
    renewed when the job's were.
    """
    return first + max((index - first) // ROUND - _LEAD_ROUNDS, 0) * ROUND


@dataclass(frozen=True, kw_only=True)
class Replay:
    path: Path
    topics: tuple[str | None, str | None] = (None, None)
    layout: Layout = field(default_factory=Layout)
    preset: str = "best"
    calibration: str | None = None  # the text of one that replaces the recorded one
    options: dict[str, Any] = field(default_factory=dict)  # win over the recorded rig file's

    def open(self) -> Footage:
        return open_recording(self.path, self.topics, self.layout)

    def job(self, footage: Footage, indexes: range, **manner: bool) -> Job:
        """`manner` is that of `Playback`."""
        playback = Playback(footage, indexes, **manner)
        return Job(playback, self.restorer(footage), playback=playback)

    def frames(self, footage: Footage, indexes: range, reach: int) -> Iterator[RestoredFrame]:
        """Up to `reach` pairs to each side lend their light."""
        restorer, around = self.restorer(footage), range(max(indexes.start - reach, 0), indexes.stop + reach)
        with closing(Playback(footage, around).read(Flag())) as items:
            pairs = (item for item in items if isinstance(item, FramePair))
            for pair in takewhile(
                lambda pair: pair.index < indexes.stop, looking_ahead(pairs, lambda own: own, restorer)
            ):
                restored = restorer.restore(pair)
                if pair.index in indexes:
                    yield restored

    def restorer(self, footage: Footage) -> CalibratedRestorer:
        recorded, calibration = (
            recorded_rig(footage).restore.options,
            self.calibration or footage.notes.get("calibration"),
        )
        known = parse_calibration(calibration, "The calibration") if calibration else None
        options = recorded | self.layout.options | self.options
        if options.get("view") == "shared":
            options |= _first_view(footage, CalibratedRestorer(self.preset, known, **options))
        return CalibratedRestorer(self.preset, known, **options)


def recorded_rig(footage: Footage) -> RecordedRig:
    text = footage.notes.get("rig")
    return parse(text, f"The rig file in {footage.paths[0]}", RecordedRig) if text else RecordedRig()


def _first_view(footage: Footage, restorer: CalibratedRestorer) -> dict[str, Any]:
    """Every range of a recording is cropped as its first pair is, so that resumed and shared-out work fits together."""
    with closing(Playback(footage, footage.indexes).read(Flag())) as items:
        pairs = (item for item in items if isinstance(item, FramePair))
        for pair in islice(looking_ahead(pairs, lambda pair: pair, restorer), 1):
            restorer.restore(pair)
    return restorer.fixed_view()


def choose_range(footage: Footage, start: str | None, end: str | None) -> range:
    """`start` and `end` are pair numbers, or seconds with an s. The end is not included."""

    def index(flag: str, text: str) -> int:
        try:
            return footage.index_at(float(text[:-1])) if text.lower().endswith("s") else int(text)
        except (ValueError, OverflowError):
            raise UsageError(
                f"{flag} is {text!r}. Give a pair's number, such as 120, or seconds, such as 4.5s."
            ) from None

    whole = footage.indexes
    if not whole:
        raise UsageError(f"{footage.paths[0]} holds no whole pair. `duolux info` tells what it does hold.")
    chosen = range(
        max(index("--start", start or "0"), whole.start), min(index("--end", end or str(whole.stop)), whole.stop)
    )
    if not chosen:
        raise UsageError(
            f"That range holds no pair: they are numbered {whole.start} to {whole.stop - 1}. Change --start or --end."
        )
    return chosen
