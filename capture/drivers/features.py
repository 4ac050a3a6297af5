"""Reads and writes a GenICam camera's features, under whichever name and type its model gives them."""

from typing import Any

from genicam import genapi

from capture.drivers.gentl import FAULTS, brief

EXPOSURE = ("ExposureTime", "ExposureTimeAbs", "ExposureTimeRaw")
GAIN = ("Gain", "GainAbs", "GainRaw")
FRAME_RATE = ("AcquisitionFrameRate", "AcquisitionFrameRateAbs")
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


class Features:
    """Holds nodes, so it must not outlive its camera. Every write is read back, and trouble lands in `warnings`."""

    def __init__(self, node_map: Any) -> None:
        self._map = node_map
        self.warnings: list[str] = []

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

    def execute(self, *names: str) -> bool:
        if name := self.find(*names):
            self._map.get_node(name).execute()
        return name is not None

    def prefer(self, name: str, value: Any) -> bool:
        """Set a feature that many cameras lack, without a warning if this one does. Returns whether it took."""
        warnings, self.warnings = self.warnings, []
        self.write((name,), value)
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
            if not genapi.is_readable(node) or node.value != wanted:
                node.value = _nearest_allowed(node, wanted)
            chosen = node.value if genapi.is_readable(node) else wanted
        except (*FAULTS, ValueError) as error:
            self.warnings.append(f"it refused {name} = {value} ({brief(error)}).")
            return
        if abs(chosen - wanted) > 0.005 * abs(wanted) + 0.01 if isinstance(wanted, float) else chosen != wanted:
            self.warnings.append(f"it chose {name} = {chosen} in place of {value}.")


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
            if symbol.lower() == str(value).lower():
                return symbol
        raise ValueError(f"it offers {', '.join(node.symbolics)}")
    return str(value)


def _nearest_allowed(node: Any, value: Any) -> Any:
    if isinstance(node, genapi.IInteger):
        return node.min + (min(max(value, node.min), node.max) - node.min) // node.inc * node.inc
    return min(max(value, node.min), node.max) if isinstance(node, genapi.IFloat) else value
