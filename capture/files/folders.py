"""Lists the frames in a folder, and matches those of two folders by number."""

import re
from collections.abc import Sequence
from pathlib import Path

from capture.errors import SourceError
from capture.files.images import IMAGE_SUFFIXES
from capture.files.raw import RAW_SUFFIXES

_DIGITS = re.compile(r"([0-9]+)")


def list_images(folder: Path) -> list[Path]:
    """In natural order, from the folder or, as in KITTI, from its `data`. Hidden and other files are passed over."""
    if not folder.is_dir():
        raise SourceError(f"{folder} is not a folder. Check the path.")
    for place in (folder, folder / "data"):
        files = [path for path in place.iterdir() if path.is_file() and path.name[0] != "."] if place.is_dir() else []
        for suffixes in (IMAGE_SUFFIXES, RAW_SUFFIXES):
            if paths := [path for path in files if path.suffix.lower() in suffixes]:
                return sorted(paths, key=_natural)
    raise SourceError(f"{folder} holds no images. They end in {', '.join(IMAGE_SUFFIXES + RAW_SUFFIXES)}.")


def _natural(path: Path) -> list:
    return [int(part) if index % 2 else part for index, part in enumerate(_DIGITS.split(path.name.lower()))]


def frame_numbers(paths: Sequence[Path]) -> dict[int, Path]:
    """By the last number in the names that tells them apart. Names with none are left out."""
    runs = {path: found for path in paths if (found := [int(digits) for digits in _DIGITS.findall(path.stem)])}
    places = range(1, max(map(len, runs.values()), default=0) + 1)
    choices = (
        {found[-place]: path for path, found in reversed(runs.items()) if len(found) >= place} for place in places
    )
    return dict(sorted(max(choices, key=len, default={}).items()))


def pair_by_number(mono: Sequence[Path], color: Sequence[Path]) -> list[tuple[int, Path, Path]]:
    """Where the names have no numbers in common, folders of equal length pair in order."""
    by_mono, by_color = frame_numbers(mono), frame_numbers(color)
    pairs = [(number, path, by_color[number]) for number, path in by_mono.items() if number in by_color]
    numbered = len(by_mono) > len(mono) / 2
    if not (pairs and numbered) and len(mono) == len(color):
        return [(number, *paths) for number, paths in enumerate(zip(mono, color, strict=True))]
    if not pairs:
        raise SourceError(
            f"{mono[0].parent} and {color[0].parent} have no frame numbers in common, and hold {len(mono)} and "
            f"{len(color)} images. Give partners the same number."
        )
    return pairs
