"""The time of a query over HTTP, in a history of a million events and in one of a thousand.

    python -m benchmarks.stream.history [--quick]

Nine streams run live, and a tenth replays a recording from a year before. One more has only 50
events, spread over the history. Each query returns 50 events from either history, and the two are
asked in turns.
"""

import argparse
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx

from benchmarks.tables import row
from tests.servers import running_server
from tonecount.internal.times import MICROSECONDS, utc_text
from tonecount_service._history.records import Draft
from tonecount_service._history.store import Store

SMALL, FOUND = 1000, 50
START, YEAR = 1_772_357_400 * MICROSECONDS, 365 * 86_400 * MICROSECONDS
TRACK = {"id": 7, "frequency": 436.25, "frequency_std": 0.031, "rate": 0.002, "snr_db": 12.5}


def event(number, size):
    stream = "rare" if number % (size // FOUND) == 1 else f"stream {number % 10}"
    moment = START + number * MICROSECONDS - YEAR * (stream == "stream 0")
    return Draft(moment, "track_started", stream, number, {"track": TRACK}).numbered(number)


def fill(path, size):
    store = Store(str(path), 2**40)
    store.begin()
    for first in range(1, size + 1, SMALL):
        store.write([event(first + at, size) for at in range(SMALL)], {"reserved": size}, {})
    store.close()


def queries(size):
    def at(number, replayed=False):
        return utc_text(START + number * MICROSECONDS - YEAR * replayed)

    middle = size // 2 - 250
    return {
        "a busy stream": {"stream": "stream 3"},
        "a rare stream": {"stream": "rare"},
        "a stream's last": {"stream": "stream 3", "last": FOUND},
        "since the beginning": {"since": at(0)},
        "since lately": {"since": at(size - 100)},
        "a minute in the middle": {"since": at(middle), "until": at(middle + 60)},
        "the last before the middle": {"until": at(middle), "last": FOUND},
        "the replay's time": {"since": at(middle, True), "until": at(size, True)},
        "a stream, since lately": {"stream": "stream 3", "since": at(size - 500)},
        "a rare stream, since the beginning": {"stream": "rare", "since": at(0)},
    }


def seconds(client, query):
    started = time.perf_counter()
    reply = client.get("/v1/events", params=query | {"limit": FOUND})
    elapsed = time.perf_counter() - started
    assert len(reply.json()["events"]) == FOUND, query
    return elapsed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a tenth of the events and rounds")
    large, rounds = (100_000, 20) if parser.parse_args().quick else (1_000_000, 200)
    with TemporaryDirectory() as folder:
        paths = {size: Path(folder, f"{size}.db") for size in (SMALL, large)}
        for size, path in paths.items():
            fill(path, size)
        print(f"{large:,} events take {paths[large].stat().st_size / 2**20:.0f} MiB.\n")
        with (
            running_server("--history", paths[SMALL]) as few,
            running_server("--history", paths[large]) as many,
            httpx.Client(base_url=few.url) as of_few,
            httpx.Client(base_url=many.url) as of_many,
        ):
            row("query", f"{SMALL:,} events", f"{large:,}", "ratio")
            row(*["---"] * 4)
            for label, query in queries(large).items():
                same = queries(SMALL)[label]
                pairs = [(seconds(of_few, same), seconds(of_many, query)) for _ in range(rounds)]
                short, long = (1000 * median(column) for column in zip(*pairs, strict=True))
                row(label, f"{short:.2f} ms", f"{long:.2f} ms", f"{long / short:.2f}")


if __name__ == "__main__":
    main()
