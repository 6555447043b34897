"""`tonecount.captures.read_cubes`."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tonecount._errors import InputError
from tonecount.captures._capture import CubeHints
from tonecount.captures._opening import cube_file, open_capture, settle_config
from tonecount.files import _keywords
from tonecount.files._packets.holes import Hole
from tonecount.options import reject_unknown
from tonecount.radar import Config
from tonecount.radar._config import as_config

_CHECKS = {
    **{name: _keywords.CHECKS[name] for name in ("lanes", "variable", "signed", "swap_iq")},
    **{"axes": _keywords.CHECKS["variable"], "frames": _keywords.CHECKS["frames"]},
    **{"start": _keywords.whole(0), "port": _keywords.whole(1, 65535)},
}
_OF_CONFIG = *Config.model_fields, "board"


@dataclass(frozen=True, eq=False)
class Capture:
    """A file's cubes, in memory."""

    cubes: NDArray[Any]
    """[cubes, loops, channels, samples], as complex64 or float32, which the detector works in."""
    config: Config
    """With the cubes' sizes filled in."""
    numbers: list[int]
    """Each cube's place in the file, from 0."""
    lost: list[range]
    """The places of the cubes that lost packets, and are left out."""
    notes: list[str]
    """What was assumed or left out, as the command prints it."""


def _with_keywords(message: str) -> str:
    return re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), message)


def read_cubes(
    path: str | os.PathLike[str],
    config: Config | str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Capture:
    """Read any file that `tonecount radar` reads, with that command's flags as keywords.

    `config` is a `radar.Config` or its file, and keywords with its fields' names overrule it.
    `start` and `frames` load only some cubes. Raises `InputError` for what cannot be read.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected a file's name, got {type(path).__name__}", "path")
    reject_unknown(keywords, [*_CHECKS, *_OF_CONFIG])
    changes = {name: keywords.pop(name) for name in _OF_CONFIG if name in keywords}
    hints = CubeHints(**_keywords.checked(keywords, _CHECKS))
    if config is not None and not isinstance(config, str | os.PathLike):
        changes, config = as_config(config).given() | changes, None
    cubes, numbers, lost, position = [], [], [], hints.start
    try:
        file = cube_file(os.fspath(path))
        with open_capture(file, settle_config(config, changes, file), hints) as capture:
            kind = np.complex64 if capture.config.is_complex else np.float32
            for cube in capture.cubes_from(hints.start):
                if isinstance(cube, Hole):
                    lost.append(range(position, position := position + cube.length))
                else:
                    cubes.append(cube.astype(kind))
                    numbers.append(position)
                    position += 1
    except InputError as error:
        raise InputError(_with_keywords(str(error)), error.field) from None
    stacked = np.array(cubes, kind).reshape(-1, *capture.config.shape)
    return Capture(stacked, capture.config, numbers, lost, [*map(_with_keywords, capture.notes)])
