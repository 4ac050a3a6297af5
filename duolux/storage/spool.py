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
def spooled(
    items: Iterator[Item], most: int, on_full: Callable[[str], object] = str
) -> Iterator[list[Callable[[], Item]]]:
    """Gives a loader for each item that it takes: `most`, or what half the free space holds. A full disk loses none.

    `on_full` is called with the folder, if it is for lack of room there that it takes fewer.
    """
    folder = _ON_DISK if "TMPDIR" not in os.environ and os.access(_ON_DISK, os.W_OK) else None
    full = partial(on_full, folder or os.environ.get("TMPDIR") or "the temporary folder")
    with ExitStack() as stack:
        try:
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0, dir=folder))
            room = shutil.disk_usage(folder or tempfile.gettempdir()).free / 2
        except OSError:
            loaders = []
            full()
        else:
            loaders = list(_written(islice(items, most), file, room, full))
        yield loaders


def _written(items: Iterator[Item], file: IO[bytes], room: float, full: Callable) -> Iterator[Callable[[], Item]]:
    for item in items:
        start, data, count = file.tell(), pickle.dumps(item), 0
        with suppress(OSError):
            count = file.write(data) if start + len(data) <= min(room, MOST_BYTES) else 0
        if count < len(data):
            if start + len(data) <= MOST_BYTES:
                full()
            yield partial(pickle.loads, data)
            return
        yield partial(_read, file, start)


def _read(file: IO[bytes], start: int) -> Any:
    file.seek(start)
    return pickle.load(file)
