"""The times of a schedule, as a rig file spells them."""

import re
from datetime import time
from functools import lru_cache
from typing import NamedTuple


class SunTime(NamedTuple):
    event: str  # sunrise or sunset
    offset_s: float


@lru_cache
def parse_time(text: str) -> time | SunTime:
    if found := re.fullmatch(r"(sunrise|sunset)(?:([+-]\d{1,3}(?:\.\d+)?)(m|min|h))?", text.lower().replace(" ", "")):
        if abs(offset_s := float(found[2] or 0) * (3600 if found[3] == "h" else 60)) <= 6 * 3600:
            return SunTime(found[1], offset_s)
    elif found := re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00$)):([0-5]\d)(?::([0-5]\d))?", text):
        return time(int(found[1]) % 24, int(found[2]), int(found[3] or 0))
    raise ValueError(
        "it should be a time such as 06:30, or sunset or sunrise, perhaps with up to 6 hours as in sunset-30m"
    )
