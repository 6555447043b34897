"""The entry point of the `tonecount` command."""

import importlib
import importlib.metadata
import io
import os
import sys
from collections.abc import Sequence

from tonecount_cli._parser import Parser
from tonecount_cli._terminal import say

__all__ = ["main"]

_COMMANDS = (
    "count",
    "stream",
    "radar",
    "serve",
    "events",
    "simulate",
    "tune",
    "worker",
    "compile",
    "example",
)
_CLIENT_COMMANDS = ("stream", "radar", "events", "example")
_COMPILER = ("numba", "llvmlite")


def _version() -> str:
    return importlib.metadata.version("tonecount")


def _is_client_only() -> bool:
    """Whether this install was built from clients/pyproject.toml."""
    return _version().endswith("+client")


def _is_left_out(command: str) -> bool:
    return command in _COMMANDS and command not in _CLIENT_COMMANDS and _is_client_only()


def _refuse(problem: str) -> int:
    remedy = "For everything, run `pip install .` in tonecount's source folder"
    say(f"tonecount: error: this client-only install {problem}. {remedy}")
    return 2


def _build_parser(argv: Sequence[str]) -> Parser:
    parser = Parser(
        prog="tonecount",
        description="Count the sinusoids in frames of samples, and say why.",
        epilog="Run `tonecount COMMAND --help` for a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"tonecount {_version()}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    # A command pays only for its own imports.
    for name in argv[:1] if argv and argv[0] in _COMMANDS else _COMMANDS:
        if _is_left_out(name):
            subparsers.add_parser(name, help="not in this client-only install")
        else:
            importlib.import_module(f"tonecount_cli._commands.{name}").register(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for bad input, 130 after Ctrl-C."""
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for locales that lack ± or µ
    if argv and _is_left_out(argv[0]):
        return _refuse(f"has no `tonecount {argv[0]}`")
    try:
        return _run(argv)
    except ModuleNotFoundError as error:
        if not (error.name and _is_client_only()):
            raise
        module = error.name.partition(".")[0]
        if module in _COMPILER:
            return _refuse("cannot count by itself: give --server URL")
        return _refuse(f"lacks {module}: run `pip install {module}`")


def _run(argv: Sequence[str]) -> int:
    parser = _build_parser(argv)
    args = parser.parse_args(argv)
    if not hasattr(args, "run"):
        parser.print_help(sys.stderr)
        return 2

    from tonecount import InputError
    from tonecount_cli._overwriting import check_plot

    try:
        check_plot(args)
        status: int = args.run(args)
        sys.stdout.flush()
    except InputError as error:
        say(f"tonecount: error: {error}")
        return 2
    except BrokenPipeError:
        # The reader left, as `head` does. Python's own flush at exit would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    return status
