"""Runs the user's command at each event, fault and heartbeat, on a thread of its own and with no shell."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np

from capture.frames import Event
from capture.passwords import redacted
from duolux.errors import UsageError
from duolux.outputs.images import write_image
from duolux.outputs.tags import Tags
from duolux.rigs.rigfile import NotifyConfig, beside
from duolux.running.queues import BoundedQueue

_MOST_WAITING = 100
_SAME_FAULT_S = 600.0  # in which one fault is sent once
_AT_THE_END_S = 4.0  # for all that still waits
_MOST_QUOTED = 300  # letters of what a failed command printed


def _program(word: str, rig_path: Path) -> str:
    """A name with no slash is sought on the PATH, and any other beside the rig file."""
    path = str(beside(rig_path, word).absolute()) if "/" in word or "\\" in word else word
    if found := shutil.which(path):
        return found
    remedy = "Make it executable, with chmod +x" if os.path.isfile(path) else "Give a program's name or path"
    raise UsageError(f"notify.command: {word!r} cannot be run. {remedy}; each argument is an item of the list.")


class Notifier:
    def __init__(self, config: NotifyConfig, rig_path: Path, name: str | None) -> None:
        self._command = [_program(config.command[0], rig_path), *config.command[1:]]
        self._config, self._folder, self._name = config, rig_path.parent, name
        self._waiting = BoundedQueue[tuple[dict[str, Any], Path | Callable[[], np.ndarray | None] | None]](1)
        self._news: deque[Event] = deque()
        self._faults: dict[str, float] = {}
        self._beat_s, self._end_s, self._has_failed = 0.0, float("inf"), False
        self._thread = Thread(target=self._work, name="duolux-notify", daemon=True)
        self._thread.start()

    def pending(self) -> list[Event]:
        return [self._news.popleft() for _ in range(len(self._news))]

    def event(self, row: Mapping[str, str], picture: Path | None) -> None:
        numbers = {key: json.loads(cell) for key, cell in row.items() if key != "rig" and _is_number(cell)}
        facts = dict(row) | numbers | {"text": f"Something moved at {row['start'][:19].replace('T', ' ')}."}
        self._send("event", facts, picture)

    def hear(self, event: Event) -> None:
        """Each warning is a fault, but for those about the command itself."""
        now_s = time.perf_counter()
        self._faults = {text: told_s for text, told_s in self._faults.items() if now_s - told_s < _SAME_FAULT_S}
        if event.kind == "warning" and event.topic != "notify" and event.message not in self._faults:
            self._faults[event.message] = now_s
            self._send("fault", {"text": redacted(event.message)}, None)

    def tick(self, facts: Callable[[], dict[str, Any]], picture: Callable[[], np.ndarray | None]) -> None:
        if self._config.every_minutes and time.perf_counter() >= self._beat_s:
            self._beat_s = time.perf_counter() + 60 * self._config.every_minutes
            self._send("heartbeat", {"text": "The rig is running.", **facts()}, picture)

    def close(self) -> None:
        self._end_s = time.perf_counter() + _AT_THE_END_S
        self._waiting.close()
        self._thread.join()

    def _send(self, kind: str, facts: dict[str, Any], picture: Path | Callable[[], np.ndarray | None] | None) -> None:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        self._waiting.push(({"kind": kind, "time": now} | facts | {"rig": self._name}, picture), _MOST_WAITING)

    def _work(self) -> None:
        for message, picture in self._waiting:
            if time.perf_counter() > self._end_s:
                return
            try:
                with tempfile.TemporaryDirectory(prefix="duolux-", ignore_cleanup_errors=True) as folder:
                    picture = _saved(picture(), Path(folder, "now.jpg")) if callable(picture) else picture
                    failure = self._run(message, str(picture.absolute()) if picture else "", Path(folder))
            except OSError as error:
                failure = f"could not start ({error.strerror})"
            if failure and not self._has_failed:
                self._news.append(Event("warning", f"The notify command {failure}. The run goes on.", topic="notify"))
            elif self._has_failed and not failure:
                self._news.append(Event("notice", "The notify command works again.", topic="notify"))
            self._has_failed = bool(failure)

    def _run(self, message: dict[str, Any], picture: str, folder: Path) -> str:
        """Returns what went wrong, or nothing. Its input and output are files, so it can block neither way."""
        (folder / "in").write_text(json.dumps(message | {"picture": picture or None}, default=float) + "\n")
        command = [word.replace("{picture}", picture) for word in self._command]
        variables, deadline = os.environ | {"DUOLUX_PICTURE": picture}, time.perf_counter() + self._config.timeout_s
        with (folder / "in").open() as given, (folder / "out").open("w+", errors="replace") as said:
            how: dict[str, Any] = {"cwd": self._folder, "env": variables, "start_new_session": True}
            with subprocess.Popen(command, stdin=given, stdout=subprocess.DEVNULL, stderr=said, **how) as process:
                while process.poll() is None and time.perf_counter() < min(deadline, self._end_s):
                    time.sleep(0.02)
                if process.poll() is None:
                    with suppress(ProcessLookupError):
                        process.kill() if sys.platform == "win32" else os.killpg(process.pid, signal.SIGKILL)
                    return "did not end in time, and was killed"
            said.seek(0)
            words = " ".join(said.read(_MOST_QUOTED).split())
        return f"failed with exit code {process.returncode}{f' ({words})' * bool(words)}" * bool(process.returncode)


def _saved(image: np.ndarray | None, path: Path) -> Path | None:
    if image is None:
        return None
    write_image(path, image, Tags(datetime.now().astimezone()))
    return path


def _is_number(cell: str) -> bool:
    return cell.replace(".", "", 1).isdecimal() and (not cell.startswith("0") or cell[:2] in ("0", "0."))
