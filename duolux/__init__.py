"""Live video with a mono camera's detail and a colour camera's colours."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from duolux.shadowing import refuse_hidden_packages

if TYPE_CHECKING:
    from pipeline.restorer import Restorer, restore

__all__ = ["Restorer", "restore"]

refuse_hidden_packages()


def __getattr__(name: str) -> Any:
    # Loaded on first use: Numba and OpenCV would make `duolux --help` slow.
    if name in __all__:
        return getattr(import_module("pipeline.restorer"), name)
    raise AttributeError(f"module 'duolux' has no attribute {name!r}")
