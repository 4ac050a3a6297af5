"""`duolux info`"""

import json
import math
from typing import Annotated, Any

import typer

from duolux.commands.groups import Recorded

_PAUSE_NS = 5 * 10**9  # a longer gap, as between two events, does not count as footage


def info(
    recorded: Recorded,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Describe a recording, and check every pair in it."""
    from capture.frames import ROLES, Event
    from capture.recording.reader import open_recording
    from duolux.calibrating.store import completed
    from duolux.running.status import Tally
    from duolux.running.terminal import say

    footage, tally, first, last = open_recording(recorded.recording, recorded.topics), Tally(), None, None
    paused_ns, least_ns = 0, math.inf
    for item in footage.items():
        if isinstance(item, Event):
            tally.note(item)
        else:
            tally.arrived(item)
            if last and (step_ns := item.time_ns - last.time_ns) > 0:
                paused_ns += step_ns * (step_ns > max(_PAUSE_NS, 20 * least_ns))
                least_ns = min(least_ns, step_ns)
            first, last = first or item, item
    status, span_s = tally.status(), (last.time_ns - first.time_ns - paused_ns) / 1e9 if first and last else 0
    fps = (status.pairs - 1) / span_s if span_s else 0
    facts: dict[str, Any] = {
        "version": int(footage.notes["version"]) if "version" in footage.notes else None,
        "parts": len(footage.paths),
        "closed": footage.closed,
        **{
            name: pair.time.isoformat(timespec="milliseconds") if pair and pair.time else None
            for name, pair in (("started", first), ("ended", last))
        },
        "pairs": status.pairs,
        "duration_s": round(status.pairs / fps if fps else 0, 3),
        "fps": round(fps, 2),
        "skew_ms": status.skew_ms,
        "lost": status.lost,
        "unpaired": status.unpaired,
        "calibrated": bool(footage.notes.get("calibration") or (first and completed(None, first)[0].geometry)),
        **{
            role: f"{frame.width}x{frame.height} {frame.pixel_format}"
            for role in ROLES
            if (frame := getattr(first, role, None))
        },
        "messages": [message.text for message in status.messages],
    }
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        if name != "messages" and value is not None:
            shown = ", ".join(f"{key} {part}" for key, part in value.items()) if isinstance(value, dict) else value
            say(f"{name:12}{('no', 'yes')[value] if isinstance(value, bool) else shown}")
    for text in facts["messages"]:
        say(text)
    if not facts["closed"]:
        say("It was not closed properly. It replays as it is; `duolux recover` makes a copy that other programs open.")
