"""Hands freed memory back to the system.

Once glibc has freed one frame-sized block, it serves later ones from heaps that it seldom shrinks, one for each thread.
Each new peak of frames in flight would so raise a long run's memory by a step, and for good.
"""

import ctypes
import sys
import time

_EVERY_S = 5.0


class Trimmer:
    def __init__(self) -> None:
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
        self._due_s = time.perf_counter() + _EVERY_S

    def tick(self) -> None:
        if self._trim and time.perf_counter() > self._due_s:
            self._trim(0)
            self._due_s = time.perf_counter() + _EVERY_S
