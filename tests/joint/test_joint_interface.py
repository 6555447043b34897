"""The joint estimator's ways in and out: shapes, raw bytes, JSON, threads and errors."""

import doctest
import json
import pickle
import re
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tonecount
from benchmarks.arrays.signals import KINDS, line, noise, tones
from tonecount import InputError, JointEstimator, JointOptions, LimitError, estimate_joint
from tonecount.framing import Framer
from tonecount.options import parse_text_options

LINE = {"positions": line(4), "wavelength": 1}


@pytest.fixture
def frames():
    rng = np.random.default_rng(3)
    return 0.05 * (tones(rng, [-0.2, 0.1], 25, 4, 128) + noise(rng, 4, 128, True, 7))


@pytest.mark.parametrize("options", [{}, {"criterion": "pmep-ir", "compare": ["aic"]}])
@pytest.mark.parametrize("name", ["drift", "clicks", "red_noise"])
def test_one_channel_gives_what_estimate_gives(name, options):
    x = KINDS[name](np.random.default_rng(1), name == "drift").samples[:1]
    joint = estimate_joint(x, **options)
    assert [(t.channel_amplitudes, t.channel_phases) for t in joint.tones] == [
        ([t.amplitude], [t.phase]) for t in joint.tones
    ]
    bare = [replace(tone, channel_amplitudes=None, channel_phases=None) for tone in joint.tones]
    assert replace(joint, tones=bare, channel_noise_variances=None) == tonecount.estimate(
        x[0], **options
    )


def test_a_batch_is_its_frames_whatever_the_threads_and_the_order(frames):
    frames[2, 1], frames[4, 0, 50] = 0, 9
    estimator = JointEstimator(**LINE)
    batch = estimator.estimate_batch(frames)
    assert list(batch) == [JointEstimator(**LINE)(frame) for frame in frames]
    assert list(batch) == list(estimator.estimate_batch(frames[::-1], threads=2))[::-1]
    assert batch.channel_amplitudes[5, 1].tolist() == batch[5].tones[1].channel_amplitudes
    assert batch.bearing_deg[5, 0] == batch[5].tones[0].bearing_deg
    assert list(pickle.loads(pickle.dumps(batch))) == list(batch)
    assert pickle.loads(pickle.dumps(estimator))(frames[0]) == batch[0]
    assert len(estimator.estimate_batch(frames[:0])) == 0


@pytest.mark.parametrize("options", [{}, LINE])
def test_json_holds_the_whole_result(frames, options):
    frames[2, 1] = 0
    batch = tonecount.estimate_joint_batch(frames, **options)
    for result, text in zip(batch, batch.to_json(), strict=True):
        assert json.loads(text) == result.to_dict()
        assert tonecount.Estimate.from_dict(json.loads(text)) == result
        assert ("arrivals" in json.loads(text)["tones"][0]) == bool(options)
    assert json.loads(batch.to_json("count")[2])["warnings"][-1]["channels"] == [1]


@pytest.mark.parametrize("datatype", ["cu8", "ri16_le", "cf64_le", "ci32_be"])
@pytest.mark.parametrize(("layout", "hop"), [("interleaved", 100), ("blocks", 128)])
def test_raw_frames_are_counted_as_their_samples_are(frames, datatype, layout, hop):
    estimator = JointEstimator(channel_count=4, channel_layout=layout)
    raw, one = estimator.datatype(datatype), tonecount.datatypes.Datatype.parse(datatype)
    frames = frames if raw.is_complex else frames.real
    data = one.encode(frames if layout == "blocks" else frames.swapaxes(1, 2))
    assert raw.encode_frames(frames) == data
    series = np.hstack(one.decode(one.encode(frames)).reshape(frames.shape))
    expected = [estimator(series[:, at : at + 128]) for at in range(0, 7 * 128 - 127, hop)]
    run = Framer(raw, 128, hop).push(data)
    assert list(estimator.estimate_batch(run)) == expected
    assert list(estimator.estimate_batch(run.part(1, 4), threads=2)) == expected[1:4]


def test_raw_frames_that_cannot_be_read_say_why(frames):
    estimator = JointEstimator(channel_count=4, channel_layout="blocks")
    with pytest.raises(InputError, match="hop must be 128"):
        estimator.estimate_batch(Framer(estimator.datatype("cu8"), 128, 64).push(bytes(4096)))
    with pytest.raises(InputError, match="4 channels, which take 8 bytes"):
        estimator.datatype("cu8").decode_frames(bytes(12))
    with pytest.raises(InputError, match="need channel_count"):
        JointEstimator().datatype("cu8")


def test_the_spectrum_shows_the_tones_over_the_floor_of_the_sound_channels(frames):
    x = frames[0]
    x[0], x[1] = 0, x[1] + noise(np.random.default_rng(0), 1, 128)[0]
    shown = JointEstimator().spectrum(x, 256)
    assert min(abs(shown.frequency[shown.power_db.argmax()] - np.array([-0.2, 0.1]))) < 0.01
    assert np.median(shown.floor_db) == pytest.approx(10 * np.log10(0.05**2 * 1.5 / 128), abs=1)


def test_options_as_text():
    options = parse_text_options(
        {"positions": "0:0,1:0.5", "wave_speed": "343", "calibration": "1,0.5:-1"}, JointOptions
    )
    assert options.given() == {
        "positions": [[0, 0], [1, 0.5]],
        "wave_speed": 343,
        "calibration": [[1, 0], [0.5, -1]],
    }


@pytest.mark.parametrize(
    ("samples", "options", "words"),
    [
        ([[1.0] * 32, [1.0] * 31], {}, "ragged"),
        (np.ones(32), {}, "a channel in each row"),
        (np.ones((256, 8)), {}, "transpose"),
        (np.ones((40, 4)), {}, "transpose"),
        (np.ones((32, 4)), LINE, "positions is for 4 channels, but there are 32: if the"),
        (np.ones((0, 32)), {}, "no channel"),
        (np.ones((2, 3)), {}, "too few samples"),
        ([["a"] * 32] * 2, {}, "must be numbers"),
        (np.full((2, 32), np.inf), {}, "NaN or infinity"),
        (np.ones((3, 32)), LINE, "positions is for 4 channels, but there are 3"),
        (np.ones((4, 32)), {"positions": line(4)}, "need a wavelength"),
        (np.ones((4, 32)), {"wavelength": 1}, "give positions"),
        (np.ones((4, 32)), LINE | {"wave_speed": 1}, "contradict"),
        (np.ones((4, 32)), LINE | {"positions": [1] * 4}, "one place"),
        (np.ones((4, 32)), LINE | {"positions": np.eye(4)}, r"\[x, y\] for each"),
        (np.ones((2, 32)), LINE | {"positions": [[0, 0], [1, "y"]]}, r"positions\[1\]\[1\]"),
        (np.ones((4, 32)), {"channel_delays": [0, 0, 0]}, "for 3 channels"),
        (np.ones((4, 32)), {"channel_delays": [0, 1, 2, 3], "sample_rate": 100}, "in seconds"),
        (np.ones((4, 32)), LINE | {"wavelength": 1e-4}, "in metres"),
        (np.ones((2, 32)), {"calibration": [1, 0]}, r"calibration\[1\]"),
        (np.ones((2, 32)), {"amplitude_envelopes": [1] * 32}, "amplitude_envelopes has no meaning"),
        (np.ones((2, 32)), {"channel_noise": "correlated", "noise_variance": 1}, "contradicts"),
        (np.ones((30, 32)), {"channel_noise": "correlated"}, "a covariance of 30 channels"),
        (np.ones((2, 32)), {"position": [0, 1]}, "did you mean 'positions'"),
    ],
)
def test_bad_input_names_its_cause(samples, options, words):
    with pytest.raises(InputError, match=words):
        estimate_joint(samples, **options)


@pytest.mark.parametrize("shape", [(65, 128), (8, 2**19 + 1), (2, 2**20 + 1)])
def test_frames_past_the_limits(shape):
    with pytest.raises(LimitError, match="limit"):
        estimate_joint(np.broadcast_to(1.0, shape))


def test_an_invalid_frame_can_be_passed_over(frames):
    frames[3, 2, 5] = np.nan
    with pytest.raises(InputError, match=r"frames\[3\]"):
        tonecount.estimate_joint_batch(frames)
    assert tonecount.estimate_joint_batch(frames, skip_invalid=True).count.tolist() == [
        2,
        2,
        2,
        -1,
        2,
        2,
        2,
    ]


def test_a_halt_stops_a_long_batch(frames):
    halt, estimator = tonecount.Halt(), JointEstimator(max_order=64, criterion="aic")
    estimator(frames[0])
    threading.Timer(0.02, halt.set).start()
    with pytest.raises(tonecount.Halted):
        estimator.estimate_batch(np.tile(frames, (300, 1, 1)), halt=halt)
    assert len(estimator(frames[0]).orders) == 65


def test_odd_frames_get_a_whole_and_finite_result():
    rng = np.random.default_rng(5)
    choices = [
        {},
        {"max_order": 1, "fit_offset": False},
        {"compare": ["aic", "rrt"], "search_band": [0.1, 0.2]},
        {"criterion": "pmep-i", "noise_model": "adaptive"},
        {"frequencies": [0.5, -1.3]},
        {"bands": [[0, 0.5]], "dynamic_range_db": 3},
        {"noise_variance": 1e-9, "min_order": 1},
    ]
    for trial in range(420):
        channels, length = (
            int(rng.choice([2, 3, 9, 17])),
            int(rng.choice([9, 16, 33, 64, 100, 257])),
        )
        x = noise(rng, channels, length, trial % 2 == 0)
        x = [
            x,
            np.round(x),
            x.cumsum(axis=1).cumsum(axis=1),
            x**9,
            x * (abs(x) > 2),
            0 * x + np.arange(length) % 3,
        ][trial // 2 % 6]
        x = x * 10.0 ** rng.choice([0, 0, 0, -30, 30], (channels, 1))
        places = rng.random((channels, 2)) * [3, trial % 3]
        options = choices[rng.integers(len(choices))] | {"positions": places, "wave_speed": 0.5}
        result = estimate_joint(x, **options)
        json.dumps(result.to_dict(), allow_nan=False)
        assert (
            result.count == len(result.tones) == min(result.orders, key=lambda row: row.score).order
        )


def test_the_examples_run(capsys):
    assert doctest.testmod(tonecount.joint._estimator).failed == 0
    page = (Path(__file__).parents[2] / "docs/arrays.md").read_text()
    code, printed = re.search(r"```python\n(.*?)```\n+```text\n(.*?)```", page, re.S).groups()
    exec(code, {})
    assert capsys.readouterr().out == printed
