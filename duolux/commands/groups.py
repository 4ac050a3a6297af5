"""The groups of options that several commands take, each declared once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from duolux.commands.options import (
    Duration,
    Frames,
    Memory,
    Overwrite,
    Report,
    View,
    dimensions,
    given,
    numbers,
    seconds,
)
from duolux.errors import UsageError
from duolux.outputs.plan import Plan
from duolux.outputs.targets import PIPES, Topic, parse_target
from duolux.running.terminal import keep_standard_output_free, warn
from duolux.storage.guard import output_kind, stamped

if TYPE_CHECKING:
    from capture.files.layout import Layout


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """For typer: a parameter whose type is one of the groups becomes that group's options."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {each.name: each.annotation for each in own if is_dataclass(each.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def spread(**values: Any) -> None:
        made = {name: group(**{key: values.pop(key) for key in members[name]}) for name, group in groups.items()}
        command(**values, **made)

    flat = [
        member.replace(kind=member.KEYWORD_ONLY)
        for each in own
        for member in (members[each.name].values() if each.name in groups else [each])
    ]
    spread.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in flat}
    return spread


@dataclass(frozen=True)
class Watching:
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append messages, and the status each minute, here.")
    ] = None
    no_preview: Annotated[bool, typer.Option("--no-preview", help="Do not serve the web console.")] = False
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The console's address. Beyond loopback it needs a token.")
    ] = "127.0.0.1"
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="The console's port; 0 takes any.")
    ] = None
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the console's token here, so that its link lasts. Made if missing."),
    ] = None

    def plan(self, **more: Any) -> Plan:
        console: dict[str, Any] = {"host": self.host, "port": self.port, "token_file": self.token_file}
        return Plan(log=self.log and stamped(self.log), preview=not self.no_preview, **console, **more)


@dataclass(frozen=True)
class Writing:
    output: Annotated[
        list[str] | None,
        typer.Option(
            "-o",
            "--output",
            metavar="OUT",
            help="An image, a video (.mp4, or lossless .mkv), a folder (no extension), mkv:- or - for Matroska "
            "or Y4M on standard output, a udp://, rtsp://, rtmp:// or rtmps:// receiver, or ros2:/TOPIC. Give it once "
            "for each output. {time} in a name becomes the date and time.",
        ),
    ] = None
    format: Annotated[str, typer.Option(metavar="png|jpg", help="Of the frames in a folder.")] = "png"
    ros_encoding: Annotated[
        str, typer.Option(metavar="auto|rgb8", help="Of a ros2: output. `auto` is rgb16 for deep frames.")
    ] = "auto"
    depth: Annotated[
        str | None,
        typer.Option(metavar="OUT", help="16-bit millimetres: a folder, .png, .tif, .mkv or ros2:/TOPIC."),
    ] = None
    every: Annotated[str | None, typer.Option(metavar="60s", help="A time-lapse: one frame in each such time.")] = None
    frames: Frames = None
    duration: Duration = None
    report: Report = None
    overwrite: Overwrite = False

    def plan(self, watching: Watching, *inputs: Path | None) -> Plan:
        now = datetime.now()
        targets = map(parse_target, [*(self.output or []), *filter(None, [self.depth])])
        outputs = [stamped(own, now) if isinstance(own, Path) else own for own in targets]
        if (suffix := self.format.lower().lstrip(".").replace("jpeg", "jpg")) not in ("png", "jpg"):
            raise UsageError(f"--format is {self.format!r}. Choose png or jpg.")
        if suffix != "png" and not any(isinstance(own, Path) and output_kind(own) == "folder" for own in outputs):
            warn("--format has no effect: it is for a folder, and no output is one.")
        if (encoding := self.ros_encoding.lower()) not in ("auto", "rgb8"):
            raise UsageError(f"--ros-encoding is {self.ros_encoding!r}. Choose auto or rgb8.")
        if encoding != "auto" and not any(isinstance(own, Topic) for own in outputs):
            warn("--ros-encoding has no effect: it is for -o ros2:/TOPIC.")
        keep_standard_output_free(any(output in PIPES for output in outputs))
        return watching.plan(
            depth=outputs.pop() if self.depth else None,
            outputs=tuple(outputs),
            frame_suffix=f".{suffix}",
            ros_eight_bits=encoding == "rgb8",
            every_s=seconds("--every", self.every),
            frames=self.frames,
            duration_s=self.duration,
            report=self.report and stamped(self.report, now),
            overwrite=self.overwrite,
            inputs=tuple(filter(None, inputs)),
        )


@dataclass(frozen=True)
class Pixels:
    bayer: Annotated[
        str | None, typer.Option(metavar="RGGB|GRBG|GBRG|BGGR", help="The colour frames are mosaics of this order.")
    ] = None
    size: Annotated[
        str | None, typer.Option(metavar="WxH[,WxH]", help="Of headerless raw files; a second is the colour files'.")
    ] = None
    bits: Annotated[int | None, typer.Option(metavar="10|12|14|16", help="The bits that count in 16-bit frames.")] = (
        None
    )
    linear: Annotated[
        bool, typer.Option("--linear", help="The frames are proportional to light, not sRGB-encoded.")
    ] = False

    def layout(self) -> "Layout":
        from capture.files.layout import Layout

        sizes = [dimensions("--size", part) for part in self.size.split(",", 1)] if self.size else [None]
        return Layout(bayer=self.bayer, size=sizes[0], color_size=sizes[-1], bits=self.bits, linear=self.linear)


@dataclass(frozen=True)
class Look:
    white_balance: Annotated[str | None, typer.Option(metavar="auto|off|R,G,B", help="For linear frames.")] = None
    tone: Annotated[
        str | None,
        typer.Option(metavar="auto|srgb|linear", help="For linear frames: automatic exposure, sRGB alone, or neither."),
    ] = None
    black_level: Annotated[str | None, typer.Option(metavar="MONO,COLOR", help="Of linear frames, in 0..1.")] = None
    memory: Memory = None
    view: View = None
    exposure_ev: Annotated[float | None, typer.Option(metavar="EV", help="Brighter or darker; 1 doubles it.")] = None
    saturation: Annotated[float | None, typer.Option(metavar="FACTOR", help="0 is grey, and 1 as it was.")] = None
    sharpen: Annotated[float | None, typer.Option(metavar="AMOUNT", help="From 0; 0.5 is mild.")] = None
    rotate: Annotated[int | None, typer.Option(metavar="90|180|270", help="Clockwise.")] = None
    stamp: Annotated[bool, typer.Option("--stamp", help="Print the time and the rig's name on the picture.")] = False

    def options(self) -> dict[str, Any]:
        """The restorer's, for the flags that were given."""
        word = (self.white_balance or "").lower()
        return given(
            white_balance=word if word in ("auto", "off") else numbers("--white-balance", self.white_balance, 3),
            tone=self.tone and self.tone.lower(),
            black_level=numbers("--black-level", self.black_level, 2),
            memory_s=self.memory,
            view=self.view,
            exposure_ev=self.exposure_ev,
            saturation=self.saturation,
            sharpen=self.sharpen,
            rotate=self.rotate,
            stamp=self.stamp or None,
        )


@dataclass(frozen=True)
class Recorded:
    recording: Annotated[Path, typer.Argument(metavar="FILE.mcap", help="A recording, a folder of them, or a ROS bag.")]
    mono_topic: Annotated[str | None, typer.Option(metavar="TOPIC", help="Of a bag with other image topics too.")] = (
        None
    )
    color_topic: Annotated[str | None, typer.Option(metavar="TOPIC", help="Likewise.")] = None

    @property
    def topics(self) -> tuple[str | None, str | None]:
        return self.mono_topic, self.color_topic


@dataclass(frozen=True)
class Stretch:
    start: Annotated[str | None, typer.Option(metavar="WHEN", help="The first pair: 120, 4.5s or 23:58:30.")] = None
    end: Annotated[str | None, typer.Option(metavar="WHEN", help="The pair before which to stop.")] = None
