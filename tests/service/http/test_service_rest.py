import json
import socket

import numpy as np
import orjson
import pytest
from wire import RAW, assert_problem, two_tones

import tonecount
from tonecount.criteria import CRITERIA
from tonecount_service._base.settings import Settings
from tonecount_service._http.replies import Result

FRAME = two_tones(64).tolist()
COMPONENTS = {"i8": "i1", "u8": "u1"} | {
    f"{kind}{8 * size}_{order}": f"{mark}{kind}{size}"
    for kind, size in [("f", 4), ("f", 8), ("i", 2), ("i", 4), ("u", 2), ("u", 4)]
    for order, mark in [("le", "<"), ("be", ">")]
}


def pairs(samples):
    return np.stack([samples.real, samples.imag], axis=-1).tolist()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("detail", ["full", "tones", "count"])
def test_json_gives_the_librarys_result(http, is_complex, detail):
    frames = two_tones(3 * 128, is_complex).reshape(3, 128)
    options = {"sample_rate": 8000, "max_order": 4, "compare": ["bic"]}
    expected = [tonecount.estimate(frame, **options).to_dict(detail) for frame in frames]
    lists = pairs(frames) if is_complex else frames.tolist()
    options["detail"] = detail
    assert http.post("/v1/estimate", json={"samples": lists[0], **options}).json() == expected[0]
    assert http.post("/v1/batch", json={**options, "frames": lists}).json()["results"] == expected
    assert expected[0]["count"] == 2


@pytest.mark.parametrize("component", COMPONENTS)
@pytest.mark.parametrize("kind", "rc")
def test_every_datatype_is_scaled_and_ordered(http, kind, component):
    values = two_tones(256, kind == "c").view(float)
    dtype = np.dtype(COMPONENTS[component])
    if dtype.kind != "f":
        values = np.rint((values + (dtype.kind == "u")) * 2 ** (8 * dtype.itemsize - 1))
    query = {"datatype": kind + component, "sample_rate": 100}
    body = values.astype(dtype).tobytes()
    result = http.post("/v1/estimate", params=query, content=body, headers=RAW).json()
    found = [(tone["frequency"], tone["amplitude"]) for tone in result["tones"]]
    np.testing.assert_allclose(found, [(11, 0.4), (29, 0.3)], atol=0.01)
    np.testing.assert_allclose(result["offset"], 0, atol=0.003)


@pytest.mark.parametrize(("hop", "leftover"), [(64, 44), (10, 6), (100, 36)])
def test_a_raw_batch_is_framed_by_hop(http, hop, leftover):
    samples = two_tones(300)
    query = f"datatype=rf64_le&frame_length=64&hop={hop}&frequencies=0.11,0.29,0.4"
    reply = http.post(f"/v1/batch?{query}", content=samples.tobytes(), headers=RAW).json()
    estimator = tonecount.Estimator(frequencies=[0.11, 0.29, 0.4])
    expected = [estimator(samples[at : at + 64]).to_dict() for at in range(0, 237, hop)]
    assert reply == {"results": expected, "leftover_samples": leftover}


def test_a_batch_of_many_slices_keeps_its_order(http):
    levels = np.arange(1.0, 3001)
    body = (levels[:, None] * two_tones(32)).tobytes()
    query = "datatype=rf64_le&frame_length=32&frequencies=0.11,0.29&detail=tones"
    results = http.post(f"/v1/batch?{query}", content=body, headers=RAW).json()["results"]
    amplitudes = np.array([result["tones"][0]["amplitude"] for result in results])
    np.testing.assert_allclose(amplitudes / amplitudes[0], levels, rtol=1e-5)


def test_curls_default_content_type_works(http):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    text = json.dumps({"samples": FRAME})
    as_json = http.post("/v1/estimate?max_order=3", content=text, headers=form).json()
    raw = np.array(FRAME).tobytes()
    as_raw = http.post("/v1/estimate?max_order=3&datatype=rf64_le", content=raw, headers=form)
    assert as_json == as_raw.json() == tonecount.estimate(FRAME, max_order=3).to_dict()


def test_the_longest_frame_is_accepted_with_default_options(http):
    body = orjson.dumps({"samples": two_tones(2**20)}, option=orjson.OPT_SERIALIZE_NUMPY)
    assert http.post("/v1/estimate", content=body).json()["count"] == 2


@pytest.mark.parametrize(
    ("body", "status", "field", "cause"),
    [
        ({}, 422, "samples", "required"),
        ({"sample": FRAME}, 422, "sample", "did you mean 'samples'"),
        ({"frames": [FRAME]}, 422, "samples", "/v1/batch"),
        ({"samples": []}, 422, "samples", "too few"),
        ({"samples": [1, 2]}, 422, "samples", "too few"),
        ({"samples": "1,2,3"}, 422, "samples", "array of numbers"),
        ({"samples": [*FRAME, "1"]}, 422, "samples", "only numbers"),
        ({"samples": [*FRAME, True]}, 422, "samples", "only numbers"),
        ({"samples": [*FRAME, None]}, 422, "samples", "only numbers"),
        ({"samples": [*FRAME, float("nan")]}, 422, "samples", "NaN"),
        ({"samples": [*FRAME, -float("inf")]}, 422, "samples", "Infinity"),
        ({"samples": [*FRAME, 1e200]}, 422, "samples", "beyond"),
        ({"samples": [*FRAME, [1, 2]]}, 422, "samples", "ragged"),
        ({"samples": [FRAME] * 8}, 422, "samples", "shape (8, 64)"),
        ({"samples": FRAME, "max_ordr": 3}, 422, "max_ordr", "did you mean 'max_order'"),
        ({"samples": FRAME, "max_order": FRAME}, 422, "max_order", "integer"),
        ({"samples": FRAME, "min_order": 3, "max_order": 2}, 422, "min_order", "above"),
        ({"samples": FRAME, "frequencies": [0.1, 0.1]}, 422, "frequencies", "duplicates"),
        ({"samples": FRAME, "detail": "all"}, 422, "detail", "'tones'"),
        ({"samples": FRAME, "datatype": "cu8"}, 422, "datatype", "raw samples"),
        ({"params": {"samples": FRAME}}, 422, "samples", "top level"),
        (FRAME, 422, None, "JSON object"),
        (b"", 400, None, "not valid JSON"),
        (b"\xff\xfe", 400, None, "not valid JSON"),
        (b'{"samples": [1, 2', 400, "samples", "ends inside"),
        (b'{"samples": [1, 2, 3, 4,]}', 400, "samples", "not valid JSON"),
        (b'{"samples": [1, 2, 3, 1e999]}', 400, "samples", "infinity"),
        (b'{"samples": [1, 2, 3, 4], "samples": [5]}', 422, "samples", "once"),
        (b'{"samples":' + b"[" * 100_000 + b"]" * 100_000 + b"}", 422, "samples", "too deeply"),
        (b'{"params":' * 100_000 + b"1" + b"}" * 100_000, 413, None, "too deeply"),
        (b'{"samples":[1,2,3,4],"bands":' + b"[" * 900 + b"]" * 900 + b"}", 422, "bands", ""),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_json_is_named_and_never_echoed(http, body, status, field, cause):
    content = body if isinstance(body, bytes) else json.dumps(body)
    reply = http.post("/v1/estimate", content=content, headers={"Content-Type": "application/json"})
    assert_problem(reply, status, field, cause)
    assert str(FRAME[0])[:8] not in reply.text


NAN_IN_FRAME_2 = np.r_[np.ones(130), np.nan, np.ones(125)].tobytes()


@pytest.mark.parametrize(
    ("target", "body", "status", "field", "cause"),
    [
        ("estimate", 64, 422, "datatype", "required"),
        ("estimate?datatype=cf32", 64, 422, "datatype", "cf32_le"),
        ("estimate?datatype=cf32_le", 65, 422, "datatype", "whole number"),
        ("estimate?datatype=cu8", 0, 422, "samples", "too few"),
        ("estimate?datatype=cu8&datatype=ci8", 64, 422, "datatype", "twice"),
        ("estimate?datatype=cu8&max_order=many", 64, 422, "max_order", "integer"),
        ("estimate?datatype=ri8", 2**20 + 1, 413, "samples", "limit"),
        ("batch?datatype=cu8", 64, 422, "frame_length", "required"),
        ("batch?datatype=cu8&frame_length=64", 64, 422, "frame_length", "holds 32"),
        ("batch?datatype=cu8&frame_length=8&hop=0", 64, 422, "hop", "1"),
        ("batch?datatype=cu8&frame_length=2000000", 64, 413, "frame_length", "1048576"),
        ("batch?datatype=rf64_le&frame_length=64", NAN_IN_FRAME_2, 422, "frames", "frames[2]"),
        ("batch?datatype=ri8&frame_length=65536&hop=1", 2**20, 413, None, "--max-work"),
        (
            "batch?datatype=ri8&frame_length=16&hop=1&frequencies=0.1&noise_model=white",
            2**20,
            413,
            "detail",
            "--max-reply-bytes",
        ),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_raw_input_is_named(http, target, body, status, field, cause):
    reply = http.post(f"/v1/{target}", content=bytes(body), headers=RAW)
    assert_problem(reply, status, field, cause)


def test_a_ragged_batch_is_refused(http):
    reply = http.post("/v1/batch", json={"frames": [FRAME, FRAME[1:]]})
    assert_problem(reply, 422, "frames", "ragged")


def test_options_in_two_places_are_refused(http):
    reply = http.post("/v1/estimate?max_order=3", json={"samples": FRAME, "max_order": 4})
    assert_problem(reply, 422, "max_order", "both")


def test_http_mistakes_are_problems_too(http):
    assert_problem(http.get("/v2/estimate"), 404)
    assert_problem(reply := http.get("/v1/estimate"), 405)
    assert reply.headers["allow"] == "POST"
    for header, value in [("Content-Type", "audio/mpeg"), ("Content-Encoding", "gzip")]:
        assert_problem(http.post("/v1/estimate", headers={header: value}), 415, header)


def test_a_body_of_64_mib_is_the_most(http):
    target = "/v1/batch?datatype=cu8&frame_length=64&hop=10000000"
    assert len(http.post(target, content=bytes(2**26), headers=RAW).json()["results"]) == 4
    unannounced = (bytes(2**20) for _ in range(65))
    assert_problem(http.post(target, content=unannounced, headers=RAW), 413, "body", "64 MiB")


def test_a_full_body_of_ordinary_frames_is_within_the_work_limit():
    assert tonecount.Estimator().work(1024, True, frames=2**26 // 2048) < Settings().max_work


def test_an_announced_large_body_is_refused_before_it_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=60) as connection:
        connection.sendall(
            b"POST /v1/batch HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99000000\r\n\r\n"
        )
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_the_listed_criteria_and_defaults_are_usable(http):
    listed = http.get("/v1/criteria").json()["criteria"]
    assert [each["name"] for each in listed] == list(CRITERIA)
    for each in listed:
        body = {"samples": FRAME, "criterion": each["name"], "params": each["params"]}
        result = http.post("/v1/estimate", json=body).json()
        assert result["orders"][0]["order"] == each["min_order"]


def test_health_and_readiness(http):
    assert http.get("/healthz").json() == {"status": "ok"}
    assert http.head("/healthz").status_code == http.head("/readyz").status_code == 200
    ready = http.get("/readyz").json()
    assert (ready["status"], ready["backend"]["name"]) == ("ready", "local")


def wild_request(rng):
    """Legal-looking samples and options, drawn from the edges of their ranges."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    length, is_complex = pick(4, 5, 7, 16, 33, 128), pick(False, True)
    signal = pick(
        two_tones(length, is_complex),
        np.exp(2j * np.pi * pick(0, 0.25, 0.5) * np.arange(length)),
        np.eye(length)[0],
        np.arange(length),
        np.zeros(length),
    ) * pick(1, 1, 1e-300, 1e-160, 1e147)
    edges = np.sort(rng.choice([0, 1e-9, 0.1, 0.1 + 1e-7, 0.25, 0.5], (pick(1, 2, 3), 2)))
    options = {
        "criterion": pick(*CRITERIA),
        "max_order": pick(1, 2, 9),
        "min_order": pick(0, 1, 2),
        "false_alarm": pick(1e-100, 0.5),
        "noise_variance": pick(5e-324, 1e-4, 1e308),
        "noise_model": pick("white", "adaptive"),
        "fit_offset": False,
        "dynamic_range_db": pick(1e-9, 1000),
        "sample_rate": pick(1e-30, 1, 1e30),
        "frequencies": edges[:, 1].tolist(),
        "bands": edges.tolist(),
        "search_band": edges[0].tolist(),
        "amplitude_envelopes": pick(np.eye(length)[1], 1e70 * rng.random(length)).tolist(),
        "phase_envelopes": (pick(0, 1, 1e300) * rng.random(length)).tolist(),
        "compare": [pick(*CRITERIA)],
    }
    samples = pairs(signal + 0j) if is_complex else signal.real.tolist()
    return {"samples": samples} | {k: v for k, v in options.items() if rng.random() < 0.17}


def test_wild_requests_get_a_result_that_fits_the_schema_or_a_named_error(http):
    rng, answered = np.random.default_rng(0), 0
    for _ in range(400):
        reply = http.post("/v1/estimate", json=(body := wild_request(rng)))
        if reply.status_code == 200:
            result = Result.model_validate_json(reply.content)
            assert len(result.tones) == result.count, body
            answered += 1
        else:
            assert (reply.status_code, bool(reply.json()["field"])) == (422, True), body
    assert answered > 100
