"""Compiles the kernels, or loads them from the cache, before the first frame has to wait for them."""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from pipeline.kernels.compiler import KERNELS, load_kernels
from pipeline.kernels.pool import THREADS

_MODULES = ("stream", "paper.blocks", "paper.rrdct", "paper.sampling", "paper.seeds")  # between them, every kernel
_MOST_PROCESSES = 8  # each takes some 300 MB, and a second to start


def uncompiled(*, paper: bool) -> list[str]:
    """The names of the kernels that are not in the cache. `paper` adds those that only that preset has."""
    for module in _MODULES if paper else _MODULES[:1]:
        import_module(f"pipeline.{module}")
    return [name for name, kernel in KERNELS.items() if not kernel.is_compiled]


def warm_up(names: list[str], on_compiled: Callable[[], None] = lambda: None) -> None:
    """Compiles the named kernels on all cores, then loads every kernel. Numba compiles one at a time in a process."""
    waiting, can_share = deque(names), all(KERNELS[name].can_cache for name in names)
    helpers = (min(THREADS, _MOST_PROCESSES, len(names) // 3) - 1) * can_share
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        for _ in range(helpers):
            pool.submit(_lead_helper, waiting, on_compiled)
        while own := _next(waiting):
            KERNELS[own].load()
            on_compiled()
    load_kernels()  # with whatever a helper failed at


def _next(waiting: deque[str]) -> str | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _lead_helper(waiting: deque[str], on_compiled: Callable[[], None]) -> None:
    """Hands another process one name after the other. It leaves each kernel in the cache."""
    paths = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True, env=os.environ | {"PYTHONPATH": paths}
    ) as helper:
        assert helper.stdin and helper.stdout
        while name := _next(waiting):
            print(name, file=helper.stdin, flush=True)
            if not helper.stdout.readline():
                return
            on_compiled()


if __name__ == "__main__":
    for line in sys.stdin:
        import_module(line.partition(":")[0])
        KERNELS[line.strip()].load()
        print(flush=True)
