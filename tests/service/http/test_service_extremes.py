"""Numbers at the ends of a float's range get an answer with all its values, or a named refusal."""

import json

import numpy as np
import pytest
from wire import (
    END,
    assert_accounted,
    assert_problem,
    dial,
    exchange,
    gaps_in,
    open_stream,
    read,
    read_to_end,
    results_in,
    two_tones,
)

from tonecount import radar
from tonecount_service._work.lost_values import lost_value

LARGEST = np.finfo(float).max
EXTREMES = [5e-324, 1e-200, 1e-20, 1e20, 1e140, 1e308, LARGEST, -LARGEST]
CHANNELS = np.array([two_tones(64, seed=seed) for seed in range(3)])
CUBE = np.array([[two_tones(16, seed=3 * loop + rx) for rx in range(3)] for loop in range(4)])
CONFIG = {"sample_rate": 1e6, "slope": 1e13, "start_frequency": 77e9, "chirp_period": 1e-4}
ARRAY = {"positions": [0, 0.5, 1], "wavelength": 1, "channel_delays": [0, 0.1, 0.2]}
# Null says that a tone is steady, that an order was not refused, or that an array cannot tell.
MAY_BE_NULL = (
    "confidence",
    "probability",
    "drift_rate",
    "decay_rate",
    "start",
    "stop",
    "refused",
    "bearing_",
    "elevation_",
    "x_m",
    "y_m",
    "z_m",
)
# Finite samples, whose variance is not finite once this is divided out.
FAINT = {"calibration": [[1e-20, 0]] * 3}
HUGE = CHANNELS * 1e140


def null_keys(value, key=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in null_keys(item, key)}
    if isinstance(value, list):
        return {found for item in value for found in null_keys(item, key)}
    return {key} if value is None and not key.startswith(MAY_BE_NULL) else set()


def variations(schema, number):
    """Each numeric field that the schema declares, set to this number."""
    for name, field in schema["properties"].items():
        kinds = {each.get("type") for each in field.get("anyOf", [field])}
        if "number" in kinds:
            yield {name: number}
        elif name in ("positions", "frequencies", "search_band"):
            yield {name: [0, number / 2, number][-2 if name == "search_band" else 0 :]}
        elif name == "calibration":
            yield {name: [[number, number]] * 3}


@pytest.mark.parametrize("number", EXTREMES)
def test_no_number_gives_a_500_or_a_null(http, number):
    schemas = http.get("/openapi.json").json()["components"]["schemas"]
    params = [
        {"criterion": criterion["name"], "params": {name: number}}
        for criterion in http.get("/v1/criteria").json()["criteria"]
        for name in criterion["params"]
    ]
    configs = [{"config": CONFIG | each} for each in variations(schemas["RadarConfig"], number)]
    statuses = set()
    for route, key, samples, usual, more in [
        ("estimate", "samples", CHANNELS[0], {}, params),
        ("joint", "channels", CHANNELS, ARRAY, params),
        ("batch", "frames", np.array([CHANNELS] * 2), ARRAY | {"track": True}, []),
        ("radar", "cube", CUBE, {"config": CONFIG}, configs),
    ]:
        for options in [{}, *variations(schemas[f"{route.title()}Request"], number), *more]:
            for scale in (1e-310, 1, 1e140):
                body = {key: (samples * scale).tolist()} | usual | options
                reply = http.post(f"/v1/{route}", json=body)
                statuses.add(reply.status_code)
                assert reply.status_code in (200, 413, 422), (route, options, scale)
                if reply.is_success:
                    assert not null_keys(reply.json()), (route, options, scale)
                else:
                    assert reply.json()["field"], (route, options, scale)
    assert {200, 422} <= statuses


@pytest.mark.parametrize("field", [{"positions": [0, 1, 1e308]}, {"frame_period": 1e308}])
def test_a_radars_config_is_refused_by_name(http, field):
    reply = http.post("/v1/radar", json={"cube": CUBE.tolist(), "config": CONFIG | field})
    assert_problem(reply, 422, *field)


def test_a_request_names_the_frame_whose_result_overflows(http):
    reply = http.post("/v1/batch", json={"frames": [CHANNELS.tolist(), HUGE.tolist()], **FAINT})
    assert_problem(reply, 422, "frames", "frames[1]: ")
    assert "calibration" in reply.json()["detail"]


def test_a_stream_announces_such_frames_and_goes_on(service):
    block = np.array([CHANNELS, HUGE, HUGE, CHANNELS]).tobytes()
    messages = exchange(service, [block], channel_layout="blocks", **FAINT)
    assert_accounted(messages, 4)
    assert [(each["frame"], each["count"]) for each in results_in(messages)] == [(0, 2), (3, 2)]
    assert {(gap["code"], "calibration" in gap["reason"]) for gap in gaps_in(messages)} == {
        ("invalid", True)
    }


def test_a_watcher_is_shown_no_spectrum_of_nulls(service):
    with (
        open_stream(service, channel_layout="blocks", detail="count", **FAINT) as socket,
        dial(service, f"/v1/watch?stream={socket.ready['id']}&spectrum=true") as watcher,
    ):
        read(watcher)
        socket.send(HUGE.tobytes())
        socket.send(END)
        shown = read_to_end(watcher)
    assert "spectrum" not in [each["type"] for each in shown]
    assert "calibration" in json.dumps(shown)


def test_a_faint_cube_has_the_map_of_a_strong_one():
    strong, faint = (radar.range_doppler_map((CUBE + 0j) * each, CONFIG) for each in (1, 1e-310))
    assert faint.power_db == pytest.approx(strong.power_db, abs=0.01)


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (b'{"tones":[{"drift_rate":null,"stop":null}],"message":"a null result"}', None),
        (b'{"tones":[{"drift_rate":null,"amplitude":null}]}', "amplitude"),
        (b'{"channel_phases":[1.0,null,2.0]}', "channel_phases"),
        (b'{"offset":[null,0.0]}', "offset"),
        (b'{"tones":[{"frequency":null}]}', "frequency"),
        (b'{"targets":[{"x_m":null,"range_m":null}]}', "range_m"),
    ],
)
def test_only_a_declared_none_may_be_null(text, key):
    problem = lost_value(text)
    assert f"no finite {key}:" in problem if key else problem is None
