"""JSON bodies, parsed in pieces.

orjson and NumPy hold the GIL while they build Python objects, so 64 MiB of numbers in one call
would stop every stream for seconds, whichever thread made it, and take a gigabyte. The one large
array of a body is therefore cut out as text, and converted a piece at a time.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from tonecount import InputError, LimitError, limits
from tonecount_service._base.problems import Problem

_PIECE_BYTES = 128 * 1024
# Room for both envelopes of the longest frame.
_MAX_OTHER_VALUES = 2 * limits.MAX_FRAME_LENGTH + 10_000
_MAX_OTHER_CONTAINERS = 10_000
_MAX_OTHER_KEYS = 1_000
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_NUMERIC_TEXT = re.compile(rb"[\s\d.,eE+\-\[\]]*")
_ARRAY = re.compile(rb"\s*\[(.*)\]\s*", re.DOTALL)


def parse_object(text: bytes, what: str = "the body") -> dict[str, Any]:
    """Parse a JSON object that holds no samples."""
    # Windows PowerShell writes UTF-16, in which no key of ours is found before this.
    encoding = json.detect_encoding(text[:4])
    if not encoding.startswith("utf-8") and text[:64].decode(encoding, "ignore").lstrip()[:1] in (
        "{",
        "[",
    ):
        raise Problem(400, f"{what} is {encoding[:6].upper()}: send JSON as UTF-8")
    if (
        text.count(b",") > _MAX_OTHER_VALUES
        or text.count(b"[") + text.count(b"{") > _MAX_OTHER_CONTAINERS
        or text.count(b":") > _MAX_OTHER_KEYS
    ):
        raise LimitError(f"{what} holds too many options, or nests them too deeply")
    try:
        fields = orjson.loads(text.removeprefix(_BYTE_ORDER_MARK))
    except orjson.JSONDecodeError as error:
        raise Problem(400, f"{what} is not valid JSON: {error.msg}") from None
    if not isinstance(fields, dict):
        raise InputError(f"{what} must be a JSON object")
    return fields


def parse_with_array(
    body: bytes, key: str, dimensions: int = 3
) -> tuple[dict[str, Any], NDArray[np.float64] | None]:
    """The object's other fields, and the array of numbers under `key` if there is one."""
    found = re.search(rb'"%b"\s*:\s*(?=\[)' % key.encode(), body)
    if found is None:
        fields = parse_object(body)
        if key in fields:
            raise InputError(f"{key} must be an array of numbers", key)
        return fields, None
    start = found.end()
    stop = _end_of_array(body, start, key, dimensions)
    fields = parse_object(body[:start] + b"[]" + body[stop:])
    if fields.pop(key, None) != []:
        raise InputError(f"{key} must be given once, at the top level of the body", key)
    return fields, _to_array(memoryview(body)[start:stop], key, dimensions)


def _end_of_array(body: bytes, start: int, key: str, dimensions: int) -> int:
    position, depth = start, 0
    while numeric := _NUMERIC_TEXT.match(body, position, position + _PIECE_BYTES):
        if numeric.end() == position:
            break
        depths = _depths(memoryview(body)[position : numeric.end()], depth)
        if depths.max() > dimensions:
            raise InputError(f"{key} is nested too deeply", key)
        if depths.min() <= 0:
            return position + int(np.argmax(depths == 0)) + 1
        position, depth = numeric.end(), int(depths[-1])
    if position == len(body):
        raise Problem(400, f"the body is not valid JSON: it ends inside {key}", key)
    if body.startswith((b"NaN", b"Infinity", b"nan", b"inf"), position):
        raise InputError(f"{key} must be finite, but holds NaN or Infinity at byte {position}", key)
    raise InputError(
        f"{key} must hold only numbers, but has something else at byte {position}", key
    )


def _depths(text: memoryview, depth: int) -> NDArray[np.int32]:
    """The number of open brackets after each byte."""
    codes = np.frombuffer(text, np.uint8)
    steps = (codes == ord("[")).view(np.int8) - (codes == ord("]")).view(np.int8)
    return np.cumsum(steps, dtype=np.int32) + depth


def _to_array(text: memoryview, key: str, dimensions: int) -> NDArray[np.float64]:
    try:
        if len(text) <= 2 * _PIECE_BYTES:
            return np.array(orjson.loads(text), np.float64)
        parts = []
        for piece in _pieces(text[1:-1]):
            nested = _ARRAY.fullmatch(piece) if len(piece) > _PIECE_BYTES else None
            if nested and dimensions > 1:
                element = piece[nested.start(1) - 1 : nested.end(1) + 1]
                parts.append(_to_array(element, key, dimensions - 1)[np.newaxis])
            else:
                parts.append(np.array(orjson.loads(b"[" + piece + b"]"), np.float64))
        if len(parts) > 1 and not all(map(len, parts)):
            raise Problem(400, f"{key} is not valid JSON: it has a stray comma", key)
        return np.concatenate(parts)
    except orjson.JSONDecodeError as error:
        raise Problem(400, f"{key} is not valid JSON: {error.msg}", key) from None
    except ValueError:
        raise InputError(f"{key} is ragged: its rows must all have one length", key) from None


def _pieces(text: memoryview) -> Iterator[memoryview]:
    """Cut an array's contents between elements. A piece is short, or is a single element."""
    start = depth = 0
    for offset in range(0, len(text), _PIECE_BYTES):
        window = text[offset : offset + _PIECE_BYTES]
        depths = _depths(window, depth)
        depth = int(depths[-1])
        commas = np.flatnonzero((np.frombuffer(window, np.uint8) == ord(",")) & (depths == 0))
        for comma in sorted({*commas[:1], *commas[-1:]}):
            yield text[start : offset + comma]
            start = offset + comma + 1
    yield text[start:]
