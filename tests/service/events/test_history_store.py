"""The history's store and journal, in this process."""

import asyncio
import json
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tonecount import InputError
from tonecount_service._base.settings import Settings
from tonecount_service._history import format, journal
from tonecount_service._history.following import Cursor
from tonecount_service._history.journal import Journal
from tonecount_service._history.records import Choice, Draft, Event
from tonecount_service._history.store import Store

PINNED = Path(__file__).with_name("history_1.db")
TYPES = "gap", "count_changed", "track_started"


def filled(events):
    store = Store(None, 2**40)
    store.begin()
    store.write(events, {}, {})
    return store


async def opened(path, **settings):
    history = Journal(Settings(history=str(path), **settings))
    await history.open(publishes=False)
    return history


def draft(number, text=""):
    return Draft(number, "gap", "bow", number, {"reason": text})


def test_the_search_finds_what_a_scan_does():
    rng, events, number = random.Random(1), [], 0
    for _ in range(3000):
        number += rng.choice([1] * 30 + [200, 20_000, 10**9])
        stream = rng.choice("aaab" if len(events) < 2000 else "bc")
        time = len(events) * {"a": 1, "b": -1, "c": 3}[stream] + rng.randrange(50)
        events.append(Event(number, time, rng.choice(TYPES), stream, ""))
    store, hits = filled(events), 0
    for _ in range(400):
        since = rng.randrange(-3000, 9000)
        choice = Choice(
            rng.choice([None, None, "a", "b", "c"]),
            tuple(rng.sample(TYPES, rng.randrange(3))),
            rng.choice([None, since]),
            rng.choice([None, since + rng.choice([5, 3000])]),
        )
        low, high = sorted(event.id for event in rng.sample(events, 2))
        wanted = [each for each in events if low <= each.id <= high and choice.takes(each)]
        limit, hits = rng.choice([1, 10, 5000]), hits + bool(wanted)
        assert store.find(choice, low, high, limit, False) == wanted[:limit]
        assert store.find(choice, low, high, limit, True) == wanted[::-1][:limit]
    assert hits > 150


def test_no_query_reads_much_of_a_large_history():
    """Counted in SQLite's steps. A replay from long ago runs beside a live stream."""
    size = 2**16
    events = [Event(n, n if n % 2 else -n, "gap", "ab"[n % 2], "") for n in range(1, size)]
    store, steps = filled([*events, Event(size, 0, "count_changed", "rare", "")]), []
    store._database.set_progress_handler(lambda: steps.append(100), 100)
    for choice in [
        Choice("rare"),
        Choice("b", ("count_changed", "track_ended")),
        Choice(None, ("count_changed", "gap")),
        Choice(since=0),
        Choice(since=size - 50),
        Choice(until=50 - size),
        Choice("a", since=1),
        Choice("b", since=size // 2, until=size // 2 + 9),
        Choice(None, ("count_changed",), since=-size),
    ]:
        for backwards in False, True:
            steps.clear()
            store.find(choice, 1, size, 20, backwards)
            assert sum(steps) < size / 8, choice  # a scan takes several for each event


def test_the_oldest_go_at_the_limit_and_a_follower_is_told(tmp_path):
    path, limit = tmp_path / "history.db", 200_000

    def on_disk():
        return sum(each.stat().st_size for each in tmp_path.iterdir() if "shm" not in each.name)

    async def fill():
        history = await opened(path, history_bytes=limit)
        slow = Cursor(history, Choice(), 5)
        for number in range(3000):
            history.add(draft(number, "x" * (number % 7 * 100)))
            if number % 100 == 99:
                await history.save()
                assert on_disk() <= limit
        kept = [event.id for event in await history.find(Choice(), 0, 10_000)]
        assert kept == [*range(history.forgotten + 1, 3001)]
        events, notice = await slow.read()
        assert (events[0].id, notice) == (kept[0], "some events after 5 are no longer kept")
        assert (await Cursor(history, Choice(), 0).read())[1] is None
        await history.close()
        assert on_disk() > 0.8 * limit

        history = await opened(path, history_bytes=limit // 2)
        history.add(draft(0))
        assert (history.newest, history.forgotten > kept[0]) == (3001, True)
        await history.close()
        assert on_disk() <= limit // 2

    asyncio.run(fill())


def test_what_cannot_wait_in_memory_is_reported_as_lost(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(journal, "_MOST_UNSAVED_BYTES", 20_000)

    async def overflow():
        history = await opened(tmp_path / "history.db")
        history.add(draft(0))
        await history.save()
        with closing(sqlite3.connect(tmp_path / "history.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            for number in range(200):
                history.add(draft(number))
            await history.save()
        await history.save()
        kept = [event.id for event in await history.find(Choice(), 0, 1000)]
        assert kept == [1, *range(history.forgotten + 1, 202)]
        assert (await Cursor(history, Choice(), 1).read())[1]
        await history.close()

    asyncio.run(overflow())
    assert caplog.text.count("the oldest are being lost") == 1


def test_a_second_server_waits_its_turn_and_repeats_no_id(tmp_path):
    async def share():
        first = await opened(tmp_path / "history.db")
        second = await opened(tmp_path / "history.db")
        for number, each in enumerate([first, second, first, second]):
            each.add(draft(number))
            await each.save()
        assert (first.problem, second.problem) == (None, "another server is writing to it")
        await first.close()
        await second.save()
        assert second.problem is None
        assert [event.time for event in await second.find(Choice(), 0, 10)] == [0, 2, 1, 3]
        await second.close()

    asyncio.run(share())


def test_a_file_that_is_removed_is_made_again(tmp_path):
    async def remove():
        history = await opened(path := tmp_path / "history.db")
        history.add(draft(1))
        await history.save()
        path.unlink()
        history.add(draft(2))
        await history.save()
        assert history.problem == "the file was removed"
        await history.close()
        with closing(sqlite3.connect(path)) as database:
            assert database.execute("SELECT id FROM events").fetchall() == [(2,)]

    asyncio.run(remove())


def a_database(path, script):
    """With its log, as its program would leave it in a crash."""
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
        files = {each: each.read_bytes() for each in path.parent.iterdir()}
    for each, content in files.items():
        each.write_bytes(content)


LATER = f"PRAGMA user_version = {format.VERSION + 1}"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_text("time,volts\n" * 50), "not a tonecount history"),
        (lambda path: path.write_text("x"), "not a tonecount history"),
        (lambda path: a_database(path, "CREATE TABLE events (id)"), "not a tonecount history"),
        (
            lambda path: a_database(path, "PRAGMA journal_mode = WAL; CREATE TABLE t (a)"),
            "not a tonecount history",
        ),
        (lambda path: a_database(path, f"{format.CREATION} {LATER}"), "from a later tonecount"),
        (
            lambda path: a_database(path, f"{format.CREATION} PRAGMA journal_mode = WAL; {LATER}"),
            "from a later tonecount",
        ),
        (lambda path: path.write_bytes(PINNED.read_bytes()[:3000]), "malformed"),
        (lambda path: path.mkdir(), "is not a file"),
    ],
)
def test_other_files_are_refused_and_left_as_they_are(tmp_path, make, cause):
    def contents():
        kept = (each for each in tmp_path.iterdir() if each.is_file() and "shm" not in each.name)
        return {each.name: each.read_bytes() for each in kept}

    make(path := tmp_path / "other")
    before = contents()
    with pytest.raises(InputError, match=cause):
        asyncio.run(opened(path))
    assert contents() == before


def test_a_history_of_version_1_opens(tmp_path):
    """Every later release must pass this with the same two files.

    The server that wrote it was killed, with a stream running.
    """
    expected = json.loads(PINNED.with_suffix(".json").read_text())

    async def read():
        history = await opened(shutil.copy(PINNED, tmp_path))
        await history.save()
        found = [
            [json.loads(event.json) for event in await history.find(choice, 0, 100)]
            for choice in (Choice(), Choice("bow", ("gap",), since=0))
        ]
        await history.close()
        return found

    events, gaps = asyncio.run(read())
    assert events == expected
    assert gaps == [event for event in expected if event["type"] == "gap"] != []


def test_the_tables_do_not_change_without_the_version(tmp_path):
    def layout(path, script=""):
        with closing(sqlite3.connect(path)) as database:
            database.executescript(script)
            (version,) = database.execute("PRAGMA user_version").fetchone()
            return version, database.execute("SELECT sql FROM sqlite_master").fetchall()

    version, tables = layout(":memory:", format.CREATION)
    assert version > 1 or (version, tables) == layout(shutil.copy(PINNED, tmp_path))
