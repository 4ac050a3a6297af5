"""Times as people and programs write them, in names and in lists."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
from statistics import median
from typing import TypeVar

Key = TypeVar("Key")

_CLOCK = (
    r"(?P<hour>\d\d?)(?:[-_:.h]|(?<=\d\d))(?P<minute>\d\d)[-_:.m]?(?P<second>\d\d)s?(?:[-_:.,]?(?P<fraction>\d{1,12}))?"
    r"(?: ?(?P<half>[AP]M))?(?: ?(?P<zone>Z|[-+]\d\d:\d\d|\+\d{4})(?![a-z]))?"
)
_BETWEEN = r"(?:[-_T. ]| at |__|, )?"
DATES = [
    re.compile(rf"(?<!\d){date}{clock}", re.IGNORECASE)
    for date, clock in (
        (r"(?P<year>(?:19|2[01])\d\d)[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d)" + _BETWEEN, _CLOCK),
        (r"(?P<day>\d\d?)[-_./](?P<month>\d\d?)[-_./](?P<year>(?:19|20)\d\d)" + _BETWEEN, _CLOCK),
        (r"(?=\d\d?[-_:h]\d\d[-_:m]\d\d(?!\d))", _CLOCK),
    )
]
UNITS_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_UNIT_WORDS = {
    "ns": r"ns(ecs?)?|nano\w*",
    "us": r"[uµμ]s(ecs?)?|micro\w*",
    "ms": r"ms(ecs?)?|milli\w*|timecode format",
    "s": r"s|secs?|seconds?",
}
_EPOCH_S = 10**9, 4 * 10**9  # the years 2001 to 2096
_DAY_S = 86_400
_VIDEO_MS = 4, 250  # between frames


def date_seconds(found: re.Match, *, month_first: bool = False) -> Decimal | None:
    """Since 1970, or for a time of day since midnight. A date with no zone is in this computer's."""
    parts = {"year": 1970, "month": 1, "day": 1} | found.groupdict()
    year, month, day, hour, minute, second = (
        int(parts[name]) for name in ("year", "month", "day", "hour", "minute", "second")
    )
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    if month > 12 or (month_first and found.re is DATES[1] and day <= 12):  # the American order
        month, day = day, month
    try:
        zone = datetime.strptime(found["zone"].upper(), "%z").tzinfo if found["zone"] else None
        whole = datetime(year, month, day, hour, minute, second, tzinfo=zone or (UTC if year == 1970 else None))
        return round(whole.timestamp()) + Decimal(f"0.{found['fraction'] or 0}")
    except ValueError:
        return None


def take_seconds(matches: Mapping[Key, re.Match]) -> dict[Key, Decimal]:
    """Of one take's frames. Where day and month, or the day of a time, are in doubt, the take is the shortest."""
    readings = [
        {key: time for key, found in matches.items() if (time := date_seconds(found, month_first=own)) is not None}
        for own in (False, True)
    ]
    times = min(readings, key=lambda own: max(own.values(), default=0) - min(own.values(), default=0))
    if times and max(times.values()) < _DAY_S:
        rising = sorted(times.values())
        _, first = max((b - a, b) for a, b in pairwise([rising[-1] - _DAY_S, *rising]))
        is_overnight = first - max([own for own in rising if own < first], default=first) > _DAY_S / 6
        return {key: time + _DAY_S * (is_overnight and time < first) for key, time in times.items()}
    return times


def usual_step(values: Sequence[Decimal]) -> Decimal:
    return median([abs(b - a) for a, b in pairwise(values)] or [Decimal(0)])


def named_unit(words: str) -> int | None:
    """In ns: the unit that a heading or a suffix names."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", words).lower()
    found = (unit for unit, word in _UNIT_WORDS.items() if re.search(rf"(?<![a-z])({word})(?![a-z])", spaced))
    return UNITS_NS.get(next(found, ""))


def likely_unit(values: Sequence[Decimal]) -> int:
    """In ns: that of a date since 1970, or else the one that puts the frames at most a second apart."""
    middle, step = median(values), usual_step(values)
    for unit in UNITS_NS.values():
        if _EPOCH_S[0] <= middle * unit / 10**9 < _EPOCH_S[1] and Decimal("1e-4") < step * unit / 10**9 < 10**5:
            return unit
    if any(value % 1 for value in values):
        return UNITS_NS["ms" if _VIDEO_MS[0] < step < _VIDEO_MS[1] else "s"]
    return next((unit for unit in UNITS_NS.values() if step * unit <= 10**9), 1)


def joined(seconds: Sequence[Decimal], parts: Sequence[Decimal], unit_ns: int | None = None) -> list[Decimal]:
    """Seconds, from whole ones and a count of their parts, in the finest unit that these need unless it is given."""
    whole = Decimal(10**9 // unit_ns if unit_ns else next((top for top in (10**3, 10**6) if max(parts) < top), 10**9))
    return [second + part / whole for second, part in zip(seconds, parts, strict=True)]
