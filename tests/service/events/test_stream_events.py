"""What a stream's frames make of events, against what was put into the samples."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from event_tools import START, TIMED, events_of, listed, lost, of_type, seconds, tones
from wire import (
    END,
    RAW,
    assert_problem,
    dial,
    exchange,
    open_stream,
    read,
    read_to_end,
    reset,
    results_in,
    wait_until,
)

from served_scenes import ARRAY, CONFIG, LINES, channels, cubes, in_blocks
from tonecount import InputError, estimate_batch, radar
from tonecount_client import Client

VISIT = tones((30, [100]), (40, [100, 230]), (50, [100]))


def told(events):
    """Without what differs from one stream to the next."""
    own = "id", "stream", "stream_id", "sender", "settings"
    return [{key: event[key] for key in event if key not in own} for event in events]


def test_a_line_that_comes_and_goes(service):
    events = events_of(service, "visit", [VISIT], track=True, **TIMED)
    assert [list(event)[:5] for event in events] == [["id", "time", "type", "stream", "frame"]] * 9
    assert (events[0]["type"], events[0]["settings"]["sample_rate"]) == ("stream_started", 640)
    assert of_type(events[-1:], "stream_ended", "frame", "reason", "frames") == [(120, "end", 120)]
    assert all(seconds(event) == pytest.approx(event["frame"] / 10) for event in events)
    changes = of_type(events, "count_changed", "frame", "count", "previous")
    assert changes == [(0, 1, None), (30, 2, 1), (70, 1, 2)]

    steady, visitor = of_type(events, "track_started")
    assert (steady["frame"], visitor["frame"]) == pytest.approx((2, 32), abs=2)
    left, stayed = of_type(events, "track_ended")
    assert (left["track"]["id"], left["frame"], left["reason"]) == (1, 69, "gone")
    assert (stayed["track"]["id"], stayed["frame"], stayed["reason"]) == (0, 119, "end")
    assert left["duration"] == pytest.approx(seconds(left) - seconds(visitor))
    assert [point["frame"] for point in left["path"]] == [*range(visitor["frame"], 70)]
    assert all(point["frequency"] == pytest.approx(230, abs=1) for point in left["path"])
    assert all(seconds(point) == pytest.approx(point["frame"] / 10) for point in stayed["path"])


@pytest.mark.parametrize("track", [False, True])
def test_the_cuts_of_the_blocks_change_no_event(service, track):
    whole = events_of(service, f"whole {track}", [VISIT], track=track, **TIMED)
    with open_stream(
        service, {"max_queue": None}, name=f"cut {track}", track=track, **TIMED
    ) as socket:
        for block in in_blocks(VISIT):
            socket.send(block)
            socket.ping().wait(1)
        socket.send(END)
        read_to_end(socket)
    assert told(listed(service, stream=f"cut {track}")) == told(whole)


def test_frames_that_are_answered_at_once_make_events_too(service):
    with open_stream(service, name="prompt", sample_rate=640, detail="count") as socket:
        for at in range(0, len(VISIT), 512):
            socket.send(VISIT[at : at + 512])
            read(socket)
    events = listed(service, stream="prompt")
    assert of_type(events, "count_changed", "frame", "count") == [(0, 1), (30, 2), (70, 1)]


@pytest.mark.parametrize(
    ("hold", "expected"),
    [({}, [1, 0]), ({"hold": 0.9}, [1, 2, 1, 0]), ({"hold": 0}, [1, 2, 1, 0, 1, 0])],
)
def test_a_count_must_hold(service, hold, expected):
    scene = tones((20, [100]), (9, [100, 230]), (20, [100]), (4, []), (1, [100]), (20, []))
    events = events_of(service, f"hold {hold}", [scene], **TIMED, **hold)
    assert [count for (count,) in of_type(events, "count_changed", "count")] == expected


def test_a_count_that_is_wrong_now_and_then_has_held(service):
    scene = tones(*[(24, [100]), (1, [100, 230])] * 8)
    events = events_of(service, "nearly", [scene], hold=10, **TIMED)
    assert of_type(events, "count_changed", "frame", "count") == [(0, 1)]


@pytest.mark.parametrize("is_prompt", [False, True])
def test_a_line_at_the_threshold_makes_few_changes_in_long_frames(service, is_prompt):
    time, name = np.arange(300 * 64), f"marginal {is_prompt}"
    samples = 3 * np.cos(0.9 * time) + 0.95 * np.cos(2.1 * time)
    frames = (samples + np.random.default_rng(1).normal(size=len(time))).reshape(-1, 64)
    counts = estimate_batch(frames).count
    assert np.count_nonzero(np.diff(counts[:-1][counts[:-1] == counts[1:]])) > 30  # two running
    with open_stream(service, {"max_queue": None}, name=name, sample_rate=64) as socket:
        for block in frames if is_prompt else [frames]:
            socket.send(block.tobytes())
            read(socket)
        socket.send(END)
        read_to_end(socket)
    assert 1 <= len(of_type(listed(service, stream=name), "count_changed")) <= 12


def test_an_hour_of_a_steady_scene_is_a_handful(service):
    events = events_of(service, "hour", [tones((36_000, [100, 230]))], track=True, **TIMED)
    assert len(events) == 7
    for ended in of_type(events, "track_ended"):
        steps = np.diff([point["frame"] for point in ended["path"]])
        assert (32 <= len(steps) <= 64, len({*steps[:-1]})) == (True, 1)
        assert ended["duration"] == pytest.approx(3600, abs=1)


def test_times_follow_the_samples_through_a_gap(service):
    messages = [tones((20, [100])), lost(600), tones((20, [100, 230]))]
    settings = TIMED | {"start_time": "2026-03-01T11:30:00+02:00", "first_frame": 50}
    results = results_in(exchange(service, messages, name="holed", **settings))
    assert [list(each)[-1] for each in results] == ["utc"] * 40
    assert (results[0]["utc"], results[20]["utc"]) == (
        "2026-03-01T09:30:05.000000Z",
        "2026-03-01T09:31:07.000000Z",
    )
    events = listed(service, stream="holed")
    assert [(event["type"], seconds(event)) for event in events] == [
        ("stream_started", 5),
        ("count_changed", 5),
        ("gap", 7),
        ("count_changed", 67),
        ("stream_ended", 69),
    ]
    assert of_type(events, "gap", "frames", "code", "reason") == [(600, "lost", "a packet")]


def test_an_hour_of_losses_is_summed_and_adds_up(service):
    messages = [tones((5, [100])), lost(55)] * 600
    events = events_of(service, "lossy", messages, **TIMED)
    gaps = np.array(of_type(events, "gap", "frames", "gaps"))
    assert (gaps[:10].tolist(), len(gaps) <= 23) == ([[55, 1]] * 10, True)
    assert gaps.sum(axis=0).tolist() == [55 * 600, 600]


def test_a_gap_is_told_though_nothing_follows_it(service):
    with open_stream(service, name="dead", **TIMED) as socket:
        socket.send(np.full(640, np.nan).tobytes())
        wait_until(lambda: listed(service, stream="dead", type="gap"))
        assert of_type(listed(service, stream="dead"), "gap", "frames", "code") == [(10, "invalid")]


def test_with_no_start_time_it_is_the_first_samples_arrival(service):
    with open_stream(service, sample_rate=640, first_frame=1000) as socket:
        name = socket.ready["id"]
        wait_until(lambda: listed(service, stream=name))  # a silent stream has started too
        before = datetime.now(UTC)
        for message in VISIT, END:
            socket.send(message)
        assert "utc" not in results_in(read_to_end(socket))[0]
    changes = listed(service, stream=name, type="count_changed")
    first, second, _ = (datetime.fromisoformat(event["time"]) for event in changes)
    assert before <= first <= datetime.now(UTC)
    assert second - first == timedelta(seconds=3)


def test_with_no_sample_rate_times_and_the_hold_are_the_servers(service):
    before = datetime.now(UTC)
    with open_stream(service, name="untimed", hold=0.1) as socket:

        def has_held():
            socket.send(tones((1, [100])))
            return read(socket) and listed(service, stream="untimed", type="count_changed")

        wait_until(has_held)
    (change,) = listed(service, stream="untimed", type="count_changed")
    assert before <= datetime.fromisoformat(change["time"]) <= datetime.now(UTC) - timedelta(0, 0.1)


def test_tracks_carry_on_through_a_reconnection(service):
    settings = {"track": True, **TIMED}
    with open_stream(service, **settings) as first:
        first.send(VISIT[: 50 * 512])
        while results_in([read(first)])[-1]["frame"] < 49:
            pass
        reset(first)
    name, again = first.ready["id"], {"resume": first.ready["resume"], "first_frame": 25}
    exchange(service, [VISIT[25 * 512 :]], **again, **settings)
    events = listed(service, stream=name)
    assert of_type(events, "stream_ended", "frame", "reason") == [(50, "disconnect"), (120, "end")]
    assert len({event["stream_id"] for event in events}) == 2

    def of_lines(events):
        return [each for each in told(events) if not each["type"].startswith("stream")]

    assert of_lines(events) == of_lines(events_of(service, "unbroken", [VISIT], **settings))


def test_an_arrays_tracks_have_bearings(service):
    data = channels(64 * 40).T.astype("<c8").tobytes()
    events = events_of(service, "array", [data], datatype="cf32_le", track=True, **ARRAY)
    paths = (event["path"] for event in of_type(events, "track_ended"))
    found = sorted((path[-1]["frequency"], path[-1]["bearing_deg"]) for path in paths)
    assert np.allclose(found, [*LINES.items()], atol=1)
    assert of_type(events, "count_changed", "count") == [(2,)]


def test_a_radars_objects(service):
    post = [radar.simulate(CONFIG, [(3.0, 0.0, -20.0, 30.0)], seed=seed) for seed in range(15)]
    data = np.concatenate([cubes(20), np.array(post, "<c8")]).tobytes()
    settings = {"radar": CONFIG.given(), "frame_length": None, "start_time": START.isoformat()}
    events = events_of(service, "door", [data], datatype="cf32_le", track=True, **settings)
    assert all(seconds(event) == pytest.approx(event["frame"] / 10) for event in events)
    assert of_type(events, "count_changed", "frame", "count") == [(0, 2), (20, 1)]
    assert len(of_type(events, "track_started")) == 2
    walker, standing = of_type(events, "track_ended")
    assert (walker["frame"], walker["reason"], standing["reason"]) == (19, "gone", "end")
    ranges = [(point["range_m"], 7 + 0.15 * point["frame"]) for point in walker["path"]]
    assert (len(ranges) > 15, np.allclose(*np.transpose(ranges), atol=0.1)) == (True, True)
    assert standing["track"]["bearing_deg"] == pytest.approx(-20, abs=2)


def test_a_batch_of_cubes_with_a_start_time(http):
    query = {"datatype": "cf32_le", "start_time": START.isoformat()}
    query["config"] = json.dumps(CONFIG.given())
    reply = http.post("/v1/radar/batch", params=query, content=cubes(2).tobytes(), headers=RAW)
    assert [each["utc"][17:] for each in reply.json()["results"]] == ["00.000000Z", "00.100000Z"]


def test_the_library_and_the_client_time_cubes_alike(service):
    own = radar.Detector(CONFIG).detect_batch(cubes(2), start_time=START)
    with Client(service.url) as client:
        served = client.detect_batch(cubes(2), CONFIG, start_time=START, track=True)
    times = [START, START + timedelta(seconds=0.1)]
    for texts in own.utc, [each.utc for each in own], [each.utc for each in served]:
        assert [*map(datetime.fromisoformat, texts)] == times
    assert "utc" not in radar.detect(cubes(1)[0], CONFIG).to_dict()
    with pytest.raises(InputError, match="needs frame_period"):
        radar.Detector(CONFIG.replace(frame_period=None)).detect_batch(cubes(2), start_time=START)


def test_a_stream_can_do_without_events(service):
    assert events_of(service, "private", [VISIT], events=False, track=True, **TIMED) == []


def test_a_batch_with_a_start_time(http):
    query = {"datatype": "rf64_le", "frame_length": 64, "hop": 32, "track": True, **TIMED}
    results = http.post("/v1/batch", params=query, content=VISIT, headers=RAW).json()["results"]
    times = [datetime.fromisoformat(each["utc"]) for each in results]
    assert times == [START + timedelta(milliseconds=50 * frame) for frame in range(239)]
    body = {"frames": [[1, 0, -1, 0] * 4] * 2, "start_time": "2026-03-01"}
    assert_problem(http.post("/v1/batch", json=body), 422, "start_time", "needs sample_rate")
    results = http.post("/v1/batch", json=body | {"sample_rate": 1e-20}).json()["results"]
    assert [each["utc"][:19] for each in results] == ["2026-03-01T00:00:00", "9999-12-31T23:59:59"]


@pytest.mark.parametrize(
    ("settings", "field", "words"),
    [
        ({"start_time": "yesterday"}, "start_time", "ISO 8601"),
        ({"start_time": 1772357400}, "start_time", "ISO 8601"),
        ({"start_time": "0001-01-01T00:00:00+01:00"}, "start_time", "ISO 8601"),
        ({"start_time": "2026-03-01T09:30:00Z"}, "start_time", "needs sample_rate"),
        ({"hold": -1}, "hold", "greater than or equal to 0"),
        ({"sender": "a/b"}, "sender", "pattern"),
    ],
)
def test_bad_settings_are_named(service, settings, field, words):
    with dial(service) as socket:
        socket.send(json.dumps({"datatype": "rf64_le", "frame_length": 64, **settings}))
        error = read(socket)
    assert (error["status"], error["field"], words in error["detail"]) == (422, field, True)
