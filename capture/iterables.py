"""Two iterables of pixels and times, from any camera's SDK, as a source."""

import math
import numbers
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from queue import Empty, Full, Queue
from threading import Event as Flag
from threading import Thread
from typing import Any

import numpy as np

from capture.errors import SourceError
from capture.files.layout import Layout
from capture.files.samples import to_counts
from capture.frames import LABELS, Event, Frame, FramePair, Role, WallClock
from capture.limits import refuse_oversize
from capture.pairing import pair_streams
from capture.pixels import frame_from_array

Shots = Iterable[tuple[Any, int]]
_MOST_UNPAIRED = 100  # frames in a row, before that is warned of
_OTHER_CLOCK_NS = 60 * 10**9  # between the two first frames
_LEAST_STEP_NS = 100_000
_STILL = 3  # frames of one time, before that is warned of
_RELEASE_S = 5.0
_ONE_CLOCK = "Give both cameras' times on one clock, such as time.perf_counter_ns()."


class Iterables:
    """One thread takes from both, so they may share an SDK's handle. A stop does not wait long for one that blocks."""

    length = None

    def __init__(self, mono: Shots, color: Shots, layout: Layout, *, live: bool) -> None:
        self.live, self._layout = live, layout
        self._first_ns: dict[Role, int] = {}
        self._latest: dict[Role, tuple[Any, int]] = {}  # the time, and how often in a row it came
        self._clock: WallClock | None = None
        self._news: list[Event] = []
        try:
            self._shots = iter(mono), iter(color)
        except TypeError:
            raise SourceError("Give two paths, or two iterables of (pixels, time_ns).") from None
        if self._shots[0] is self._shots[1]:
            raise SourceError("The mono and the colour frames are the same iterator. Give each camera its own.")

    def read(self, stop: Flag) -> Generator[FramePair | Event, None, None]:
        items, halt = Queue[FramePair | Event | Exception | None](1), Flag()
        (thread := Thread(target=self._pump, args=[items, halt], name="duolux-camera", daemon=True)).start()
        try:
            while not stop.is_set():
                with suppress(Empty):
                    if (item := items.get(timeout=0.05)) is None:
                        return
                    if isinstance(item, Exception):
                        raise item
                    yield item
        finally:
            halt.set()
            thread.join(_RELEASE_S)

    def _pump(self, items: Queue, halt: Flag) -> None:
        def put(item: FramePair | Event | Exception | None) -> None:
            while not halt.is_set():
                with suppress(Full):
                    return items.put(item, timeout=0.05)

        try:
            for item in self._pairs(halt):
                put(item)
            put(None)
        except Exception as error:
            put(error)
        finally:
            del self._shots  # a generator that nothing else holds is closed now

    def _pairs(self, halt: Flag) -> Iterator[FramePair | Event]:
        mono, color = self._frames("mono", self._shots[0], halt), self._frames("color", self._shots[1], halt)
        unpaired, has_paired = 0, False
        for item in pair_streams(mono, color, patient=not self.live):
            yield from (self._news.pop() for _ in range(len(self._news)))
            yield replace(item, clock=self._clock) if isinstance(item, FramePair) else item
            has_paired |= isinstance(item, FramePair)
            unpaired = unpaired + 1 if isinstance(item, Event) else 0
            if unpaired == _MOST_UNPAIRED:
                yield Event("warning", f"{unpaired} frames in a row have found no partner. {_ONE_CLOCK}")
        yield from self._news
        if not has_paired:
            empty = [label for role, label in LABELS.items() if role not in self._first_ns]
            raise SourceError(
                f"There are no {empty[0]} frames. Check that their iterable is not used up."
                if empty
                else f"No mono frame is within half a frame time of a colour frame. {_ONE_CLOCK}"
            )

    def _frames(self, role: Role, shots: Iterator, halt: Flag) -> Iterator[Frame]:
        for index, shot in enumerate(shots):
            name = Path(f"The {LABELS[role]} frame {index}")
            if not isinstance(shot, tuple | list) or len(shot) != 2:
                raise SourceError(f"{name} is of the type {type(shot).__name__}. Give each as (pixels, time_ns).")
            pixels, time_ns = _pixels(shot[0], name), shot[1]
            if not (isinstance(time_ns, numbers.Real) and math.isfinite(time_ns) and abs(float(time_ns)) < 2**62):
                raise SourceError(f"{name} has the time {time_ns!r:.40}. Give a number of nanoseconds.")
            self._judge_time(role, index, time_ns)
            frame = frame_from_array(pixels, frame_id=index, time_ns=round(time_ns))
            yield self._layout.apply(frame, role, name)
            if halt.is_set():
                return

    def _judge_time(self, role: Role, index: int, time_ns: Any) -> None:
        time_ns = time_ns.item() if isinstance(time_ns, np.generic) else time_ns
        step = time_ns - self._first_ns.setdefault(role, time_ns)
        if index == 0 and (apart := max(self._first_ns.values()) - min(self._first_ns.values())) > _OTHER_CLOCK_NS:
            raise SourceError(f"The first mono and colour frames are {apart / 1e9:.3g} s apart. {_ONE_CLOCK}")
        if index == 0 and abs(time_ns - time.perf_counter_ns()) < _OTHER_CLOCK_NS:
            self._clock = WallClock.now()
        before, repeats = self._latest.get(role, (None, 0))
        self._latest[role] = time_ns, repeats + 1 if time_ns == before or repeats >= _STILL else 1
        if self._latest[role][1] == _STILL:
            self._news.append(Event("warning", f"The times of the {LABELS[role]} frames stand still. {_ONE_CLOCK}"))
        if index == 1 and 0 < step < _LEAST_STEP_NS:
            text = f"The first two {LABELS[role]} frames are {step:.3g} ns apart. Give their times in nanoseconds."
            if step < 1:
                raise SourceError(text)
            self._news.append(Event("warning", text))


def _pixels(given: Any, name: Path) -> np.ndarray:
    """A copy, since an SDK fills its buffers again."""
    try:
        pixels = np.asarray(given)
    except ValueError:
        pixels = np.empty(0)
    if pixels.shape[2:] not in ((), (1,), (3,)) or pixels.ndim < 2 or not pixels.size or pixels.dtype.kind not in "uf":
        raise SourceError(
            f"{name} is {pixels.dtype} of the shape {pixels.shape}. "
            "Give HxW or HxWx3, as uint8, uint16 or float in 0..1."
        )
    refuse_oversize(name, pixels.shape[0] * pixels.shape[1])
    counts = to_counts(pixels, 8 * pixels.itemsize, name)[0]
    return np.array(counts[..., 0] if counts.shape[2:] == (1,) else counts, order="C")
