"""`tonecount compile`: fill the cache of machine code, so that no first use waits for it."""

import argparse
from typing import Any

import tonecount
from tonecount.internal.streaming import programs
from tonecount_cli._terminal import say


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "compile",
        help="compile the kernels now, not at their first use",
        description="Compile the kernels for this processor, and keep them in "
        "TONECOUNT_CACHE_DIR, or else ~/.cache/tonecount. Those for one channel are always "
        "included.",
    )
    parser.add_argument(
        "kernels", nargs="*", help=f"some of {', '.join(programs.NAMES)} (default: all)"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    names = programs.chosen(args.kernels or ["all"], "kernels")
    tonecount.warm_up(say)
    for name in names:
        programs.load(name, say)
    say(f"Compiled: one channel, {', '.join(names)}.")
    return 0
