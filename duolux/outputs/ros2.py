"""Publishes the result on a ROS 2 topic, with its camera_info beside it."""

import time
from collections.abc import Iterator
from threading import Event as Flag
from typing import Any

import numpy as np

from capture.drivers.ros2 import bus
from capture.drivers.ros2.camera import TopicCamera
from capture.drivers.ros2.topics import info_topic
from capture.frames import Event, Frame, Source
from capture.pixels import frame_from_array
from capture.recording.messages import CAMERA_INFO, IMAGE, CameraInfo, pack_camera_info, pack_depth, pack_image
from capture.rig import Rig
from duolux.calibrating.store import lens_info
from duolux.errors import UsageError
from duolux.outputs.outlet import Outlet
from duolux.running.protocols import RestoredFrame

_DEPTH = 10  # messages that a slow subscriber may fall behind
_RECEIPT_S = 1.0
_LONELY_S = 5.0  # with no subscriber, after which the user is told


class TopicOutput:
    """Live, no subscriber slows the run. From files, subscribers are waited for, up to a second for each frame."""

    def __init__(self, topic: str, *, live: bool, stop: Flag, epochs: list[int]) -> None:
        """`epochs` is shared by a run's outputs, so that all give a frame the same stamp."""
        self._topic, self._live, self._stop, self._bus = topic, live, stop, bus.join()
        self._images = self._bus.advertise(topic, IMAGE, _DEPTH)
        self._infos = self._bus.advertise(info_topic(topic), CAMERA_INFO, _DEPTH)
        self._news: list[Event] = []
        self._epochs = epochs
        self._refused, self._heard_s, self._is_lonely = 0, 0.0, False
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
                    self._begin(restored.pair.mono)
                self._publish(restored)
                self._watch_audience()
                if not self._live and not self._stop.is_set():
                    self._images.await_receipts(_RECEIPT_S)
            self._images.await_receipts(_RECEIPT_S / 4)
        finally:
            self._images.close()
            self._infos.close()

    def _begin(self, first: Frame) -> None:
        """Stored frames that came from no ROS topic are stamped as if they began now."""
        if not self._live:
            deadline = time.perf_counter() + bus.DISCOVERY_S
            while not self._images.is_heard and time.perf_counter() < deadline and not self._stop.wait(0.02):
                pass
        self._epochs.append(time.time_ns() - (time.perf_counter_ns() if self._live else first.time_ns))
        self._heard_s = time.perf_counter()

    def _publish(self, restored: RestoredFrame) -> None:
        mono, picture = restored.pair.mono, frame_from_array(np.ascontiguousarray(restored.picture))
        is_from_ros = mono.ros_frame is not None and mono.device_time_ns is not None
        stamp_ns = max((mono.device_time_ns or 0) if is_from_ros else mono.time_ns + self._epochs[0], 0)
        name = "mono" if mono.ros_frame is None else mono.ros_frame
        info = lens_info(restored.lens, restored.estimates.view[:2]) if restored.lens else CameraInfo()
        self._infos.send(b"".join(pack_camera_info(picture, stamp_ns, name, info)))
        pack = pack_image if picture.data.ndim == 3 else pack_depth
        self._refused += not self._images.send(b"".join(pack(picture, stamp_ns, name)))

    def _watch_audience(self) -> None:
        now_s = time.perf_counter()
        self._heard_s = now_s if self._images.is_heard else self._heard_s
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
