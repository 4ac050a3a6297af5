"""Items that wait on disk, in a file that has no name and so outlives no crash."""

import os
import pickle
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import IO, Any, TypeVar

Item = TypeVar("Item")

MOST_BYTES = 2e9
_ON_DISK = "/var/tmp"  # /tmp is often in memory


@contextmanager
def spooled(items: Iterator[Item], most: int) -> Iterator[list[Callable[[], Item]]]:
    """Gives a loader for each item that it takes: `most`, or what half the free space holds. A full disk loses none."""
    folder = _ON_DISK if "TMPDIR" not in os.environ and os.access(_ON_DISK, os.W_OK) else None
    with ExitStack() as stack:
        try:
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0, dir=folder))
            room = min(shutil.disk_usage(folder or tempfile.gettempdir()).free / 2, MOST_BYTES)
        except OSError:
            loaders = []
        else:
            loaders = list(_written(islice(items, most), file, room))
        yield loaders


def _written(items: Iterator[Item], file: IO[bytes], room: float) -> Iterator[Callable[[], Item]]:
    for item in items:
        start, data, count = file.tell(), pickle.dumps(item), 0
        with suppress(OSError):
            count = file.write(data) if start + len(data) <= room else 0
        if count < len(data):
            yield partial(pickle.loads, data)
            return
        yield partial(_read, file, start)


def _read(file: IO[bytes], start: int) -> Any:
    file.seek(start)
    return pickle.load(file)
