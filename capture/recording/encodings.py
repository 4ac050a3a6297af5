"""What the image messages of other programs' bags hold, by ROS's names for encodings."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from capture.errors import SourceError
from capture.files.images import read_image
from capture.files.samples import to_counts
from capture.formats import BAYER_ORDERS, format_name
from capture.frames import Frame
from capture.limits import refuse_oversize
from capture.pixels import frame_from_array

_ORDERS = {"mono": "m", "rgb": "rgb", "bgr": "bgr", "rgba": "rgba", "bgra": "bgra"}
_CHANNELS = {f"{name}{bits}": (order, f"u{bits // 8}") for name, order in _ORDERS.items() for bits in (8, 16)}
_CHANNELS |= {f"bayer_{order.lower()}{bits}": (order, f"u{bits // 8}") for order in BAYER_ORDERS for bits in (8, 16)}
_CHANNELS |= {  # OpenCV's types, in OpenCV's order
    f"{name}c{len(order)}": (order, dtype)
    for name, dtype in (("8u", "u1"), ("16u", "u2"), ("32f", "f4"))
    for order in ("m", "bgr", "bgra")
}
_PACKED = {"yuv422": "UYVY", "uyvy": "UYVY", "yuv422_yuy2": "YUY2", "yuyv": "YUY2"}
_PLANAR = {"nv12": "NV12", "nv21": "NV21"}
_DEPTH_TYPES = ("16uc1", "32fc1")
_VIDEO_RANGE = 11, 245  # luma from 16 to 235, with room for overshoots


def is_depth(topic: str, message: Any = None, *, by_type: bool = False) -> bool:
    """By its name. With `by_type` also as ROS's conventions have it, which not every camera's driver keeps."""
    kind = "" if message is None else (message.format if _is_compressed(message) else message.encoding).lower()
    is_plain = message is None or _is_compressed(message) or kind in (*_DEPTH_TYPES, "mono16")
    is_named = any(word in f"{topic} {kind}".lower() for word in ("depth", "disparity"))
    is_typed = kind.startswith(_DEPTH_TYPES) and (by_type or topic.lower().split("/")[-2:-1] == ["stereo"])
    parts = topic.lower().split("/")
    return (is_plain and is_named and not _names_camera(parts[2:])) or (is_typed and not _names_camera(parts))


def _names_camera(parts: list[str]) -> bool:
    """As /depth_camera/ir/image does."""
    return any(part.startswith(("ir", "infra", "mono", "left", "right")) for part in parts)


def _is_compressed(message: Any) -> bool:
    return message.__msgtype__.endswith("CompressedImage")


def stamp_ns(message: Any) -> int:
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def shows_full_range(message: Any, path: Path) -> bool:
    """Whether it is YUV with areas beyond video's range. No message tells its range, and libcamera's is full."""
    if _is_compressed(message) or (name := message.encoding.lower()) not in _PACKED | _PLANAR:
        return False
    areas = cv2.resize(_planes(_samples(message, path), name)[0], (32, 24), interpolation=cv2.INTER_AREA)
    return bool((((areas > 0) & (areas < _VIDEO_RANGE[0])) | (areas > _VIDEO_RANGE[1])).any())


def to_frame(message: Any, path: Path, *, full_range: bool = False) -> Frame:
    """Of an Image or CompressedImage, as rosbags gives it. A mosaic is taken to be linear."""
    if _is_compressed(message):
        frame = _decompressed(message.format.lower(), message.data.tobytes(), path)
    else:
        frame = _raw(_samples(message, path), message.encoding.lower(), full_range)
    return replace(frame, device_time_ns=stamp_ns(message), ros_frame=message.header.frame_id)


def _samples(message: Any, path: Path) -> np.ndarray:
    name, height, width = message.encoding.lower(), message.height, message.width
    refuse_oversize(path, width * height)
    order, dtype = _CHANNELS.get(name, ("yc" if name in _PACKED else "m", "u1"))
    if name not in _CHANNELS | _PACKED | _PLANAR:  # type: ignore[operator]
        raise SourceError(
            f"{path} holds {message.encoding} images. Choose topics with mono, rgb, bgr, bayer or yuv ones."
        )
    count, rows = 1 if order in BAYER_ORDERS else len(order), height * 3 // 2 if name in _PLANAR else height
    kind = np.dtype("<>"[bool(message.is_bigendian)] + dtype)
    length = width * count * kind.itemsize
    step = (
        message.step if length <= message.step <= message.data.size // max(rows, 1) else length
    )  # drivers get it wrong
    if not 0 < rows * step <= message.data.size or (
        name not in _CHANNELS and (width % 2 or rows * 2 % 3 * (name in _PLANAR))
    ):
        raise SourceError(f"{path} holds an image whose data do not fit its size. Record or convert it again.")
    lines = np.ascontiguousarray(message.data[: rows * step].reshape(rows, step)[:, :length])
    return to_counts(lines.view(kind).astype(dtype).reshape(rows, width, count), 8 * kind.itemsize, path)[0]


def _planes(samples: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Y; and U with V."""
    if name in _PACKED:
        side = int(_PACKED[name] == "UYVY")
        return samples[..., side], samples[..., 1 - side].reshape(len(samples), -1, 2)
    luma, chroma = np.split(samples[..., 0], [len(samples) * 2 // 3])
    return luma, chroma.reshape(len(chroma), -1, 2)[..., :: 1 if name == "nv12" else -1]


def _raw(samples: np.ndarray, name: str, full_range: bool) -> Frame:
    """YUV is BT.601, as cv_bridge reads it."""
    if name not in _CHANNELS and full_range:
        luma, chroma = _planes(samples, name)
        chroma = cv2.resize(np.ascontiguousarray(chroma[..., ::-1]), luma.shape[::-1], interpolation=cv2.INTER_NEAREST)
        return frame_from_array(cv2.cvtColor(np.dstack([luma, chroma]), cv2.COLOR_YCrCb2RGB))
    if name not in _CHANNELS:
        return frame_from_array(cv2.cvtColor(samples, getattr(cv2, f"COLOR_YUV2RGB_{(_PACKED | _PLANAR)[name]}")))
    order = _CHANNELS[name][0]
    if samples.shape[2] == 1:
        bayer = order if order in BAYER_ORDERS else None
        return frame_from_array(samples[..., 0], layout=bayer, linear=bool(bayer))
    return frame_from_array(
        samples if order == "rgb" else cv2.cvtColor(samples, getattr(cv2, f"COLOR_{order.upper()}2RGB"))
    )


def _decompressed(description: str, data: bytes, path: Path) -> Frame:
    """`description` is such as "rgb8; jpeg compressed bgr8": what it was, and the order that OpenCV was given."""
    if any(codec in description for codec in ("h264", "h265", "hevc", "theora")):
        raise SourceError(f"{path} holds video packets ({description}). Republish them as images, and record those.")
    frame, (original, _, rest) = read_image(data, path), description.partition(";")
    order = _CHANNELS.get(original.strip(), ("", ""))[0]
    if order in BAYER_ORDERS and frame.data.ndim == 2:
        return replace(frame, pixel_format=format_name(order, 8 * frame.data.itemsize), linear=True)
    if frame.data.ndim == 3 and rest.partition("compressed")[2].strip().startswith("rgb"):
        return replace(frame, data=np.ascontiguousarray(frame.data[..., ::-1]))
    return frame
