"""The events in SQLite, in a file or in memory. Every call blocks, and one thread makes them."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import orjson

from tonecount_service._base.settings import MIB
from tonecount_service._history import format
from tonecount_service._history.records import Choice, Draft, Event
from tonecount_service._history.search import Search

Marks = dict[str, int | None]
Endings = Mapping[str, list[Draft]]

_LOCK_SECONDS = 0.05  # reads wait on the same thread, and the journal tries again anyway
_LOG_SHARE, _MOST_LOG_BYTES = 1 / 8, 2 * MIB  # of the limit, left for the write-ahead log
_ROWS_A_STATEMENT = 999 // len(Event._fields)  # each step waits for the GIL, so they are few
_LARGE_EVENT_BYTES = 8192  # about the most, so that no more events go than must
_PASSING = sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR


class Unavailable(Exception):
    """The history cannot be used at the moment. The text is fit for anyone to see."""


class Past(NamedTuple):
    """What the last server left."""

    marks: Marks
    endings: Endings


class Store:
    def __init__(self, path: str | None, limit: int) -> None:
        self.path = None if path is None else Path(path).resolve()
        self.size = 0  # bytes, at the last write
        self._log_bytes = min(int(limit * _LOG_SHARE), _MOST_LOG_BYTES) if path else 0
        self._room = limit - self._log_bytes
        self._database: sqlite3.Connection | None = None
        self._owner: sqlite3.Connection | None = None

    @property
    def has_begun(self) -> bool:
        return self._owner is not None

    def begin(self) -> Past:
        """Become the only writer. Raises `InputError` where waiting would not help."""
        try:
            database = self._connected()
            database.execute("SELECT count(*) FROM sqlite_master").fetchall()  # or it is damaged
            owner = self._own()
            try:
                past = self._prepare(database)
            except BaseException:
                owner.close()
                raise
        except sqlite3.Error as error:
            if error.sqlite_errorcode & 0xFF in _PASSING or self.path is None:
                raise Unavailable(str(error)) from None
            self.close()
            raise format.refusal(self.path, f"cannot be used: {error}") from None
        self._owner = owner
        return past

    def close(self) -> None:
        for connection in self._database, self._owner:
            if connection:
                connection.close()
        self._database = self._owner = None

    def write(self, events: Sequence[Event], marks: Marks, endings: Endings) -> int:
        """All or nothing. Returns the highest id that went to make room, or 0."""
        if self.path and not self.path.exists():  # SQLite would write on, to no file
            self.close()
            raise Unavailable("the file was removed")
        with _reporting(), _transaction(self._connected()) as database:
            for at in range(0, len(events), _ROWS_A_STATEMENT):
                rows = events[at : at + _ROWS_A_STATEMENT]
                slots = ",".join(["(?,?,?,?,?)"] * len(rows))
                database.execute(f"INSERT INTO events VALUES {slots}", [*chain(*rows)])
            for key, drafts in endings.items():
                database.execute("DELETE FROM endings WHERE key = ?", [key])
                if drafts:
                    text = orjson.dumps([each._asdict() for each in drafts]).decode()
                    database.execute("INSERT INTO endings VALUES (?, ?)", [key, text])
            removed = self._make_room(database)
            marks = marks | {"forgotten": max(marks.get("forgotten") or 0, removed)}
            database.executemany("REPLACE INTO marks VALUES (?, ?)", marks.items())
        self._trim_log(database)
        return removed

    def find(self, choice: Choice, low: int, high: int, limit: int, backwards: bool) -> list[Event]:
        with _reporting():
            database = self._connected()
            if not self.has_begun and self.path and _size_of(self.path) == 0:
                return []  # it could not be created yet
            return Search(database, choice, backwards=backwards).find(low, high, limit)

    def _connected(self) -> sqlite3.Connection:
        if self._database is None:
            if self.path:
                format.check(self.path)
            self._database = _connect(self.path)
        return self._database

    def _own(self) -> sqlite3.Connection:
        """A lock that ends with the process on every system. Two servers would share out one id."""
        owner = _connect(self.path and Path(f"{self.path}-lock"))
        try:
            owner.executescript("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            owner.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise Unavailable("another server is writing to it") from None
            raise
        return owner

    def _prepare(self, database: sqlite3.Connection) -> Past:
        if not _pragma(database, "user_version"):
            try:
                database.executescript(format.CREATION)
            finally:
                database.rollback()
        # With a log, other programs' reading holds up no write. FULL outlasts a power cut too.
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        with _transaction(database):
            marks = dict(database.execute("SELECT name, id FROM marks"))
            endings = database.execute("SELECT key, json FROM endings").fetchall()
            Search(database, Choice(), backwards=True).find(0, 2**62, 1)  # as above
        return Past(
            marks, {key: [Draft(**each) for each in orjson.loads(text)] for key, text in endings}
        )

    def _make_room(self, database: sqlite3.Connection) -> int:
        removed = 0
        while True:
            pages = _pragma(database, "page_count") - _pragma(database, "freelist_count")
            self.size = pages * _pragma(database, "page_size")
            if self.size <= self._room:
                return removed
            (last,) = database.execute(
                "SELECT max(id) FROM (SELECT id FROM events "
                "WHERE id < (SELECT max(id) FROM events) ORDER BY id LIMIT ?)",
                [1 + (self.size - self._room) // _LARGE_EVENT_BYTES],
            ).fetchone()
            if last is None:
                return removed
            database.execute("DELETE FROM events WHERE id <= ?", [removed := last])

    def _trim_log(self, database: sqlite3.Connection) -> None:
        with suppress(sqlite3.Error):  # the events are safe, and the next write tries too
            if self.path and _size_of(Path(f"{self.path}-wal")) > self._log_bytes:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()


def _connect(path: Path | None) -> sqlite3.Connection:
    return sqlite3.connect(path or ":memory:", timeout=_LOCK_SECONDS, isolation_level=None)


def _size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _pragma(database: sqlite3.Connection, name: str) -> int:
    with closing(database.execute(f"PRAGMA {name}")) as cursor:
        return int(cursor.fetchone()[0])


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[sqlite3.Connection]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield database


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise Unavailable(str(error)) from None
