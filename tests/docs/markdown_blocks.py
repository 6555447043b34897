"""A page's blocks of code, each with the output that the page shows for it."""

import re
import shlex
from typing import NamedTuple

FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
CODE, OUTPUT = ("sh", "python"), ("text", "json")


class Block(NamedTuple):
    line: int
    language: str
    text: str
    shown: "Block | None" = None


def code_blocks(page):
    blocks = []
    for match in FENCED.finditer(page):
        block = Block(page.count("\n", 0, match.start()) + 1, *match.groups())
        if block.language in CODE:
            blocks.append(block)
            continue
        is_output = block.language in OUTPUT and blocks and not blocks[-1].shown
        assert is_output, f"line {block.line}: neither code, nor the output of the code above it"
        blocks[-1] = blocks[-1]._replace(shown=block)
    return blocks


def commands(script):
    """Each command with its words. A quote or a backslash carries one over several lines."""
    command = ""
    for line in script.splitlines(keepends=True):
        command = (command + line).removesuffix("\\\n")
        try:
            words = shlex.split(command, comments=True)
        except ValueError:
            continue
        if command.endswith("\n"):
            if words:
                yield command.strip(), words
            command = ""
    assert not command, f"this never ends: {command}"
