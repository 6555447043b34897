"""Tracked streams: the same tracks however they are cut, and ids across connections."""

import json

import numpy as np
import pytest
from websockets.frames import Frame, Opcode
from wire import (
    END,
    RAW,
    dial,
    exchange,
    gaps_in,
    metric,
    open_stream,
    read,
    read_to_end,
    reset,
    results_in,
    wait_until,
)

from served_scenes import ARRAY, LINES, channels, in_blocks, relay_of_lines, unplaced
from servers import running_server

FRAME = 64 * 8
DATA = relay_of_lines(150).tobytes()
TRACKED = {"track": True, "detail": "count"}


def ids(results):
    return {track["id"] for result in results for track in result["tracks"]}


def read_frames(socket, frames):
    results = []
    while len(results) < frames:
        results += results_in([read(socket)])
    return results


@pytest.fixture(scope="module")
def whole(http):
    query = {"datatype": "rf64_le", "frame_length": 64, **TRACKED}
    results = http.post("/v1/batch", content=DATA, params=query, headers=RAW).json()["results"]
    assert ids(results) == {0, 1, 2}
    return results


@pytest.mark.parametrize("longest", [200, 30_000])
def test_the_cuts_change_no_track(service, whole, longest):
    assert unplaced(results_in(exchange(service, in_blocks(DATA, 1, longest), **TRACKED))) == whole


def test_a_frame_at_a_time_is_tracked_too(service, whole):
    with open_stream(service, **TRACKED) as socket:
        for frame in range(30):
            socket.send(DATA[frame * FRAME : (frame + 1) * FRAME])
            assert unplaced(read_frames(socket, 1)) == [whole[frame]]


def test_an_arrays_tracks_have_bearings_and_are_a_batchs(service, http):
    data = channels(64 * 30).T.tobytes()
    settings = {"datatype": "cf64_le", "frame_length": 64, "hop": 40, **TRACKED, **ARRAY}
    results = results_in(exchange(service, in_blocks(data), **settings))
    query = settings | {"positions": "0,0.5,1,1.5"}
    batch = http.post("/v1/batch", content=data, params=query, headers=RAW).json()
    assert unplaced(results) == batch["results"]
    found = {round(each["frequency"]): each["bearing_deg"] for each in results[-1]["tracks"]}
    assert found == pytest.approx(LINES, abs=1)


def test_ids_outlast_a_gap_and_invalid_frames(service, whole):
    gap = json.dumps({"type": "gap", "samples": 64 * 10})
    spoilt = np.full(64 * 3, np.nan).tobytes()
    blocks = [DATA[: 20 * FRAME], gap, DATA[30 * FRAME : 35 * FRAME], spoilt, DATA[38 * FRAME :]]
    messages = exchange(service, blocks, **TRACKED)
    assert [each["code"] for each in gaps_in(messages)] == ["lost", "invalid"]
    assert ids(results_in(messages)) == {0, 1, 2}
    assert ids(results_in(messages)[-1:]) == ids(whole[-1:])


@pytest.mark.parametrize("noticed", [True, False])
def test_a_client_with_the_secret_carries_on_and_may_resend(service, whole, noticed):
    with open_stream(service, **TRACKED) as first:
        first.send(DATA[: 90 * FRAME])
        read_frames(first, 90)
        if noticed:
            reset(first)
        again = {"resume": first.ready["resume"], "first_frame": 40, **TRACKED}
        with open_stream(service, **again) as second:
            assert second.ready["resumed"]
            second.send(DATA[40 * FRAME :])
            assert unplaced(read_frames(second, 110)) == whole[40:]
        if not noticed:
            assert read(first)["status"] == 409


def test_nobody_else_learns_the_secret_or_gets_the_tracker(service, http):
    with open_stream(service, name="owner", **TRACKED) as owner:
        owner.send(DATA[: 20 * FRAME])
        read_frames(owner, 20)
        with dial(service, "/v1/watch?stream=owner") as watcher:
            public = json.dumps(read(watcher)) + http.get("/v1/streams").text + service.log()
        assert owner.ready["resume"] not in public
        with open_stream(service, name="owner", resume=owner.ready["id"], **TRACKED) as other:
            assert not other.ready["resumed"]
            assert other.ready["resume"] not in (owner.ready["resume"], owner.ready["id"])
        owner.send(END)
        assert read(owner)["reason"] == "end"


def test_without_the_tracker_no_id_is_used_again(service):
    later, settings = [DATA[40 * FRAME :]], {"first_frame": 40, **TRACKED}
    assert min(ids(results_in(exchange(service, later, **settings)))) == 40 * 64
    assert min(ids(results_in(exchange(service, later, first_id=7, **settings)))) == 7
    with open_stream(service, **TRACKED) as first:
        first.send(DATA[: 40 * FRAME])
        assert ids(read_frames(first, 40)) == {0, 1}
    retuned = exchange(service, later, resume=first.ready["resume"], sample_rate=2, **settings)
    assert min(ids(results_in(retuned))) == 2


def test_watchers_the_listing_and_the_metrics_show_tracks(service, http, whole):
    before = metric(service, "tonecount_started_tracks_total")
    with (
        open_stream(service, name="shown", false_tracks=1e-5, **TRACKED) as socket,
        dial(service, "/v1/watch?stream=shown&spectrum=true") as watcher,
    ):
        entry = read(watcher)
        assert (entry["track"], entry["options"]) == (True, {"false_tracks": 1e-5})
        socket.send(DATA)
        read_frames(socket, 150)
        (entry,) = [e for e in http.get("/v1/streams").json()["streams"] if e["name"] == "shown"]
        assert entry["track_count"] == metric(service, "tonecount_tracks") == 2
        socket.send(END)
        messages = read_to_end(watcher)
    assert unplaced(results_in(messages)) == whole
    last = [each for each in messages if each["type"] == "spectrum"][-1]
    assert last["result"]["tracks"] == whole[-1]["tracks"]
    assert metric(service, "tonecount_started_tracks_total") == before + 3


def test_a_full_table_is_announced_once(service):
    with open_stream(service, max_tracks=1, **TRACKED) as socket:
        socket.send(DATA[: 40 * FRAME])
        while (message := read(socket))["type"] != "notice":
            pass
        socket.send(DATA[40 * FRAME :])
        socket.send(END)
        assert "notice" not in [each["type"] for each in read_to_end(socket)]
    assert "max_tracks" in message["message"]


@pytest.fixture(scope="module")
def small():
    limits = "--max-streams", 2, "--keep-tracks", 2, "--queue-bytes", 4096
    with running_server(*limits, "--preload", "tracks") as server:
        yield server


def test_preloading_comes_before_readiness(small):
    assert small.log().index('"kernels loaded"') < small.log().index('"ready"')


def test_ids_outlast_dropped_frames(small):
    with open_stream(small, overflow="drop", **TRACKED) as socket:
        before = []
        for frame in range(20):
            socket.send(DATA[frame * FRAME : (frame + 1) * FRAME])
            before += results_in([read(socket)])
        # One write, so that the queue overflows before any of it is taken.
        burst = [DATA[start : start + FRAME] for start in range(20 * FRAME, 45 * FRAME, FRAME)]
        socket.socket.sendall(
            b"".join(Frame(Opcode.BINARY, each).serialize(mask=True) for each in burst)
        )
        socket.send(END)
        messages = read_to_end(socket)
    assert {gap["code"] for gap in gaps_in(messages)} == {"overflow"}
    assert ids(before[-1:]) == ids(results_in(messages)) == {0, 1}


def test_trackers_are_kept_within_a_number_and_a_time(small):
    for _ in range(4):
        exchange(small, [DATA[:FRAME]], **TRACKED)
        assert metric(small, "tonecount_kept_trackers") <= 2
    with open_stream(small, **TRACKED) as first:
        first.send(DATA[:FRAME])
        read_frames(first, 1)
    wait_until(lambda: not metric(small, "tonecount_streams"))
    wait_until(lambda: not metric(small, "tonecount_kept_trackers"))
    with open_stream(small, resume=first.ready["resume"], first_frame=1, **TRACKED) as late:
        assert not late.ready["resumed"]
    assert metric(small, "tonecount_resumptions_total", tracker="lost") == 1
