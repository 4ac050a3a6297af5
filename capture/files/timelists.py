"""The times of a folder's frames, from a list that comes with it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from capture.errors import SourceError
from capture.files.names import frame_numbers
from capture.files.notation import DATES, date_seconds, joined, likely_unit, named_unit, usual_step
from capture.limits import MOST_LIST_BYTES
from capture.text import read_text

_NAMES = ("timestamps.csv", "timestamps.txt", "times.txt", "times.csv", "data.csv", "pts.txt")
_TIME_NAME = re.compile(
    r"(?!.*(device|expos|shutter|delta|durat|\.[a-z]{3,4}$))(.*(time|stamp|sec|pts).*|t|t[_ \[(].*)"
)
_NUMBER = re.compile(r"[-+]?\d{1,20}([.,]\d{0,30})?([eE][-+]?\d{1,2})?")
_WITH_UNIT = re.compile(rf"({_NUMBER.pattern}) ?(?P<unit>[^\W\d]+)")
_FILE = re.compile(r"(?:.*[/\\])?([^/\\]+\.[a-z]{3,4})")
_COMMENT = re.compile(r"\s*(#+|%|//)\s*")


class TimeList(NamedTuple):
    path: Path
    times: dict[Path, int]  # in ns, for each image that has one


class _Row(NamedTuple):
    line: int
    cells: list[str]
    values: list[Decimal | None]


class _Column(NamedTuple):
    values: list[Decimal]
    heading: str
    is_seconds: bool  # for certain, as dates are

    @property
    def rises(self) -> bool:
        return sum(b > a for a, b in pairwise(self.values)) >= 0.6 * (len(self.values) - 1)

    @property
    def counts(self) -> bool:
        return not self.is_seconds and usual_step(self.values) == 1 and not any(value % 1 for value in self.values)


def read_times(folder: Path, images: Sequence[Path]) -> TimeList | None:
    """None without a list.

    A row holds a time, and perhaps a file's name, a count and other numbers. Rows without names belong to the images
    in order or, where some images are missing, to their frame numbers.
    """
    if (path := _find(folder)) is None:
        return None
    rows, head, remarks = _table(path)
    names = [next((match[1] for cell in row.cells if (match := _FILE.fullmatch(cell.lower()))), "") for row in rows]
    if any(names):
        rows, names = [row for row, name in zip(rows, names, strict=True) if name], list(filter(None, names))
    columns = _columns(rows, head, path)
    found = {}
    if time := _time_column(columns):
        unit_ns = 10**9 if time.is_seconds else named_unit(time.heading or remarks) or likely_unit(time.values)
        times = [int(value * unit_ns) for value in time.values]
        if max(map(abs, times)) >= 2**62:
            raise SourceError(f"{path} holds a time that is too large for its unit. Correct the heading or the row.")
        counter = next((own.values for own in columns if own.counts and own is not time), range(len(rows)))
        if any(names):
            by_name = dict(zip(names, times, strict=True))
            found = {image: by_name[image.name.lower()] for image in images if image.name.lower() in by_name}
        elif len(rows) == len(images):
            found = dict(zip(images, times, strict=True))
        else:
            by_number = dict(zip(map(int, counter), times, strict=True))
            found = {image: by_number[number] for number, image in frame_numbers(images).items() if number in by_number}
    if not found and path.name.lower() in _NAMES:
        raise SourceError(f"{path} gives a time for none of the images in {folder}. Correct or remove it.")
    return TimeList(path, found) if found and (any(names) or path.name.lower() in _NAMES) else None


def _find(folder: Path) -> Path | None:
    """In the folder, above a folder `data`, or beside the folder under its name."""
    places = [folder, folder.parent] if folder.name == "data" else [folder]
    files = {path.name.lower(): path for place in places for path in place.iterdir() if path.suffix.lower() != ".png"}
    beside = folder.parent / f"{folder.name}.txt"
    return next((files[name] for name in _NAMES if name in files), beside if beside.is_file() else None)


def _table(path: Path) -> tuple[list[_Row], list[str], str]:
    """The rows that hold numbers, the heading of their columns, and the rest of what stands above them."""
    lines = read_text(path, most_bytes=MOST_LIST_BYTES).split("\n")
    sample = [line for line in lines[:200] if re.search(r"\d", line) and not _COMMENT.match(line)][-20:]
    delimiter = next((mark for mark in "\t;|," if sum(mark in line for line in sample) > len(sample) / 2), None)
    if delimiter == "," and _has_decimal_commas(sample):
        delimiter = None
    rows, above, stray = list[_Row](), list[list[str]](), None
    for number, line in enumerate(lines, 1):
        remark = _COMMENT.match(line)
        cells = _cells(line[remark.end() :] if remark else line.partition(" #")[0], delimiter)
        values = [] if remark else [_value(cell, path, number) for cell in cells]
        if any(value is not None for value in values):
            rows.append(_Row(number, cells, values))
        elif not rows:
            above.append(cells)
        elif any(cells) and not remark:
            stray = stray or number
    if stray and stray < rows[-1].line and path.name.lower() in _NAMES:
        raise _no_time(path, stray)
    width = Counter(len(row.cells) for row in rows[::-1]).most_common(1)[0][0] if rows else 0
    while len(rows[:1] and rows[0].cells) != width:  # a title with a number in it
        rows.pop(0)
    head = next((cells for cells in above[::-1] if len(cells) == width), [])
    return rows, head, " ".join(cell for cells in above for cell in cells) if width == 1 else ""


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether rows such as 1,033 are one number. Two columns would both rise, or be seconds and their parts."""
    found = [re.fullmatch(r"\s*(\d+),(\d+)\s*", line) for line in lines]
    return all(found) and any(own and len(own[2]) > 1 and own[2][0] == "0" for own in found)


def _cells(line: str, delimiter: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if delimiter else line.split()
    except csv.Error:
        cells = [line]
    merged: list[str] = []
    for cell in (cell.strip() for cell in cells):
        is_time_of_day = ":" in cell or cell.upper() in ("AM", "PM")
        if merged and is_time_of_day and not delimiter and _date(f"{merged[-1]} {cell}"):
            merged[-1] += f" {cell}"
        else:
            merged.append(cell.strip('"'))
    return merged


def _date(cell: str) -> re.Match | None:
    return (
        next(filter(None, (pattern.fullmatch(cell) for pattern in DATES)), None) if re.search("[-_:/T]", cell) else None
    )


def _value(cell: str, path: Path, line: int) -> Decimal | None:
    """Seconds, where the cell is a date or names its unit."""
    if (found := _WITH_UNIT.fullmatch(cell)) and (unit_ns := named_unit(found["unit"])):
        return Decimal(found[1].replace(",", ".")) * unit_ns / 10**9
    if not _NUMBER.fullmatch(cell):
        return date_seconds(found) if (found := _date(cell)) else None
    value = Decimal(cell.replace(",", "."))
    if "e" in cell.lower() and value > 10**11 and len(value.as_tuple().digits) < 13:
        raise SourceError(
            f"{path}, line {line}: {cell} has lost digits, as in a spreadsheet. Restore the original file."
        )
    return value


def _no_time(path: Path, line: int) -> SourceError:
    return SourceError(f"{path}, line {line} holds no time. Give a number, or a date like 2011-09-26 13:02:25.96.")


def _columns(rows: list[_Row], head: list[str], path: Path) -> list[_Column]:
    """Those of numbers, with whole seconds and their parts as one."""
    columns: list[_Column] = []
    for index in range(len(rows[0].cells) if rows else 0):
        values = [row.values[index] if index < len(row.values) else None for row in rows]
        heading, known = head[index] if head else "", [value for value in values if value is not None]
        if len(known) == len(values):
            column = _Column(known, heading, not _NUMBER.fullmatch(rows[0].cells[index]))
            if columns and _are_split(columns[-1], column):
                column = _Column(joined(columns[-1].values, known, named_unit(heading)), columns.pop().heading, True)
            columns.append(column)
        elif len(known) > len(values) / 2 and _Column(known, "", False).rises:
            raise _no_time(path, rows[values.index(None)].line)
    is_headed = [
        any(_TIME_NAME.fullmatch(name.lower()) for name in own) for own in (head, [c.heading for c in columns])
    ]
    if rows and is_headed == [True, False] and all(own.counts for own in columns) and path.name.lower() in _NAMES:
        raise _no_time(path, rows[0].line)  # rather than take a counter for it
    return columns


def _are_split(seconds: _Column, parts: _Column) -> bool:
    if parts.is_seconds or any(value % 1 for value in seconds.values + parts.values) or max(parts.values) >= 10**9:
        return False
    if named_unit(seconds.heading) == 10**9 > (named_unit(parts.heading) or 10**9) and not seconds.rises:
        return True
    steps = [(b - a, d - c) for (a, c), (b, d) in pairwise(zip(seconds.values, parts.values, strict=True))]
    carries = sum(whole >= 0 and (whole > 0) == (part < 0) and part != 0 for whole, part in steps) >= 0.9 * len(steps)
    has_ticked = seconds.values[-1] > seconds.values[0] or seconds.values[0] >= 10**9
    return carries and has_ticked and usual_step(parts.values) > 1


def _time_column(columns: list[_Column]) -> _Column | None:
    """By its heading. Else one that rises but does not count, and of several such the one with the largest values."""
    headed = [column for column in columns if _TIME_NAME.fullmatch(column.heading.lower())]
    if headed:
        return next((column for column in headed if column.rises), headed[0])
    return max(
        columns,
        key=lambda own: (
            not own.counts and (own.rises or not any(own.values)),
            own.is_seconds,
            own.rises,
            own.values[-1],
        ),
        default=None,
    )
