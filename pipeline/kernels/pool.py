"""Shares a kernel's rows among threads.

The caller starts on the rows at once, and helpers join when they get a core. Nobody waits for a helper that has not
begun, and idle helpers give way, so a busy machine costs no more than its share. Callers do not wait for each other.
"""

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from queue import SimpleQueue
from typing import Any

import numba
import numpy as np

from pipeline.kernels.compiler import Kernel
from pipeline.kernels.sharing import end_watch, ends_soon, has_rows_left, plan

THREADS = numba.config.NUMBA_NUM_THREADS
_BANDS_PER_THREAD = 12
_BRIEF_S = 5e-5  # a job as short as this is over before a helper has joined
_MOST_VIEWS = 256

_own = threading.local()


def _scratch(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """A view of this thread's one piece of memory."""
    views = vars(_own).setdefault("views", {})
    if (view := views.get((shape, dtype))) is None:
        size = math.prod(shape) * dtype.itemsize
        if len(memory := vars(_own).get("memory", ())) < size or len(views) > _MOST_VIEWS:
            memory = np.zeros(size + 64, np.uint8)
            memory = _own.memory = memory[-memory.ctypes.data % 64 :]
            views.clear()
        view = views[shape, dtype] = np.ndarray(shape, dtype, memory)
    return view


class _Job:
    def __init__(self, code: Callable, work: np.ndarray, arguments: tuple, scratch: tuple | None) -> None:
        self._code, self._arguments, self._scratch = code, arguments, scratch
        self.helpers_work = work
        self.reports: SimpleQueue[None] = SimpleQueue()

    def run(self, work: np.ndarray) -> None:
        if self._scratch:
            self._code(work, _scratch(*self._scratch), *self._arguments)
        else:
            self._code(work, *self._arguments)


@cache
def _jobs(process: int) -> SimpleQueue[_Job]:
    """For each process, since threads do not survive a fork."""
    jobs = SimpleQueue[_Job]()
    for _ in range(THREADS - 1):
        threading.Thread(target=_help, args=[jobs], name="duolux-kernels", daemon=True).start()
    return jobs


def _help(jobs: SimpleQueue[_Job]) -> None:
    while job := jobs.get():
        with suppress(Exception):  # it then took no rows, and the caller meets the same fault
            if has_rows_left(job.helpers_work):
                job.run(job.helpers_work)
        job.reports.put(None)
        del job  # and with it the frame


class SharedKernel(Kernel):
    """A kernel whose first parameter is the `Work` that it hands to `share`, and whose second may be scratch memory."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._scratch_type = np.dtype(self.signature[1].dtype.name)
        self._is_brief: dict[int, bool] = {}  # for each count of rows

    def __call__(self, count: int, *arguments: Any, scratch: tuple[int, ...] | None = None) -> None:  # type: ignore[override]
        helpers = 0 if self._is_brief.get(count) else min(THREADS, count) - 1
        own, theirs = plan(count, count // (THREADS * _BANDS_PER_THREAD) or 1, shared=helpers > 0)
        job = _Job(self.load(), theirs, arguments, scratch and (scratch, self._scratch_type))
        begun = time.perf_counter()
        for _ in range(helpers):
            _jobs(os.getpid()).put(job)
        job.run(own)
        while helpers > 0 and not ends_soon(own):
            end_watch()
            job.reports.get()
        self._is_brief[count] = time.perf_counter() - begun < _BRIEF_S


shared_kernel: Callable[[Callable], Any] = SharedKernel
