"""How one run is to go, whatever its source."""

import math
from dataclasses import dataclass
from pathlib import Path

from capture.recording.parts import later_parts
from duolux.errors import UsageError
from duolux.outputs.targets import PIPES, Target, Topic
from duolux.storage.guard import claim, claim_output, refuse_clashes

_DEEP = ("", ".png", ".tif", ".tiff", ".mkv")


@dataclass(frozen=True, kw_only=True)
class Plan:
    outputs: tuple[Target, ...] = ()
    depth: Target | None = None
    frame_suffix: str = ".png"  # in a folder
    ros_eight_bits: bool = False
    every_s: float | None = None  # between the frames of a time-lapse
    overwrite: bool = False
    frames: int | None = None  # stop after this many restored frames, or pairs where restoration is off
    duration_s: float | None = None
    split_mb: float | None = None  # of a video, after which its next part begins
    split_minutes: float | None = None
    report: Path | None = None
    log: Path | None = None
    preview: bool = False  # serve the console
    host: str = "127.0.0.1"
    port: int | None = None
    token_file: Path | None = None  # keeps the console's token from one run to the next
    identity: str | None = None  # of the work, so that the same work can resume in a folder
    inputs: tuple[Path, ...] = ()  # never written to, even with `overwrite`

    @property
    def targets(self) -> tuple[Target, ...]:
        return (self.depth, *self.outputs) if self.depth else self.outputs

    def suffix_of(self, folder: Path) -> str:
        return ".png" if folder is self.depth else self.frame_suffix

    @property
    def files(self) -> list[Path]:
        """The outputs on disk."""
        return [output for output in self.targets if isinstance(output, Path)]

    def check(self, *more: Path | None) -> None:
        """Refuse what would fail later, or lose a file. `more` are further files that the run will write."""
        if self.duration_s is not None and not 0 < self.duration_s < math.inf:
            raise UsageError(f"--duration is {self.duration_s:g}. Give a number of seconds above 0.")
        refuse_clashes(
            [path for path in (*self.files, self.report, self.log, self.token_file, *more) if path], self.inputs
        )
        is_deep = isinstance(self.depth, Path) and (self.depth.suffix.lower() in _DEEP or self.depth.is_dir())
        if self.depth and not (is_deep or isinstance(self.depth, Topic)):
            raise UsageError("--depth holds 16 bits. Give a folder, a .png, .tif or .mkv, or ros2:/TOPIC.")
        if len(set(self.targets)) < len(self.targets):
            raise UsageError("An output is named twice. Give each once.")
        if set(PIPES) <= set(self.outputs):
            raise UsageError("Standard output takes one video. Give `-o -` or `-o mkv:-`, not both.")
        for path in self.files:
            claim_output(path, overwrite=self.overwrite, job=self.identity, suffix=self.suffix_of(path))
            for part in later_parts(path) if self.split_mb or self.split_minutes else []:
                claim(part, overwrite=self.overwrite)
        if self.report:
            claim(self.report, overwrite=self.overwrite)
        if self.log:
            claim(self.log, overwrite=True)  # a log is appended to
