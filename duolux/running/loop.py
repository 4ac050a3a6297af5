"""The one loop behind every command: read, restore and write, each on its own thread.

    source ──> taps (every pair)
       └─────> restore ──> sinks

From a live source, reading never waits, and restoration skips pairs rather than fall behind. From any other source,
each waits for the next.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from itertools import chain, islice
from threading import Event as Flag
from threading import Thread
from typing import Any

from capture.errors import SourceError
from capture.frames import Event, FramePair, Skipping
from duolux.running.governor import Governor
from duolux.running.job import Job
from duolux.running.lapse import Lapse
from duolux.running.lookahead import MOST_AHEAD, WHOLE_PAST, looking_ahead, relive, sought
from duolux.running.memory import Trimmer
from duolux.running.pace import Pace
from duolux.running.protocols import EventSource, Finisher, PairRestorer, Reporter, RestoredFrame, Sink, Tap
from duolux.running.queues import BoundedQueue
from duolux.running.status import Status, Tally

TICK_S = 0.05
WRITE_QUEUE = 2  # frames: lets restoration overlap a write, and is quick to empty on a stop
STOP_GRACE_S = 1.0  # a stop waits this long for frames under way, and keeps the rest of 2 s for closing files
FIRST_PAIR_PATIENCE_S = 10.0  # a short --duration still leaves cameras time to open
SAME_CLOCK_NS = 10 * 10**9  # a live pair older than this was timed by another clock, as in a paced replay
NO_PAIRS = "No pair of frames arrived. Check the cameras, their trigger and any warnings above."


class Loop:
    """`run` closes every tap and sink, whatever happens.

    If it `guards_recording`, no failure of restoration or an output ends it while it records.
    """

    def __init__(
        self, job: Job, *, frames: int | None = None, duration_s: float | None = None, guards_recording: bool = False
    ) -> None:
        self.job, self.source, self.restorer = job, job.source, job.restorer
        self.taps, self.sinks = job.taps, list[Sink]()
        self.was_cut_short = False  # by a part that wanted no more
        self._threads: list[Thread] = []
        self.stop = job.stop
        listener, skips = job.messenger.hear if job.messenger else None, job.source.live or not job.restorer
        self.tally, self._pace, self._governor = Tally(listener, skips=skips), Pace(), Governor()
        self._lapse = Lapse(job.every_s) if job.every_s and job.restorer else None
        self._frames, self._duration_s, self._guards_recording = frames, duration_s, guards_recording
        self._enough = Flag()  # ends the reading; pairs under way still get restored
        self._is_over = Flag()  # ends the restoring
        self._pairs = BoundedQueue[tuple[FramePair, int | None]](1)  # one with no time of birth only lends its light
        self._results: BoundedQueue[tuple[RestoredFrame, int]] = BoundedQueue(WRITE_QUEUE)
        self._preparation: Callable[[Flag], None] | None = None
        self._turns = 0  # pairs that restoration is done with, or had no use for
        self._failure: Exception | None = None  # of the latest restoration
        self._errors: list[BaseException] = []
        self._made_s = time.perf_counter()

    def attach(self, sink: Sink) -> None:
        self.sinks.append(sink)

    def restore_after(self, preparation: Callable[[Flag], None]) -> None:
        """Pairs go to the taps alone until `preparation` returns. It is given a flag that tells it to give up."""
        self._preparation = preparation

    @property
    def _parts(self) -> list[Tap | Sink]:
        """Each tap and sink, once."""
        parts: list[Tap | Sink] = [*self.taps, *self.sinks]
        return list({id(part): part for part in parts}.values())

    @property
    def _must_go_on(self) -> bool:
        return self._guards_recording and bool(self.job.recorder and self.job.recorder.is_armed)

    def facts(self) -> dict[str, Any]:
        """What the source and the parts add to the report."""
        reporters = [part for part in (self.source, *self._parts) if isinstance(part, Reporter)]
        return {key: value for part in reporters for key, value in part.report.items()}

    def status(self) -> Status:
        if self.restorer is None:
            return self.tally.status()
        engine = self.restorer.engine
        return self.tally.status(
            preset=engine.preset, color_scale=engine.color_scale, estimates=asdict(engine.estimates)
        )

    def load(self) -> float:
        """The share of the frame time that the latest live pairs took to restore."""
        return self._pace.load if self.source.live else 0.0

    def progress(self) -> dict[str, int]:
        """Counts that all keep growing while the run is well."""
        if self.job.is_resting:
            return {"resting": time.perf_counter_ns()}
        return {"turns": self._turns} | (self.job.recorder.progress() if self.job.recorder else {})

    def run(self, *on_tick: Callable[[], None]) -> Status:
        """Block until the source ends, a limit is reached or `stop` is set. Raises the first failure of any part."""
        parts: list[object] = [self.restorer, self.job.messenger, *self._parts]
        event_sources = [part for part in parts if isinstance(part, EventSource)]
        finishers = [part for part in self._parts if isinstance(part, Finisher)]
        threads = self._threads = [self._start(step) for step in (self._read, self._restore, self._write)]
        begun, trimmer = time.perf_counter(), Trimmer()
        try:
            while not self.stop.is_set() and (running := [thread for thread in threads if thread.is_alive()]):
                running[0].join(TICK_S)
                self.was_cut_short = any(part.finished for part in finishers)
                if self.was_cut_short or self._is_overdue(begun):
                    self._enough.set()
                self._collect_news(event_sources)
                for tick in (trimmer.tick, self._beat, *on_tick):
                    tick()
        finally:
            self._wind_down(*threads)
            self._collect_news(event_sources)
        if error := next(iter(self._errors), self._failure):
            raise error
        return self.status()

    def close(self) -> None:
        """Close every tap and sink, even if one fails. For a loop that will not run."""
        for part in self._parts:
            self._attempt(part.close)
        if messenger := self.job.messenger:
            for error in self._errors[:1]:
                messenger.hear(Event("warning", f"The run has failed: {_cause(error)}."))
            messenger.close()

    def join(self) -> None:
        """Wait for what a stop left running: a slow frame, or a camera that is slow to close."""
        for thread in self._threads:
            thread.join()

    def _start(self, step: Callable[[], None]) -> Thread:
        thread = Thread(target=self._attempt, args=[step], name=f"duolux-loop{step.__name__}", daemon=True)
        thread.start()
        return thread

    def _attempt(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:
            self._errors.append(error)

    def _beat(self) -> None:
        """The first heartbeat waits for a picture, or for the cameras to rest."""
        job, has_waited = self.job, time.perf_counter() > self._made_s + FIRST_PAIR_PATIENCE_S
        if job.messenger and (
            has_waited or job.is_resting or (job.newest.restored if self.restorer else job.newest.pair)
        ):
            job.messenger.tick(self._health, job.newest.picture)

    def _health(self) -> dict[str, Any]:
        status, recorder = self.status(), self.job.recorder
        return self.facts() | {
            **{key: getattr(status, key) for key in ("pairs", "lost", "capture_fps")},
            "running_s": round(time.perf_counter() - self._made_s),
            "resting": self.job.is_resting,
            "free_gb": recorder and recorder.status()["free_gb"],
            "warnings": [own.text for own in status.messages if own.holds and own.level == "warning"][-5:],
        }

    def _is_overdue(self, begun: float) -> bool:
        """Whether a live run's time is up, though its cameras may have gone silent."""
        if self._duration_s is None or not self.source.live:
            return False
        patience_s = 0 if self.job.is_resting else FIRST_PAIR_PATIENCE_S + (self.job.rig.wait_s if self.job.rig else 0)
        return time.perf_counter() > (self.tally.started or begun + patience_s) + self._duration_s

    def _collect_news(self, event_sources: list[EventSource]) -> None:
        for part in event_sources:
            for event in part.pending():
                self.tally.note(event)

    def _wind_down(self, reader: Thread, restorer: Thread, writer: Thread) -> None:
        deadline = time.perf_counter() + STOP_GRACE_S
        self._enough.set()
        self._is_over.set()
        self._pairs.close(discard=True)
        restorer.join(STOP_GRACE_S / 2)
        self._results.close()
        writer.join(max(0.0, deadline - time.perf_counter()))
        self._results.close(discard=True)
        writer.join()  # a file cannot be closed in the middle of a write
        reader.join(max(TICK_S, deadline + STOP_GRACE_S / 2 - time.perf_counter()))
        self.tally.end()
        self.close()

    def _read(self) -> None:
        try:
            with closing(self.source.read(self._enough)) as items:
                last = self._read_range(items)
                for pair in self._lapse.end() if self._lapse else ():
                    self._hand_on(pair)
                if self._looks_ahead and not self._enough.is_set():
                    self._lend(items, last)
        finally:
            self._pairs.close()

    def _read_range(self, items: Iterator[FramePair | Event]) -> list[FramePair]:
        """Returns the pair that was read past its end, if there is one."""
        first: FramePair | None = None
        # Live, the limit counts restored frames, which the next thread knows.
        allowed = math.inf if self.source.live and self.restorer else self._frames or math.inf
        for item in items:
            if isinstance(item, Event):
                self.tally.note(item)
                self._offer(item)
                continue
            first = first or item
            if self._duration_s is not None and item.time_ns - first.time_ns >= round(self._duration_s * 1e9):
                if not self.source.live:
                    return [item]
                self._enough.set()
            if self._enough.is_set() and not self.source.live:
                break
            if (allowed := allowed - self._accept(item)) <= 0:
                break
        return []

    def _lend(self, items: Iterator[FramePair | Event], first: list[FramePair]) -> None:
        """The pairs after the last one that is wanted. A fault in them is not this run's."""
        playback = self.job.playback
        later = playback.after(playback.position, MOST_AHEAD) if playback else items
        with suppress(SourceError):
            for pair in islice(chain(first, (own for own in later if isinstance(own, FramePair))), MOST_AHEAD):
                if self._enough.is_set():
                    return
                self._pairs.put((pair, None))

    @property
    def _looks_ahead(self) -> bool:
        return bool(self.restorer and self.restorer.engine.looks_ahead and not (self._is_timely or self._lapse))

    @property
    def _is_timely(self) -> bool:
        return self.source.live or bool(self.job.playback and self.job.playback.is_watched)

    def _offer(self, item: FramePair | Event) -> None:
        for tap in self.taps:
            tap.offer(item)

    def _accept(self, pair: FramePair) -> int:
        """Returns how many pairs it has handed on."""
        if self.source.live or not self._lapse:
            self.tally.arrived(pair)
        self._offer(pair)
        wanted = self._lapse.add(pair) if self._lapse else [pair]
        if self._lapse and not wanted:
            self.tally.skipped(self.source.live)
            self._turns += 1
        if self._lapse and self._lapse.is_idle and isinstance(self.source, Skipping):
            self.source.skip_to(self._lapse.due_ns or 0)
        for own in wanted:
            self._hand_on(own)
        return len(wanted)

    def _hand_on(self, pair: FramePair) -> None:
        now_ns = time.perf_counter_ns()
        born_ns = pair.time_ns if self.source.live and 0 <= now_ns - pair.time_ns < SAME_CLOCK_NS else now_ns
        self._pace.arrived(pair)
        if self._lapse and not self.source.live:
            self.tally.arrived(pair)
        if self.restorer is None or self._preparation:
            self.tally.skipped(1)
            self._turns += 1
        elif self.source.live:
            self.tally.skipped(self._pairs.push((pair, born_ns), self._pace.room))
        else:
            self._pairs.put((pair, born_ns))

    def _restore(self) -> None:
        if (restorer := self.restorer) is None:
            self._results.close()
            return
        pairs = self._pairs if self._is_timely or self._lapse else looking_ahead(self._pairs, restorer, self.tally.note)
        try:
            if self._preparation:
                with self._outlasted_by_recording(restorer):
                    self._preparation(self._enough)
                self._preparation = None
            for count, (pair, born_ns) in enumerate(pairs, start=1):
                if born_ns is None:
                    break
                if count == self._frames:
                    self._enough.set()
                restorer.engine.is_repeatable, begun = not self._is_timely, time.perf_counter()
                with self._outlasted_by_recording(restorer):
                    restored = restorer.finished(self._restored(restorer, pair))
                    self._govern(restorer, time.perf_counter() - begun)
                    self.job.newest.write(restored)  # the console does not wait for a slow output
                    self._results.put((restored, born_ns))
                self._pace.handed_on(time.perf_counter() - begun, self._pairs.waiting)
                self._turns += 1
                if count == self._frames or self.was_cut_short or self._is_over.is_set():
                    break
        finally:
            self._enough.set()
            self._pairs.close(discard=True)
            self._results.close()

    def _restored(self, restorer: PairRestorer, pair: FramePair) -> RestoredFrame:
        playback = self.job.playback
        if self._lapse:
            return self._lapse.restored(pair, restorer)
        if pair.past and playback and playback.seekable:

            def is_moving_on() -> bool:
                return self._is_over.is_set() or not playback.paused or playback.position != pair.index

            return sought(pair, playback, restorer, self.job.newest.write, is_moving_on)
        if pair.past:
            relive(pair.past(WHOLE_PAST), restorer)
        return restorer.restore(pair)

    def _govern(self, restorer: PairRestorer, busy_s: float) -> None:
        if self.source.live and (frame_time_s := self._pace.frame_time_s):
            if news := self._governor.observe(busy_s, frame_time_s, may_lower=restorer.engine.can_lower_color):
                self.tally.note(news)
            restorer.scale_color(self._governor.scale)

    @contextmanager
    def _outlasted_by_recording(self, restorer: PairRestorer) -> Iterator[None]:
        """While recording, a failure costs one pair's picture, and the next is tried afresh."""
        try:
            yield
        except Exception as error:
            if not self._must_go_on:
                raise
            if not self._failure:
                self.tally.note(Event("warning", _outlasted("Restoration", error), topic="restoration"))
            self._failure = error
            self.tally.skipped(not self._preparation)
            restorer.engine.reset()
        else:
            if self._failure:
                self.tally.note(Event("notice", "Restoration works again.", topic="restoration"))
            self._failure = None

    def _write(self) -> None:
        sinks = list(self.sinks)
        for restored, born_ns in self._results:
            for sink in list(sinks):
                try:
                    sink.write(restored)
                except Exception as error:
                    self._errors.append(error)
                    if not self._must_go_on:
                        self._results.close(discard=True)
                        self.stop.set()
                        return
                    sinks.remove(sink)
                    self.tally.note(Event("warning", _outlasted("An output", error)))
            self.tally.restored(time.perf_counter_ns() - born_ns)


def _cause(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error).strip().rstrip(".") or type(error).__name__


def _outlasted(part: str, error: Exception) -> str:
    return f"{part} failed: {_cause(error)}. The recording goes on."
