"""What a check finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Verdict = Literal[
    "ok", "note", "warning", "failure"
]  # a note is a habit that duolux copes with, or a thing not measured


@dataclass(frozen=True)
class Row:
    name: str
    verdict: Verdict
    finding: str
    remedy: str = ""
    changes: Mapping[tuple[str, str], Any] = field(default_factory=dict)  # to the rig file, by section and key
    swaps: bool = False  # the remedy is to exchange the cameras
    figures: Mapping[str, Any] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        changes = {".".join(key): value for key, value in self.changes.items()}
        words = {"name": self.name, "verdict": self.verdict, "finding": self.finding, "remedy": self.remedy}
        return words | {"changes": changes, "figures": dict(self.figures)}
