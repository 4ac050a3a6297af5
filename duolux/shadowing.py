"""duolux installs three packages with common names. A user's own module can hide one of them."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("capture", "pipeline", "calibration")


def refuse_hidden_packages() -> None:
    home = Path(__file__).resolve().parents[1]
    for name in PACKAGES:
        found = _location(name)
        if found is None or found.resolve() == home / name:
            continue
        message = (
            f"{found} hides duolux's own package '{name}'. "
            "Rename it, or work from another folder or in an environment of duolux's own."
        )
        if _is_the_command():
            print(f"Error: {message}", file=sys.stderr)
            raise SystemExit(2)
        raise ImportError(message, name=name)


def _location(name: str) -> Path | None:
    """The file or folder that `import name` would load, found without running it."""
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
    if spec is None:
        return None
    if spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations)))
    return Path(spec.origin) if spec.origin else None


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    return Path(program).stem == "duolux" or (program == "-m" and "duolux" in sys.orig_argv)
