"""Times as people and programs write them, in names and in lists."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
from statistics import median

_CLOCK = (
    r"(?P<hour>\d\d?)(?:[-_:.h]|(?<=\d\d))(?P<minute>\d\d)[-_:.m]?(?P<second>\d\d)s?(?:[-_:.,]?(?P<fraction>\d{1,12}))?"
    r"(?: ?(?P<half>[AP]M))?(?:Z| ?(?P<zone>[-+]\d\d:\d\d|\+\d{4}))?"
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
_VIDEO_MS = 4, 250  # between frames


def date_seconds(found: re.Match) -> Decimal | None:
    """Since 1970, or for a time of day since midnight."""
    parts = {"year": 1970, "month": 1, "day": 1} | found.groupdict()
    year, month, day, hour, minute, second = (
        int(parts[name]) for name in ("year", "month", "day", "hour", "minute", "second")
    )
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    if month > 12:  # the American order. Where both fit, only a take that runs past midnight could tell them apart
        month, day = day, month
    try:
        whole = round(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
    except ValueError:
        return None
    zone = (found["zone"] or "+0000").replace(":", "")
    return whole - int(zone[0] + "60") * (60 * int(zone[1:3]) + int(zone[3:])) + Decimal(f"0.{found['fraction'] or 0}")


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
