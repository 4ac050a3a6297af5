"""Checks on output paths, made before any work, so that nothing is lost or overwritten."""

import errno
import hashlib
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import combinations
from pathlib import Path
from typing import Literal

from duolux.errors import RunError, UsageError

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".ppm", ".bmp")
VIDEO_SUFFIXES = (".mp4", ".mkv")
_FRAME_NAME = re.compile(r"[0-9]{6,}\.(png|jpg)")
_REPLACE_TRIES, _REPLACE_PAUSE_S = 6, 0.1  # a virus scanner or an indexer soon lets go


def output_kind(path: Path) -> Literal["image", "video", "folder"]:
    suffix = path.suffix.lower()
    if suffix in IMAGE_SUFFIXES:
        return "image"
    if suffix in VIDEO_SUFFIXES:
        return "video"
    if not suffix or path.is_dir():
        return "folder"
    raise UsageError(
        f"Cannot write {path}: {suffix} is not an output format. "
        f"Use {', '.join(IMAGE_SUFFIXES + VIDEO_SUFFIXES)}, or no extension for a folder."
    )


def claim(path: Path, *, overwrite: bool) -> None:
    """Make sure that the file `path` may be written, and that its folder exists."""
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Give the name of a file.")
    if os.path.lexists(path) and not overwrite:
        raise UsageError(f"{path} exists already. Choose another name, or add --overwrite.")
    make_folder(path.parent)


def claim_output(path: Path, *, overwrite: bool, job: str | None = None, suffix: str = ".png") -> None:
    if output_kind(path) != "folder":
        claim(path, overwrite=overwrite)
    elif not path.is_dir():
        if os.path.lexists(path):
            raise UsageError(f"{path} is a file, but a name with no extension means a folder. Choose another name.")
        make_folder(path.parent)
    elif written_frames(path, suffix) and not overwrite and not (job and job_marker(path, job).exists()):
        raise UsageError(f"{path} holds frames already. Choose another folder, or add --overwrite.")
    else:
        make_folder(path)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot make the folder {folder}: {error.strerror}. Choose another place.") from error
    if not os.access(folder, os.W_OK):
        raise UsageError(f"You may not write in {folder.resolve()}. Choose another place.")


def is_out_of_room(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def refuse_clashes(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    for first, second in combinations(outputs, 2):
        if _same(first, second):
            raise UsageError(f"{first} is named for two outputs. Give each its own name.")
    for output in outputs:
        # A folder of frames may keep them in data/, as KITTI's do.
        if any(_same(output, source) or _same(output, source / "data") for source in inputs):
            raise UsageError(f"{output} is an input, and is never overwritten. Choose another name for the output.")
        if output.is_dir() and any(
            _same(source, frame)
            for source in inputs
            for frame in [output / source.name]
            if _FRAME_NAME.fullmatch(frame.name)
        ):
            raise UsageError(f"{output} holds an input that the frames would replace. Choose another folder.")


def _same(first: Path, second: Path) -> bool:
    with suppress(OSError):
        return first.samefile(second)
    return first.resolve() == second.resolve()


def stamped(path: Path, moment: datetime | None = None, is_taken: Callable[[Path], bool] = Path.exists) -> Path:
    """With {time} filled in, and a number added if that name is taken: a field computer's clock may stand still."""
    if "{time}" not in path.name:
        return path
    now = f"{moment or datetime.now():%Y%m%d-%H%M%S}"
    names = (
        path.with_name(path.name.replace("{time}", now + f"-{number}" * (number > 1))) for number in range(1, 10**6)
    )
    return next(name for name in names if not is_taken(name))


def written_frames(folder: Path, suffix: str) -> list[Path]:
    """The files in `folder` that are named like our frames."""
    return [path for path in folder.glob(f"*{suffix}") if _FRAME_NAME.fullmatch(path.name)]


def job_marker(folder: Path, job: str) -> Path:
    """An empty file that exists while `job` is unfinished in `folder`."""
    return folder / f".unfinished-{hashlib.sha256(os.fsencode(job)).hexdigest()[:16]}"


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Give a temporary name to write to, and move it to `path` on success: a reader never sees half a file."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    _move_into_place(partial, path)


def _move_into_place(partial: Path, path: Path) -> None:
    """Windows cannot replace a file that another program holds open. The finished work is kept all the same."""
    for _ in range(_REPLACE_TRIES):
        try:
            partial.replace(path)
            return
        except OSError as error:
            reason = error.strerror
            time.sleep(_REPLACE_PAUSE_S)
    with suppress(OSError):
        partial = partial.rename(stamped(path.with_stem(f"{path.stem}-{{time}}")))
    raise RunError(
        f"Cannot replace {path} ({reason}), so the result is in {partial}. "
        "Close the program that holds the old file open, and rename the new one."
    )
