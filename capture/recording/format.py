"""How pairs and events are laid out as messages; see docs/recording.md. Any change but a new key is a new version."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from capture.formats import format_name, pixel_format
from capture.frames import ROLES, Event, FramePair, Optics, Role, WallClock
from capture.passwords import redacted
from capture.recording import messages
from capture.recording.container import Outgoing
from capture.recording.messages import CAMERA_INFO, IMAGE, STRING, CameraInfo
from capture.recording.rounding import Rounder
from capture.recording.scanner import Message

Compression = Literal["none", "lossless", "noise"]
PLAIN_VERSION, VERSION = 1, 2  # the second has images in planes
TOPICS = {
    "/mono/image_raw": IMAGE,
    "/color/image_raw": IMAGE,
    "/mono/camera_info": CAMERA_INFO,
    "/color/camera_info": CAMERA_INFO,
    "/duolux/pair": STRING,
    "/duolux/event": STRING,
}
_IMAGES, _INFOS, _PAIR, _EVENT = (1, 2), (3, 4), 5, 6
_EVENT_FIELDS = ("kind", "message", "role", "count", "time_ns")
_DETAILS = ("linear", "frame_id", "time_ns", "device_time_ns", "exposure_us", "gain_db")
_KNOWLEDGE = ("black_level", "color_matrix", "ros_frame")  # only where the camera told it


def pack_pair(
    pair: FramePair, epoch_ns: int, lenses: Mapping[Role, CameraInfo], planes: bool, rounders: Mapping[Role, Rounder]
) -> Iterator[Outgoing]:
    """`epoch_ns` turns the frames' times into wall-clock time. The last two are as in `pack_image`."""
    details = {}
    for role, image, info in zip(ROLES, _IMAGES, _INFOS, strict=True):
        frame = getattr(pair, role)
        stamp_ns = max(frame.time_ns + epoch_ns, 0)
        details[role] = {name: getattr(frame, name) for name in _DETAILS} | {
            "bits": pixel_format(frame.pixel_format).bits
        }
        details[role] |= {name: value for name in _KNOWLEDGE if (value := getattr(frame, name)) is not None}
        details[role] |= {"optics": frame.optics._asdict()} if frame.optics else {}
        pieces = messages.pack_image(frame, stamp_ns, role, planes=planes, rounder=rounders.get(role))
        yield Outgoing(image, pair.index, stamp_ns, pieces)
        yield Outgoing(
            info, pair.index, stamp_ns, messages.pack_camera_info(frame, stamp_ns, role, lenses.get(role, CameraInfo()))
        )
    text = json.dumps({"index": pair.index} | details, default=lambda number: number.item())
    yield Outgoing(_PAIR, pair.index, max(pair.time_ns + epoch_ns, 0), messages.pack_string(text))


def pack_event(event: Event, stamp_ns: int) -> Outgoing:
    fields = {name: getattr(event, name) for name in _EVENT_FIELDS} | {"message": redacted(event.message)}
    return Outgoing(_EVENT, 0, stamp_ns, messages.pack_string(json.dumps(fields)))


def unpack_chunk(chunk: Sequence[Message], path: Path, clock: WallClock | None) -> Iterator[FramePair | Event]:
    images = {}
    for message in chunk:
        if message.channel in _IMAGES:
            images[message.channel] = messages.unpack_image(message.data, path)
        elif message.channel == _EVENT:
            yield Event(**json.loads(messages.unpack_string(message.data)))
        elif message.channel == _PAIR:
            details, frames = json.loads(messages.unpack_string(message.data)), []
            for role, channel in zip(ROLES, _IMAGES, strict=True):
                name = format_name(pixel_format(images[channel].pixel_format).layout, details[role]["bits"])
                told = {key: details[role][key] for key in _DETAILS + _KNOWLEDGE if key in details[role]}
                if optics := details[role].get("optics"):
                    told["optics"] = Optics._make(map(optics.get, Optics._fields))
                frames.append(replace(images[channel], pixel_format=name, **told))
            yield FramePair(frames[0], frames[1], details["index"], clock)
