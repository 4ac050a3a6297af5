"""A ROS camera's calibration: its lens from `camera_info`, and its place from `/tf_static`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from capture.drivers.ros2.bus import Bus, Subscription
from capture.drivers.ros2.topics import info_topic, is_rectified
from capture.errors import SourceError
from capture.frames import Optics
from capture.recording.messages import CAMERA_INFO
from capture.recording.poses import pose_matrix
from capture.recording.stores import Stored

_TREE, _TRANSFORMS = "/tf_static", "tf2_msgs/msg/TFMessage"
_MOST_LINKS = 64


class Lens:
    """Follows both topics, which may begin later than the images."""

    def __init__(self, bus: Bus, image: str) -> None:
        self._bus, self._image = bus, image
        self._subscriptions: dict[str, Subscription] = {}
        self._info: Any = None
        self._links: dict[str, tuple[str, np.ndarray]] = {}  # each frame's parent, and the pose from it to that
        self.optics: Optics | None = None

    def refresh(self, wait_s: float = 0) -> None:
        """Waits that long for a first camera_info, if that has a publisher."""
        for message in self._news(info_topic(self._image), CAMERA_INFO, 1, wait_s * (self._info is None)):
            self._info = message
        for message in self._news(_TREE, _TRANSFORMS, 100):
            for link in message.transforms:
                self._links[link.child_frame_id.strip("/")] = (
                    link.header.frame_id.strip("/"),
                    pose_matrix(link.transform),
                )
        self.optics = self._info and self._optics(self._info)

    def close(self) -> None:
        while self._subscriptions:
            self._subscriptions.popitem()[1].close()

    def _news(self, topic: str, kind: str, depth: int, wait_s: float = 0) -> list[Any]:
        is_offered = topic in self._subscriptions or (topic, kind) in (own[:2] for own in self._bus.publishers())
        if not is_offered or not (subscription := self._subscriptions.get(topic) or self._bus.subscribe(topic, depth)):
            return []
        self._subscriptions[topic], messages = subscription, []
        for data in filter(None, [subscription.take(wait_s), *iter(subscription.take, None)]):
            with suppress(SourceError):
                messages.append(Stored(topic, kind, False, 0, data).message(Path(topic)))
        return messages

    def _optics(self, info: Any) -> Optics | None:
        """None for a camera that is not calibrated, or whose picture is a part of the calibrated one."""
        matrix, model, distortion, rotation = info.k, info.distortion_model, info.d, info.r
        turn = np.eye(4)  # from the camera's frame to that of its picture
        if is_rectified(self._image) and info.p[0] > 0:
            turn[:3, :3] = rotation.reshape(3, 3) if rotation.any() else np.eye(3)
            matrix, model, distortion, rotation = info.p.reshape(3, 4)[:, :3].ravel(), "", [], np.eye(3).ravel()
        origin, pose = info.header.frame_id.strip("/"), np.eye(4)
        for _ in range(_MOST_LINKS):
            if origin in self._links:
                origin, pose = self._links[origin][0], self._links[origin][1] @ pose
        is_whole = (info.roi.width, info.roi.height) in ((0, 0), (info.width, info.height))
        if not (
            np.isfinite([*matrix, *distortion, *rotation, *info.p, *pose.flat, *turn.flat]).all()
            and matrix[0] > 0
            and is_whole
        ):
            return None
        return Optics(
            [info.width, info.height],
            matrix.tolist(),
            model or "plumb_bob",
            [float(value) for value in distortion] or [0.0] * 5,
            (turn @ np.linalg.inv(pose))[:3].ravel().tolist(),
            origin,
            rotation.tolist(),
            info.p.tolist(),
        )
