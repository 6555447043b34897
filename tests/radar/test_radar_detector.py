"""The detector as a stream uses it, and what it refuses."""

import json
import pickle

import numpy as np
import pytest

from tonecount import Halt, Halted, InputError, radar
from tonecount.datatypes import Datatype
from tonecount.framing import Framer

CONFIG = radar.DEMO_CONFIG


@pytest.fixture(scope="module")
def cubes():
    return np.array([*radar.demo_cubes(4)])


def test_a_result_does_not_depend_on_what_came_before(cubes):
    loud = cubes[1].copy()
    loud[5, :, 30:50] += 100
    alone = [radar.Detector(CONFIG)(cube) for cube in (loud, *cubes)]
    detector = pickle.loads(pickle.dumps(radar.Detector(CONFIG)))
    for threads in 1, 3:
        assert [*detector.detect_batch([loud, *cubes], threads=threads)] == alone


def test_raw_bytes_give_the_same_scenes(cubes):
    datatype, detector = Datatype.parse("ci16_le"), radar.Detector(CONFIG)
    data = datatype.encode(cubes / 100)
    scenes = detector.detect_batch(Framer(datatype, cubes[0].size).push(data))
    assert [*scenes] == [*detector.detect_batch(datatype.decode(data).reshape(cubes.shape))]
    assert scenes.target_count.tolist() == [4] * 4
    with pytest.raises(InputError, match="a frame holds 1000 samples"):
        detector.detect_batch(Framer(datatype, 1000).push(data))


@pytest.mark.parametrize("detail", ["full", "tones", "count"])
def test_json_both_ways(cubes, detail):
    scenes = radar.Detector(CONFIG, max_order=5).detect_batch(cubes)
    for _ in range(2):
        for scene, text in zip(scenes, scenes.to_json(detail), strict=True):
            assert json.loads(text) == scene.to_dict(detail)
            assert radar.Scene.from_dict(json.loads(text)).to_dict(detail) == scene.to_dict(detail)
            assert (
                radar.Scene.from_dict(scene.to_dict()) == scene == pickle.loads(pickle.dumps(scene))
            )
        radar.TargetTracker(CONFIG).update(scenes)
    (text,) = scenes._texts(detail, range(2, 3), b'{"frame":%d,', np.array([[7]]))
    assert json.loads(bytes(text)) == {"frame": 7} | scenes[2].to_dict(detail)


def test_an_invalid_cube_is_marked_and_packed(cubes):
    spoilt, detector = cubes.copy(), radar.Detector(CONFIG)
    spoilt[1, -1, -1, -1] = np.nan
    with pytest.raises(InputError, match=r"cubes\[1\].*NaN"):
        detector.detect_batch(spoilt)
    scenes = detector.detect_batch(spoilt, skip_invalid=True)
    assert (scenes.valid.tolist(), scenes.count[1]) == ([True, False, True, True], -1)
    data = detector.pack(scenes)
    assert detector.unpack(data, 4).to_dicts() == scenes.to_dicts()
    for wrong in data[:-8], data + bytes(8), b"":
        with pytest.raises(ValueError, match=r"reshape|not the columns"):
            detector.unpack(wrong, 4)


def test_a_halt_stops_it(cubes):
    halt, detector = Halt(), radar.Detector(CONFIG)
    halt.set()
    with pytest.raises(Halted):
        detector.detect(cubes[0], halt=halt)
    assert detector(cubes[0]).target_count == 4


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda cube: cube[:32], {}, "32 loops, but the config says 64"),
        (lambda cube: cube[:, :7], {}, "2 transmitters cannot share"),
        (lambda cube: cube.real, {}, "are real, but the config says IQ"),
        (lambda cube: cube[0, 0], {}, "must be .loops"),
        (lambda cube: cube * 1e60, {}, "beyond"),
        (lambda cube: cube.astype(str), {}, "real or complex numbers"),
        (np.asarray, {"calibration": [1, 1]}, "2 gains, for 8 channels"),
        (np.asarray, {"calibration": [0] * 8}, r"calibration\[0\]"),
        (np.asarray, {"max_order": 257}, "max_order"),
        (np.asarray, {"min_range": 3, "max_range": 2}, "not below max_range"),
        (np.asarray, {"min_range": 30}, "the ranges end at"),
        (np.asarray, {"remove_statics": True}, "did you mean 'remove_static'"),
    ],
)
def test_bad_input_is_named(cubes, change, options, cause):
    with pytest.raises(InputError, match=cause):
        radar.detect(change(cubes[0]), CONFIG, **options)
