"""Restores each event's picture from its recording, in a process of its own, which costs the cameras nothing."""

import os
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from threading import Event as Flag
from threading import Thread

_NICENESS = 10
_LONGEST_S = 900.0  # for one picture, with the first one's compiling on a slow computer
_AFTER_STOP_S = 10.0  # then the next start makes those that are left
_NEAR = 24  # pairs to each side that lend their light


def make_picture(recording: Path, index: int, is_late: Callable[[], bool]) -> str:
    """Returns why it failed, or nothing."""
    command = [sys.executable, "-P", "-m", __name__, str(recording), str(index)]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    quiet, deadline = subprocess.DEVNULL, time.perf_counter() + _LONGEST_S
    apart = {"stdin": quiet, "stdout": quiet, "stderr": subprocess.PIPE, "start_new_session": True}  # from Ctrl-C too
    with subprocess.Popen(command, env=variables, text=True, errors="replace", **apart) as process:  # type: ignore[call-overload]
        while not is_late() and time.perf_counter() < deadline:
            try:
                lines = process.communicate(timeout=0.1)[1].strip().splitlines()
            except subprocess.TimeoutExpired:
                continue
            return (lines or ["its process was killed"])[-1] if process.returncode else ""
        process.kill()
    return "it took too long"


class Pictures:
    """A queue. `done` is called with each recording, and why its picture failed or nothing."""

    def __init__(self, done: Callable[[Path, str], None], stop: Flag) -> None:
        self.waiting: deque[tuple[Path, int]] = deque()
        self._done, self._stop = done, stop
        self._wake, self._is_closed, self._is_late = Flag(), False, False
        self._thread = Thread(target=self._work, name="duolux-pictures", daemon=True)
        self._thread.start()

    def add(self, recording: Path, index: int) -> None:
        self.waiting.append((recording, index))
        self._wake.set()

    def close(self) -> None:
        self._is_closed = True
        self._wake.set()
        while self._thread.is_alive() and not self._stop.is_set():
            self._thread.join(0.1)
        self._thread.join(_AFTER_STOP_S)
        self._is_late = True
        self._thread.join()

    def _work(self) -> None:
        while (self.waiting or not self._is_closed) and not self._is_late:
            if not self.waiting:
                self._wake.wait()
                self._wake.clear()
                continue
            recording, index = self.waiting[0]
            try:
                failure = make_picture(recording, index, lambda: self._is_late)
            except OSError as error:
                failure = str(error)
            if not self._is_late:
                self._done(recording, failure)
            self.waiting.popleft()


def write_picture(recording: Path, index: int) -> None:
    from duolux.outputs.images import ImageOutput
    from duolux.recordings.replay import Replay

    footage = (replay := Replay(path=recording)).open()
    index = min(max(index, footage.indexes.start), footage.indexes.stop - 1)
    for restored in replay.frames(footage, range(index, index + 1), _NEAR):
        ImageOutput(recording.with_suffix(".jpg")).write(restored)


if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(_NICENESS)
    write_picture(Path(sys.argv[1]), int(sys.argv[2]))
