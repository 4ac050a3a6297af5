"""The focus figure and its marks, on the simulated rig with a lens that is out by a known amount."""

import cv2
import pytest

from capture.drivers import simulated
from capture.drivers.settings import CameraSettings
from capture.frames import ROLES, FramePair
from capture.pixels import frame_from_array
from duolux.console.views import Framing, Views
from duolux.running.job import Job

pytestmark = pytest.mark.computing
SHARP = {role: simulated._background(role) for role in ROLES}


class Bench:
    """Each camera gets so many electrons from white. Its tripod sways for the first three seconds."""

    def __init__(self, monkeypatch, electrons):
        self.job, self.index, self.electrons, self.scenes = Job(None, None), 0, electrons, dict(SHARP)
        monkeypatch.setattr(simulated, "_background", self.scenes.get)
        monkeypatch.setattr("duolux.console.views._KEPT_S", 10**9)
        self.views, self.cameras = Views(self.job), [simulated.SimulatedCamera(own, CameraSettings()) for own in ROLES]
        for camera in self.cameras:
            camera.open("free", 30)
        self.views.meters()

    def watch(self, blur_px, seconds=2, columns=slice(None)):
        """As the page does. Gives the last meters."""
        for role, scene in SHARP.items():
            self.scenes[role] = scene.copy()
            self.scenes[role][:, columns] = cv2.GaussianBlur(scene, (0, 0), blur_px or 0.01)[:, columns]
        for _ in range(round(seconds * 3)):
            for _ in range(10):
                self.index += 1
                self.job.newest.offer(FramePair(*map(self.frame, ROLES, self.cameras), self.index))
            meters = self.views.meters()
        return meters

    def frame(self, role, camera):
        counts = camera.film(self.index / 30, self.electrons / simulated.ELECTRONS_PER_US[role], 0)
        layout = "RGGB" if role == "color" else None
        return frame_from_array(counts, layout=layout, bits=12, linear=True, time_ns=self.index * 10**9 // 30)


def test_at_two_electrons_each_figure_tells_three_pixels_of_blur_within_two_seconds(monkeypatch):
    bench = Bench(monkeypatch, 2)
    sharp, soft, again = (bench.watch(blur_px) for blur_px in (0, 3, 0))
    bright = Bench(monkeypatch, 500).watch(0, 1)
    for role in ROLES:
        assert not any(own[role]["too_dark"] for own in (sharp, soft, again))
        assert min(sharp[role]["focus"], again[role]["focus"]) > 1.4 * soft[role]["focus"]
        assert again[role]["focus"] == pytest.approx(bright[role]["focus"], rel=0.15)


def test_noise_and_hot_pixels_alone_are_too_dark_and_get_no_marks(monkeypatch):
    bench = Bench(monkeypatch, 0.05)
    assert [(own["focus"], own["too_dark"]) for own in bench.watch(0, 1).values()] == [(0, True)] * 2
    assert marked(bench, "mono").mean() < 0.001


def marked(bench, view):
    return (bench.views.shown(Framing(view=view, peaking=True)).picture == (0, 255, 60)).all(axis=2)


@pytest.mark.parametrize("electrons", [6, 500])
def test_the_marks_lie_on_the_half_that_is_in_focus(monkeypatch, electrons):
    bench = Bench(monkeypatch, electrons)
    bench.watch(4, 1 / 3, columns=slice(370, None))
    for view in ROLES:
        marks = marked(bench, view)
        assert marks[:, :280].mean() > max(0.01, 10 * marks[:, 360:].mean())
