"""Writes a recording: one chunk for each pair, in parts of a limited size or length."""

import math
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from threading import Event as Flag
from threading import Lock, Thread
from typing import Literal

from capture.frames import ROLES, Event, FramePair, Role, WallClock
from capture.passwords import redacted
from capture.recording.container import ContainerWriter
from capture.recording.format import PLAIN_VERSION, TOPICS, VERSION, Compression, pack_event, pack_pair
from capture.recording.messages import CameraInfo
from capture.recording.parts import part_path
from capture.recording.rounding import Rounder

_SYNC_S = 0.5
_CLOCK_SET_NS = 2 * 10**9  # a larger step of the wall clock is no drift


def clock_of(notes: Mapping[str, str]) -> WallClock | None:
    """That of one part."""
    epoch_ns, offset_s = int(notes.get("epoch_ns") or 0), notes.get("utc_offset_s")
    return WallClock(epoch_ns, int(offset_s) if offset_s else None) if epoch_ns or offset_s else None


class RecordingWriter:
    """`notes` are texts to keep with it, such as the rig file. With `zstd`, it is compressed as any ROS tool reads.

    A part has one wall clock, so another begins when that of the pairs is no longer `clock`.
    """

    def __init__(
        self,
        path: Path,
        notes: Mapping[str, str],
        lenses: Mapping[Role, CameraInfo],
        *,
        clock: WallClock | None = None,
        part_bytes: float = math.inf,
        part_s: float = math.inf,
        compress: Compression | Literal["zstd"] = "none",
    ) -> None:
        self.pairs, self.paths, self._closed_bytes = 0, list[Path](), 0
        self._path, self._lenses, self._limits, self._compress = path, lenses, (part_bytes, part_s), compress
        self._clock, self._has_planes = clock or clock_of(notes) or WallClock.now(), compress in ("lossless", "noise")
        self._rounders = {role: Rounder() for role in ROLES if compress == "noise"}
        self._notes = {name: redacted(text) for name, text in notes.items() if name != "utc_offset_s"}
        self._notes |= {"version": str(VERSION if self._has_planes else PLAIN_VERSION), "id": uuid.uuid4().hex}
        self._last_ns = self._pair_bytes = 0
        self._gain_s = 0.0  # of late: the time that compression saves the disk, less its own
        self._part_began_ns: int | None = None
        self._part = self._open_part()
        self._lock, self._closed = Lock(), Flag()
        self._sync_error: OSError | None = None
        Thread(target=self._keep_synced, name="duolux-sync", daemon=True).start()  # a slow sync holds up no write

    @property
    def size(self) -> int:
        """Bytes in all parts."""
        return self._closed_bytes + self._part.size

    @property
    def open_bytes(self) -> int:
        """What the part under way may come to, with its index and the notes of a next one."""
        return self._part.closed_size + sum(map(len, self._notes.values()))

    def _open_part(self) -> ContainerWriter:
        self.paths.append(path := part_path(self._path, len(self.paths) + 1))
        clock = zip(("epoch_ns", "utc_offset_s"), self._clock, strict=True)
        notes = self._notes | {name: str(value) for name, value in clock if value is not None}
        return ContainerWriter(path, TOPICS, notes | {"part": str(len(self.paths))})

    def write(self, item: FramePair | Event, *, hurry: bool = False) -> None:
        """In a `hurry` it compresses only if that is quicker, as it is with a slow disk."""
        if self._sync_error:
            raise self._sync_error
        if isinstance(item, Event):
            self._part.write_chunk([pack_event(item, max((self._last_ns or item.time_ns) + self._clock.epoch_ns, 0))])
            return
        self._split_before(item)
        part, compress = self._part, self._compress != "none" and not (hurry and self._gain_s < 0)
        size, writing_s, begun_s = part.size, part.writing_s, time.perf_counter()
        form = (self._has_planes, self._rounders) if compress else (False, {})
        chunk = list(pack_pair(item, self._clock.epoch_ns, self._lenses, *form))
        part.write_chunk(chunk, compress=compress)
        self._pair_bytes, writing_s = part.size - size, part.writing_s - writing_s
        ratio = sum(len(piece) for message in chunk for piece in message.pieces) / self._pair_bytes
        gain_s = writing_s * ratio - (time.perf_counter() - begun_s) if compress else writing_s / 8  # so it is retried
        self._gain_s += (gain_s - self._gain_s) / 8
        self.pairs, self._last_ns = self.pairs + 1, item.time_ns

    def _split_before(self, pair: FramePair) -> None:
        clock, began_ns = pair.clock or self._clock, self._part_began_ns
        is_set = abs(clock.epoch_ns - self._clock.epoch_ns) > _CLOCK_SET_NS or clock.offset_s != self._clock.offset_s
        if began_ns is None:
            self._part_began_ns = pair.time_ns
        elif (
            is_set
            or self._part.size + self._pair_bytes > self._limits[0]
            or pair.time_ns - began_ns >= self._limits[1] * 1e9
        ):
            full, self._clock, self._part_began_ns = self._part, clock if is_set else self._clock, pair.time_ns
            self._part = self._open_part()
            with self._lock:
                self.pairs -= full.close()
            self._closed_bytes += full.size

    def _keep_synced(self) -> None:
        while not self._closed.wait(_SYNC_S):
            with self._lock:
                try:
                    if not self._closed.is_set():
                        self._part.sync()
                except OSError as error:
                    self._sync_error = error

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            self.pairs = max(self.pairs - self._part.close(), 0)
