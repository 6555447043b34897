"""Keeping a command's picture off the files that the command reads."""

import argparse
import glob
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tonecount import InputError

PICTURE_ENDINGS = ".png", ".svg", ".pdf"
_FILE_FLAGS = "file", "source", "config", "scenario", "ca_file"  # besides any with @FILE


def _named(args: argparse.Namespace) -> Iterator[str]:
    for flag, value in vars(args).items():
        if flag in _FILE_FLAGS and value:
            yield from map(str, value if isinstance(value, list) else [value])
        elif isinstance(value, str) and value.startswith("@"):
            yield value[1:]


def _companions(name: str) -> list[str]:
    """What a reader may open besides, such as SigMF's data or the files of a folder."""
    stem, folder = glob.escape(os.path.splitext(name)[0]), glob.escape(name)
    found = (
        path for each in (f"{stem}.*", f"{folder}/*", f"{folder}/*/*") for path in glob.glob(each)
    )
    return [path for path in found if not path.lower().endswith(PICTURE_ENDINGS)]


def check_plot(args: argparse.Namespace) -> None:
    """Files are compared, not names, so that no link or other spelling gets past."""
    plot: Path | None = getattr(args, "plot", None)
    if plot is None or not os.path.isfile(plot):
        return
    for name in _named(args):
        for path in [name] if name == "-" else [name, *_companions(name)]:
            is_same = False
            with suppress(OSError, ValueError):  # its reader says what is wrong with it
                is_same = os.path.samestat(os.stat(0 if path == "-" else path), plot.stat())
            if is_same:
                source = "standard input" if path == "-" else f"the input {path}"
                raise InputError(
                    f"--plot: {plot} would overwrite {source}: choose another name", "plot"
                )
