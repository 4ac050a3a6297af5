"""Keeps Numba's machine code between runs, so that no trouble with a file or folder costs more than compiling again.

Numba's own cache needs a folder that can be written, probes for one in a way that can hang on Windows, and believes
whatever a power cut has left there. `capture` and `pipeline` import nothing of each other, so each has this file.
"""

import hashlib
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

_SEAL_BYTES = 32


def _digest(*facts: Any, code: bytes = b"") -> bytes:
    return hashlib.sha256(repr(facts).encode() + code).digest()


@cache
def _source_digest(source: Path) -> bytes | None:
    with suppress(OSError):
        return _digest(code=source.read_bytes())
    return None


def _write(path: Path, data: bytes) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        return True
    except OSError:
        _remove(path)
        return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@cache
def _is_writable(folder: Path) -> bool:
    written = _write(probe := folder / uuid.uuid4().hex, b"probe")
    _remove(probe)
    return written


@cache
def _folders(package: Path) -> list[Path]:
    """NUMBA_CACHE_DIR alone, if it can be written. Else also those beside the source and in the user's home."""
    name = f"{package.name}-{_digest(package).hex()[:16]}"
    given = [Path(numba.config.CACHE_DIR, name)] if numba.config.CACHE_DIR else []
    if given and _is_writable(given[0]):
        return given
    users = Path(user_cache_dir("numba", appauthor=False), name)
    return [*given, package / "__pycache__", *[users] * users.is_absolute()]  # with no home, it begins with ~


class Cache(NullCache):
    """A file for each signature and processor, sealed with a digest of the code and of all that went into it."""

    def __init__(self, dispatcher: Any, fingerprint: str = "") -> None:
        """`fingerprint` is of what the function takes from other files."""
        self._dispatcher, self._source = dispatcher, Path(dispatcher.py_func.__code__.co_filename).absolute()
        versions = numba.__version__, llvmlite.__version__, np.__version__
        self._makings = _source_digest(self._source), fingerprint, *versions

    @property
    def can_save(self) -> bool:
        return any(map(_is_writable, _folders(self._source.parent)))

    def code(self, signature: tuple) -> bytes | None:
        for path in self._paths(signature):
            with suppress(OSError):
                data = path.read_bytes()
                if data[:_SEAL_BYTES] == self._seal(path, code := data[_SEAL_BYTES:]):
                    return code
        return None

    def load_overload(self, signature: tuple, context: Any) -> Any:
        if not (code := self.code(signature)):
            return None
        rtsys.initialize(context)  # all that compiled code needs. Numba would load its whole compiler, and SciPy
        return CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, signature: tuple, compiled: Any) -> None:
        if _source_digest(self._source) and not compiled.library.has_dynamic_globals:  # addresses hold for one run
            code = dumps(compiled._reduce())
            any(_write(path, self._seal(path, code) + code) for path in self._paths(signature))

    def _seal(self, path: Path, code: bytes) -> bytes:
        return _digest(path.name, self._makings, code=code)

    def _paths(self, signature: tuple) -> list[Path]:
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        variant = _digest([*map(str, signature)], processor, sys.implementation.cache_tag).hex()[:16]
        name = f"{self._source.stem}.{self._dispatcher.__name__}-{variant}.nbc"
        return [folder / name for folder in _folders(self._source.parent)]


def cached(dispatcher: Any) -> Any:
    """Goes above `njit`, in place of its `cache=True`."""
    dispatcher._cache = Cache(dispatcher)
    return dispatcher
