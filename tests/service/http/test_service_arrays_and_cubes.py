"""`/v1/joint`, `/v1/radar`, and channels and tracks in `/v1/batch`."""

import json

import numpy as np
import pytest
from wire import RAW, assert_problem

import tonecount
from benchmarks.arrays import fields
from served_scenes import ARRAY, CONFIG, LINES, channels, cubes, pairs, relay_of_lines
from tonecount import radar

QUERY = {"sample_rate": 1000, "positions": "0,0.5,1,1.5", "wavelength": 1, "datatype": "cf64_le"}


def raw(http, path, samples, /, **query):
    return http.post(path, content=np.asarray(samples).tobytes(), params=query, headers=RAW)


def test_a_joint_count_is_the_librarys_in_every_encoding(http):
    samples = channels(128)
    expected = tonecount.estimate_joint(samples, **ARRAY).to_dict()
    found = {round(tone["frequency"]): tone["bearing_deg"] for tone in expected["tones"]}
    assert found == pytest.approx(LINES, abs=1)
    replies = [
        http.post("/v1/joint", json={"channels": pairs(samples), **ARRAY}),
        raw(http, "/v1/joint", samples.T, channel_count=4, **QUERY),
        raw(http, "/v1/joint", samples, channel_layout="blocks", **QUERY),
    ]
    assert [reply.json() for reply in replies] == [expected] * 3


def test_places_in_space_and_delays_in_a_query(http):
    places, late = fields.cube(), 1e-5 * np.arange(8)
    samples = fields.heard(np.random.default_rng(0), places, 2000, -110, -35, db=50, late=late)
    query = {"positions": ",".join(":".join(map(str, place)) for place in places)}
    query |= {"channel_delays": ",".join(map(str, late)), "datatype": "rf64_le"}
    (tone,) = raw(http, "/v1/joint", samples.T, **query, **fields.OPTIONS).json()["tones"]
    assert (tone["bearing_deg"], tone["elevation_deg"]) == pytest.approx((-110, -35), abs=0.3)


def test_two_real_channels_are_not_taken_for_iq(http):
    samples = channels(64)[:2].real
    reply = http.post("/v1/joint", json={"channels": samples.tolist()}).json()
    assert reply == tonecount.estimate_joint(samples).to_dict()


def test_a_batch_of_channels(http):
    samples = channels(200)
    frames = np.array([samples[:, start : start + 64] for start in range(0, 137, 40)])
    expected = tonecount.estimate_joint_batch(frames, **ARRAY).to_dicts()
    cut = raw(http, "/v1/batch", samples.T, channel_count=4, frame_length=64, hop=40, **QUERY)
    assert cut.json() == {"results": expected, "leftover_samples": 16}
    blocks = raw(http, "/v1/batch", frames, channel_layout="blocks", frame_length=64, **QUERY)
    as_json = http.post("/v1/batch", json={"frames": pairs(frames), "channel_count": 4, **ARRAY})
    assert blocks.json()["results"] == as_json.json()["results"] == expected


def test_a_tracked_batch_has_the_librarys_tracks_and_the_same_tones(http):
    samples = relay_of_lines(150)
    query = {"datatype": "rf64_le", "frame_length": 64, "hop": 48, "detail": "tones"}
    results = raw(http, "/v1/batch", samples, track=True, false_tracks=1e-6, **query).json()
    expected = tonecount.track(samples, 64, 48, false_tracks=1e-6)
    tracks = [result.pop("tracks") for result in results["results"]]
    assert [len(each) for each in tracks] == expected.count.tolist()
    assert len(expected.tracks) == 3
    for history in expected.tracks:
        sent = [each["frequency"] for many in tracks for each in many if each["id"] == history.id]
        assert sent == history.frequency.tolist()
    assert results == raw(http, "/v1/batch", samples, **query).json()


def test_a_cube_is_the_librarys_in_every_encoding(http):
    (cube,) = cubes(1)
    expected = radar.detect(cube, CONFIG, max_order=9).to_dict()
    assert [target["range_m"] for target in expected["targets"]] == pytest.approx([3, 7], abs=0.1)
    least = "sample_rate", "slope", "start_frequency", "chirp_period", "transmitters"
    config = {name: getattr(CONFIG, name) for name in least}
    query = {"datatype": "cf32_le", "max_order": 9}
    replies = [
        http.post("/v1/radar", json={"cube": pairs(cube), "config": config, "max_order": 9}),
        raw(http, "/v1/radar", cube, config=json.dumps(CONFIG.given()), **query),
        raw(http, "/v1/radar", cube, **CONFIG.given(), **query),
    ]
    assert [reply.json() for reply in replies] == [expected] * 3


def test_a_batch_of_cubes_is_followed(http):
    sent, body = cubes(3), {"config": CONFIG.given(), "track": True}
    expected = radar.TargetTracker(CONFIG).update(radar.Detector(CONFIG).detect_batch(sent))
    reply = http.post("/v1/radar/batch", json={"cubes": pairs(sent), **body}).json()
    assert reply == {"results": expected.to_dicts()}
    assert [len(each["tracks"]) for each in reply["results"]] == [0, 0, 2]
    query = {"datatype": "cf32_le", **CONFIG.given()}
    assert_problem(raw(http, "/v1/radar", sent, **query), 422, "config", "/v1/radar/batch")
    sent[1, 0, 0, 0] = np.nan
    assert_problem(raw(http, "/v1/radar/batch", sent, **query), 422, "cubes", "NaN")


ROWS, CUBE = [[1.0, 0.0, -1.0, 0.0] * 8] * 3, np.ones((16, 4, 32)).tolist()
REAL = CONFIG.replace(is_complex=False).given()


@pytest.mark.parametrize(
    ("route", "body", "status", "field", "cause"),
    [
        ("joint", {"channels": [[1] * 9, [1] * 8]}, 422, "channels", "ragged"),
        ("joint", {"channels": ROWS[0]}, 422, "channels", "a row for each channel"),
        ("joint", {"channels": np.ones((100, 4)).tolist()}, 413, "channels", "transpose"),
        ("joint", {"channels": ROWS, **ARRAY}, 422, "positions", "for 4 channels"),
        ("joint", {"channels": ROWS, "channel_count": 2}, 422, "channel_count", "there are 3"),
        ("joint", {"channels": ROWS, "channel_layout": "blocks"}, 422, "channel_layout", "raw"),
        ("joint", {"samples": ROWS}, 422, "channels", "required"),
        ("estimate", {"samples": ROWS[0], "channel_count": 2}, 422, "channel_count", "/v1/joint"),
        ("batch", {"frames": [ROWS]}, 422, "frames", "channel_count"),
        ("batch", {"frames": ROWS, "false_tracks": 0.01}, 422, "false_tracks", "set track"),
        ("batch", {"frames": ROWS, "track": True, "false_tracks": 2}, 422, "false_tracks", "0.1"),
        ("batch", {"frames": [[1, 0] * 8], "track": True}, 422, "frame_length", "at least 32"),
        ("radar", {"cube": CUBE}, 422, "config", "slope"),
        ("radar", {"cube": CUBE, "config": CONFIG.given()}, 422, "is_complex", "real"),
        ("radar", {"cube": CUBE[:3], "config": REAL}, 422, "loops", "3 loops"),
        ("radar", {"cube": CUBE, "config": REAL, "slope": 1}, 422, "slope", "inside config"),
        ("radar", {"cube": CUBE, "config": REAL, "criterion": "bic"}, 422, "criterion", "unknown"),
    ],
)
def test_a_mistake_in_json_is_named(http, route, body, status, field, cause):
    assert_problem(http.post(f"/v1/{route}", json=body), status, field, cause)


@pytest.mark.parametrize(
    ("route", "query", "status", "field", "cause"),
    [
        ("joint", {}, 422, "channel_count", "need channel_count"),
        ("joint", {"channel_count": 3}, 422, "channel_count", "of 3 channels"),
        ("joint", {"channel_count": 65}, 413, "channel_count", "limit is 64"),
        (
            "batch",
            {"channel_count": 2, "channel_layout": "blocks", "frame_length": 8, "hop": 4},
            *(422, "hop", "interleave"),
        ),
        ("radar", REAL, 422, "config", "16 × 4 × 32"),
        ("radar/batch", REAL, 422, "config", "16 × 4 × 32"),
        ("radar", {"config": "{"}, 422, "config", "an object"),
    ],
)
def test_a_mistake_about_raw_samples_is_named(http, route, query, status, field, cause):
    reply = raw(http, f"/v1/{route}", np.ones(64), datatype="rf64_le", **query)
    assert_problem(reply, status, field, cause)


def test_a_cube_with_nan_is_refused(http):
    reply = raw(http, "/v1/radar", np.full((16, 4, 32), np.nan), datatype="rf64_le", **REAL)
    assert_problem(reply, 422, "cube", "NaN")


def test_the_examples_find_what_they_promise(http):
    paths = http.get("/openapi.json").json()["paths"]
    found = {}
    for path in "/v1/joint", "/v1/radar":
        content = paths[path]["post"]["requestBody"]["content"]
        (example,) = content["application/json"]["examples"].values()
        found |= http.post(path, json=example["value"]).json()
    (tone,), (target,) = found["tones"], found["targets"]
    assert [tone["bearing_deg"], target["bearing_deg"]] == pytest.approx([30, 30], abs=1)
    assert (round(target["range_m"]), target["velocity_mps"] > 0) == (4, True)
