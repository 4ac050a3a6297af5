"""Lists the frames in a folder, and pairs those of two folders."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from capture.errors import SourceError
from capture.files.images import IMAGE_SUFFIXES, is_picture, read_bytes
from capture.files.layout import RAW_SUFFIXES
from capture.files.names import frame_numbers, name_times, natural, varying_numbers
from capture.files.timelists import read_times
from capture.frames import Event
from capture.pairing import pair_times
from capture.stamps import advances, on_one_clock

_LONGEST_GAP = 1000  # frames; numbers further apart are labels, not a count
_IN_ORDER = 0.8  # the share of rising times at which the names' order is that of the frames


class Still(NamedTuple):
    path: Path
    time_ns: int


class Paired(NamedTuple):
    pairs: list[tuple[Still, Still]]
    rule: str  # how, in words
    warnings: list[Event]


def list_images(folder: Path) -> list[Path]:
    """In the order of the times in their names, or else in natural order. Hidden and other files are passed over.

    As in KITTI and EuRoC, they may lie in the folder's `data`.
    """
    if not folder.is_dir():
        raise SourceError(f"{folder} is not a folder. Check the path.")
    for place in filter(Path.is_dir, (folder, folder / "data")):
        files = [path for path in place.iterdir() if path.is_file() and path.name[0] != "."]
        for suffixes in (IMAGE_SUFFIXES, RAW_SUFFIXES, None):
            if suffixes:
                paths = [path for path in files if path.suffix.lower() in suffixes]
            else:
                paths = [path for path in files if is_picture(read_bytes(path, 16))]
            if paths := sorted(paths, key=natural):
                timed = name_times(paths) or {}
                return [*timed, *(path for path in paths if path not in timed)]
    raise SourceError(f"{folder} holds no images. They end in {', '.join(IMAGE_SUFFIXES + RAW_SUFFIXES)}.")


def pair_folders(folders: Sequence[Path], listed: Sequence[list[Path]], fps: float) -> Paired:
    """By listed times, else by times in the names, else by number, else in order."""
    lists, warnings = [read_times(*own) for own in zip(folders, listed, strict=True)], []
    times = [_in_order(own.times) if own else None for own in lists]
    for side, own in enumerate(lists):
        if own and not advances(np.array(sorted(own.times.values()))):
            times[side] = None
            warnings.append(Event("warning", f"The times in {own.path} do not advance, so they are not used."))
    if times[0] and times[1] and lists[0]:
        return _by_time(times[0], times[1], f"by the times in {lists[0].path.name}")
    numbers = [frame_numbers(paths) for paths in listed]
    are_apart = len(numbers[0].keys() & numbers[1].keys()) < min(map(len, listed)) / 2
    named = [name_times(paths, bare=are_apart) for paths in listed]
    if named[0] and named[1]:
        paired = _by_time(named[0], named[1], "by the times in their names")
    else:
        paired = _by_number(listed[0], listed[1], times[0] or named[0] or {}, fps)
    return paired._replace(warnings=warnings + paired.warnings)


def _in_order(times: dict[Path, int]) -> dict[Path, int]:
    steps = np.diff(list(times.values()))
    is_ordered = not steps.size or np.mean(steps > 0) >= min(_IN_ORDER, 1 - 1 / max(steps.size, 4))
    return times if is_ordered else dict(sorted(times.items(), key=lambda item: item[1]))


def _by_time(mono: dict[Path, int], color: dict[Path, int], rule: str) -> Paired:
    times, amiss = on_one_clock([np.array(list(side.values()), np.int64) for side in (mono, color)])
    (rows, warnings), first, second = pair_times(*times), list(mono), list(color)
    pairs = [(Still(first[i], mono_ns), Still(second[j], color_ns)) for i, j, mono_ns, color_ns in rows.tolist()]
    return Paired(pairs, rule, [Event("warning", amiss)] * bool(amiss) + warnings)


def pair_by_number(mono: Sequence[Path], color: Sequence[Path]) -> list[tuple[int | None, Path, Path]]:
    """Where the names have no numbers in common, folders of equal length pair in order, under the number None."""
    by_mono, by_color = frame_numbers(mono), frame_numbers(color)
    if len(first := varying_numbers(mono)) > len(by_mono) and (second := varying_numbers(color)):
        shared = [key for key in first if key in second]
        if len(shared) > min(len(first), len(second)) / 2:
            return [(number, first[key], second[key]) for number, key in enumerate(shared)]
    numbers = [number for number in by_mono if number in by_color]
    if len(mono) == len(color) and not (numbers and len(by_mono) > len(mono) / 2):
        return [(None, *paths) for paths in zip(mono, color, strict=True)]
    if not numbers:
        raise SourceError(
            f"{mono[0].parent} and {color[0].parent} have no frame numbers in common, and hold {len(mono)} and "
            f"{len(color)} images. Give partners the same number."
        )
    return [(number, by_mono[number], by_color[number]) for number in numbers]


def _by_number(mono: Sequence[Path], color: Sequence[Path], times: dict[Path, int], fps: float) -> Paired:
    found = pair_by_number(mono, color)
    ticks = np.arange(len(found))
    numbers = [number for number, *_ in found if number is not None]
    if numbers and numbers[-1] - numbers[0] < 2**62:
        steps = np.diff([number - numbers[0] for number in numbers], prepend=0)
        ticks = np.cumsum(steps) / max(np.gcd.reduce(steps), 1) if steps.max() <= _LONGEST_GAP else ticks
    if not all(path in times for _, path, _ in found):
        times = {path: round(tick * 1e9 / fps) for (_, path, _), tick in zip(found, ticks, strict=True)}
    pairs = [(Still(first, times[first]), Still(second, times[first])) for _, first, second in found]
    return Paired(pairs, "by the numbers in their names" if numbers else "in order", [])
