"""A D435 made of the SDK's software device. Run as a program, it records one: `softcam.py FILE WIDTH HEIGHT PAIRS`.

Its picture follows its options as the real one's is documented to. The program needs only NumPy and the SDK.
"""

import itertools
import sys
import threading
import time

import numpy as np
import pyrealsense2 as rs

from tests.marks import marked

ROLES, FPS = ("mono", "color"), 30
FOCALS = {"mono": 639 / 1280, "color": 918 / 1280}  # in widths
ROTATION = np.array([[np.cos(0.01), -np.sin(0.01), 0], [np.sin(0.01), np.cos(0.01), 0], [0, 0, 1]])
TRANSLATION_M = [0.015, 0.0002, 0.0004]
OPTIONS = {  # least, most and first value
    "mono": {"exposure": (1, 165_000, 8500), "gain": (16, 248, 16), "emitter_enabled": (0, 2, 1)},
    "color": {"exposure": (1, 10_000, 156), "gain": (0, 128, 64), "auto_exposure_priority": (0, 1, 1)},
}
_FOR_BOTH = {"enable_auto_exposure": (0, 1, 1), "global_time_enabled": (0, 1, 1)}
_BYTES = {"y8": 1, "y16": 2, "rgb8": 3, "yuyv": 2}


def picture(role, number, size):
    """Other for every number, in every pixel."""
    rows, columns = np.ogrid[: size[1], : size[0]]
    plane = (rows % 251).astype(np.uint8) + (columns // 7).astype(np.uint8) + np.uint8(number % 256)
    return marked(plane if role == "mono" else np.dstack([plane, ~plane, plane // 2]), number)


class SoftCamera:
    """`modes` are rows of width, height and rate."""

    def __init__(self, modes=((320, 180, FPS),), *, name="D435", serial="0123", usb="3.2", formats=("y8", "rgb8")):
        self.device, self.sensors, self.profiles, uids = rs.software_device(), {}, {}, itertools.count(1)
        self.film = lambda role, number, size: picture(role, number, size)
        self.first_us, self.has_metadata, self.is_stalled, self.sent = 5_000_000, True, False, 0
        self.global_step_ms, self.delay, self._earlier = lambda number: 0, 0, []
        for key, text in {
            "name": f"Intel RealSense {name}",
            "serial_number": serial,
            "usb_type_descriptor": usb,
        }.items():
            self.device.register_info(getattr(rs.camera_info, key), text)
        for role, form in zip(ROLES, formats, strict=True):
            self.sensors[role] = sensor = self.device.add_sensor({"mono": "Stereo Module", "color": "RGB Camera"}[role])
            for option, values in (OPTIONS[role] | _FOR_BOTH).items():
                limits = rs.option_range()
                (limits.min, limits.max, limits.default), limits.step = values, 1
                sensor.add_option(getattr(rs.option, option), limits, True)
            for mode, index in itertools.product(modes, (2, 1) if role == "mono" else (0,)):
                uid = next(uids)
                self.profiles[uid] = sensor.add_video_stream(_stream(role, index, uid, form, *mode))
        first = next(profile for profile in self.profiles.values() if profile.stream_index() == 1)
        for profile in (own for own in self.profiles.values() if own is not first):
            place, index = rs.extrinsics(), profile.stream_index()
            place.rotation = (np.eye(3) if index else ROTATION).T.ravel().tolist()
            place.translation = [TRANSLATION_M, [0, 0, 0], [-0.05, 0, 0]][index]
            first.register_extrinsics_to(profile, place)

    def options(self):
        return {
            (role, name): self.sensors[role].get_option(getattr(rs.option, name))
            for role in ROLES
            for name in OPTIONS[role] | _FOR_BOTH
        }

    def send(self, number, roles=ROLES):
        """The exposures of one number have the same middle. Streams that are not open get nothing."""
        self._earlier = [*self._earlier, self.options()][-1 - self.delay :]
        self.in_force = options = self._earlier[0]  # a new setting takes `delay` frames to arrive
        middle_us = self.first_us + number * 10**6 // FPS
        for role in roles:
            sensor, exposure = self.sensors[role], round(options[role, "exposure"])
            readout_us = middle_us + exposure * (100 if role == "color" else 1) // 2
            metadata = {
                "frame_timestamp": readout_us % 2**32,
                "sensor_timestamp": (readout_us - exposure // 2) % 2**32,
                "actual_exposure": exposure,
                "gain_level": round(options[role, "gain"]),
                "auto_exposure": round(options[role, "enable_auto_exposure"]),
            }
            for key, value in metadata.items() if self.has_metadata else ():
                sensor.set_metadata(getattr(rs.frame_metadata_value, key), value)
            for active in sensor.get_active_streams():
                profile, frame = self.profiles[active.unique_id()].as_video_stream_profile(), rs.software_video_frame()
                pixels = self.film(
                    role, number + 1000 * (profile.stream_index() == 2), (profile.width(), profile.height())
                )
                frame.pixels, frame.bpp = np.ascontiguousarray(pixels), _BYTES[profile.format().name]
                frame.stride, frame.frame_number, frame.profile = frame.bpp * profile.width(), number, profile
                frame.timestamp = 1.7e12 + readout_us / 1000 + self.global_step_ms(number)
                frame.domain = rs.timestamp_domain.global_time if self.has_metadata else rs.timestamp_domain.system_time
                sensor.on_video_frame(frame)

    def __enter__(self):
        self._over, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._over.set()
        self._thread.join()

    def _run(self):
        """Its clock starts with its first frame."""
        while not self.sensors["mono"].get_active_streams() and not self._over.wait(0.01):
            pass
        began = time.monotonic() + 0.1
        while not self._over.wait(began + self.sent / FPS - time.monotonic()):
            self.send(self.sent, () if self.is_stalled else ROLES)
            self.sent += 1

    def record(self, path, count, *, compress=False):
        """Both infrared streams and colour. Colour reaches the recorder a frame and a half late, as it can over USB."""
        recorder, queue = rs.recorder(str(path), self.device, compress), rs.frame_queue(1)
        for sensor in (sensors := recorder.query_sensors()):
            sensor.open(sensor.get_stream_profiles())
            sensor.start(queue)
        for number in range(count + 1):
            self.send(number, ["mono"] * (number < count))
            time.sleep(0.5 / FPS)
            self.send(number - 1, ["color"] * (number > 0))
            time.sleep(0.5 / FPS)
        time.sleep(0.3)
        for sensor in sensors:
            sensor.stop()
            sensor.close()


def _stream(role, index, uid, form, width, height, fps):
    stream, lens = rs.video_stream(), rs.intrinsics()
    stream.type, stream.index, stream.uid = rs.stream.infrared if role == "mono" else rs.stream.color, index, uid
    stream.width, stream.height, stream.fps = lens.width, lens.height, _ = width, height, fps
    lens.fx = lens.fy = FOCALS[role] * width * (form != "y16")
    lens.ppx, lens.ppy = (width - 1) / 2, (height - 1) / 2
    lens.model = rs.distortion.brown_conrady if role == "mono" else rs.distortion.inverse_brown_conrady
    stream.fmt, stream.bpp, stream.intrinsics = getattr(rs.format, form), _BYTES[form], lens
    return stream


if __name__ == "__main__":
    camera = SoftCamera([(int(sys.argv[2]), int(sys.argv[3]), FPS)])
    camera.first_us = 2**32 - 100_000  # its clock wraps on the way
    camera.sensors["color"].set_option(rs.option.enable_auto_exposure, 0)
    camera.record(sys.argv[1], int(sys.argv[4]), compress=True)
