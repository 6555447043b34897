import json

import numpy as np
import pytest
from wire import (
    END,
    assert_accounted,
    dial,
    exchange,
    gaps_in,
    open_stream,
    read,
    read_to_end,
    results_in,
)

import tonecount
from served_scenes import ARRAY, CONFIG, CUBE_SAMPLES, LINES, channels, cubes, in_blocks, unplaced
from tonecount import radar

RADAR = {"datatype": "cf32_le", "frame_length": None, "radar": CONFIG.given(), "detail": "tones"}
JOINT = {"datatype": "cf64_le", "channel_count": 4, **ARRAY}


def gap(samples):
    return json.dumps({"type": "gap", "samples": samples})


@pytest.mark.parametrize("layout", ["interleaved", "blocks"])
def test_channels_are_counted_together_around_a_gap(service, layout):
    frames = channels(64 * 10).reshape(4, 10, 64).swapaxes(0, 1)
    data = (frames if layout == "blocks" else frames.swapaxes(1, 2)).tobytes()
    sample = 4 * 16
    blocks = [*in_blocks(data[: 200 * sample + 5]), gap(70), *in_blocks(data[270 * sample :])]
    messages = exchange(service, blocks, channel_layout=layout, **JOINT)
    assert_accounted(messages, 10)
    expected = tonecount.estimate_joint_batch(frames, **ARRAY).to_dicts()
    assert unplaced(results_in(messages)) == expected[:3] + expected[5:]


def test_a_watcher_of_an_array_gets_bearings_with_its_spectrum(service):
    with (
        open_stream(service, name="array", detail="count", **JOINT) as socket,
        dial(service, "/v1/watch?stream=array&spectrum=true&results=false&compare=bic") as watcher,
    ):
        assert read(watcher)["channel_count"] == 4
        socket.send(channels(64).T.tobytes())
        socket.send(END)
        view = read_to_end(watcher)[-2]
    tones = view["result"]["tones"]
    assert sorted(tone["bearing_deg"] for tone in tones) == pytest.approx(
        sorted(LINES.values()), abs=2
    )
    assert view["result"]["comparison"].keys() == {"bic"}
    assert max(view["power_db"]) == pytest.approx(20 * np.log10(0.2), abs=0.5)


def test_cubes_are_frames_and_targets_keep_their_ids_through_lost_ones(service):
    sent = cubes(9)
    data, size = sent.tobytes(), 8 * CUBE_SAMPLES
    blocks = [
        *in_blocks(data[: 2 * size + 800]),
        gap(50),  # a packet of cube 2
        data[2 * size + 1200 : 4 * size + 99],
        gap(0),  # the rest of cube 4
        data[5 * size : 8 * size + 16],
    ]
    messages = exchange(service, blocks, track=True, **RADAR)
    assert_accounted(messages, 9)
    assert [(each["first_frame"], each["code"]) for each in gaps_in(messages)] == [
        (cube, "lost") for cube in (2, 4, 8)
    ]
    for result in results_in(messages):
        assert [target.pop("id") for target in result["targets"]] == [0, 1]
        assert [track["id"] for track in result.pop("tracks")] == [0, 1] * (result["frame"] >= 2)
        assert unplaced([result]) == [radar.detect(sent[result["frame"]], CONFIG).to_dict("tones")]


def test_a_watcher_of_a_radar_gets_the_map(service):
    with (
        open_stream(service, name="radar", track=True, **RADAR | {"detail": "count"}) as socket,
        dial(service, "/v1/watch?stream=radar&spectrum=true&results=false") as watcher,
    ):
        assert read(watcher)["radar_limits"] == CONFIG.limits()
        socket.send(cubes(3).tobytes())
        socket.send(END)
        view = read_to_end(watcher)[-2]
    assert (view["type"], view["frame"], view["track_count"]) == ("map", 2, 2)
    assert [target["id"] for target in view["result"]["targets"]] == [0, 1]
    velocity, distance = np.unravel_index(np.argmax(view["power_db"]), np.shape(view["power_db"]))
    assert view["velocity_mps"][velocity] == 0
    assert view["range_m"][distance] == pytest.approx(3, abs=CONFIG.range_resolution)


HUGE = CONFIG.replace(loops=4096, receivers=16, samples=128).given()


@pytest.mark.parametrize(
    ("settings", "status", "field"),
    [
        (JOINT | {"channel_count": 3}, 422, "positions"),
        (JOINT | {"channel_layout": "blocks", "hop": 32}, 422, "hop"),
        ({"datatype": "ri8", "channel_count": 64, "frame_length": 2**17}, 413, "frame_length"),
        ({"datatype": "ri8", "channel_layout": "blocks"}, 422, "channel_count"),
        ({"datatype": "ri8", "resume": "x"}, 422, "resume"),
        ({"datatype": "ri8", "track": True, "frame_length": 16}, 422, "frame_length"),
        ({"datatype": "ri8", "waterfall": {"band": [3, 4]}}, 422, "band"),
        ({"datatype": "ri8", "waterfall": {"points": 1}}, 422, "points"),
        (RADAR | {"radar": "xwr18xx.cfg"}, 422, "radar"),
        (RADAR | {"radar": CONFIG.given() | {"loops": None}}, 422, "loops"),
        (RADAR | {"radar": HUGE}, 413, "frame_length"),
        (RADAR | {"frame_length": 32}, 422, "frame_length"),
        (RADAR | {"datatype": "rf32_le"}, 422, "is_complex"),
        (RADAR | {"track": True, "false_tracks": 0.01}, 422, "false_tracks"),
        (RADAR | {"waterfall": {}}, 422, "waterfall"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(service, settings, status, field):
    with dial(service) as socket:
        socket.send(json.dumps({"frame_length": 64} | settings))
        error = read(socket)
    assert (error["type"], error["status"], error["field"]) == ("error", status, field), error
