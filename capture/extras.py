"""Imports a library that the default installation lacks."""

from importlib import import_module
from typing import Any

from capture.errors import CameraError

_BUILD = "build it as docs/install.md says."


def load_extra(module: str, extra: str, users: str) -> Any:
    try:
        return import_module(module)
    except Exception as error:  # a library with compiled parts has errors of its own for those
        if isinstance(error, ModuleNotFoundError):
            remedy = f'In duolux\'s folder, run: pip install ".[{extra}]". If that fails, as on ARM boards, {_BUILD}'
            raise CameraError(f"{users} need the extra `{extra}`. {remedy}") from None
        remedy = "Install libusb-1.0." if "libusb" in str(error) else f"It is not made for this system, so {_BUILD}"
        raise CameraError(f"{users} need {module}, which does not load ({error}). {remedy}") from None
