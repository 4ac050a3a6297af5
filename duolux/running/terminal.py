"""Messages for the person at the terminal. Text is printed as it is, never read as markup."""

import logging
import re

from rich.console import Console

from capture.passwords import redacted

screen = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
error_screen = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

log = logging.getLogger("duolux.terminal")
log.setLevel(logging.INFO)
log.addHandler(logging.NullHandler())
log.propagate = False

# A file's or camera's name could otherwise move the cursor, or fail to encode.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def keep_standard_output_free(free: bool) -> None:
    screen.stderr = free


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("?", redacted(text))


def say(text: str) -> None:
    log.info(printable(text))
    screen.print(printable(text))


def warn(text: str) -> None:
    log.warning(printable(text))
    error_screen.print(f"Warning: {printable(text)}", style="yellow")


def complain(text: str) -> None:
    error_screen.print(f"Error: {printable(text)}", style="red")
