"""A folder of images, played once as a camera would deliver them."""

from dataclasses import replace
from pathlib import Path

from capture.camera import Camera, Trigger
from capture.drivers.paced import Beat
from capture.drivers.settings import CameraSettings
from capture.files.folders import list_images
from capture.files.layout import Layout
from capture.frames import Frame, Role


class FolderCamera(Camera):
    """`start` is a list that a rig's two cameras share, so that their first images fall on the same beat."""

    def __init__(self, role: Role, settings: CameraSettings, start: list[int]) -> None:
        self.name, self._role, self._linear, self._start = settings.device or "", role, bool(settings.linear), start

    def open(self, trigger: Trigger, fps: float | None) -> list[str]:
        self._paths, self._beat = list_images(Path(self.name)), Beat("free", fps)
        self._start[:] = [self._beat.upcoming_ns]
        return []

    def expose(self, exposure_us: float | None, gain_db: float | None) -> list[str]:
        return ["files have no exposure or gain to set."]

    def poll(self) -> Frame | None:
        if (due_ns := self._beat.wait()) is None or due_ns < self._start[0]:
            return None
        index = (due_ns - self._start[0]) // self._beat.period_ns
        if index >= len(self._paths):
            raise EOFError
        return replace(Layout(linear=self._linear).read(self._paths[index], self._role), frame_id=index, time_ns=due_ns)
