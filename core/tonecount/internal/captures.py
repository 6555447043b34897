"""Reading a radar's captures cube by cube."""

from tonecount.captures._board import Board
from tonecount.captures._capture import (
    AXES,
    FORMAT_FLAGS,
    CubeHints,
    Cubes,
    OpenCapture,
    cube_in_words,
)
from tonecount.captures._opening import check_swap, cube_file, open_capture, settle_config

__all__ = [
    "AXES",
    "FORMAT_FLAGS",
    "Board",
    "CubeHints",
    "Cubes",
    "OpenCapture",
    "check_swap",
    "cube_file",
    "cube_in_words",
    "open_capture",
    "settle_config",
]
