"""Publishes the result on a ROS 2 topic, with its camera_info and a compressed copy beside it."""

import time
from collections.abc import Iterator
from threading import Event as Flag
from typing import Any

import numpy as np

from capture.drivers.ros2 import bus
from capture.drivers.ros2.camera import TopicCamera
from capture.drivers.ros2.topics import info_topic
from capture.frames import Event, Source
from capture.pixels import frame_from_array
from capture.recording.messages import (
    CAMERA_INFO,
    COMPRESSED_IMAGE,
    IMAGE,
    CameraInfo,
    pack_camera_info,
    pack_depth,
    pack_image,
    pack_jpeg,
)
from capture.rig import Rig
from duolux.calibrating.store import lens_info
from duolux.errors import UsageError
from duolux.outputs.images import to_eight_bits, to_jpeg
from duolux.outputs.outlet import Outlet
from duolux.running.protocols import RestoredFrame

_DEPTH = 10  # messages that a slow subscriber may fall behind
_RECEIPT_S = 1.0
_GREETING_S = 1.5  # for which cameras wait, so that a subscriber that is already there gets the first frames
_LONELY_S = 5.0  # with no subscriber, after which the user is told
_JPEG_BYTES = 180_000  # three datagrams, which Linux's usual socket buffer holds
_QUALITIES = 30, 90
_PAUSE_S = 0.004  # after each message, for a subscriber to empty its buffer


class TopicOutput:
    """Live, no subscriber slows the run. From files, subscribers are waited for, up to a second for each frame."""

    def __init__(
        self, topic: str, *, live: bool, stop: Flag, epochs: list[int], is_depth: bool, eight_bits: bool
    ) -> None:
        """`epochs` is shared by a run's outputs, so that all give a frame the same stamp."""
        self._topic, self._live, self._stop, self._bus = topic, live, stop, bus.join()
        self._images = self._bus.advertise(topic, IMAGE, _DEPTH)
        self._infos = self._bus.advertise(info_topic(topic), CAMERA_INFO, _DEPTH)
        self._copies = None if is_depth else self._bus.advertise(f"{topic}/compressed", COMPRESSED_IMAGE, _DEPTH)
        self._pictures = [own for own in (self._copies, self._images) if own]
        self._eight_bits, self._quality = eight_bits and not is_depth, _QUALITIES[1]
        self._news: list[Event] = []
        self._epochs = epochs
        self._refused, self._heard_s, self._is_lonely = 0, 0.0, False
        if live:
            self._await_audience(_GREETING_S)
        self._outlet = Outlet(self._send, live=live, stop=stop)

    @property
    def report(self) -> dict[str, Any]:
        return {"not_published": self._outlet.missed + self._refused}

    def write(self, restored: RestoredFrame) -> None:
        self._outlet.write(restored)

    def pending(self) -> list[Event]:
        return [self._news.pop(0) for _ in range(len(self._news))]

    def close(self) -> None:
        self._outlet.close()

    def _send(self, frames: Iterator[RestoredFrame]) -> None:
        try:
            for count, restored in enumerate(frames):
                if not count:
                    self._begin(restored)
                self._publish(restored)
                self._watch_audience()
                if not self._live and not self._stop.is_set():
                    self._await_receipts(_RECEIPT_S)
            self._await_receipts(_RECEIPT_S / 4)
        finally:
            for publication in (*self._pictures, self._infos):
                publication.close()

    @property
    def _is_heard(self) -> bool:
        return any(own.is_heard for own in self._pictures)

    def _await_audience(self, seconds: float) -> None:
        deadline = time.perf_counter() + seconds
        while not self._is_heard and time.perf_counter() < deadline and not self._stop.wait(0.02):
            pass

    def _await_receipts(self, seconds: float) -> None:
        for publication in self._pictures:
            publication.await_receipts(seconds / len(self._pictures))

    def _begin(self, first: RestoredFrame) -> None:
        """Stored frames that came from no ROS topic are stamped as if they began now."""
        if not self._live:
            self._await_audience(bus.DISCOVERY_S)
        self._epochs.append(time.time_ns() - (time.perf_counter_ns() if self._live else first.pair.time_ns))
        if self._copies and first.rgb.itemsize > 1 and not self._eight_bits:
            text = f"RViz cannot show rgb16. Give it {self._topic}/compressed, or add --ros-encoding rgb8."
            self._news.append(Event("notice", text))
        self._heard_s = time.perf_counter()

    def _publish(self, restored: RestoredFrame) -> None:
        pixels = to_eight_bits(restored.picture) if self._eight_bits else restored.picture
        mono, picture = restored.pair.mono, frame_from_array(np.ascontiguousarray(pixels))
        is_from_ros = mono.ros_frame is not None and mono.device_time_ns is not None
        stamp_ns = max((mono.device_time_ns or 0) if is_from_ros else mono.time_ns + self._epochs[0], 0)
        name = "mono" if mono.ros_frame is None else mono.ros_frame
        info = lens_info(restored.lens, restored.estimates.view[:2]) if restored.lens else CameraInfo()
        messages = [(self._infos, pack_camera_info(picture, stamp_ns, name, info))]
        if self._copies and self._copies.is_heard:
            messages.append((self._copies, pack_jpeg(self._jpeg(pixels), stamp_ns, name)))
        if self._images.is_heard:
            messages.append((self._images, (pack_image if self._copies else pack_depth)(picture, stamp_ns, name)))
        is_sent = True
        for publication, pieces in messages:
            is_sent &= publication.send(b"".join(pieces))
            time.sleep(_PAUSE_S * self._live)
        self._refused += not is_sent

    def _jpeg(self, pixels: np.ndarray) -> bytes:
        """Of the best quality that fits."""
        while len(jpeg := to_jpeg(pixels, self._quality)) > _JPEG_BYTES and self._quality > _QUALITIES[0]:
            self._quality -= 5
        if len(jpeg) < 0.75 * _JPEG_BYTES:
            self._quality = min(self._quality + 5, _QUALITIES[1])
        return jpeg

    def _watch_audience(self) -> None:
        now_s = time.perf_counter()
        self._heard_s = now_s if self._is_heard else self._heard_s
        if (now_s - self._heard_s > _LONELY_S) != self._is_lonely:
            self._is_lonely = not self._is_lonely
            lonely = f"Nothing subscribes to {self._topic} in {self._bus.environment}."
            text = lonely if self._is_lonely else f"{self._topic} has a subscriber."
            self._news.append(Event("notice", text, topic=self._topic))


def refuse_feedback(topic: str, source: Source) -> None:
    """A second publisher on a camera's camera_info would mix two calibrations up."""
    for camera in (feed.camera for feed in source.feeds.values()) if isinstance(source, Rig) else ():
        if isinstance(camera, TopicCamera) and info_topic(camera.name) == info_topic(topic):
            raise UsageError(
                f"ros2:{topic} would share its camera_info with the camera {camera.name}. "
                "Give it a namespace of its own, as in ros2:/duolux/image"
            )
