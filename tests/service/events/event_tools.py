"""Scenes that make events, and ways to read those with none of the project's client code."""

import json
from contextlib import contextmanager
from datetime import UTC, datetime

import httpx
import numpy as np
from wire import PATIENCE, exchange

START = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)
# Ten frames a second, which `tones` makes.
TIMED = {"sample_rate": 640, "start_time": START.isoformat(), "detail": "count"}


def tones(*stretches, seed=0):
    """For each (frames, frequencies in hertz) in turn, as bytes."""
    parts, rng, first = [], np.random.default_rng(seed), 0
    for frames, frequencies in stretches:
        time = (first + np.arange(64 * frames)) / 640
        lines = sum(np.cos(2 * np.pi * each * time) for each in frequencies)
        parts.append(lines + rng.normal(scale=0.1, size=len(time)))
        first += len(time)
    return np.concatenate(parts).tobytes()


def lost(frames):
    return json.dumps({"type": "gap", "samples": 64 * frames, "reason": "a packet"})


def seconds(event):
    return (datetime.fromisoformat(event["time"]) - START).total_seconds()


def listed(server, headers=None, **query):
    reply = httpx.get(f"{server.url}/v1/events", params=query, headers=headers, verify=False)
    assert reply.status_code == 200, reply.text
    return reply.json()["events"]


def events_of(server, name, messages, **settings):
    assert exchange(server, messages, name=name, **settings)[-1]["type"] == "done"
    return listed(server, stream=name)


def of_type(events, kind, *keys):
    chosen = [event for event in events if event["type"] == kind]
    return [tuple(event[key] for key in keys) for event in chosen] if keys else chosen


def flicker(server, name, changes, **settings):
    """A stream with so many changes of count, which is an event more for each of its ends."""
    scene = tones(*[(1, [100] * (each % 2)) for each in range(changes)])
    settings = TIMED | {"hold": 0, "false_alarm": 1e-9} | settings
    assert exchange(server, [scene], name=name, **settings)[-1]["type"] == "done"


@contextmanager
def following(url, headers=None, verify=True, **query):
    """Yields the server-sent messages that have data, as the HTML standard reads them."""

    def messages(lines):
        fields = {}
        for line in lines:
            if line:
                name, _, value = line.partition(":")
                fields[name] = value.removeprefix(" ")
                continue
            if "data" in fields:
                event = json.loads(fields["data"])
                assert fields.get("event") == "notice" or event["id"] == int(fields["id"])
                yield event
            fields = {}

    headers = {"Accept": "text/event-stream"} | (headers or {})
    options = {"params": query, "headers": headers, "timeout": PATIENCE, "verify": verify}
    with httpx.stream("GET", f"{url}/v1/events", **options) as reply:
        assert reply.headers["content-type"].startswith("text/event-stream"), reply.read()
        yield messages(reply.iter_lines())


def until_ended(events, stream):
    taken = []
    for event in events:
        taken.append(event)
        if (event["type"], event.get("stream")) == ("stream_ended", stream):
            return taken
    raise AssertionError(f"{stream} never ended: {taken}")
