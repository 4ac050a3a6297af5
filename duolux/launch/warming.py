"""Compiles or loads every kernel that a job can need: before its source starts, or beside a recording."""

import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from importlib import import_module
from threading import Event as Flag

from capture.frames import Event
from capture.pixels import compile_unpacking
from duolux.calibrating.pattern import compile_subtraction
from duolux.running.job import Job
from duolux.running.loop import Loop
from pipeline.kernels.compiler import KERNELS
from pipeline.warmup import uncompiled, warm_up

Progress = Callable[[int], AbstractContextManager[Callable[[], None]]]
_NICENESS = 10  # of the compiler, beside the cameras and the recorder
_COMPILING = "Recording starts now. Restoration joins in once it is compiled for this computer."


def _silently(_total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def warm_engine(*, paper: bool, progress: Progress = _silently) -> None:
    """`progress` is entered with the number of kernels to compile, if there are any."""
    names = _missing(paper)
    with (progress if names else _silently)(len(names)) as advance:
        warm_up(names, advance)


def warm(job: Job, *, any_preset: bool, progress: Progress = _silently) -> None:
    if job.restorer:
        warm_engine(paper=_needs_paper(job, any_preset), progress=progress)
    if job.source.live:
        compile_unpacking()
        compile_subtraction()


def warm_loop(loop: Loop, *, any_preset: bool, progress: Progress = _silently) -> None:
    """As `warm`, but cameras that are to be recorded do not wait for restoration to be compiled."""
    job, paper = loop.job, _needs_paper(loop.job, any_preset)
    if job.restorer and job.rig and job.recorder and job.recorder.is_armed and _missing(paper):
        compile_unpacking()
        loop.tally.note(Event("notice", _COMPILING))
        loop.restore_after(partial(_warm_beside_cameras, paper))
    else:
        warm(job, any_preset=any_preset, progress=progress)


def _needs_paper(job: Job, any_preset: bool) -> bool:
    return any_preset or bool(job.restorer and job.restorer.engine.preset == "paper")


def _missing(paper: bool) -> list[str]:
    import_module("duolux.outputs.yuv")
    return uncompiled(paper=paper)


def _warm_beside_cameras(paper: bool, give_up: Flag) -> None:
    """Another process fills the cache, if there is one: Numba holds the GIL, which the cameras' threads need."""

    def go_on() -> None:
        if give_up.is_set():
            raise CancelledError

    with suppress(CancelledError):
        if all(KERNELS[name].can_cache for name in _missing(paper)):
            command, quiet = [sys.executable, "-P", "-m", __name__, *["paper"] * paper], subprocess.DEVNULL
            variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, env=variables) as compiler:
                while compiler.poll() is None and not give_up.wait(0.05):
                    pass
                compiler.kill()
        go_on()
        warm_engine(paper=paper, progress=lambda _: nullcontext(go_on))
        compile_subtraction()


if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(_NICENESS)
    warm_engine(paper="paper" in sys.argv)
    compile_subtraction()
