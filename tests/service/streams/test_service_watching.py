import json
import time

import numpy as np
import pytest
from wire import (
    END,
    assert_accounted,
    close_code,
    dial,
    gaps_in,
    metric,
    open_stream,
    read,
    read_to_end,
    results_in,
    send_in_background,
    two_tones,
    wait_until,
)


def listed(http, socket):
    streams = http.get("/v1/streams").json()["streams"]
    return next((each for each in streams if each["id"] == socket.ready["id"]), None)


def test_running_streams_are_listed_and_their_names_stay_text(service, http):
    name = '<b>"bow" / array</b> №1'
    with open_stream(service, name=name, amplitude_envelopes=[1.0] * 64, max_order=3) as socket:
        socket.send(two_tones(128).tobytes())
        assert len(read(socket)["results"]) == 2
        entry = listed(http, socket)
        assert (entry["name"], entry["frames"], entry["count"]) == (name, 2, 2)
        assert entry["options"] == {"max_order": 3}
        assert entry["frames_per_second"] > 0
        assert "bow" not in http.get("/metrics").text
    wait_until(lambda: listed(http, socket) is None)
    assert name in [json.loads(line).get("stream_name") for line in service.log().splitlines()]


def test_a_watcher_gets_what_the_sender_gets_and_costs_no_spectra(service):
    spectra = metric(service, "tonecount_spectra_total")
    samples = two_tones(6400)
    samples[700] = np.nan
    with (
        open_stream(service, name="twin"),
        open_stream(service, name="twin") as socket,
        dial(service, "/v1/watch?stream=twin") as watcher,
    ):
        assert read(watcher)["id"] == socket.ready["id"]
        send_in_background(socket, [samples.tobytes(), END])
        sent, watched = read_to_end(socket), read_to_end(watcher)
        assert close_code(watcher) == 1000
    assert watched[:-1] == sent[:-1]
    assert_accounted(watched, 100)
    assert metric(service, "tonecount_spectra_total") == spectra


def test_a_late_watcher_sees_the_newest_and_the_last_spectrum(service):
    frame = two_tones(256, is_complex=True).tobytes()
    settings = {"datatype": "cf64_le", "frame_length": 256, "detail": "count"}
    with open_stream(service, sample_rate=1000, noise_variance=2e-4, **settings) as socket:
        socket.send(frame * 3)
        read(socket)
        query = "spectrum=true&results=false&points=512&rate=0.01&compare=bic,rrt"
        with dial(service, f"/v1/watch?stream={socket.ready['id']}&{query}") as watcher:
            assert read(watcher)["watchers"] == 1
            view = read(watcher)
            send_in_background(socket, [frame, frame, END])
            last, done = read_to_end(watcher)
    assert (view["frame"], last["frame"], done["reason"]) == (2, 4, "end")
    assert len(view["frequency"]) == len(view["power_db"]) == len(view["floor_db"]) == 512
    assert view["frequency"][np.argmax(view["power_db"])] == pytest.approx(110, abs=2)
    assert max(view["power_db"]) == pytest.approx(20 * np.log10(0.4), abs=0.5)
    assert view["result"]["count"] == 2
    assert view["result"]["orders"]
    # rrt is undefined for a known noise level.
    assert list(view["result"]["comparison"]) == ["bic"]


def test_spectra_stop_when_the_watcher_leaves(service):
    with open_stream(service) as socket:
        with dial(service, f"/v1/watch?stream={socket.ready['id']}&spectrum=1&rate=30") as watcher:
            read(watcher)
        wait_until(lambda: metric(service, "tonecount_watchers") == 0)
        spectra = metric(service, "tonecount_spectra_total")
        socket.send(two_tones(64).tobytes())
        read(socket)
        time.sleep(0.1)
        assert metric(service, "tonecount_spectra_total") == spectra


def test_a_stalled_watcher_gets_gaps_and_the_stream_loses_nothing(service):
    settings = {"frequencies": np.linspace(0.02, 0.48, 16).tolist(), "criterion": "gic", "hop": 1}
    with (
        open_stream(service, **settings) as socket,
        dial(service, f"/v1/watch?stream={socket.ready['id']}", max_queue=1) as watcher,
    ):
        read(watcher)
        send_in_background(socket, [two_tones(6063).tobytes(), END])
        assert len(results_in(read_to_end(socket))) == 6000
        watched = read_to_end(watcher)
    assert {gap["code"] for gap in gaps_in(watched)} == {"watcher"}
    assert len(results_in(watched)) + sum(gap["frames"] for gap in gaps_in(watched)) == 6000
    assert watched[-1] == {"type": "done", "frames": 6000, "dropped": 0, "reason": "end"}


def test_a_watcher_is_told_when_the_sender_vanishes(service):
    with (
        open_stream(service) as socket,
        dial(service, f"/v1/watch?stream={socket.ready['id']}") as watcher,
    ):
        read(watcher)
        socket.close_socket()
        assert read(watcher)["reason"] == "disconnect"


@pytest.mark.parametrize(
    ("query", "status", "field"),
    [
        ("stream=nobody", 404, "stream"),
        ("", 422, "stream"),
        ("stream=here&points=1", 422, "points"),
        ("stream=here&spectra=1", 422, "spectra"),
        ("stream=here&compare=bik", 422, "compare"),
    ],
)
def test_a_bad_subscription_is_named(service, query, status, field):
    with open_stream(service, name="here"), dial(service, f"/v1/watch?{query}") as watcher:
        error = read(watcher)
    assert (error["type"], error["status"], error["field"]) == ("error", status, field)
