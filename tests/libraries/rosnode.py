"""A camera's node on the real rclpy, which also listens to duolux's results. It has an environment of its own.

Its argument is JSON, whose keys are those of `node`. It prints a line of JSON for each thing that happens.
"""

import array
import json
import os
import struct
import sys
import threading
import time
import zlib

import numpy as np
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from tests.marks import marked, number_of

ROLES, FIRST_NS, PERIOD_NS, SKEW_NS = ("mono", "color"), 1_700_000_000_123_456_789, 33_333_333, 2_000_000


def tell(**facts):
    print(json.dumps(facts), flush=True)


def png(pixels):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    head = struct.pack(">IIBBBBB", *pixels.shape[1::-1], 8, 2 * (pixels.ndim == 3), 0, 0, 0)
    rows = np.pad(pixels.reshape(len(pixels), -1), ((0, 0), (1, 0))).tobytes()
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", head) + chunk(b"IDAT", zlib.compress(rows, 1)) + chunk(b"IEND", b"")


def messages(role, pixels, stamp_ns, compressed):
    (height, width), encoding = pixels.shape[:2], "mono8" if role == "mono" else "rgb8"
    if compressed:
        image = CompressedImage(format=f"{encoding}; png compressed {encoding.replace('rgb', 'bgr')}")
    else:
        image = Image(height=height, width=width, encoding=encoding, step=pixels.nbytes // height)
    image.data = array.array("B", png(pixels) if compressed else pixels.tobytes())
    image.header.frame_id = f"{role}_optical"
    image.header.stamp.sec, image.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    matrix = np.array([[width, 0, (width - 1) / 2], [0, width, (height - 1) / 2], [0, 0, 1]])
    info = CameraInfo(header=image.header, height=height, width=width, distortion_model="plumb_bob", d=[0.0] * 5)
    info.k, info.r, info.p = matrix.ravel(), np.eye(3).ravel(), (matrix @ np.eye(3, 4)).ravel()
    return image, info


def node(
    scenes,
    count=10**6,
    reliable=True,
    compressed=False,
    first_ns=FIRST_NS,
    silent=False,
    skew_ns=SKEW_NS,
    viewer=None,
    depth=False,
):
    """It begins once both images have a subscriber. A `viewer` takes that topic with the usual profile for sensors."""
    rclpy.init()
    own, scenes, kind = rclpy.create_node("camera"), dict(np.load(scenes)), CompressedImage if compressed else Image
    qos = QoSProfile(depth=10, reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT)
    images = {
        role: own.create_publisher(kind, name + "/image_raw" + "/compressed" * compressed, qos)
        for role, name in zip(ROLES, ("/oak/stereo", "/oak/rgb") if depth else ("/mono", "/color"), strict=True)
    }
    infos = {role: own.create_publisher(CameraInfo, f"/{role}/camera_info", qos) for role in ROLES}

    def heard(message):
        header = message.header
        facts = {"stamp_ns": header.stamp.sec * 10**9 + header.stamp.nanosec, "frame_id": header.frame_id}
        if isinstance(message, CompressedImage):
            with open("last.jpg", "wb") as file:
                file.write(message.data)
            return tell(**facts, format=message.format)
        if isinstance(message, Image):
            pixels = np.frombuffer(message.data, np.uint8).reshape(message.height, message.width, -1)
            facts |= {
                "number": number_of(pixels),
                "encoding": message.encoding,
                "mean": pixels[::9, ::9].mean((0, 1)).tolist(),
            }
        tell(**facts, size=[message.width, message.height], k=getattr(message, "k", np.zeros(0)).tolist())

    if viewer:
        own.create_subscription(
            CompressedImage if "compressed" in viewer else Image, viewer, heard, qos_profile_sensor_data
        )
    else:
        own.create_subscription(Image, "/duolux/image", heard, qos)
        own.create_subscription(CameraInfo, "/duolux/camera_info", heard, qos)
    threading.Thread(target=rclpy.spin, args=[own], daemon=True).start()
    threading.Thread(target=lambda: (sys.stdin.read(), own.destroy_node(), os._exit(0)), daemon=True).start()
    tell(ready=True)
    while silent or not all(publisher.get_subscription_count() for publisher in images.values()):
        time.sleep(0.01)
    began = time.monotonic() + 0.3
    for number in range(count):
        time.sleep(max(began + number / 30 - time.monotonic(), 0))
        for role in ROLES:
            stamp_ns = first_ns + number * PERIOD_NS + skew_ns * (role == "color")
            image, info = messages(role, marked(scenes[role], number), stamp_ns, compressed)
            if depth and role == "mono":  # as depthai-ros comes
                image.encoding, image.width = "16UC1", image.width // 2
            infos[role].publish(info)
            images[role].publish(image)
    threading.Event().wait()


if __name__ == "__main__":
    node(**json.loads(sys.argv[1]))
