"""Shares a kernel's rows among threads.

The caller starts on the rows at once, and helpers join when they get a core. Nobody waits for a helper that has not
begun, and idle helpers sleep, so a busy machine costs no more than its share. Callers do not wait for each other.
"""

import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from pipeline.kernels.compiler import Kernel, Work, kernel
from pipeline.kernels.lanes import INDEX, apply, instruction

THREADS = numba.config.NUMBA_NUM_THREADS
_TAKEN, _DONE, _COUNT, _BAND = range(4)  # the fields of `Work`
_BANDS_PER_THREAD = 6
_BRIEF_S = 1.5e-4  # a job as short as this is over before a helper would be awake
_LINGER = 400_000  # looks at the helpers' progress, some 0.2 ms, before the caller sleeps

_own = threading.local()


def _field(builder: Any, work: Any, field: int) -> Any:
    return builder.gep(work, [INDEX(field)])


class _Share(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Share", types.intp)


@register_model(_Share)
class _ShareModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Share) -> None:
        fields = ("work", "start", "row", "stop")
        super().__init__(manager, kind, [(name, types.CPointer(types.int64)) for name in fields])


@intrinsic
def share(_: Any, work: Any) -> tuple:
    """Iterates over the rows that fall to this thread."""

    def emit(context: Any, builder: Any, array: Any) -> Any:
        own = [cgutils.alloca_once_value(builder, context.get_constant(types.int64, 0)) for _ in range(3)]
        return cgutils.pack_struct(builder, [context.make_array(work)(context, builder, array).data, *own])

    return instruction(_Share(), (work,), emit)


@lower_builtin("iternext", _Share)
@iternext_impl(RefType.UNTRACKED)
def _next_row(context: Any, builder: Any, signature: Any, values: tuple, result: Any) -> None:
    """At the end of a band, counts it as done and takes the next that is free."""
    work, start, row, stop = cgutils.unpack_tuple(builder, values[0], 4)
    with builder.if_then(builder.icmp_signed(">=", builder.load(row), builder.load(stop))):
        done = builder.sub(builder.load(stop), builder.load(start))
        builder.atomic_rmw("add", _field(builder, work, _DONE), done, "seq_cst")
        band, count = (builder.load(_field(builder, work, field)) for field in (_BAND, _COUNT))
        first = builder.atomic_rmw("add", _field(builder, work, _TAKEN), band, "seq_cst")
        for place, value in (
            (start, first),
            (row, first),
            (stop, apply(builder, "<", builder.add(first, band), count)),
        ):
            builder.store(value, place)
    now = builder.load(row)
    builder.store(builder.add(now, now.type(1)), row)
    result.set_valid(builder.icmp_signed("<", now, builder.load(stop)))
    result.yield_(now)


@intrinsic
def _rows_done(_: Any, work: Any) -> tuple:
    def emit(context: Any, builder: Any, array: Any) -> Any:
        data = context.make_array(work)(context, builder, array).data
        return builder.load_atomic(_field(builder, data, _DONE), "seq_cst", 8)

    return instruction(types.int64, (work,), emit)


@kernel
def _linger(work: Work) -> bool:
    looks = _LINGER
    while _rows_done(work) < work[_COUNT] and looks:
        looks -= 1
    return looks > 0


def _scratch(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    if len(memory := vars(_own).get("memory", ())) < size:
        memory = np.zeros(size + 64, np.uint8)
        memory = _own.memory = memory[-memory.ctypes.data % 64 :]
    return np.ndarray(shape, dtype, memory)


class _Job:
    def __init__(self, code: Callable, count: int, arguments: tuple, scratch: tuple | None) -> None:
        self._code, self._arguments, self._scratch = code, arguments, scratch
        self.work = np.array((0, 0, count, count // (THREADS * _BANDS_PER_THREAD) or 1), np.int64)
        self.reports: SimpleQueue[None] = SimpleQueue()

    def run(self) -> None:
        if self._scratch:
            self._code(self.work, _scratch(*self._scratch), *self._arguments)
        else:
            self._code(self.work, *self._arguments)


class _Pool:
    def __init__(self) -> None:
        self._jobs: SimpleQueue[_Job] = SimpleQueue()
        for _ in range(THREADS - 1):
            threading.Thread(target=self._help, name="duolux-kernels", daemon=True).start()

    def post(self, job: _Job, helpers: int) -> None:
        for _ in range(helpers):
            self._jobs.put(job)

    def _help(self) -> None:
        while True:
            job = self._jobs.get()
            with suppress(Exception):  # it then took no rows, and the caller meets the same fault
                if job.work[_TAKEN] < job.work[_COUNT]:
                    job.run()
            job.reports.put(None)
            del job  # and with it the frame


_pools: dict[int, _Pool] = {}  # by process, since threads do not survive a fork


class SharedKernel(Kernel):
    """A kernel whose first parameter is the `Work` that it hands to `share`, and whose second may be scratch memory."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._scratch_type = np.dtype(self.signature[1].dtype.name)
        self._is_brief: dict[int, bool] = {}  # for each count of rows

    def __call__(self, count: int, *arguments: Any, scratch: tuple[int, ...] | None = None) -> None:  # type: ignore[override]
        job = _Job(self.load(), count, arguments, scratch and (scratch, self._scratch_type))
        helpers, begun = 0 if self._is_brief.get(count) else min(THREADS, count) - 1, time.perf_counter()
        if helpers > 0:
            (_pools.get(process := os.getpid()) or _pools.setdefault(process, _Pool())).post(job, helpers)
        job.run()
        while helpers > 0 and not _linger(job.work):
            job.reports.get()
        self._is_brief[count] = time.perf_counter() - begun < _BRIEF_S


shared_kernel: Callable[[Callable], Any] = SharedKernel
