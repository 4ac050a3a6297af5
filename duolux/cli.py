"""The `duolux` command: its subcommands, and how a failure becomes a message and an exit code."""

import gc
import io
import os
import signal
import sys
import threading
import traceback
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from calibration.errors import CalibrationError
from capture.errors import CameraError, SourceError
from capture.passwords import redacted
from duolux.commands import calibrate, check, demo, devices, events, export, info, init, recover, replay, restore, run
from duolux.commands.groups import with_groups
from duolux.errors import RunError, UsageError
from duolux.running.terminal import complain, keep_standard_output_free
from pipeline.errors import RestoreError

BAD_INPUT = (UsageError, SourceError, CalibrationError, RestoreError)
FAILED, REFUSED, INTERRUPTED = 1, 2, 130


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # typer would take it for a closed keyboard, and say only "Aborted!"
            raise RunError(
                f"A file ends too early ({str(error) or 'EOFError'}), as after a power cut. Add --debug to see where "
                "it is read; if that is an import, install duolux again."
            ) from error


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in (demo, restore, devices, init, check, run, replay, events, info, export, recover):
    _function = getattr(_command, _command.__name__.rpartition(".")[2])
    app.command(short_help=_function.__doc__.partition(". ")[0].rstrip(".") + ".")(with_groups(_function))
app.add_typer(calibrate.app, name="calibrate")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"duolux {version('duolux')}")
        raise typer.Exit


@app.callback()
def _duolux(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks. Works with every command.")] = False,
) -> None:
    """Video with a mono camera's detail and a colour camera's colours. Start with `duolux demo`."""


def explain(error: Exception) -> str:
    """One or two sentences on an error, for someone who did not write the program."""
    if isinstance(error, (*BAD_INPUT, CameraError, RunError)):
        return str(error)
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Close other programs, or use smaller frames."
    if isinstance(error, ImportError):
        package = (error.name or "").partition(".")[0]
        return f"The library {package} does not load ({error}). Install duolux again, with: pip install ."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"Unexpected {type(error).__name__}: {str(error).strip().rstrip('.')}. Add --debug to see where."


def invoke(arguments: list[str]) -> int:
    """Run one command line, and return its exit code."""
    try:
        app([argument for argument in arguments if argument != "--debug"], prog_name="duolux")
    except SystemExit as finished:
        return int(finished.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if "--debug" in arguments:
            print(redacted(traceback.format_exc()), file=sys.stderr)
        complain(explain(error))
        return REFUSED if isinstance(error, BAD_INPUT) else FAILED
    finally:
        keep_standard_output_free(False)
    return 0


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe has no λ
    gc.set_threshold(100_000)  # the libraries make many lasting objects as they load, and sweeping them slows the start
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    code = invoke(sys.argv[1:])
    if any(thread.name.startswith(("duolux-loop", "duolux-camera")) for thread in threading.enumerate()):
        # A stop does not wait for a slow frame or camera, and Python cannot shut down safely under either.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)
