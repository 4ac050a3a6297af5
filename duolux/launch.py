"""A run from start to end, as the commands make it: checks, warm-up, console, signals, loop and report."""

import errno
import gc
import json
import logging
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from capture.frames import Source
from capture.pixels import compile_unpacking
from duolux.display import Display, progress_bar, summary
from duolux.errors import RunError, UsageError
from duolux.loop import Loop
from duolux.outputs import open_output
from duolux.outputs.folder import FolderOutput
from duolux.outputs.guard import whole_file
from duolux.protocols import Sink, Tap
from duolux.settings import Settings
from duolux.status import Status
from duolux.terminal import log, printable, say, screen

if TYPE_CHECKING:
    from duolux.developer import Developer

REPORT_VERSION = 1
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def launch(
    source: Source,
    developer: "Developer | None",
    settings: Settings,
    *,
    taps: Sequence[Tap] = (),
    sinks: Sequence[Sink] = (),
    controls: Mapping[str, Any] | None = None,
) -> Status:
    """Run `source` to its end, a limit or a signal. `controls` go to the console. Closes every tap and sink."""
    loop = Loop(source, developer, sinks=sinks, taps=taps, frames=settings.frames, duration_s=settings.duration_s)
    try:
        _prepare(loop, settings, controls or {})
    except BaseException:
        loop.close()
        raise
    with _logging_to(settings.log):
        try:
            _run(loop, settings)
        except Exception as error:
            log.error(printable(str(error)))
            _conclude(loop, settings, ended="failed")
            if isinstance(error, OSError) and error.errno in NO_ROOM:
                raise RunError(
                    f"The run stopped for lack of room ({error.strerror}). "
                    "What was written is intact; free some space, or write to another disk."
                ) from error
            raise
        _conclude(loop, settings, ended="stopped" if loop.stop.is_set() else "finished")
    if loop.stop.is_set() and not (source.live or settings.preview):
        raise KeyboardInterrupt  # the job is not done, and a script must not go on as if it were
    return loop.status()


def _prepare(loop: Loop, settings: Settings, controls: Mapping[str, Any]) -> None:
    if settings.output and loop.developer is None:
        raise UsageError("--output needs restoration, which is off. Drop one of the two.")
    settings.check()
    if settings.output:
        loop.sinks.insert(0, open_output(settings, length=loop.source.length))
    if loop.developer:
        _warm_up(paper=settings.preview or loop.developer.restorer.preset == "paper")  # the console can switch to it
    if loop.source.live:
        compile_unpacking()
    if settings.preview:
        from duolux.console import Console

        console = Console(
            status=loop.status, developer=loop.developer, host=settings.host, port=settings.port, **controls
        )
        console.start()
        loop.sinks.append(console)
        loop.taps.append(console)
        screen.print(console.announcement)  # not logged: it may hold the token


def _warm_up(*, paper: bool) -> None:
    from pipeline.warmup import uncompiled, warm_up

    if not (names := uncompiled(paper=paper)):
        warm_up(names)
        return
    say("Compiling for this computer, on the first run only.")
    with progress_bar(len(names)) as advance:
        warm_up(names, advance)


def _run(loop: Loop, settings: Settings) -> None:
    total = min(filter(None, [settings.frames, loop.source.length]), default=None)
    gc.freeze()  # what is loaded by now stays; `main` had put collection off until here
    gc.set_threshold(1000)
    log.info("Started.")
    with _signals_set(loop.stop), Display(loop, total) as display:
        status = loop.run(display.tick)
    if loop.stop.is_set():
        return
    if loop.source.live and not status.pairs:
        raise RunError("No pair of frames arrived. Check the cameras, their trigger and any warnings above.")
    for sink in loop.sinks:
        if isinstance(sink, FolderOutput):
            sink.finish()


def _conclude(loop: Loop, settings: Settings, *, ended: str) -> None:
    status = loop.status()
    if status.pairs:
        say(("Stopped. " if ended == "stopped" else "") + summary(status, live=loop.source.live))
    if settings.output and status.restored:
        say(f"Wrote {settings.output}")
    if settings.report:
        count = status.restored if status.preset else status.pairs
        report = {"version": REPORT_VERSION, "ended": ended} | status.as_dict()
        report |= {
            name: round(frames / (status.elapsed_s or 1), 2)
            for name, frames in (("fps", count), ("capture_fps", status.pairs))
        }
        for part in (loop.source, *loop.parts):
            report |= getattr(part, "report", {})
        with whole_file(settings.report) as partial:
            partial.write_text(json.dumps(report, indent=2, default=float) + "\n", encoding="utf-8")


@contextmanager
def _signals_set(stop: threading.Event) -> Iterator[None]:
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
    handler.addFilter(lambda record: record.name == log.name)  # the restorer's own warnings come as events too
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()
