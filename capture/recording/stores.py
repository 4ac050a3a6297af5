"""The files that ROS keeps messages in: MCAP, SQLite and ROS 1's, perhaps compressed whole or message by message."""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import zstandard

from capture.errors import SourceError
from capture.files.images import read_bytes
from capture.limits import MOST_CHUNK_BYTES
from capture.recording.container import MAGIC
from capture.recording.scanner import Scan, inflated

_SQLITE, _ROS_1, _ZSTD = b"SQLite format 3\0", b"#ROSBAG V", b"\x28\xb5\x2f\xfd"
_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_SPARE_BYTES = 2**28  # left free where a bag is unpacked


class Stored(NamedTuple):
    topic: str
    kind: str
    is_ros_1: bool
    arrival_ns: int
    data: bytes | memoryview

    def message(self, path: Path) -> Any:
        from rosbags.serde import SerdeError

        try:
            data = self.data
            if data[:4] == _ZSTD and not self.is_ros_1:
                data = inflated(zstandard.ZstdDecompressor().stream_reader(data), MOST_CHUNK_BYTES)
            types = _types(self.is_ros_1)
            return (types.deserialize_ros1 if self.is_ros_1 else types.deserialize_cdr)(data, self.kind)
        except (SerdeError, AssertionError, ValueError, IndexError, zstandard.ZstdError) as error:
            raise SourceError(
                f"{path} holds a malformed message on {self.topic}. Record or convert it again."
            ) from error


@cache
def _types(is_ros_1: bool) -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if is_ros_1 else Stores.ROS2_HUMBLE)


def is_store(path: Path) -> bool:
    return path.is_file() and read_bytes(path, 16).startswith((MAGIC, _SQLITE, _ROS_1, _ZSTD))


class Store:
    """One file. MCAP goes through our own scanner, which also reads what a crash left; the rest through rosbags."""

    def __init__(self, path: Path, scan: Scan | None = None) -> None:
        self.path, self._file = path, path
        self.damaged: set[int] = set()
        if read_bytes(path, 4) == _ZSTD:
            self._folder = tempfile.TemporaryDirectory(prefix="duolux-", ignore_cleanup_errors=True)
            self._file = _unpacked(path, Path(self._folder.name, "bag"))
        head = read_bytes(self._file, 16)
        if not head.startswith((MAGIC, _SQLITE, _ROS_1)):
            raise SourceError(f"{path} is compressed, but holds no bag. Check that it is the right file.")
        self._is_ros_1, self._scan = head.startswith(_ROS_1), scan or (Scan(self._file) if head[:8] == MAGIC else None)
        self.closed = not self._scan or self._scan.closed

    def images(self, topics: Collection[str] | None = None) -> Iterator[Stored]:
        return self._scanned(self._scan, topics) if self._scan else self._read(topics)

    def _scanned(self, scan: Scan, topics: Collection[str] | None) -> Iterator[Stored]:
        for block in range(len(scan.blocks)):
            if (chunk := scan.read(block)) is None:
                self.damaged.add(block)
            for message in chunk or []:
                if (channel := scan.channels.get(message.channel)) and (topics is None or channel.topic in topics):
                    kind = scan.schemas.get(channel.schema_id, "").replace("/msg/", "/").replace("/", "/msg/")
                    if kind in _IMAGES:
                        yield Stored(
                            channel.topic, kind, channel.message_encoding == "ros1", message.log_ns, message.data
                        )

    def _read(self, topics: Collection[str] | None) -> Iterator[Stored]:
        from rosbags.rosbag1 import Reader
        from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

        try:
            reader: Any = (Reader if self._is_ros_1 else Sqlite3Reader)(self._file)
            reader.open()
            with closing(reader):
                wanted = [
                    own for own in reader.connections if own.msgtype in _IMAGES and own.topic in (topics or [own.topic])
                ]
                for connection, arrival_ns, data in reader.messages(wanted) if wanted else ():
                    yield Stored(connection.topic, connection.msgtype, self._is_ros_1, arrival_ns, data)
        except Exception as error:  # rosbags passes on whatever SQLite and the decompressors raise
            remedy = "rosbag reindex" if self._is_ros_1 else "ros2 bag reindex"
            raise SourceError(
                f"Cannot read the bag {self.path}: {str(error).rstrip('.')}. If it was not closed, run `{remedy}`."
            ) from error


def _unpacked(path: Path, target: Path) -> Path:
    room = shutil.disk_usage(target.parent).free - _SPARE_BYTES
    try:
        with path.open("rb") as source, target.open("wb") as file:
            for piece in zstandard.ZstdDecompressor().read_to_iter(source, write_size=2**20):
                if not file.tell() and not piece.startswith((MAGIC, _SQLITE, _ROS_1)):
                    break
                if file.tell() + len(piece) > room:
                    raise SourceError(
                        f"{path} does not fit in the temporary folder once unpacked. Set TMPDIR to a larger."
                    )
                file.write(piece)
    except zstandard.ZstdError as error:
        raise SourceError(f"{path} cannot be decompressed ({error}). Copy it again.") from error
    return target
