"""Holds pairs back, so that the restorer can average later frames into earlier ones."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import TypeVar

from capture.frames import FramePair
from duolux.running.protocols import PairRestorer
from duolux.storage.spool import spooled

Item = TypeVar("Item")

MOST_AHEAD = 160  # pairs
_LEAST_BYTES, _MOST_BYTES = 140e6, 570e6
_WORK_BYTES = 86  # for each mono pixel, are taken off those: the restorer itself needs more as frames grow
_PASSES = 5  # each pair is averaged backwards this often. With fewer, more of the means must be kept
_MEAN_BYTES = 4.5  # for each pixel of a pair


def window_length(pair: FramePair) -> int:
    """How many such pairs fit in memory, with the means of those whose turn comes next."""
    frames = pair.mono, pair.color
    size = sum(frame.data.nbytes + _MEAN_BYTES * frame.width * frame.height / _PASSES for frame in frames)
    budget = max(_MOST_BYTES - _WORK_BYTES * pair.mono.width * pair.mono.height, _LEAST_BYTES)
    return min(int(budget / size), MOST_AHEAD)


def looking_ahead(
    items: Iterable[Item], pair_of: Callable[[Item], FramePair], restorer: PairRestorer
) -> Iterator[Item]:
    """The same items. Each is to be restored before the next is taken."""
    rest, window, prepared, is_first = _mirrored(iter(items), pair_of, restorer), deque[Item](), 0, True
    while True:
        length = window_length(pair_of(window[0])) if window and restorer.engine.looks_ahead else 1
        if len(window) < max(length, 1) and (item := next(rest, None)) is not None:
            window.append(item)
            continue
        if not window:
            return
        if prepared <= 0 and length > 1:
            # The first pair tells how the cameras lie on each other, which the others then gain from.
            prepared, is_first = 1 if is_first else -(-length // _PASSES), False
            restorer.look_ahead([partial(pair_of, own) for own in window], prepared)
        prepared -= 1
        yield window.popleft()


def _mirrored(items: Iterator[Item], pair_of: Callable[[Item], FramePair], restorer: PairRestorer) -> Iterator[Item]:
    """The same items. Where few fit in memory, the opening ones wait on disk, and serve backwards as a past."""
    if (first := next(items, None)) is None:
        return
    is_wanted = restorer.engine.looks_ahead and window_length(pair_of(first)) < MOST_AHEAD / 2
    items = chain([first], items)
    del first
    if is_wanted:
        with spooled(items, MOST_AHEAD) as loaders:
            if len(loaders) > 1 and len(loaders) > window_length(pair_of(loaders[0]())):
                restorer.look_ahead([partial(lambda load: pair_of(load()), own) for own in loaders], 0)
            yield from (load() for load in loaders)
    yield from items
