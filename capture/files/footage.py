"""Chooses the source for two paths."""

from pathlib import Path

from capture.errors import SourceError
from capture.files.raw import RawLayout
from capture.files.stills import Stills
from capture.files.videos import VIDEO_SUFFIXES, Videos
from capture.frames import Source


def open_footage(mono: Path, color: Path, layout: RawLayout, *, fps: float = 30) -> Source:
    kinds = [_kind(mono), _kind(color)]
    if kinds[0] != kinds[1]:
        raise SourceError(f"{mono} is {kinds[0]} and {color} is {kinds[1]}. Give two of a kind.")
    if kinds[0] != "a video":
        return Stills(mono, color, layout, fps=fps)
    if layout.bayer or layout.bits or layout.size:
        raise SourceError("--bayer, --bits and --size describe images, not videos. Drop them.")
    return Videos(mono, color)


def _kind(path: Path) -> str:
    if not path.exists():
        raise SourceError(f"{path} does not exist. Check the path.")
    return "a folder" if path.is_dir() else "a video" if path.suffix.lower() in VIDEO_SUFFIXES else "an image"
