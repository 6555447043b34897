"""An argument parser that takes negative values and suggests the nearest flag."""

import argparse
import difflib
import re
from collections.abc import Iterable
from typing import Any


class Parser(argparse.ArgumentParser):
    """The parser of the command and, through `add_subparsers`, of each subcommand."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation that works today would break when a similar flag is added.
        kwargs.setdefault("allow_abbrev", False)
        super().__init__(*args, **kwargs)
        # argparse takes only "-1" and "-1.5" for values, and "-100,100" or "-1e3" for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(
        self, args: Iterable[str] | None = None, namespace: Any = None
    ) -> tuple[Any, list[str]]:
        parsed, unknown = super().parse_known_args(args and list(args), namespace)
        for word in unknown:
            if word.startswith("--"):
                flag = word.partition("=")[0]
                nearest = difflib.get_close_matches(flag, self._option_string_actions, n=1)
                hint = f"; did you mean {nearest[0]}?" if nearest else ""
                self.error(f"unknown flag {flag}{hint}")
        if isinstance(getattr(parsed, "file", None), list):  # more may follow the flags
            parsed.file += [word for word in unknown if not word.startswith("-")]
            unknown = [word for word in unknown if word.startswith("-")]
        return parsed, unknown

    def error(self, message: str) -> Any:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")
