"""The ROS 2 messages that recordings use, in CDR. Packed here because an image must not be copied on its way."""

import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from capture.errors import SourceError
from capture.formats import BAYER_ORDERS, format_name, pixel_format
from capture.frames import Frame
from capture.pixels import look_up, unpack
from capture.recording.rounding import Rounder

IMAGE, COMPRESSED_IMAGE = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"
CAMERA_INFO, STRING = "sensor_msgs/msg/CameraInfo", "std_msgs/msg/String"
_RULE = "\n" + "=" * 80 + "\nMSG: "
_TIME = f"{_RULE}builtin_interfaces/Time\nint32 sec\nuint32 nanosec\n"
_HEADER = f"{_RULE}std_msgs/Header\nbuiltin_interfaces/Time stamp\nstring frame_id{_TIME}"
_SIZED = "std_msgs/Header header\nuint32 height\nuint32 width\n"
DEFINITIONS = {
    IMAGE: f"{_SIZED}string encoding\nuint8 is_bigendian\nuint32 step\nuint8[] data{_HEADER}",
    CAMERA_INFO: f"{_SIZED}string distortion_model\nfloat64[] d\nfloat64[9] k\nfloat64[9] r\nfloat64[12] p\n"
    f"uint32 binning_x\nuint32 binning_y\nsensor_msgs/RegionOfInterest roi{_RULE}sensor_msgs/RegionOfInterest\n"
    f"uint32 x_offset\nuint32 y_offset\nuint32 height\nuint32 width\nbool do_rectify{_HEADER}",
    STRING: "string data\n",
}
_PLANES = ";planes"  # ends the encoding of an image whose low bytes, high bytes and table of steps follow each other
_LAYOUTS = {"mono": "mono", "rgb": "RGB"} | {f"bayer_{order.lower()}": order for order in BAYER_ORDERS}
_FORMATS = {f"{prefix}{bits}": format_name(layout, bits) for prefix, layout in _LAYOUTS.items() for bits in (8, 16)}


class CameraInfo(NamedTuple):
    """The calibrated part of a CameraInfo. All zeros means not calibrated."""

    model: str = "plumb_bob"
    distortion: tuple = ()
    matrix: tuple = (0,) * 9
    rotation: tuple = (0,) * 9
    projection: tuple = (0,) * 12


class _Packer(bytearray):
    def put(self, code: str, *values: Any) -> "_Packer":
        self.extend(
            bytes(-(len(self) - 4) % struct.calcsize(code)) + struct.pack(f"<{len(values)}{code}", *values)
            if values
            else b""
        )
        return self

    def text(self, text: str) -> "_Packer":
        self.put("I", len(text.encode()) + 1).extend(text.encode() + b"\0")
        return self


class _Unpacker:
    def __init__(self, data: memoryview) -> None:
        self._data, self._at, self._order = data, 4, "<" if data[1] & 1 else ">"

    def take(self, code: str = "I") -> int:
        size = struct.calcsize(code)
        self._at += -(self._at - 4) % size + size
        return struct.unpack_from(self._order + code, self._data, self._at - size)[0]

    def blob(self) -> memoryview:
        size = self.take()
        self._at += size
        return self._data[self._at - size : self._at]

    def text(self) -> str:
        return bytes(self.blob()).rstrip(b"\0").decode(errors="replace")

    def stamp_ns(self) -> int:
        stamp_ns = self.take("i") * 10**9 + self.take()
        self.text()
        return stamp_ns


def _headed(stamp_ns: int, name: str) -> _Packer:
    return _Packer(b"\0\1\0\0").put("I", *divmod(stamp_ns, 10**9)).text(name)


def _sized(stamp_ns: int, name: str, frame: Frame) -> _Packer:
    return _headed(stamp_ns, name).put("I", frame.height, frame.width)


def pack_string(text: str) -> list:
    return [_Packer(b"\0\1\0\0").text(text)]


def unpack_string(data: memoryview) -> str:
    return _Unpacker(data).text()


def pack_image(frame: Frame, stamp_ns: int, name: str, *, planes: bool = False, rounder: Rounder | None = None) -> list:
    """The message in pieces. Its pixels are the sensor's counts, unpacked but not scaled.

    In `planes`, counts of 16 bits compress better and faster, but other programs cannot read them.
    """
    counts, form = np.ascontiguousarray(unpack(frame)), pixel_format(frame.pixel_format)
    prefix = f"bayer_{form.layout.lower()}" if form.is_bayer else "mono" if counts.ndim == 2 else "rgb"
    encoding, steps = f"{prefix}{8 * counts.itemsize}", rounder and rounder.steps(frame, counts)
    if planes and counts.itemsize == 2:
        words, encoding = look_up(steps.numbers, counts) if steps else counts, encoding + _PLANES
        arrays = [words.astype(np.uint8), (words >> 8).astype(np.uint8), *([steps.counts] if steps else [])]
    else:
        arrays = [look_up(steps.counts[steps.numbers], counts) if steps else counts]
    pieces = [array.reshape(-1).view(np.uint8).data for array in arrays]
    head = _sized(stamp_ns, name, frame).text(encoding).put("B", 0)
    return [head.put("I", counts.nbytes // frame.height, sum(map(len, pieces))), *pieces]


def pack_depth(frame: Frame, stamp_ns: int, name: str) -> list:
    """Of 16-bit millimetres."""
    head = _sized(stamp_ns, name, frame).text("16UC1").put("B", 0).put("I", 2 * frame.width, frame.data.nbytes)
    return [head, frame.data.tobytes()]


def pack_jpeg(jpeg: bytes, stamp_ns: int, name: str) -> list:
    return [_headed(stamp_ns, name).text("rgb8; jpeg compressed bgr8").put("I", len(jpeg)), jpeg]


def pack_camera_info(frame: Frame, stamp_ns: int, name: str, lens: CameraInfo) -> list:
    message = _sized(stamp_ns, name, frame).text(lens.model).put("I", len(lens.distortion))
    return [
        message.put("d", *lens.distortion, *lens.matrix, *lens.rotation, *lens.projection)
        .put("I", *[0] * 6)
        .put("B", 0)
    ]


def unpack_image(packed: memoryview, path: Path) -> Frame:
    """One that `pack_image` made."""
    try:
        message = _Unpacker(packed)
        message.stamp_ns()
        height, width, encoding = message.take(), message.take(), message.text()
        _, size = message.take("B"), message.take() * height // 2
        data: np.ndarray = np.frombuffer(message.blob(), np.uint8)
        if encoding.endswith(_PLANES):
            words = data[size : 2 * size].astype(np.uint16) << 8 | data[:size]
            data = look_up(data[2 * size :].copy().view(np.uint16), words).view(np.uint8)
        return Frame(np.require(data, requirements=["W", "O"]), _FORMATS[encoding.removesuffix(_PLANES)], width, height)
    except (struct.error, LookupError, ValueError) as error:
        raise SourceError(f"{path} holds a malformed image message. Record or convert it again.") from error
