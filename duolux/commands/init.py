"""`duolux init`"""

import re
from pathlib import Path
from typing import Annotated

import typer

from duolux.commands.devices import Producer
from duolux.commands.options import Overwrite
from duolux.errors import RunError

_MONO_MODEL = re.compile(r"mono|\d+\w?m\b|m-c\b", re.IGNORECASE)  # as in acA1440-220um and BFS-U3-16S2M-C
_FILE = """\
# A duolux rig. Start it with `duolux run`; docs/config.md lists every key.
version: 1
mono:
{mono}
color:
{color}
sync:
  trigger: {trigger}  # free, software or hardware
  fps: 30
auto_exposure:
  enabled: true
# calibration: rig-calibration.yaml
"""


def init(
    output: Annotated[Path, typer.Option("-o", "--output", help="The rig file to write.")] = Path("rig.yaml"),
    producer: Producer = None,
    swap: Annotated[bool, typer.Option("--swap", help="Exchange the mono and the colour camera.")] = False,
    simulated: Annotated[bool, typer.Option("--simulated", help="Write a rig of simulated cameras.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a rig file for the cameras that are plugged in."""
    from duolux.discovery import Found, discover
    from duolux.outputs.guard import claim
    from duolux.terminal import printable, say

    claim(output, overwrite=overwrite)
    found, reasons = ([Found("simulated", {"driver": "simulated"})] * 2, []) if simulated else discover(producer)
    if len(found) < 2:
        raise RunError(
            f"A rig needs two cameras, and {len(found)} were found. {' '.join(reasons)} `--simulated` needs none."
        )
    ranked = sorted(found, key=lambda camera: not _MONO_MODEL.search(camera.description))
    first = ranked[0]
    second = next((camera for camera in ranked[1:] if not _MONO_MODEL.search(camera.description)), ranked[1])
    mono, color = (second, first) if swap else (first, second)

    def section(camera: Found) -> str:
        quoted = {key: "'" + printable(value).replace("'", "''") + "'" for key, value in camera.keys.items()}
        return "\n".join(f"  {key}: {value}" for key, value in quoted.items())

    trigger = "software" if mono.keys["driver"] == color.keys["driver"] == "genicam" else "free"
    output.write_text(_FILE.format(mono=section(mono), color=section(color), trigger=trigger), encoding="utf-8")
    say(f"Wrote {output}. Mono: {mono.description}. Colour: {color.description}.")
    say(f"If they are the wrong way round, add --swap --overwrite. Next: duolux run {output}")
