"""The vendors' configuration files, read into the fields of a `Config`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tonecount._errors import InputError
from tonecount.radar._profiles import boards, infineon, lua, studio, ti
from tonecount.radar._profiles.fields import Fields

_LARGEST_FILE = 2**20  # bytes: more is a recording, given by mistake


def read_profile(
    path: str | os.PathLike[str], board: str | None, changes: Mapping[str, Any]
) -> Fields:
    file, name = Path(path), None if board is None else boards.known(board)
    try:
        if file.is_dir():
            found = sorted([*file.glob("config.json"), *file.glob("*/config.json")])
            if len(found) != 1:
                raise InputError(f"the folder holds {len(found)} files named config.json, not one")
            file = found[0]
        has_positions = changes.get("positions") is not None
        return _read(_read_text(file), file.suffix.lower(), name, has_positions) | dict(changes)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror or error}", "config") from None
    except InputError as error:
        raise InputError(f"{file}: {error}", error.field or "config") from None


def _read_text(file: Path) -> str:
    with open(file, "rb") as stream:
        data = stream.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise InputError("it is too large for a radar's configuration")
    is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    return data.decode("utf-16" if is_wide else "utf-8-sig", "replace")


def _read(text: str, ending: str, board: str | None, has_positions: bool) -> Fields:
    start = text.lstrip()[:1]
    if not start:
        raise InputError("the file is empty")
    if start == "<":
        raise InputError("mmWave Studio's XML is not supported: export its JSON, or give the Lua")
    if "ar1." in text or ending == ".lua":
        commands = lua.commands_of(text)
    elif start not in "{[" and (ending != ".json" or "profileCfg" in text):
        commands, board = ti.commands_of(text), board or boards.in_comments(text)
    elif "mmWaveDevices" in (values := _as_json(text)):
        commands = studio.commands_of(values)
    elif board is not None:
        raise InputError("board is for TI's files, and this is none: give positions", "board")
    else:
        return infineon.fields_of(values, has_positions) if "device_config" in values else values
    return ti.fields_of(commands, board, has_positions)


def _as_json(text: str) -> Fields:
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not isinstance(values, dict):
        raise InputError("its JSON must be an object")
    return values
