"""A server's history through kills, restarts, locks and a full disk."""

import sqlite3
import subprocess
from contextlib import closing

import httpx
import pytest
from event_tools import TIMED, flicker, following, listed, of_type, tones, until_ended
from wire import metric, open_stream, read, reset, wait_until

from servers import COMMAND, clean_environment, running_server
from tonecount_client import AuthenticationError, Client

resource = pytest.importorskip("resource")
BEARER = {"Authorization": "Bearer secret"}


def health(server):
    reply = httpx.get(f"{server.url}/readyz")
    assert reply.status_code == 200
    return reply.json()["history"]


def saved_ids(path):
    with closing(sqlite3.connect(path)) as database:
        return [number for (number,) in database.execute("SELECT id FROM events ORDER BY id")]


def test_it_outlives_a_kill_and_a_follower_misses_nothing(tmp_path):
    flags = "--history", tmp_path / "history.db", "--token", "secret", "--keep-tracks", 0
    settings = {"connection": {"additional_headers": BEARER}, "track": True, **TIMED}
    with running_server(*flags) as first, Client(first.url, token="secret") as client:
        with Client(first.url, token="") as stranger, pytest.raises(AuthenticationError):
            stranger.events(follow=True)
        assert httpx.get(f"{first.url}/v1/events").status_code == 401

        follower = client.events(follow=True)
        with open_stream(first, name="bow", **settings) as socket:
            socket.send(tones((20, [100])))
            seen = [next(follower).to_dict() for _ in range(3)]
            wait_until(lambda: metric(first, "tonecount_unsaved_events", BEARER) == 0)
            first.process.kill()
            first.process.wait()

        with running_server(*flags, port=first.port) as second:
            seen += until_ended((event.to_dict() for event in follower), "bow")
            assert [(each["type"], each["reason"]) for each in seen[3:]] == [
                ("track_ended", "crash"),
                ("stream_ended", "crash"),
            ]
            assert seen == listed(second, BEARER)
            assert seen[3]["id"] > seen[2]["id"] + 1000  # beyond any that was seen and not saved

            with open_stream(second, name="gone", **settings) as socket:
                socket.send(tones((20, [100])))
                read(socket)
                reset(socket)
            wait_until(lambda: listed(second, BEARER, stream="gone", type="track_ended"))
            with (
                open_stream(second, name="stern", **settings) as socket,
                following(second.url, BEARER, stream="stern") as events,
            ):
                socket.send(tones((20, [100])))
                read(socket)
                second.process.terminate()
                last = [*events]
            assert second.process.wait(15) == 0
    assert of_type(last, "track_ended", "reason") == of_type(last, "stream_ended", "reason")
    assert last[-1]["reason"] == "shutdown"
    assert saved_ids(tmp_path / "history.db")[-1] == last[-1]["id"]


def test_a_locked_file_and_a_full_disk_stop_no_counting(tmp_path):
    path = tmp_path / "history.db"

    def outlast(name, cause, mend):
        with following(server.url, last=0) as events:
            flicker(server, name, 300)
            assert len(until_ended(events, name)) == len(listed(server, stream=name)) == 302
        wait_until(lambda: health(server) == {"ready": False, "detail": cause})
        assert metric(server, "tonecount_history_ready") == 0
        assert f'"the history cannot be written", "why": "{cause}"' in server.log()
        mend()
        wait_until(lambda: health(server)["ready"])
        assert saved_ids(path) == [event["id"] for event in listed(server)]

    def limit_files(size):
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with closing(sqlite3.connect(path, timeout=60)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with running_server("--history", path) as server:
            outlast("locked from the start", "database is locked", other.rollback)
            other.execute("BEGIN EXCLUSIVE")
            outlast("locked", "database is locked", other.rollback)
            if hasattr(resource, "prlimit"):
                limit_files(len(server.log()) + 20_000)
                outlast("full", "disk I/O error", lambda: limit_files(resource.RLIM_INFINITY))
        assert other.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_the_command_refuses_another_file(tmp_path):
    (path := tmp_path / "notes.txt").write_text("not to be lost")
    command = [*COMMAND, "serve", "--port", "0", "--history", path]
    ended = subprocess.run(command, env=clean_environment(), capture_output=True, timeout=120)
    assert (ended.returncode, b"is not a tonecount history" in ended.stderr) == (2, True)
    assert ([*tmp_path.iterdir()], path.read_text()) == ([path], "not to be lost")
