"""Runs a job as the commands do: with outputs, the console, signals, messages on the terminal, and a report."""

import gc
import logging
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

from duolux.errors import RunError, UsageError
from duolux.launch.progress import Display, compiling, summary
from duolux.launch.warming import warm_loop
from duolux.launch.watchdog import Watchdog
from duolux.outputs import open_outputs
from duolux.outputs.adapters import Adapted
from duolux.outputs.folder import FolderOutput
from duolux.outputs.plan import Plan
from duolux.running.job import Job
from duolux.running.loop import NO_PAIRS, Loop
from duolux.running.protocols import Sink
from duolux.running.report import run_report, write_report
from duolux.running.terminal import log, printable, say, screen
from duolux.storage.guard import is_out_of_room


def run_in_foreground(job: Job, plan: Plan, *, sinks: Sequence[Sink] = ()) -> None:
    """To the source's end, a limit or a signal. Closes every tap and sink."""
    loop = Loop(
        replace(job, every_s=plan.every_s), frames=plan.frames, duration_s=plan.duration_s, guards_recording=True
    )
    try:
        _prepare(loop, plan, sinks)
    except BaseException:
        loop.close()
        raise
    with _logging_to(plan.log):
        try:
            _run(loop, plan)
        except Exception as error:
            log.error(printable(str(error)))
            _conclude(loop, plan, ended="failed")
            if isinstance(error, OSError) and is_out_of_room(error):
                raise RunError(
                    f"The run stopped for lack of room ({error.strerror}). "
                    "What was written is intact; free some space, or write to another disk."
                ) from error
            raise
        _conclude(loop, plan, ended="stopped" if loop.stop.is_set() else "finished")
    if loop.stop.is_set() and not (job.source.live or plan.preview):
        raise KeyboardInterrupt  # the job is not done, and a script must not go on as if it were


def _prepare(loop: Loop, plan: Plan, sinks: Sequence[Sink]) -> None:
    job = loop.job
    if plan.targets and job.restorer is None:
        raise UsageError("--output needs restoration, which is off. Drop one of the two.")
    plan.check()
    for sink in chain(open_outputs(plan, job.rig or job.source, loop.stop), sinks):
        loop.attach(sink)
    warm_loop(loop, any_preset=plan.preview, progress=compiling)
    if plan.preview:
        from duolux.console.server import Console

        console = Console(job, loop.status, loop.load, host=plan.host, port=plan.port, token_file=plan.token_file)
        loop.attach(console)
        console.start()
        screen.print(console.announcement(is_private=screen.is_terminal))  # not logged: it may hold the token


def _run(loop: Loop, plan: Plan) -> None:
    source = loop.job.source
    total = min(filter(None, [plan.frames, None if plan.every_s else source.length]), default=None)
    gc.freeze()  # what is loaded by now stays; `main` had put collection off until here
    gc.set_threshold(1000)
    log.info("Started.")
    with signals_set(loop.stop), Display(loop, total) as display:
        status = loop.run(display.tick, Watchdog(loop.progress).tick)
    if loop.stop.is_set() or loop.was_cut_short:
        return
    if source.live and not status.pairs and not loop.job.is_resting:
        raise RunError(NO_PAIRS)
    for sink in (own.sink if isinstance(own, Adapted) else own for own in loop.sinks):
        if isinstance(sink, FolderOutput):
            sink.finish()


def _conclude(loop: Loop, plan: Plan, *, ended: str) -> None:
    status = loop.status()
    if status.pairs:
        told = replace(status, skipped=0) if plan.every_s else status  # a time-lapse is meant to skip
        say(("Stopped. " if ended == "stopped" else "") + summary(told, live=loop.job.source.live))
    for path in plan.files if status.restored else []:
        say(f"Wrote {path}")
    if plan.report:
        write_report(plan.report, run_report(status, ended=ended) | loop.facts())


@contextmanager
def signals_set(stop: threading.Event) -> Iterator[None]:
    """Turn Ctrl-C, SIGTERM, a closed terminal and Windows' Ctrl-Break into an orderly stop."""
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup, a closed terminal is meant to change nothing.
    numbers = [number for number in numbers if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _logging_to(path: Path | None) -> Iterator[None]:
    handler = logging.FileHandler(path, encoding="utf-8") if path else logging.NullHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()
