"""How one run is to go, whatever its source."""

import math
from dataclasses import dataclass
from pathlib import Path

from duolux.errors import UsageError
from duolux.outputs.guard import claim, claim_output, refuse_clashes


@dataclass(frozen=True, kw_only=True)
class Settings:
    output: Path | None = None
    overwrite: bool = False
    frames: int | None = None  # stop after this many restored frames, or pairs where restoration is off
    duration_s: float | None = None
    report: Path | None = None
    log: Path | None = None
    preview: bool = False  # serve the console
    host: str = "127.0.0.1"
    port: int | None = None
    job: str | None = None  # identifies the work, so that the same work can resume in a folder
    inputs: tuple[Path, ...] = ()  # never written to, even with `overwrite`

    def check(self) -> None:
        """Refuse what would fail later, or lose a file."""
        if self.duration_s is not None and not 0 < self.duration_s < math.inf:
            raise UsageError(f"--duration is {self.duration_s:g}. Give a number of seconds above 0.")
        refuse_clashes([path for path in (self.output, self.report, self.log) if path], self.inputs)
        if self.output:
            claim_output(self.output, overwrite=self.overwrite, job=self.job)
        if self.report:
            claim(self.report, overwrite=self.overwrite)
        if self.log:
            claim(self.log, overwrite=True)  # a log is appended to
