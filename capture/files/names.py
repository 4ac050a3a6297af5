"""What the names of a folder's frames tell: their order, their numbers and their times."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from capture.files.notation import DATES, joined, likely_unit, named_unit, take_seconds, usual_step

_DIGITS = re.compile(r"([0-9]+)")
_SPLIT = re.compile(r"(?<![\d.])(\d{9,10})([-_.,])(\d{1,9})(?![\d.])")  # seconds since 1970, and their parts
_NUMBER = re.compile(r"(\d{1,20}(?:[.,]\d{1,12})?)(?:_?([mun]?s(?:ec)?)(?![a-z]))?", re.IGNORECASE)
_LEAST_STEP = 3  # in a time's last digit; a smaller one is a counter's
_LEAST_BARE_STEP = 8  # for a small whole number to be a time


def natural(path: Path) -> list:
    return [int(part) if index % 2 else part for index, part in enumerate(_DIGITS.split(path.name.lower()))]


def frame_numbers(paths: Sequence[Path]) -> dict[int, Path]:
    """By the last number in the names that tells them apart. Names with none are left out."""
    runs = {path: found for path in paths if (found := [int(digits) for digits in _DIGITS.findall(path.stem)])}
    places = range(1, max(map(len, runs.values()), default=0) + 1)
    choices = (
        {found[-place]: path for path, found in reversed(runs.items()) if len(found) >= place} for place in places
    )
    return dict(sorted(max(choices, key=len, default={}).items()))


def varying_numbers(paths: Sequence[Path]) -> dict[tuple[int, ...], Path]:
    """By all the numbers that change from name to name, as in take2_frame17."""
    runs = [[int(digits) for digits in _DIGITS.findall(path.stem)] for path in paths]
    varying = [column for column in zip(*runs, strict=False) if len(set(column)) > 1]
    return dict(zip(zip(*varying, strict=True), paths, strict=False))


def name_times(paths: Sequence[Path], *, bare: bool = False) -> dict[Path, int] | None:
    """Nanoseconds in rising order, where nearly every name holds a time of its own.

    With `bare`, a small whole number with no unit may be a time, if it rises by more than a counter would.
    """
    for seconds in _readings(paths, bare) if len(paths) > 1 else ():
        if len(set(seconds.values())) >= max(0.8 * len(paths), 2):
            return {path: int(time * 10**9) for path, time in sorted(seconds.items(), key=lambda item: item[1])}
    return None


def _matches(pattern: re.Pattern, paths: Sequence[Path]) -> Iterator[dict[Path, re.Match]]:
    """Of the last match in each name, then of the one before, and so on."""
    found = {path: list(pattern.finditer(path.stem)) for path in paths}
    for place in range(1, max(map(len, found.values())) + 1):
        if len(chosen := {path: own[-place] for path, own in found.items() if len(own) >= place}) > len(paths) / 2:
            yield chosen


def _readings(paths: Sequence[Path], bare: bool) -> Iterator[dict[Path, Decimal]]:
    for pattern in DATES:
        for found in _matches(pattern, paths):
            times = take_seconds(found)
            yield from _whole_and_parts(times, [found[path]["fraction"] or "" for path in times])
            if len(times) == len(found):
                return  # a date that does not tell the frames apart is the take's, and a counter follows it
    for found in _matches(_SPLIT, paths):
        times = {path: Decimal(f"{match[1]}.{match[3]}") for path, match in found.items()}
        yield from _whole_and_parts(times, [match[3] for match in found.values()])
    for found in _matches(_NUMBER, paths):
        values = {path: Decimal(match[1].replace(",", ".")) for path, match in found.items()}
        rising, suffix = sorted(values.values()), next(iter(found.values()))[2]
        last_digit = min(Decimal(1).scaleb(value.as_tuple().exponent) for value in rising)  # type: ignore[arg-type]
        is_marked = suffix or last_digit < 1 or rising[0] >= 10**9
        if usual_step(rising) / last_digit >= (_LEAST_STEP if is_marked else _LEAST_BARE_STEP) and (is_marked or bare):
            unit_ns = named_unit(suffix or "") or likely_unit(rising)
            yield {path: value * unit_ns / 10**9 for path, value in values.items()}


def _whole_and_parts(times: dict[Path, Decimal], parts: list[str]) -> Iterator[dict[Path, Decimal]]:
    """`times` take the `parts` of a second for decimals. They may also be a count that has lost its leading zeros."""
    if len(times) < 2 or not any(parts):
        yield times
        return
    counted = joined([time // 1 for time in times.values()], [Decimal(part or 0) for part in parts])
    if len({len(part) for part in parts}) > 1 and _unevenness(counted) < _unevenness(list(times.values())):
        times = dict(zip(times, counted, strict=True))
    in_order = [Decimal(part or 0) for _, part in sorted(zip(times.values(), parts, strict=True))]
    if usual_step(in_order) != 1:  # else it is a counter behind a time in whole seconds
        yield times


def _unevenness(times: list[Decimal]) -> Decimal:
    usual = usual_step(rising := sorted(times))
    return sum((abs(b - a - usual) for a, b in pairwise(rising)), Decimal(0))
