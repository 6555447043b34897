"""Listing and following events: over HTTP, from the Python client and from the command."""

import asyncio
import csv
import io
import json
import re
from datetime import datetime, timedelta

import jsonschema_rs
import pytest
from event_tools import (
    START,
    TIMED,
    events_of,
    flicker,
    following,
    listed,
    lost,
    tones,
    until_ended,
)
from wire import assert_problem, metric, wait_until

from proxies import nginx_before
from tests.cli.cli_tools import run
from tests.client.flaky_link import FlakyLink
from tonecount import InputError
from tonecount_client import AsyncClient, Client

ODD_NAME = """=1+2, "a'; DROP TABLE events; --"""


@pytest.fixture(scope="module")
def story(service):
    """Events of every type."""
    messages = [tones((20, [100])), lost(5), tones((20, [100, 230]))]
    return events_of(service, ODD_NAME, messages, track=True, **TIMED)


@pytest.fixture(scope="module")
def many(service):
    flicker(service, "many", 1200)
    events = listed(service, stream="many", limit=10_000)
    assert len(events) == 1202
    return events


def test_the_filters(service, many):
    def chosen(**query):
        return listed(service, stream="many", **query)

    assert chosen() == many[:1000]
    assert chosen(after=many[10]["id"], limit=3) == many[11:14]
    assert (chosen(last=3), chosen(last=1100), chosen(last=0)) == (many[-3:], many[-1100:], [])
    assert chosen(type="stream_ended,stream_started") == [many[0], many[-1]]
    assert chosen(since="2026-03-01T09:30:01Z", until="2026-03-01 10:30:02+01:00") == many[11:21]
    assert chosen(since="2026-03-01T10:31:59.9 01:00") == many[-2:]  # a + that was not encoded
    assert chosen(until="2026-03-01") == chosen(after=2**53) == []


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"type": "track"}, "track_started"),
        ({"since": "noon"}, "ISO 8601"),
        ({"after": "-1"}, "greater than"),
        ({"limit": "10001"}, "10000"),
        ({"strem": "bow"}, "did you mean 'stream'"),
    ],
)
def test_a_bad_query_is_named(http, query, words):
    assert_problem(http.get("/v1/events", params=query), 422, next(iter(query)), words)


def test_the_schema_has_every_key(http, story):
    schema = http.get("/openapi.json").json()
    event = schema["components"]["schemas"]["Event"]
    assert {key for each in story for key in each} == event["properties"].keys()
    assert all(jsonschema_rs.is_valid(event, each) for each in story)


def test_a_follower_that_comes_back_misses_nothing(service, http):
    with following(service.url, stream="twice", last=0) as events:
        flicker(service, "twice", 300)
        seen = [next(events) for _ in range(100)]
    flicker(service, "twice", 300)
    with following(service.url, stream="twice", after=seen[-1]["id"]) as events:
        seen += until_ended(events, "twice")
    # As a browser does, with its first query.
    header = {"Last-Event-ID": str(seen[-1]["id"])}
    with following(service.url, header, stream="twice", last=0) as events:
        seen += until_ended(events, "twice")
    assert seen == listed(service, stream="twice")
    assert len(seen) == 604

    with following(service.url, {"Last-Event-ID": str(2**50)}, stream="twice") as events:
        assert next(events) == seen[0]  # that id was another history's
    headers = {"Accept": "text/event-stream", "Last-Event-ID": "x"}
    assert_problem(http.get("/v1/events", headers=headers), 422, "Last-Event-ID")
    wait_until(lambda: metric(service, "tonecount_watchers") == 0)


def test_events_come_at_once_through_the_manuals_proxy(service, tmp_path):
    with (
        nginx_before(service, tmp_path, host="127.0.0.1") as proxy,
        following(proxy.url, verify=proxy.trust, last=0) as events,
    ):
        flicker(service, "proxied", 1)
        assert len(until_ended(events, "proxied")) == 3


def test_the_client_lists_them_all(service, many, story):
    with Client(service.url) as client:
        assert [event.to_dict() for event in client.events(stream="many")] == many
        assert [event.id for event in client.events(stream="many", last=1001, limit=2)] == [
            each["id"] for each in many[-1001:-999]
        ]
        (ended,) = client.events(
            stream=ODD_NAME, type=["track_ended"], since=START + timedelta(seconds=3), last=1
        )
        assert (round(ended.track.frequency), ended.reason, ended.count) == (230, "end", None)
        with pytest.raises(InputError, match="since needs a time zone"):
            client.events(since=datetime(2026, 3, 1))
        with pytest.raises(InputError, match="type: must be among"):
            client.events(type="track", follow=True)

    async def both_ways():
        async with AsyncClient(service.url) as client:
            followed = client.events(stream=ODD_NAME, follow=True, limit=len(story))
            return await client.events(stream=ODD_NAME), [event async for event in followed]

    for events in asyncio.run(both_ways()):
        assert [event.to_dict() for event in events] == story


def test_the_client_follows_through_cuts(service):
    link = FlakyLink(service.port)
    with Client(link.url) as client:
        events, seen = client.events(stream="cut off", last=0, follow=True), []
        for _ in range(3):
            link.cut()
            flicker(service, "cut off", 30)
            seen += [next(events).to_dict() for _ in range(25)]
        seen += [next(events).to_dict() for _ in range(21)]
    link.close()
    assert seen == listed(service, stream="cut off")


def test_a_sender_that_reconnects_keeps_its_name_and_its_clock(service):
    link, scene = FlakyLink(service.port), tones((20, [100]))
    settings = {"datatype": "rf64_le", "frame_length": 64, "sample_rate": 640, "hold": 0.5}
    with Client(link.url) as client, client.stream(**settings) as stream:
        name = stream.id
        stream.send(scene)
        next(result for result in stream if result.frame == 19)
        link.cut()
        stream.send(scene)
        stream.end()
        assert [*stream][-1].frame == 39
        first, second = client.events(stream=name, type="count_changed")
    link.close()
    assert (first.stream_id, second.stream_id, second.sender) == (name, stream.id, name)
    apart = datetime.fromisoformat(second.time) - datetime.fromisoformat(first.time)
    assert apart.total_seconds() == pytest.approx(2, abs=0.5)  # though no such time has passed


def test_the_command(service, story, many, capsys, monkeypatch):
    def events(*flags):
        return run(capsys, "events", "--server", service.url, *flags)

    assert events("--stream", ODD_NAME).records == story
    assert events("--stream", ODD_NAME, "-f", "--limit", 3, "--last", 4).records == story[-4:-1]
    monkeypatch.setattr("tonecount_cli._commands.events._EVENTS_A_CALL", 601)
    assert events("--stream", "many").records == many
    assert events("--stream", "many", "--since", "1h") == (0, "", "no events\n")

    rows = [*csv.DictReader(io.StringIO(events("--stream", ODD_NAME, "--csv").out))]
    assert [(int(row["id"]), row["stream"]) for row in rows] == [
        (each["id"], f"'{ODD_NAME}") for each in story
    ]
    assert (rows[-2]["track_id"], round(float(rows[-2]["frequency"]))) == ("1", 230)

    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    words = events("--stream", ODD_NAME).out
    assert f"2026-03-01 09:30:02.000Z  {ODD_NAME}  5 frames in 1 gap (lost): a packet" in words
    assert "count 2, from 1" in words
    assert json.loads(events("--last", 1, "--json").out)["id"] >= many[-1]["id"]

    for flags, status, cause in [
        (["--since", "noon"], 2, "expected a time such as"),
        (["--type", "noon"], 2, "must be among"),
    ]:
        outcome = events(*flags)
        assert (outcome.status, cause in outcome.err) == (status, True)


@pytest.mark.parametrize(("rate", "unit"), [(640, "Hz"), (None, "cycles/sample")])
def test_a_lines_events_tell_their_unit(service, capsys, monkeypatch, rate, unit):
    name, settings = f"at {rate}", {"sample_rate": rate} if rate else {}
    events = events_of(service, name, [tones((20, [100]))], track=True, **settings)
    rates = {each["type"]: each["sample_rate"] for each in events if "sample_rate" in each}
    assert rates == {"track_started": rate, "track_ended": rate}
    with Client(service.url) as client:
        assert client.events(stream=name, type="track_ended")[0].sample_rate == rate
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    words = run(capsys, "events", "--server", service.url, "--stream", name).out
    assert re.findall(r"frequency [\d.]+ ([^,]+),", words) == [unit, unit]
