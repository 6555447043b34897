"""The history's file: an SQLite database that says what it is, and of which version.

A change to the tables needs a new `VERSION`, and a step that brings older files up to it.
"""

import sqlite3
import struct
from contextlib import closing
from pathlib import Path

from tonecount import InputError

VERSION = 1
APPLICATION_ID = int.from_bytes(b"TONE")
PAGE_BYTES = 1024  # every index takes a page even when empty, and a history may be small
# Ids that agree but for so many low bits are a block. See `search.py`.
BLOCK_BITS = 14, 8

_HEADER = struct.Struct(">16s44xi4xi")  # the magic, user_version and application_id
_MAGIC = b"SQLite format 3\0"
_BY_TIME = "".join(
    f"CREATE INDEX by_time_{bits} ON events (id >> {bits}, time);"
    f"CREATE INDEX by_stream_and_time_{bits} ON events (stream, id >> {bits}, time);"
    for bits in BLOCK_BITS
)
CREATION = f"""
PRAGMA page_size = {PAGE_BYTES};
PRAGMA auto_vacuum = FULL;
BEGIN IMMEDIATE;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE events (
    id INTEGER PRIMARY KEY,
    time INTEGER NOT NULL, -- microseconds from 1970, in UTC
    type TEXT NOT NULL,
    stream TEXT NOT NULL,
    json TEXT NOT NULL
);
CREATE INDEX by_stream ON events (stream);
CREATE INDEX by_type ON events (type);
CREATE INDEX by_stream_and_type ON events (stream, type);
{_BY_TIME}
CREATE TABLE marks (name TEXT PRIMARY KEY, id INTEGER) WITHOUT ROWID;
CREATE TABLE endings (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
COMMIT;
"""


def refusal(path: Path, cause: str) -> InputError:
    return InputError(f"--history: {path} {cause}", "history")


def check(path: Path) -> None:
    """Refuse what is neither new nor a history that this release knows, and change nothing.

    SQLite would repair a file's journal as it opens it, so the header is read by hand.
    """
    if not path.parent.is_dir():
        raise refusal(path, "is in a folder that does not exist")
    if not path.exists():
        return
    if not path.is_file():
        raise refusal(path, "is not a file: name one, such as history.db")
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER.size)
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror}") from None
    if not header:
        return
    magic, version, application = _HEADER.unpack(header.ljust(_HEADER.size))
    if (magic, application) != (_MAGIC, APPLICATION_ID) or version < 1:
        raise refusal(path, "is not a tonecount history, and is left as it is: name another file")
    if version <= VERSION and Path(f"{path}-wal").exists():  # which may hold a newer header
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", timeout=0, uri=True)) as reader:
            (version,) = reader.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise refusal(
            path,
            f"is a history of version {version}, from a later tonecount; this one knows up to "
            f"{VERSION}. It is left as it is: upgrade, or name another file",
        )
