"""Runs a job behind another program, which takes its frames."""

import atexit
import logging
import weakref
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from threading import Event as Flag
from threading import Thread, current_thread
from types import TracebackType
from typing import Any, Self, Unpack

import cv2
import numpy as np

from capture.pixels import decode, to_mono
from duolux.console.controls import ChangeKeywords, Controls, checked_change
from duolux.errors import UsageError
from duolux.launch.warming import warm_loop
from duolux.outputs.images import to_eight_bits
from duolux.running.job import Job
from duolux.running.loop import Loop
from duolux.running.protocols import RestoredFrame
from duolux.running.queues import BoundedQueue
from duolux.running.report import run_report

_log = logging.getLogger("duolux.stream")
_log.addHandler(logging.NullHandler())  # or Python would print warnings where logging is not set up


class Frame:
    """One restored frame. Its arrays are the caller's to keep; those that are not asked for cost nothing."""

    def __init__(self, restored: RestoredFrame) -> None:
        self._restored = restored
        self.index: int = restored.pair.index  # among the source's pairs, so a skipped one leaves a gap
        self.time_ns: int = restored.pair.time_ns  # mid-exposure; live, on the clock of time.perf_counter_ns

    @property
    def time(self) -> datetime | None:
        """Mid-exposure, in the zone where it was filmed. None for footage that does not tell."""
        return self._restored.pair.time

    @cached_property
    def disparity(self) -> np.ndarray:
        """HxW float32 in mono pixels, and NaN where it is unsure."""
        return self._restored.disparity.copy()

    @cached_property
    def depth(self) -> np.ndarray:
        """HxW float32 in metres. NaN where it is unsure, which with no calibration is everywhere."""
        depth = self._restored.depth
        return np.full(self._restored.rgb.shape[:2], np.nan, np.float32) if depth is None else depth.copy()

    @cached_property
    def rgb(self) -> np.ndarray:
        """HxWx3. It spans uint8, or uint16 where the mono frame has more than 8 bits."""
        return self._restored.picture.copy()  # a snapshot may still want the original

    @cached_property
    def rgb8(self) -> np.ndarray:
        """`rgb` as uint8."""
        return to_eight_bits(picture) if (picture := self._restored.picture).itemsize > 1 else picture.copy()

    @cached_property
    def mono(self) -> np.ndarray:
        """HxW, as the mono camera saw it."""
        return _own(to_mono(decode(frame := self._restored.pair.mono)), frame.data)

    @cached_property
    def color(self) -> np.ndarray:
        """hxwx3 in RGB order, as the colour camera saw it. A mosaic is interpolated."""
        return _own(decode(frame := self._restored.pair.color), frame.data)

    @cached_property
    def confidence(self) -> np.ndarray:
        """HxW float32: 1 where the colour camera saw the pixel, and 0 where its colour is a guess."""
        return cv2.resize(self._restored.confidence, self._restored.rgb.shape[1::-1]).clip(0, 1)


def _own(image: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The recorder may still be writing the `source`."""
    return image.copy() if np.may_share_memory(image, source) else image


class _Worker:
    """The loop on its thread, and its sink. It does not know its `Stream`, which can so be dropped."""

    def __init__(self, job: Job) -> None:
        self.loop, self.frames = Loop(job), BoundedQueue[RestoredFrame](2)
        self.thread = Thread(target=self._work, name="duolux-stream", daemon=True)
        self.error: Exception | None = None
        self.missed = 0
        self.loop.attach(self)

    def write(self, restored: RestoredFrame) -> None:
        if self.loop.job.source.live:
            self.missed += self.frames.push(restored)
        else:
            self.frames.put(restored, unless=self.loop.stop)

    def close(self) -> None:
        pass

    def end(self) -> None:
        if current_thread().name.startswith("duolux-"):  # the collector runs on any thread, and ours are waited for
            Thread(target=self.end, daemon=False).start()
            return
        if self.thread.ident is None:
            self.loop.close()
        else:
            self.loop.stop.set()
            self.thread.join()
            self.loop.join()
        self.frames.close(discard=True)

    def _work(self) -> None:
        try:
            self.loop.run(self._tell)
        except Exception as error:
            self.error = error
        finally:
            self._tell()
            self.frames.close()

    def _tell(self) -> None:
        for message in self.loop.tally.unread():
            _log.log(logging.WARNING if message.level == "warning" else logging.INFO, "%s", message.text)


class Stream:
    """What `duolux.open` gives: a context manager, and an iterator of `Frame`s."""

    def __init__(self, job: Job) -> None:
        self._job, self._worker, self._controls = job, _Worker(job), Controls(job)
        self._taken, self._is_closed, self._is_exhausted, self._has_failed = 0, False, False, False
        self._end = weakref.finalize(self, self._worker.end)
        atexit.register(self._end)  # ahead of newer finalizers, among which harvesters frees its devices
        if job.restorer is None:
            self._end()
            raise UsageError("The rig file turns restoration off, so there are no frames. Remove `restore.enabled`.")

    def __enter__(self) -> Self:
        """Returns once the cameras are open."""
        worker, rig = self._worker, self._job.rig
        if worker.thread.ident is None and not self._is_closed:
            try:
                warm_loop(worker.loop, any_preset=self._job.source.live)
                worker.thread.start()
                opened = rig.opened if rig else Flag()
                while rig and worker.thread.is_alive() and not self._job.is_resting and not opened.wait(0.02):
                    pass
                self._raise_failure()
            except BaseException:
                self.close()
                raise
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with suppress(Exception if error else ()):  # type: ignore[arg-type]
            self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        restored = next(iter(self.__enter__()._worker.frames), None)
        if restored is None:
            self._is_exhausted |= not self._is_closed
            self.close()
            raise StopIteration
        self._taken += 1
        return Frame(restored)

    def control(self, **changes: Unpack[ChangeKeywords]) -> list[str]:
        """Takes the keys of POST /api/control. Returns what an operator would be told."""
        if self._is_closed:
            raise UsageError("The stream is closed. Call `control` inside the `with` block.")
        return self.__enter__()._controls.apply(checked_change(changes))

    @property
    def report(self) -> dict[str, Any]:
        """What `--report` writes. `restored` counts the frames that the caller took; `ended` is None while it runs."""
        loop = self._worker.loop
        status, ended = loop.status(), "failed" if self._has_failed else "finished" if self._is_exhausted else "stopped"
        if self._is_closed and not self._job.source.live:
            status = replace(status, pairs=self._taken)
        skipped = status.pairs - self._taken if self._is_closed else status.skipped + self._worker.missed
        report = run_report(replace(status, restored=self._taken, skipped=skipped), ended=ended) | loop.facts()
        return report if self._is_closed else report | {"ended": None}

    def close(self) -> None:
        """Releases the cameras and closes the recording. Raises a failure that has not been raised yet."""
        self._is_closed = True
        self._end()
        self._raise_failure()

    def _raise_failure(self) -> None:
        if self._worker.error and not self._has_failed:
            self._has_failed = True
            raise self._worker.error
