"""Reads and writes a GenICam camera's features, under whichever name and type its model gives them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from genicam import genapi

from capture.drivers.genicam.binding import FAULTS, brief

_VALUES = (genapi.IInteger, genapi.IFloat, genapi.IBoolean, genapi.IEnumeration, genapi.IString)
_NEAR = 0.005  # a camera's own rounding
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


class Features:
    """Holds nodes, so it must not outlive its camera. Every write is read back, and trouble lands in `warnings`."""

    def __init__(self, node_map: Any) -> None:
        self._map = node_map
        self.warnings: list[str] = []
        self.habits: list[str] = []
        self._journal: list[tuple[str, Any]] = []  # each feature that was written, with its value before

    def take_warnings(self) -> list[str]:
        warnings, self.warnings = self.warnings, []
        return warnings

    def find(self, *names: str) -> str | None:
        """The first of `names` that the camera has."""
        return next(
            (name for name in names if self._map.has_node(name) and genapi.is_available(self._map.get_node(name))), None
        )

    def spelled(self, name: str) -> str:
        """The camera's own letter case for a name."""
        if self._map.has_node(name):
            return name
        return next((node.node.name for node in self._map.nodes if node.node.name.lower() == name.lower()), name)

    def read(self, *names: str) -> Any:
        name = self.find(*names)
        return self._map.get_node(name).value if name and genapi.is_readable(self._map.get_node(name)) else None

    def probe(self) -> None:
        """Read past the cache, which raises if the camera is gone."""
        if name := self.find("Width"):
            self._map.get_node(name).to_string(False, True)

    def limits(self, name: str) -> tuple[float, float]:
        node = self._map.get_node(name)
        return float(node.min), float(node.max)

    def unit(self, name: str) -> str:
        return str(self._map.get_node(name).unit).strip().lower()

    def entries(self, name: str) -> list[str]:
        node = self._map.get_node(name) if self.find(name) else None
        return list(node.symbolics) if isinstance(node, genapi.IEnumeration) else []

    def table(self, selector: str, entries: Sequence[str], name: str) -> list[float] | None:
        """A feature's value for each of its selector's entries. `undo` brings them back, whatever changes them."""
        values = []
        for entry in entries:
            if not self.prefer(selector, entry) or (value := self.read(name)) is None:
                return None
            self._journal.append((name, value))
            values.append(float(value))
        return values

    def values(self) -> dict[str, Any]:
        found = {}
        for node in self._map.nodes:
            with suppress(*FAULTS):
                if isinstance(node, _VALUES) and genapi.is_readable(node):
                    found[node.node.name] = node.value
        return dict(sorted(found.items()))

    def undo(self) -> None:
        """Backwards, so that each selector stands as it did. Then once more, for values that limited each other."""
        journal = self._journal[::-1]
        for name, value in journal * 2:
            self.prefer(name, value)
        self._journal = []

    def execute(self, *names: str) -> bool:
        if name := self.find(*names):
            self._map.get_node(name).execute()
        return name is not None

    def prefer(self, name: str, *values: Any) -> bool:
        """Set a feature that many cameras lack to the first value that it takes, with no warning if it takes none."""
        warnings = self.warnings
        for value in values:
            self.warnings = []
            self.write((name,), value)
            if not self.warnings:
                break
        took, self.warnings = not self.warnings, warnings
        return took

    def write(self, names: tuple[str, ...], value: Any) -> None:
        if (name := self.find(*names)) is None:
            self.warnings.append(f"it has no {names[0]}, so that setting is ignored.")
            return
        node = self._map.get_node(name)
        try:
            if isinstance(node, genapi.ICommand):
                node.execute()
                return
            wanted = _typed(node, value)
            before = node.value if genapi.is_readable(node) else None
            if before != wanted:
                node.value = _nearest_allowed(node, wanted)
                self._note(name, before)
            chosen = node.value if genapi.is_readable(node) else wanted
        except (*FAULTS, ValueError) as error:
            self.warnings.append(f"it refused {name} = {value} ({brief(error)}).")
            return
        if abs(chosen - wanted) > _NEAR * abs(wanted) + 0.01 if isinstance(wanted, float) else chosen != wanted:
            self.warnings.append(f"it chose {name} = {chosen} in place of {value}.")

    def _note(self, name: str, before: Any) -> None:
        """Only a feature's first value since the last change of a selector matters, so the journal stays short."""
        for earlier, _ in reversed(self._journal):
            if earlier == name and not name.endswith("Selector"):
                return
            if earlier.endswith("Selector"):
                break
        if before is not None:
            self._journal.append((name, before))


def _typed(node: Any, value: Any) -> Any:
    if isinstance(node, genapi.IInteger):
        return int(value, 16) if str(value).lower().startswith("0x") else round(float(value))
    if isinstance(node, genapi.IFloat):
        return float(value)
    if isinstance(node, genapi.IBoolean):
        if str(value).lower() not in _TRUTHS:
            raise ValueError("it takes true or false")
        return _TRUTHS[str(value).lower()]
    if isinstance(node, genapi.IEnumeration):
        for symbol in node.symbolics:
            if symbol.lower() == str(value).lower() or (
                isinstance(value, bool) and _TRUTHS.get(symbol.lower()) is value
            ):
                return symbol
        raise ValueError(f"it offers {', '.join(node.symbolics)}")
    return str(value)


def _nearest_allowed(node: Any, value: Any) -> Any:
    if isinstance(node, genapi.IInteger):
        return node.min + (min(max(value, node.min), node.max) - node.min) // node.inc * node.inc
    return min(max(value, node.min), node.max) if isinstance(node, genapi.IFloat) else value
