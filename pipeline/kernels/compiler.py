"""Turns an annotated function into a kernel: one variant, which releases the GIL, allocates nothing, and is cached.

The annotations are the kernel's signature, so it can be compiled before any frame exists. `float` is float32.
"""

import hashlib
import re
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numba import njit, types

from pipeline.kernels.cache import Cache

Line = Annotated[np.ndarray, types.float32[::1]]
Plane = Annotated[np.ndarray, types.float32[:, ::1]]
Stack = Annotated[np.ndarray, types.float32[:, :, ::1]]
Bytes = Annotated[np.ndarray, types.uint8[:, ::1]]
Words = Annotated[np.ndarray, types.Array(types.uint16, 2, "C", readonly=True)]
Shorts = Annotated[np.ndarray, types.int16[:, ::1]]
ShortStack = Annotated[np.ndarray, types.int16[:, :, ::1]]
Mask = Annotated[np.ndarray, types.boolean[:, ::1]]
Indices = Annotated[np.ndarray, types.int64[:, ::1]]
Work = Annotated[np.ndarray, types.int64[::1]]

f32: Any = np.float32
_OPTIONS = {
    "fastmath": {"contract", "nnan", "ninf", "nsz"},
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_ROOT = Path(__file__).parents[2]
formula: Any = njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)  # compiled into the kernel that calls it
KERNELS: dict[str, "Kernel"] = {}


def _numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is tuple:
        return types.Tuple([_numba_type(part) for part in get_args(annotation)])
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types([*map(_numba_type, annotation.__annotations__.values())], annotation)
    return {float: types.float32, int: types.intp, bool: types.boolean}.get(annotation) or annotation.__metadata__[0]


@cache
def _fingerprint(module: str) -> str:
    """Of a module's source, and of all the pipeline's modules that it imports."""
    try:
        source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return ""
    imported = re.findall(rb"^from (pipeline\.[\w.]+) import", source, re.MULTILINE)
    return hashlib.sha256(source + "".join(_fingerprint(name.decode()) for name in imported).encode()).hexdigest()


class Kernel:
    def __init__(self, function: Callable) -> None:
        annotations = (kind for name, kind in function.__annotations__.items() if name != "return")
        self.signature = tuple(map(_numba_type, annotations))
        self._dispatcher, self._lock = njit(nogil=True, **_OPTIONS)(function), threading.Lock()
        self._cache = self._dispatcher._cache = Cache(self._dispatcher, _fingerprint(function.__module__))
        self._loaded = False
        KERNELS[f"{function.__module__}:{function.__name__}"] = self

    @property
    def can_cache(self) -> bool:
        return self._cache.can_save

    @property
    def is_compiled(self) -> bool:
        return self._loaded or self._cache.code(self.signature) is not None

    def load(self) -> Callable:
        """The machine code: from memory, from the cache, or compiled now."""
        if not self._loaded:
            with self._lock:
                if not self._loaded:
                    self._dispatcher.compile(self.signature)
                    self._dispatcher.disable_compile()
                    self._loaded = True
        return self._dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self.load()(*arguments)


kernel: Callable[[Callable], Any] = Kernel


def load_kernels() -> None:
    """All that have been imported."""
    for own in [*KERNELS.values()]:
        own.load()
