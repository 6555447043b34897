"""The characters of a text file, whatever saved it."""

import codecs
import io
import re
from typing import BinaryIO, TextIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "tonecount-cp1252"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    # Numbers are ASCII in every code page. Of the rest only the µ of a unit matters, and a unit
    # that comes out wrong is refused as unknown.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_cp1252)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > 0.4 * len(head) > 10 * head[others::2].count(0):
            return encoding
    return "utf-8-sig"


def head_text(head: bytes) -> str:
    return head.decode(_encoding(head), _LEGACY)


def looks_like_text(head: bytes) -> bool:
    text = head_text(head)
    controls = len(re.findall(r"[\0-\x08\x0e-\x1f\x7f]", text))
    return controls <= 0.01 * len(text) and len(re.findall(r"[0-9]", text)) > 0.02 * len(text)


def as_text(file: BinaryIO) -> TextIO:
    """The file as text, with every kind of line end turned into a line feed."""
    encoding = _encoding(file.read(4096))
    file.seek(0)
    return io.TextIOWrapper(file, encoding, _LEGACY)
