import json
from itertools import pairwise

import numpy as np
import pytest
from wire import (
    END,
    assert_accounted,
    close_code,
    dial,
    exchange,
    frames_in,
    gaps_in,
    metric,
    open_stream,
    read,
    read_to_end,
    results_in,
    two_tones,
)

import tonecount
from tonecount.datatypes import Datatype


def expected_results(samples, frames, hop=64, detail="full", **options):
    estimator = tonecount.Estimator(**options)
    return [
        {"frame": k, "first_sample": k * hop, **estimator(samples[k * hop :][:64]).to_dict(detail)}
        for k in frames
    ]


@pytest.mark.parametrize(("hop", "detail"), [(64, "full"), (24, "tones"), (100, "count")])
@pytest.mark.parametrize("cuts", [0, 5, 600])
def test_results_are_the_librarys_however_the_blocks_are_cut(service, hop, detail, cuts):
    samples = two_tones(1000, is_complex=True).astype(np.complex64)
    data = samples.tobytes() + b"odd"
    edges = [0, *sorted(np.random.default_rng(cuts).integers(0, len(data), cuts)), len(data)]
    blocks = [data[start:stop] for start, stop in pairwise(edges)]
    messages = exchange(service, blocks, datatype="cf32_le", hop=hop, detail=detail, max_order=3)
    frames = (1000 - 64) // hop + 1
    assert results_in(messages) == expected_results(
        samples, range(frames), hop, detail, max_order=3
    )
    assert messages[-1] == {
        "type": "done",
        "frames": frames,
        "dropped": 0,
        "leftover_samples": 1000 - (frames - 1) * hop - 64,
        "leftover_bytes": 3,
        "reason": "end",
    }


def test_each_frame_is_answered_without_waiting_for_more(service):
    with open_stream(service, name="sonar", sample_rate=48000) as socket:
        assert socket.response.headers.get("Sec-WebSocket-Extensions") is None
        assert {"hop": 64, "overflow": "block", "name": "sonar"}.items() <= socket.ready.items()
        for frame in range(20):
            socket.send(two_tones(64).tobytes())
            assert [(r["frame"], r["count"]) for r in read(socket)["results"]] == [(frame, 2)]
        socket.send(END)
        assert read(socket)["frames"] == 20
        assert close_code(socket) == 1000


@pytest.mark.parametrize("detail", ["tones", "count"])
@pytest.mark.parametrize("datatype", ["cf32_le", "rf64_le", "cu8", "ri16_le", "ci16_be"])
def test_frames_sent_one_at_a_time_get_the_librarys_results(service, datatype, detail):
    kind = Datatype.parse(datatype)
    levels = np.repeat(np.tile([1, 0, 0.5, 1.2, 0.01], 6), 64)  # counts and warnings change
    data = kind.encode(two_tones(len(levels), kind.is_complex) * levels)
    size, options = 64 * kind.sample_bytes, {"max_order": 2, "compare": ["bic"]}
    before = metric(service, "tonecount_frames_total", source="stream")
    with open_stream(service, datatype=datatype, detail=detail, **options) as socket:
        messages = []
        for start in range(0, len(data), size):
            socket.send(data[start : start + size])
            messages.append(read(socket))
        socket.send(END)
        assert_accounted([*messages, read(socket)], 30)
    expected = expected_results(kind.decode(data), range(30), detail=detail, **options)
    assert results_in(messages) == expected
    assert metric(service, "tonecount_frames_total", source="stream") == before + 30


def test_one_frame_at_a_time_keeps_its_place_through_nan_losses_and_odd_blocks(service):
    frame, spoilt = two_tones(64).tobytes(), np.full(64, np.nan).tobytes()
    loss = json.dumps({"type": "gap", "samples": 96})
    turns = [[frame]] * 5 + [[spoilt], [frame], [loss], [frame[:256], frame], [frame]]
    turns += [[frame[:8], frame], [frame], [frame[8:]], [frame], [frame]]
    with open_stream(service, detail="tones", first_frame=7) as socket:
        messages = []
        for turn in turns:
            for message in turn:
                socket.send(message)
            messages.append(read(socket))
        socket.send(END)
        assert read(socket)["leftover_samples"] == 0
    assert frames_in(messages) == list(range(7, 23))
    assert [(gap["first_frame"], gap["code"]) for gap in gaps_in(messages)] == [
        (12, "invalid"),
        (14, "lost"),
    ]
    assert all(result["first_sample"] == 64 * result["frame"] for result in results_in(messages))
    assert results_in(messages)[-1]["tones"] == results_in(messages)[0]["tones"]


def test_frames_holding_nan_are_a_gap_and_the_stream_goes_on(service):
    samples = two_tones(640)
    samples[[130, 200]] = np.nan, np.inf
    messages = exchange(service, [samples.tobytes()])
    assert_accounted(messages, 10)
    assert results_in(messages) == expected_results(samples, [0, 1, *range(4, 10)])
    assert all(gap["code"] == "invalid" and "NaN" in gap["reason"] for gap in gaps_in(messages))


def test_no_frame_is_stitched_across_lost_samples(service):
    samples = two_tones(640)
    loss = json.dumps({"type": "gap", "samples": 50, "reason": "packet 7"})
    blocks = [samples[:200].tobytes() + b"\x01", loss, samples[250:].tobytes()]
    messages = exchange(service, blocks, hop=32)
    assert_accounted(messages, 19)
    assert gaps_in(messages) == [
        {"type": "gap", "first_frame": 5, "frames": 3, "code": "lost", "reason": "packet 7"}
    ]
    assert results_in(messages) == expected_results(samples, [*range(5), *range(8, 19)], 32)


def test_a_resumed_stream_keeps_its_numbering(service):
    samples = two_tones(640)
    messages = exchange(service, [samples[7 * 64 :].tobytes()], first_frame=7)
    assert results_in(messages) == expected_results(samples, range(7, 10))
    assert messages[-1]["frames"] == 3


def test_messages_fit_a_client_with_the_usual_1_mib_limit(service):
    frequencies = np.linspace(0.02, 0.48, 16).tolist()
    settings = {"frequencies": frequencies, "criterion": "gic", "hop": 1}
    assert_accounted(exchange(service, [two_tones(3063).tobytes()], **settings), 3000)


@pytest.mark.parametrize(
    ("opening", "status", "field"),
    [
        (b"samples first", 422, None),
        ("{", 400, None),
        ("[]", 422, None),
        ("[" * 50_000, 413, None),
        ({"datatype": None}, 422, "datatype"),
        ({"datatype": "cf16"}, 422, "datatype"),
        ({"frame_length": "64"}, 422, "frame_length"),
        ({"frame_length": 64.5}, 422, "frame_length"),
        ({"frame_length": 2**21}, 413, "frame_length"),
        ({"frame_length": 4, "frequencies": [0.1, 0.2, 0.3, 0.4]}, 422, "frame_length"),
        ({"hop": 0}, 422, "hop"),
        ({"hop": True}, 422, "hop"),
        ({"first_frame": 2**53}, 422, "first_frame"),
        ({"overflow": "grow"}, 422, "overflow"),
        ({"name": "red \x1b[31m"}, 422, "name"),
        ({"name": "x" * 101}, 422, "name"),
        ({"frame_len": 64}, 422, "frame_len"),
        ({"max_order": 60}, 422, "max_order"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_opening_gets_an_error_and_a_close(service, opening, status, field):
    if isinstance(opening, dict):
        opening = json.dumps({"datatype": "cu8", "frame_length": 64, **opening})
    with dial(service) as socket:
        socket.send(opening)
        error = read(socket)
        assert (error["type"], error["status"], error["field"]) == ("error", status, field)
        assert close_code(socket) == 1008


@pytest.mark.parametrize(
    "mistake",
    ["end", '{"type": "stop"}', '{"type": "gap"}', '{"type": "gap", "samples": -1}', "1" * 9000],
    ids=lambda value: value[:30],
)
def test_frames_before_a_mistake_are_still_answered(service, mistake):
    messages = exchange(service, [two_tones(6400).tobytes(), mistake, two_tones(64).tobytes()])
    assert frames_in(messages) == list(range(100))
    assert (messages[-1]["type"], messages[-1]["status"] // 100) == ("error", 4)


def test_an_empty_stream_ends_cleanly(service):
    with open_stream(service) as socket:
        socket.send(b"")
        socket.send(END)
        assert_accounted(read_to_end(socket), 0)
