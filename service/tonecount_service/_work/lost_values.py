"""The guard against a `null` in place of a number, which is how NaN and infinity get into JSON.

It reads the text that is about to be sent, so it holds for every estimator and every field.
"""

import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any, get_args

from tonecount import Advisory, Estimate, radar


def _optional_keys(kind: Any) -> Iterator[str]:
    """Those that a result, or a record inside it, declares may be `None`.

    A warning's are left out of its JSON instead, and share their names with numbers that may not.
    """
    for inner in get_args(kind):
        yield from _optional_keys(inner)
    for field in fields(kind) if is_dataclass(kind) and kind is not Advisory else ():
        yield from _optional_keys(field.type)
        if type(None) in get_args(field.type):
            yield field.name


_EXCUSES = "".join(
    f'(?<!"{key}":null)' for key in dict.fromkeys(_optional_keys(Estimate | radar.Scene))
)
_LOST = re.compile(rf"null{_EXCUSES}(?=[,\]}}])".encode())


def lost_value(text: bytes | memoryview) -> str | None:
    """Why this JSON must not be sent, or `None` if it has all of its numbers."""
    if not (lost := _LOST.search(text)):
        return None
    key = bytes(text[: lost.start()]).rpartition(b'":')[0].rpartition(b'"')[2].decode()
    return (
        f"the result has no finite {key}: the samples, with any calibration divided out, are too "
        "large or too small for these options, so scale them towards 1"
    )
