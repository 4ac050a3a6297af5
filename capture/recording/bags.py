"""Another program's ROS 2 bag: two image topics, paired by the time in their headers."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from capture.errors import SourceError
from capture.formats import pixel_format
from capture.frames import Event, Frame, FramePair
from capture.pairing import pair_streams
from capture.recording.messages import COMPRESSED_IMAGE, IMAGE, unpack_image
from capture.recording.scanner import Scan


class Bag:
    def __init__(self, scans: list[Scan], topics: Sequence[str | None]) -> None:
        self.scans, self.notes = scans, dict[str, str]()
        self._damaged: set[tuple[int, int]] = set()
        for scan in scans:
            for block in range(0 if scan.closed and scan.channels else len(scan.blocks)):
                scan.read(block)  # with no index, the channels are named only inside the chunks
        found = {
            channel.topic
            for scan in scans
            for channel in scan.channels.values()
            if scan.schemas.get(channel.schema_id) in (IMAGE, COMPRESSED_IMAGE)
        }
        first = {topic: frame for topic in sorted(found) if (frame := self._first_frame(topic))}
        if len(first) < 2:
            raise SourceError(
                f"{scans[0].path} holds {len(first)} readable image topics, and a pair needs two. "
                "Check that it is the right file."
            )
        self._topics = []
        for wanted, is_mono in zip(topics, (True, False), strict=True):
            if wanted:
                fitting = [topic for topic in first if topic.strip("/") == wanted.strip("/")]
            else:
                fitting = [
                    topic
                    for topic, frame in first.items()
                    if (pixel_format(frame.pixel_format).layout == "mono") == is_mono
                ]
            if len(fitting) != 1:
                listed = ", ".join(f"{topic} ({frame.pixel_format})" for topic, frame in first.items())
                raise SourceError(
                    f"Choose --mono-topic and --color-topic from the image topics of {scans[0].path}: {listed}."
                )
            self._topics.append(fitting[0])

    def _first_frame(self, topic: str) -> Frame | None:
        try:
            return next(self._frames(topic), None)
        except SourceError:  # depth images, say
            return None

    def _frames(self, topic: str) -> Iterator[Frame]:
        for part, scan in enumerate(self.scans):
            for block in range(len(scan.blocks)):
                if (chunk := scan.read(block)) is None:
                    self._damaged.add((part, block))
                for message in chunk or []:
                    if (channel := scan.channels.get(message.channel)) and channel.topic == topic:
                        yield unpack_image(message.data, scan.schemas[channel.schema_id], scan.path)

    @cached_property
    def _times_ns(self) -> list[int]:
        return [item.time_ns for item in self.items() if isinstance(item, FramePair)]

    @property
    def indexes(self) -> range:
        return range(len(self._times_ns))

    def index_at(self, seconds: float, since: int = 0) -> int:
        return sum(time_ns - self._times_ns[since] < round(seconds * 1e9) for time_ns in self._times_ns)

    def items(self, start: int = 0) -> Iterator[FramePair | Event]:
        reached = start == 0
        for item in pair_streams(*map(self._frames, self._topics)):
            if reached := reached or (isinstance(item, FramePair) and item.index >= start):
                yield item
        if self._damaged:
            yield Event("warning", f"The bag has {len(self._damaged)} damaged chunks, whose frames are missing.")
