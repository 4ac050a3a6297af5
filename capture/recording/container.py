"""Writes an MCAP file one whole chunk at a time.

The mcap package's records are used, but not its Writer, which cannot close a file properly once the disk is full.
"""

import struct
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import zstandard
from isal import isal_zlib
from mcap import records
from mcap.data_stream import RecordBuilder

from capture.recording.disk import flush_to_drive
from capture.recording.messages import DEFINITIONS

MAGIC = b"\x89MCAP0\r\n"
LIBRARY = "duolux"


class Outgoing(NamedTuple):
    channel: int
    sequence: int
    time_ns: int
    pieces: list  # buffers that together are the message


class _Written(NamedTuple):
    start: int
    first_ns: int
    last_ns: int
    channels: tuple[int, ...]
    entry: bytes  # in the index


def _packed(*entries: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for entry in entries:
        entry.write(builder)
    return builder.end()


class ContainerWriter:
    """`topics` maps each name to its message type. Channels are numbered from 1, in that order."""

    def __init__(self, path: Path, topics: Mapping[str, str], metadata: dict[str, str]) -> None:
        self.writing_s = 0.0  # spent waiting for the disk
        self._compressor = zstandard.ZstdCompressor(1)  # on a sensor's noise, higher levels gain nothing
        types = list(dict.fromkeys(topics.values()))
        self._schemas = [
            records.Schema(id=id, name=name, encoding="ros2msg", data=DEFINITIONS[name].encode())
            for id, name in enumerate(types, 1)
        ]
        self._channels = [
            records.Channel(
                id=id,
                topic=topic,
                message_encoding="cdr",
                metadata={"offered_qos_profiles": ""},
                schema_id=types.index(name) + 1,
            )
            for id, (topic, name) in enumerate(topics.items(), 1)
        ]
        self._chunks: list[_Written] = []
        self._file = path.open("xb", buffering=0)
        self.size = 0
        head, notes = MAGIC + _packed(records.Header("ros2", LIBRARY)), _packed(records.Metadata(LIBRARY, metadata))
        self._notes_index = records.MetadataIndex(len(head), len(notes), LIBRARY)
        self._append([head, notes, _packed(*self._schemas, *self._channels)])

    def write_chunk(self, messages: Sequence[Outgoing], *, compress: bool = False) -> None:
        pieces: list = []
        places: dict[int, list[tuple[int, int]]] = {}
        size = crc = 0
        for message in messages:
            length = sum(map(len, message.pieces))
            head = struct.pack(
                "<BQHIQQ", 5, 22 + length, message.channel, message.sequence % 2**32, message.time_ns, message.time_ns
            )
            places.setdefault(message.channel, []).append((message.time_ns, size))
            pieces += [head, *message.pieces]
            size += len(head) + length
        for piece in pieces:
            crc = isal_zlib.crc32(piece, crc)
        compression = "zstd" if compress else ""
        pieces = [self._compressor.compress(b"".join(pieces))] if compress else pieces
        stored = sum(map(len, pieces))
        first_ns, last_ns = min(message.time_ns for message in messages), max(message.time_ns for message in messages)
        fields = (
            struct.pack("<QQQII", first_ns, last_ns, size, crc, len(compression))
            + compression.encode()
            + struct.pack("<Q", stored)
        )
        start, length, offsets, indexes = self.size, 9 + len(fields) + stored, {}, b""
        for channel, entries in places.items():
            offsets[channel] = start + length + len(indexes)
            indexes += _packed(records.MessageIndex(channel, entries))
        self._append([struct.pack("<BQ", 6, length - 9) + fields, *pieces, indexes])
        index = records.ChunkIndex(
            chunk_length=length,
            chunk_start_offset=start,
            compression=compression,
            compressed_size=stored,
            message_end_time=last_ns,
            message_index_length=len(indexes),
            message_index_offsets=offsets,
            message_start_time=first_ns,
            uncompressed_size=size,
        )
        self._chunks.append(
            _Written(start, first_ns, last_ns, tuple(message.channel for message in messages), _packed(index))
        )

    @property
    def closed_size(self) -> int:
        """The most that `size` can be once the index is written."""
        return self.size + 256 * len(self._chunks) + 8192

    def sync(self) -> None:
        flush_to_drive(self._file.fileno())

    def close(self) -> int:
        """Writes the index. On a full disk it takes the room of the last chunks; returns how many."""
        with self._file:
            for dropped in range(len(self._chunks) + 1):
                try:
                    self._append([self._summary()])
                except OSError:
                    if not self._chunks:
                        raise
                    self._cut(self._chunks.pop().start)
                else:
                    self.sync()
                    return dropped
        raise AssertionError("unreachable")

    def _append(self, pieces: list) -> None:
        """All or nothing."""
        begun_s = time.perf_counter()
        try:
            for piece in pieces:
                rest = memoryview(piece)
                while rest:
                    rest = rest[self._file.write(rest) :]
        except OSError:
            self._cut(self.size)
            raise
        self.size, self.writing_s = self._file.tell(), self.writing_s + time.perf_counter() - begun_s

    def _cut(self, size: int) -> None:
        self._file.truncate(size)
        self.size = self._file.seek(size)

    def _summary(self) -> bytes:
        chunks = self._chunks
        counts = Counter(channel for chunk in chunks for channel in chunk.channels)
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._channels),
            channel_message_counts=dict(counts),
            chunk_count=len(chunks),
            message_count=counts.total(),
            metadata_count=1,
            schema_count=len(self._schemas),
            message_start_time=min((chunk.first_ns for chunk in chunks), default=0),
            message_end_time=max((chunk.last_ns for chunk in chunks), default=0),
        )
        end = _packed(records.DataEnd(0))
        summary = _packed(*self._schemas, *self._channels, statistics) + b"".join(chunk.entry for chunk in chunks)
        return end + summary + _packed(self._notes_index, records.Footer(self.size + len(end), 0, 0)) + MAGIC
