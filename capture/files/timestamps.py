"""The times of a folder's frames, from the `timestamps.txt` or `timestamps.csv` in it."""

import csv
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

from capture.errors import SourceError
from capture.files.folders import frame_numbers
from capture.text import read_text

_NAMES = ("timestamps.csv", "timestamps.txt", "times.txt", "data.csv")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d)(?:[.,](\d{1,9}))?Z?")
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
    by_name, named, unnamed = {image.name.lower(): image for image in images}, dict[Path, int](), list[int]()
    for number, row in enumerate(csv.reader(lines, delimiter=delimiter), start=1):
        cells = [cell.strip() for cell in row if cell.strip()]
        if len(cells) == 1 and not _DATE.fullmatch(cells[0]):
            cells = cells[0].split()
        if not cells or cells[0].startswith("#"):
            continue
        time_ns = next((found for cell in cells if (found := _parse_time(cell, path, number)) is not None), None)
        name = next((cell.lower() for cell in cells if re.search(r"\.[A-Za-z]{3,4}$", cell)), None)
        if time_ns is None and (named or unnamed):
            raise SourceError(
                f"{path}, line {number}: {cells[0][:40]!r} is not a time. "
                "Use seconds, whole nanoseconds, or 2011-09-26 13:02:25.96."
            )
        if time_ns is not None and name is None:
            unnamed.append(time_ns)
        elif time_ns is not None and name in by_name:
            named[by_name[name]] = time_ns
    if len(unnamed) == len(images):
        named = dict(zip(images, unnamed, strict=True))
    elif unnamed:
        named = {image: unnamed[number] for number, image in frame_numbers(images).items() if number < len(unnamed)}
    if not named:
        raise SourceError(f"{path} gives a time for none of the images in {folder}. Correct or remove it.")
    return named


def _parse_time(cell: str, path: Path, line: int) -> int | None:
    if date := _DATE.fullmatch(cell):
        try:
            seconds = int(datetime.fromisoformat(date[1]).replace(tzinfo=UTC).timestamp())
        except ValueError:
            return None
        return seconds * 10**9 + int((date[2] or "").ljust(9, "0"))
    if not _NUMBER.fullmatch(cell):
        return None
    value = Decimal(cell.replace(",", "."))
    if "e" in cell.lower() and value > 10**11:
        raise SourceError(
            f"{path}, line {line}: {cell} has lost digits, as in a spreadsheet. Restore the original file."
        )
    return int(value) if cell.lstrip("+-").isdigit() else int(value * 10**9)
