"""The names of a long recording's or video's parts."""

import re
from pathlib import Path


def part_path(first: Path, number: int) -> Path:
    return first if number == 1 else first.with_name(f"{first.stem}.part{number:03d}{first.suffix}")


def later_parts(path: Path) -> list[Path]:
    """Those that follow `path`, which may itself be a later part."""
    stem, own = re.fullmatch(r"(.*?)(?:\.part(\d+))?", path.stem, re.I | re.S).groups("1")  # type: ignore[union-attr]
    pattern = re.compile(rf"{re.escape(stem)}\.part(\d+){re.escape(path.suffix)}", re.IGNORECASE)
    files = path.parent.iterdir() if path.parent.is_dir() else []
    found = sorted((int(match[1]), file) for file in files if (match := pattern.fullmatch(file.name)))
    return [file for number, file in found if number > int(own)]
