"""`tonecount example`: write made-up recordings to try, and say how to count them."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from tonecount import InputError, examples
from tonecount_cli._terminal import printable

# Each is filled in with the example's paths and options.
_COUNTING = {
    "hum": "tonecount count {0}",
    "sonar": "tonecount count {0} --joint --positions @{1} --wave-speed {wave_speed:g} "
    "--carrier {carrier:g}",
    "radar": "tonecount radar {0} --config {1}",
}


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "example",
        help="write small made-up recordings to try, with their truth",
        description="Write small made-up recordings, each with its truth as JSON, and print the "
        "commands that count them.",
    )
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"some of {', '.join(examples.NAMES)} (default: all)",
    )
    parser.add_argument(
        "--folder", type=Path, default=Path(), help="where the files go (default: here)"
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace files that have other contents"
    )
    parser.set_defaults(run=run)


def _as_word(path: Path) -> str:
    # A leading dash would be read as a flag.
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def run(args: argparse.Namespace) -> int:
    chosen = [examples.example(name) for name in dict.fromkeys(args.names or examples.NAMES)]
    for each in chosen:
        try:
            paths = each.save(args.folder, overwrite=args.overwrite)
        except InputError as error:
            if error.field != "overwrite":
                raise
            raise InputError(f"{error}: give another --folder, or --overwrite") from None
        words = [_as_word(path) for path in paths]
        print(f"{each.name}: {each.description}")
        print(printable(f"  files: {', '.join(words)}"))
        print(printable(f"  try:   {_COUNTING[each.name].format(*words, **each.options)}"))
    return 0
