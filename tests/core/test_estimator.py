import doctest
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tonecount
from benchmarks import conditions, signals
from tonecount import InputError, LimitError

TIME = np.arange(200)
TWO_TONES = np.cos(0.5 * TIME) + np.cos(1.7 * TIME) + np.random.default_rng(0).normal(0, 0.1, 200)


@pytest.fixture(scope="module")
def mixed_frames():
    rng = np.random.default_rng(1)
    kinds = [
        conditions.coloured(rng, 15, True, signals.pink),
        conditions.changing(rng, 15, True, drift=2),
        conditions.on_baseline(rng, 100, True, rise=5),
    ]
    frames = np.concatenate([kind.frames for kind in kinds])
    frames[::9, :400] = 0
    return rng.permutation(frames)


@pytest.mark.parametrize("module", [tonecount, tonecount._estimator])
def test_the_examples_in_docstrings(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize("options", [{}, {"frequencies": [0.1, 0.2]}], ids=["search", "given"])
def test_results_depend_on_neither_threads_nor_batching(mixed_frames, options):
    estimator = tonecount.Estimator(**options)
    alone = [estimator(frame) for frame in mixed_frames]
    assert list(estimator.estimate_batch(mixed_frames)) == alone
    assert list(estimator.estimate_batch(mixed_frames[::-1], threads=3)) == alone[::-1]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(estimator, mixed_frames)) == alone


@pytest.mark.parametrize("detail", ["full", "tones", "count"])
def test_columns_objects_and_json_agree(mixed_frames, detail):
    batch = tonecount.estimate_batch(mixed_frames[:20], compare=["bic", "eef"])
    assert batch.to_dicts(detail) == [result.to_dict(detail) for result in batch]
    assert [json.loads(text) for text in batch.to_json(detail)] == batch.to_dicts(detail)
    for index, result in enumerate(batch):
        assert tonecount.Estimate.from_dict(result.to_dict()) == result
        assert batch.count[index] == result.count
        assert batch.offset[index] == result.offset
        assert batch.comparison["eef"][index] == result.comparison["eef"]
        assert list(batch.amplitude[index, : result.count]) == [t.amplitude for t in result.tones]
        assert np.isnan(batch.frequency[index, result.count :]).all()
        assert list(batch.score[index]) == [row.score for row in result.orders]


def test_compared_criteria_decide_as_they_would_alone():
    names = ["auto", "aic", "pmep-ir", "pmep-i", "rrt"]
    alone = {name: tonecount.estimate(TWO_TONES, criterion=name).count for name in names}
    assert tonecount.estimate(TWO_TONES, criterion="bic", compare=names).comparison == alone


def test_frequencies_are_in_the_unit_of_the_sample_rate():
    found = [tone.frequency for tone in tonecount.estimate(TWO_TONES, sample_rate=2 * np.pi).tones]
    assert found == pytest.approx([0.5, 1.7], abs=1e-3)


@pytest.mark.parametrize("scale", [1e-300, 1e-160, 1e-3, 1e140])
@pytest.mark.parametrize("options", [{}, {"criterion": "pmep-i"}, {"frequencies": [0.25 / np.pi]}])
def test_scale_changes_only_amplitudes(scale, options):
    plain = tonecount.estimate(TWO_TONES, **options)
    scaled = tonecount.estimate(TWO_TONES * scale, **options)
    assert scaled.count == plain.count > 0
    assert scaled.tones[0].amplitude / scale == pytest.approx(plain.tones[0].amplitude)
    assert scaled.tones[0].snr_db == pytest.approx(plain.tones[0].snr_db)


@pytest.mark.parametrize("value", [0, 0.1, -7, 3e9, 1e-200, 0.3 - 2j])
@pytest.mark.parametrize("options", [{}, {"criterion": "aic"}, {"frequencies": [0.1]}])
def test_a_constant_counts_zero(value, options):
    result = tonecount.estimate(np.full(100, value), **options)
    assert (result.count, result.warnings) == (0, [])
    assert result.offset == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize("dtype", ["i1", "u2", ">i4", "f2", "f4", ">f8", "f8", "c8", "c16", "G"])
@pytest.mark.parametrize("step", [1, 2, -1])
def test_any_dtype_and_strides_are_read_and_left_alone(dtype, step):
    samples = np.rint(np.tile(TWO_TONES, 2) * 30 + 80).astype(dtype)[::step]
    before = samples.copy()
    samples.flags.writeable = step == 1
    assert tonecount.estimate(samples) == tonecount.estimate(
        [v.item() for v in before.astype(complex if np.iscomplexobj(before) else float)]
    )
    assert np.array_equal(samples, before)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ([1.0, np.nan, 0, 1, 2, 3, 4, 5], "NaN"),
        ([1j, np.inf, 0, 1, 2, 3, 4, 5], "infinity"),
        (TWO_TONES * 1e200, "beyond"),
        ([], "too few samples"),
        ([1.0, 2.0, 3.0, 4.0], "too few samples"),
        ([[1, 2], [3]], "ragged"),
        (np.ones((8, 2)), "1-D"),
        (["1"] * 9, "numbers"),
        ([None] * 9, "numbers"),
        (b"12345678", "datatypes"),
        ([10**400] * 9, "too large"),
        (np.ma.masked_less(TWO_TONES, 0), "masked"),
    ],
)
def test_bad_samples_are_refused_by_cause(samples, cause):
    with pytest.raises(InputError, match=cause):
        tonecount.estimate(samples)


def test_the_longest_frame_is_counted_and_a_longer_one_refused():
    time = np.arange(2**20 + 1)
    samples = 0.05 * np.cos(0.3 * time) + np.random.default_rng(2).standard_normal(len(time))
    (tone,) = tonecount.estimate(samples[:-1]).tones
    assert tone.frequency == pytest.approx(0.3 / (2 * np.pi), abs=1e-7)
    with pytest.raises(LimitError, match="1048576"):
        tonecount.estimate(samples)


def test_the_highest_order_is_reached():
    rng = np.random.default_rng(3)
    frequencies = np.linspace(-0.45, 0.45, 64)
    samples = signals.tones(rng, [frequencies], 1.0, 1024, True) + signals.noise(rng, 1, 1024, True)
    found = [tone.frequency for tone in tonecount.estimate(samples[0], max_order=64).tones]
    assert found == pytest.approx(frequencies, abs=1e-4)


def test_an_invalid_frame_is_named_or_skipped():
    frames = np.tile(TWO_TONES, (3, 1))
    frames[1, 5] = np.nan
    with pytest.raises(InputError, match=r"frames\[1\].*NaN"):
        tonecount.estimate_batch(frames)
    batch = tonecount.estimate_batch(frames, skip_invalid=True)
    assert batch.count.tolist() == [2, -1, 2]
    assert batch.valid.tolist() == [True, False, True]
    assert batch.to_dicts()[1] is None
    for detail in "full", "tones", "count":
        texts = batch.to_json(detail)
        assert [text and json.loads(text) for text in texts] == batch.to_dicts(detail)


def test_a_batch_may_be_empty():
    assert tonecount.estimate_batch(np.empty((0, 64)), threads=2).count.tolist() == []
    assert tonecount.estimate_batch(np.empty((0, 64))).to_json("tones") == []


def test_changing_an_option_in_place_is_seen_by_the_next_call():
    frequencies = np.array([0.25 / np.pi])
    assert tonecount.estimate(TWO_TONES, frequencies=frequencies).count == 1
    frequencies[0] = 0.4
    assert tonecount.estimate(TWO_TONES, frequencies=frequencies).count == 0


def test_an_estimator_survives_pickling():
    estimator = tonecount.Estimator(max_order=3, sample_rate=10)
    result = estimator(TWO_TONES)
    assert pickle.loads(pickle.dumps(estimator))(TWO_TONES) == result


@pytest.mark.parametrize("iq", [False, True])
def test_the_spectrum_shows_amplitudes_and_the_floor(iq):
    rng = np.random.default_rng(4)
    samples = signals.tones(rng, [[0.2]], 10.0, 5000, iq) + signals.noise(rng, 1, 5000, iq)
    curves = tonecount.Estimator(sample_rate=100).spectrum(samples[0], points=4096)
    assert curves.frequency[curves.power_db.argmax()] == pytest.approx(20, abs=0.02)
    assert curves.power_db.max() == pytest.approx(20, abs=0.4)
    assert np.median(curves.power_db - curves.floor_db) == pytest.approx(0, abs=1.5)
