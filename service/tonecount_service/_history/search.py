"""Finding events in the order of their ids, without reading those that are not wanted.

Times need not rise with ids, since every stream has its own clock. An index on time would give
all the matches, to be sorted. So the indexes hold the times of each block of ids: one look says
whether a block has a match, and the search goes from large blocks to small ones to rows.
"""

import sqlite3
from collections.abc import Iterator

from tonecount_service._history.format import BLOCK_BITS
from tonecount_service._history.records import Choice, Event

_FOREVER = 2**62
_ROWS_A_SPAN = 2 ** BLOCK_BITS[-1]  # of the stream and type: a rare one's reach over many blocks


class Search:
    def __init__(self, database: sqlite3.Connection, choice: Choice, *, backwards: bool) -> None:
        self._database, self._backwards = database, backwards
        self._order = "ORDER BY id DESC" if backwards else "ORDER BY id"
        types = {f"type{at}": each for at, each in enumerate(choice.types)}
        self._values = types | {
            "stream": choice.stream,
            "since": -_FOREVER if choice.since is None else choice.since,
            "until": _FOREVER if choice.until is None else choice.until,
        }
        self._is_timed = (choice.since, choice.until) != (None, None)
        has_stream = choice.stream is not None
        self._by_time = "by_stream_and_time" if has_stream else "by_time"
        self._of_stream = "stream = :stream AND " * has_stream
        of_type = f"type IN (:{', :'.join(types)}) AND " * bool(types)
        keys = "_and_".join(["stream"] * has_stream + ["type"] * bool(types))
        index = f"INDEXED BY by_{keys}" if keys else "NOT INDEXED"
        self._where = f"FROM events {index} WHERE {self._of_stream}{of_type}"

    def find(self, low: int, high: int, limit: int) -> list[Event]:
        """The first `limit` with ids from `low` to `high`, or the last if it goes backwards."""
        query = (
            f"SELECT id, time, type, stream, json {self._where} id BETWEEN :low AND :high "
            f"AND time >= :since AND time < :until {self._order} LIMIT :limit"
        )
        found: list[Event] = []
        while len(found) < limit and (span := self._next_span(low, high)):
            bounds = {"low": span[0], "high": span[1], "limit": limit - len(found)}
            found += map(Event._make, self._database.execute(query, self._values | bounds))
            low, high = self._beyond(low, high, *span)
        return found

    def _beyond(self, low: int, high: int, first: int, last: int) -> tuple[int, int]:
        return (low, first - 1) if self._backwards else (last + 1, high)

    def _next_span(self, low: int, high: int) -> tuple[int, int] | None:
        """From the nearest block that may have a match, as far as is quick to read."""
        if not self._is_timed:
            return (low, high) if low <= high else None
        if not (block := next(self._blocks(low, high, BLOCK_BITS), None)):
            return None
        low, high = (low, block[1]) if self._backwards else (block[0], high)
        edge = self._database.execute(
            f"SELECT id {self._where} id BETWEEN :low AND :high {self._order} "
            f"LIMIT 1 OFFSET {_ROWS_A_SPAN}",
            self._values | {"low": low, "high": high},
        ).fetchone()
        return (low, high) if not edge else (edge[0], high) if self._backwards else (low, edge[0])

    def _blocks(self, low: int, high: int, levels: tuple[int, ...]) -> Iterator[tuple[int, int]]:
        if not levels:
            yield low, high
            return
        bits = levels[0]
        while low <= high and (block := self._next_block(low, high, bits)) is not None:
            first, last = block << bits, ((block + 1) << bits) - 1
            yield from self._blocks(max(low, first), min(high, last), levels[1:])
            low, high = self._beyond(low, high, first, last)

    def _next_block(self, low: int, high: int, bits: int) -> int | None:
        """The nearest that has an event of this stream and type, and one of this time."""
        nearest = f"SELECT id >> {bits} {self._where} id BETWEEN %s {self._order} LIMIT 1"
        beyond = (
            f":low AND (n << {bits}) - 1" if self._backwards else f"(n + 1) << {bits} AND :high"
        )
        row = self._database.execute(
            f"WITH RECURSIVE blocks(n) AS (SELECT ({nearest % ':low AND :high'}) UNION ALL "
            f"SELECT ({nearest % beyond}) FROM blocks WHERE n IS NOT NULL) "
            f"SELECT n FROM blocks WHERE EXISTS (SELECT 1 FROM events "
            f"INDEXED BY {self._by_time}_{bits} WHERE {self._of_stream}id >> {bits} = +n "
            "AND time >= :since AND time < :until) LIMIT 1",
            self._values | {"low": low, "high": high},
        ).fetchone()
        return None if row is None else int(row[0])
