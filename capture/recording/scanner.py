"""Reads an MCAP file from the front. It needs no index, believes no length, and finds its way past damage."""

import io
import math
import re
import struct
import zlib
from array import array
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError

from capture.errors import SourceError
from capture.limits import MOST_CHUNK_BYTES, MOST_NOTE_BYTES
from capture.recording.container import MAGIC

_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _INDEX, _METADATA, _DATA_END = 1, 2, 3, 4, 5, 6, 7, 12, 15
_CHUNK_START = re.compile(rb"\x06.{4}\0{4}.{20}\0{4}.{4}(?:\0{4}|\x04\0\0\0zstd|\x03\0\0\0lz4).{4}\0{4}", re.S)
_PRIVATE = 0x80  # from here on, records are for their writer's own use
_BLOCK = 2**20
_MALFORMED = (McapError, struct.error, ValueError, EOFError, RuntimeError, zstandard.ZstdError)


class Message(NamedTuple):
    channel: int
    sequence: int
    log_ns: int
    data: memoryview


class Scan:
    """Where a file's blocks are. A block is a chunk, or a message outside any; -1 stands for a damaged stretch."""

    def __init__(self, path: Path, *, most_blocks: float = math.inf) -> None:
        self.path, self._most_blocks = path, most_blocks
        self.library, self.closed = "", False
        self.metadata: dict[str, dict[str, str]] = {}
        self.schemas: dict[int, str] = {}
        self.channels: dict[int, records.Channel] = {}
        self.blocks = array("q")
        try:
            with path.open("rb") as file:
                if not MAGIC.startswith(file.read(len(MAGIC))):
                    raise SourceError(
                        f"{path} is not a recording or a ROS bag. For images or videos, use `duolux restore`."
                    )
                self._walk(file, path.stat().st_size)
        except OSError as error:
            raise SourceError(f"Cannot read {path}: {error.strerror}. Check the path.") from error

    def _walk(self, file: BinaryIO, size: int) -> None:
        at, trusted = len(MAGIC), len(MAGIC)
        while at < size and not self.closed and len(self.blocks) < self._most_blocks:
            file.seek(at)
            head = file.read(64).ljust(64, b"\xff")
            kind, length = struct.unpack_from("<BQ", head)
            if at + 9 + length <= size and self._take(file, at, head, size):
                at += 9 + length
                trusted = at if kind == _CHUNK else trusted  # only a chunk's length is confirmed by its content
            elif (at := self._next_chunk(file, trusted + (trusted == at), size)) < size:
                self.blocks.append(-1)
                trusted = at
        if not self.closed and size > 45:
            file.seek(size - 37)
            if file.read(1)[0] == _FOOTER and file.read().endswith(
                MAGIC
            ):  # so what stopped the walk was damage, not a cut
                self.blocks.append(-1)

    def _take(self, file: BinaryIO, at: int, head: bytes, size: int) -> bool:
        """Note one record. False if it cannot be one."""
        kind, length = struct.unpack_from("<BQ", head)
        if kind == _CHUNK:
            if not _is_chunk(head):
                return False
            self.blocks.append(at)
        elif kind == _MESSAGE:
            if not 22 <= length <= MOST_CHUNK_BYTES or struct.unpack_from("<H", head, 9)[0] not in self.channels:
                return False
            self.blocks.append(at)
        elif kind == _INDEX:
            return length == 6 + struct.unpack_from("<I", head, 11)[0]
        elif kind in (_HEADER, _SCHEMA, _CHANNEL, _METADATA):
            file.seek(at + 9)
            return length <= MOST_NOTE_BYTES and self._note(kind, file.read(length))
        elif kind == _FOOTER:
            self.closed = at + 37 == size
            return self.closed
        return kind >= _PRIVATE or (0 < kind <= _DATA_END and (kind != _DATA_END or length == 4))

    def _note(self, kind: int, body: bytes) -> bool:
        stream = ReadDataStream(io.BytesIO(body))
        try:
            if kind == _HEADER:
                self.library = records.Header.read(stream).library
            elif kind == _SCHEMA:
                schema = records.Schema.read(stream)
                self.schemas[schema.id] = schema.name
            elif kind == _CHANNEL:
                channel = records.Channel.read(stream)
                self.channels[channel.id] = channel
            else:
                metadata = records.Metadata.read(stream)
                self.metadata[metadata.name] = metadata.metadata
        except _MALFORMED:
            return False
        return stream.count == len(body)

    def _next_chunk(self, file: BinaryIO, start: int, size: int) -> int:
        for at in range(start, size, _BLOCK):
            file.seek(at)
            block = file.read(_BLOCK + 64)
            for found in _CHUNK_START.finditer(block):
                head = block[found.start() : found.start() + 64].ljust(64, b"\0")
                if _is_chunk(head) and at + found.start() + 9 + struct.unpack_from("<Q", head, 1)[0] <= size:
                    return at + found.start()
        return size

    def read(self, block: int) -> list[Message] | None:
        """The messages of one block; None if it is damaged."""
        with suppress(*_MALFORMED), self.path.open("rb") as file:
            if self.blocks[block] >= 0:
                file.seek(self.blocks[block])
                kind, length = struct.unpack("<BQ", file.read(9))
                body = memoryview(file.read(length))
                return list(self._messages(_unpack_chunk(body))) if kind == _CHUNK else [_message(body)]
        return None

    def _messages(self, data: memoryview) -> Iterator[Message]:
        while data:
            kind, length = struct.unpack_from("<BQ", data)
            body, data = data[9 : 9 + length], data[9 + length :]
            if kind == _MESSAGE:
                yield _message(body)
            elif kind in (_SCHEMA, _CHANNEL):
                self._note(kind, bytes(body))


def _message(body: memoryview) -> Message:
    channel, sequence, log_ns = struct.unpack_from("<HIQ", body)
    return Message(channel, sequence, log_ns, body[22:])


def _is_chunk(head: bytes) -> bool:
    """A chunk states its length twice over."""
    length, _, _, size, _, name_length = struct.unpack_from("<QQQQII", head, 1)
    if name_length > 8 or max(length, size) > MOST_CHUNK_BYTES:
        return False
    return length == 40 + name_length + struct.unpack_from("<Q", head, 41 + name_length)[0]


def inflated(stream: Any, most_bytes: int) -> memoryview:
    """It grows with the data, whatever size that claims."""
    unpacked = bytearray()
    while piece := stream.read(_BLOCK):
        unpacked += piece
        if len(unpacked) > most_bytes:
            raise ValueError("it is too large")
    return memoryview(unpacked)


def _unpack_chunk(body: memoryview) -> memoryview:
    size, crc, name_length = struct.unpack_from("<QII", body, 16)
    compression, data = bytes(body[32 : 32 + name_length]), body[40 + name_length :]
    if compression:
        stream = (
            zstandard.ZstdDecompressor().stream_reader(data)
            if compression == b"zstd"
            else import_module("lz4.frame").open(io.BytesIO(data))
        )
        data = inflated(stream, size)
    if len(data) != size or (crc and zlib.crc32(data) != crc):
        raise ValueError("the chunk is damaged")
    return data
