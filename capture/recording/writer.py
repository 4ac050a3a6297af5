"""Writes a recording: one chunk for each pair, in parts of a limited size or length."""

import math
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from threading import Event as Flag
from threading import Lock, Thread

from capture.frames import Event, FramePair, Role
from capture.passwords import redacted
from capture.recording.container import ContainerWriter
from capture.recording.format import TOPICS, VERSION, pack_event, pack_pair, part_path
from capture.recording.messages import CameraInfo

_SYNC_S = 0.5


class RecordingWriter:
    """`notes` are texts to keep with it, such as the rig file. A copy's include its original's `epoch_ns`."""

    def __init__(
        self,
        path: Path,
        notes: Mapping[str, str],
        lenses: Mapping[Role, CameraInfo],
        *,
        part_bytes: float = math.inf,
        part_s: float = math.inf,
        compress: bool = False,
    ) -> None:
        self.pairs = 0
        self._path, self._lenses, self._limits, self._compress = path, lenses, (part_bytes, part_s), compress
        self._epoch_ns = int(notes.get("epoch_ns", time.time_ns() - time.perf_counter_ns()))
        notes = {name: redacted(text) for name, text in notes.items()}
        self._notes = notes | {"version": str(VERSION), "id": uuid.uuid4().hex, "epoch_ns": str(self._epoch_ns)}
        self._parts = self._last_ns = 0
        self._part_began_ns: int | None = None
        self._part = self._open_part()
        self._lock, self._closed = Lock(), Flag()
        self._sync_error: OSError | None = None
        Thread(target=self._keep_synced, name="duolux-sync", daemon=True).start()  # a slow sync holds up no write

    def _open_part(self) -> ContainerWriter:
        self._parts += 1
        notes = self._notes | {"part": str(self._parts)}
        return ContainerWriter(part_path(self._path, self._parts), TOPICS, notes, compress=self._compress)

    def write(self, item: FramePair | Event) -> None:
        if self._sync_error:
            raise self._sync_error
        if isinstance(item, Event):
            self._part.write_chunk([pack_event(item, max((self._last_ns or item.time_ns) + self._epoch_ns, 0))])
            return
        chunk = list(pack_pair(item, self._epoch_ns, self._lenses))
        size = sum(len(piece) for message in chunk for piece in message.pieces)
        began_ns = self._part_began_ns
        if began_ns is not None and (
            self._part.size + size > self._limits[0] or item.time_ns - began_ns >= self._limits[1] * 1e9
        ):
            full, self._part, began_ns = self._part, self._open_part(), None
            with self._lock:
                self.pairs -= full.close()
        self._part_began_ns = item.time_ns if began_ns is None else began_ns
        self._part.write_chunk(chunk)
        self.pairs, self._last_ns = self.pairs + 1, item.time_ns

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
