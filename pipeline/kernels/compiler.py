"""Turns an annotated function into a kernel: one variant, which releases the GIL, allocates nothing, and is cached.

The annotations are the kernel's signature, so it can be compiled before any frame exists. `float` is float32.
"""

import hashlib
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import numpy as np
from numba import njit, types
from numba.core.caching import FunctionCache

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


class _Cache(FunctionCache):
    """Numba alone would not notice an edit to a formula or constant in another file."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple:
        return *super()._index_key(signature, codegen), _fingerprint(self._py_func.__module__)

    def holds(self, signature: Any, codegen: Any) -> bool:
        return self._index_key(signature, codegen) in self._cache_file._load_index()


class Kernel:
    def __init__(self, function: Callable) -> None:
        annotations = (kind for name, kind in function.__annotations__.items() if name != "return")
        self.signature = tuple(map(_numba_type, annotations))
        self._dispatcher, self._lock = njit(nogil=True, **_OPTIONS)(function), threading.Lock()
        self._cache: _Cache | None = None
        self._loaded = False
        with suppress(RuntimeError):  # neither the installation nor the user's cache folder can be written
            self._cache = self._dispatcher._cache = _Cache(function)
        KERNELS[f"{function.__module__}:{function.__name__}"] = self

    @property
    def can_cache(self) -> bool:
        return self._cache is not None

    @property
    def is_compiled(self) -> bool:
        codegen = self._dispatcher.targetctx.codegen()
        return self._loaded or (self._cache is not None and self._cache.holds(self.signature, codegen))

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
