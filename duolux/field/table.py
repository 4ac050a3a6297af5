"""events.csv. Rows are only ever appended, so whatever a user has added to it stays."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

from capture.frames import WallClock
from capture.limits import MOST_LIST_BYTES
from capture.recording.disk import flush_to_drive
from capture.text import read_text
from duolux.field.episodes import Episode

NAME = "events.csv"
COLUMNS = ("start", "end", "start_s", "duration_s", "file", "picture", "pair", "x", "y", "width", "height", "rig")
Row = dict[str, str]


def row_of(episode: Episode, clock: WallClock | None, origin_ns: int, file: Path, best: int, rig: str | None) -> Row:
    """`best` is the number in `file` of the pair that its picture shows."""
    first, last = episode.first.time_ns, episode.last.time_ns
    times = [clock.at(own).isoformat(timespec="milliseconds") if clock else "" for own in (first, last)]
    seconds = [f"{span / 1e9:.3f}" for span in (first - origin_ns, last - first)]
    cells = [*times, *seconds, file.name, file.with_suffix(".jpg").name, best, *episode.sighting[:4], rig or ""]
    return dict(zip(COLUMNS, map(str, cells), strict=True))


def _as_text(cell: str) -> str:
    """A spreadsheet would take it for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def append(path: Path, *rows: Mapping[str, str]) -> None:
    """In one write, which a kill does not tear. A new file gets its heading."""
    with path.open("a+b") as file:
        size, text = file.tell(), io.StringIO()
        file.seek(max(size - 1, 0))
        text.write("\r\n" * (file.read(1) not in b"\r\n"))
        lines = [COLUMNS] * (not size) + [tuple(_as_text(row[name]) for name in COLUMNS) for row in rows]
        csv.writer(text).writerows(lines)
        file.write(text.getvalue().encode())
        file.flush()
        flush_to_drive(file.fileno())


def read(path: Path) -> list[Row]:
    """Also after a spreadsheet has saved it with semicolons or tabs."""
    text = read_text(path, most_bytes=MOST_LIST_BYTES) if path.exists() else ""
    lines = [line for line in text.splitlines() if not line.lower().startswith("sep=")]
    cells = (next(csv.reader([line], delimiter=max(",;\t", key=line.count)), []) for line in lines)
    heading = [name.strip().lower() for name in next(cells, [])]
    heading = heading if set(COLUMNS) <= set(heading) else list(COLUMNS)
    return [dict(zip(heading, map(str.strip, own), strict=False)) for own in cells if len(own) >= len(COLUMNS)]
