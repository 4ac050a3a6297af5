"""Lets the pairs around a frame lend it their light: those that are still to come, and those before a jump."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain, takewhile
from operator import itemgetter
from typing import TYPE_CHECKING, TypeVar

from capture.frames import Event, FramePair
from duolux.running.protocols import PairRestorer, RestoredFrame
from duolux.storage.spool import spooled

if TYPE_CHECKING:
    from capture.recording.playback import Playback

Item = TypeVar("Item")

MOST_AHEAD, WHOLE_PAST = 160, 320  # pairs. A mean has all but forgotten earlier ones
_QUICK_PAST = 8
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


def relive(past: Iterable[FramePair], restorer: PairRestorer, settling: int = 0) -> None:
    """Those pairs take the place of the restorer's past. The last `settling` of them also renew its estimates."""
    last = deque[FramePair]()
    restorer.recall(None)
    for pair in past if restorer.engine.preset != "paper" else ():
        last.append(pair)
        if len(last) > settling:
            restorer.recall(last.popleft())
    for pair in last:
        restorer.restore(pair)


def sought(
    pair: FramePair,
    playback: "Playback",
    restorer: PairRestorer,
    show: Callable[[RestoredFrame], None],
    is_moving_on: Callable[[], bool],
) -> RestoredFrame:
    """Shows a quick picture of a pair that the operator has jumped to. Returns the full one, if they wait for it."""
    assert pair.past
    relive(pair.past(_QUICK_PAST), restorer)
    show(restorer.finished(quick := restorer.restore(pair)))
    if is_moving_on():
        return quick
    restorer.engine.reset()  # so that the estimates are made from the whole mean
    relive(takewhile(lambda _: not is_moving_on(), pair.past(WHOLE_PAST)), restorer)
    if restorer.engine.looks_ahead and not is_moving_on():
        later = takewhile(lambda _: not is_moving_on(), playback.after(pair.index, window_length(pair) - 1))
        restorer.look_ahead([partial(lambda own: own, own) for own in (pair, *later)], 1)
    if not is_moving_on():
        return restorer.restore(pair)
    relive(chain(pair.past(_QUICK_PAST), [pair]), restorer)
    return quick


def looking_ahead(
    items: Iterable[tuple[FramePair, Item]], restorer: PairRestorer, tell: Callable[[Event], object] = str
) -> Iterator[tuple[FramePair, Item]]:
    """The same items. Each is to be restored before the next is taken."""
    rest, window, prepared = _after_their_past(iter(items), restorer, tell), deque[tuple[FramePair, Item]](), 0
    while True:
        length = window_length(window[0][0]) if window and restorer.engine.looks_ahead else 1
        if len(window) < max(length, 1) and (item := next(rest, None)) is not None:
            window.append(item)
            continue
        if not window:
            return
        if prepared <= 0 and length > 1:
            # The first pair tells how the cameras lie on each other, which the others then gain from.
            prepared = -(-length // _PASSES) if any(restorer.engine.estimates.view) else 1
            restorer.look_ahead([partial(itemgetter(0), own) for own in window], prepared)
        prepared -= 1
        yield window.popleft()


def _after_their_past(
    items: Iterator[tuple[FramePair, Item]], restorer: PairRestorer, tell: Callable[[Event], object]
) -> Iterator[tuple[FramePair, Item]]:
    """Where there is none and few pairs fit in memory, the opening ones wait on disk, and serve backwards as one."""

    def warn(folder: str) -> None:
        text = f"There is too little room in {folder}, so the frames get less light, and differ from another run's."
        tell(Event("warning", f"{text} Free 4 GB there, or set TMPDIR to a larger disk."))

    if (first := next(items, None)) is None:
        return
    pair, items = first[0], chain([(replace(first[0], past=None), first[1])], items)
    past = pair.past or (lambda _: ())
    # Near the start of a recording the past is short, and the mirrored opening stands in for it.
    is_mirrored = restorer.engine.looks_ahead and window_length(pair) < MOST_AHEAD / 2 and pair.index < MOST_AHEAD
    del first, pair
    with ExitStack() as disk:
        loaders = disk.enter_context(spooled(items, MOST_AHEAD, warn)) if is_mirrored else []
        is_long = len(loaders) > 1 and len(loaders) > window_length(loaders[0]()[0])
        relive(chain((load()[0] for load in loaders[:0:-1] if is_long), past(WHOLE_PAST)), restorer)
        yield from (load() for load in loaders)
    yield from items
