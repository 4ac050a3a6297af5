"""The times of a folder's frames, from the `timestamps.txt` or `timestamps.csv` in it."""

import csv
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from statistics import median

from capture.errors import SourceError
from capture.files.folders import frame_numbers
from capture.text import read_text

_NAMES = ("timestamps.csv", "timestamps.txt", "times.txt", "data.csv")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d)(?:[.,](\d{1,9}))?Z?")
_TIME_NAME = re.compile(r"(?!.*(device|exposure|\.[a-z]{3,4}$)).*(time|stamp|second).*")
_UNITS_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "µs": 10**3, "ns": 1}
_NUMBER = re.compile(r"[-+]?\d{1,20}([.,]\d*)?([eE][-+]?\d{1,2})?")


def read_times(folder: Path, images: Sequence[Path]) -> dict[Path, int] | None:
    """Nanoseconds for each image that has a time; None without a file.

    A row holds a time and perhaps a file name. Rows without names belong to the images in order or, where some images
    are missing, to their frame numbers.
    """
    places = dict.fromkeys([folder, folder.parent] if folder.name == "data" else [folder])
    files = {path.name.lower(): path for place in places for path in place.iterdir()}
    if (path := next((files[name] for name in _NAMES if name in files), None)) is None:
        return None
    lines = read_text(path, most_bytes=2**27).split("\n")
    delimiter = next((mark for mark in "\t;," if any(mark in line for line in lines[:20])), ",")
    rows = [
        (number, cells)
        for number, row in enumerate(csv.reader(lines, delimiter=delimiter), 1)
        if (cells := _cells(row))
    ]
    head = next((cells for _, cells in rows[:20] if len(cells) > 1 and _time_column(cells) is not None), [])
    column, named, unnamed = _time_column(head), dict[str, Decimal](), list[Decimal]()
    for number, cells in rows:
        candidates = cells if column is None else cells[column : column + 1]
        times = [time for cell in candidates if (time := _parse_time(cell, path, number)) is not None]
        name = next((cell.lower() for cell in cells if re.search(r"\.[A-Za-z]{3,4}$", cell)), None)
        if cells[0].startswith("#") or (named and not name):
            continue
        if not times and (named or unnamed):
            raise SourceError(
                f"{path}, line {number} holds no time. Give a number, or a date like 2011-09-26 13:02:25.96."
            )
        if times and name:
            named[name] = max(times)  # a smaller number beside it counts the frames
        elif times:
            unnamed.append(max(times))
    found = {image: named[image.name.lower()] for image in images if image.name.lower() in named}
    if not named and len(unnamed) == len(images):
        found = dict(zip(images, unnamed, strict=True))
    elif not named:
        found = {image: unnamed[number] for number, image in frame_numbers(images).items() if number < len(unnamed)}
    if not found:
        raise SourceError(f"{path} gives a time for none of the images in {folder}. Correct or remove it.")
    unit_ns = _unit_ns("" if column is None else head[column], [*named.values()] or unnamed)
    return {image: int(time * unit_ns) for image, time in found.items()}


def _cells(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    if len(cells) == 1 and not _DATE.fullmatch(cells[0]):
        return cells[0].split()
    return cells if any(cells) else []


def _time_column(head: list[str]) -> int | None:
    return next((index for index, name in enumerate(head) if _TIME_NAME.fullmatch(name.lower())), None)


def _unit_ns(heading: str, times: list[Decimal]) -> int:
    """From the heading, or else the unit that puts the frames between a millisecond and a second apart."""
    if named := re.search(r"(?<![a-z])(ns|us|µs|ms|s)(?![a-z])", heading.lower()):
        return _UNITS_NS[named[1]]
    if any(time.as_tuple().exponent for time in times):  # dates, and other numbers with a decimal point
        return _UNITS_NS["s"]
    step = median([abs(b - a) for a, b in pairwise(times)] or [Decimal(0)])
    return next((unit for unit in (10**9, 10**6, 10**3) if step * unit <= 10**9), 1)


def _parse_time(cell: str, path: Path, line: int) -> Decimal | None:
    if date := _DATE.fullmatch(cell):
        try:
            return Decimal(f"{datetime.fromisoformat(date[1]).replace(tzinfo=UTC).timestamp():.0f}.{date[2] or 0}")
        except ValueError:
            return None
    if not _NUMBER.fullmatch(cell):
        return None
    value = Decimal(cell.replace(",", "."))
    if "e" in cell.lower() and value > 10**11:
        raise SourceError(
            f"{path}, line {line}: {cell} has lost digits, as in a spreadsheet. Restore the original file."
        )
    return value
