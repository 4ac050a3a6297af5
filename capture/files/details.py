"""What an image's tags, or the list that `duolux export` wrote beside it, tell of how and when it was taken."""

import csv
import json
import warnings
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD, Base

from capture.errors import SourceError
from capture.formats import format_name, pixel_format
from capture.frames import Frame, WallClock
from capture.limits import MOST_LIST_BYTES
from capture.text import read_text

LIST = "timestamps.csv"
_NUMBERS = ("time_ns", "device_time_ns", "frame_id", "exposure_us", "gain_db")
_KNOWLEDGE = ("linear", "black_level", "color_matrix")
COLUMNS = ("file", *_NUMBERS, "pixel_format", *_KNOWLEDGE, "filmed")


def list_row(name: str, frame: Frame, time: datetime | None) -> list[Any]:
    known = (json.dumps(getattr(frame, key), default=lambda number: number.item()) for key in _KNOWLEDGE)
    return [name, *(getattr(frame, key) for key in _NUMBERS), frame.pixel_format, *known, time and time.isoformat()]


def exported_rows(folder: Path) -> dict[str, dict[str, str]]:
    """By file name. Any other list has none."""
    lines = read_text(path, most_bytes=MOST_LIST_BYTES).splitlines() if (path := folder / LIST).is_file() else []
    return {row["file"]: row for row in csv.DictReader(lines)} if lines[:1] == [",".join(COLUMNS)] else {}


def as_exported(frame: Frame, row: dict[str, str], path: Path) -> Frame:
    try:
        form = pixel_format(row["pixel_format"])
        name = format_name(form.layout if frame.data.ndim == 2 else "RGB", form.bits)
        known = {key: json.loads(row[key].lower() or "null") for key in ("exposure_us", "gain_db", *_KNOWLEDGE)}
    except (ValueError, AttributeError):
        raise SourceError(f"The row of {path.name} in {path.with_name(LIST)} is damaged. Export it again.") from None
    return replace(frame, pixel_format=name, **known)


def tagged_clock(path: Path, time_ns: int) -> WallClock | None:
    """That by which `time_ns` is the time in the image's EXIF."""
    with suppress(OSError, ValueError, TypeError, KeyError, SyntaxError, Image.DecompressionBombError):
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            exif = Image.Image.getexif(image)  # for a PNG's tags, Pillow would decode its pixels
            tags = dict(exif) | exif.get_ifd(IFD.Exif)
        text = f"{tags[Base.DateTimeOriginal]}.{str(tags.get(Base.SubsecTimeOriginal, 0)).strip()[:6] or 0}"
        zone = tags.get(Base.OffsetTimeOriginal, "")
        time = datetime.strptime(text + zone, "%Y:%m:%d %H:%M:%S.%f" + "%z" * bool(zone))
        return clock_at(time, time_ns)
    return None


def clock_at(time: datetime, time_ns: int) -> WallClock:
    offset, since = time.utcoffset(), time.astimezone(UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return WallClock(
        since // timedelta(microseconds=1) * 1000 - time_ns, None if offset is None else int(offset.total_seconds())
    )
