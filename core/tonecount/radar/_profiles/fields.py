"""What the readers of vendors' files share."""

from typing import Any

SHOWN_CHARACTERS = 40  # of a file's own text, in a message

Fields = dict[str, Any]
Commands = dict[str, list[list[float]]]
"""TI's commands by name, each with its numbers, in the file's order."""
