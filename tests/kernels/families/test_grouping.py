"""The kernel on planted columns, whose truth is exact, and then behind the estimator."""

import families_twin
import numpy as np
import pytest
import soundfile

import tonecount
from benchmarks import families as benchmark
from tonecount_kernels import layout

LENGTH = 1024


def grouped(bins, iq=False, std=0.02, amplitude=1.0, length=LENGTH, **columns):
    """(family, harmonic) of each tone, at a sample rate of 1. Many frames if `bins` is a matrix."""
    rows = np.atleast_2d(bins)
    tones = np.full((*rows.shape, layout.TONE_FIELDS), np.nan)
    tones[..., layout.FREQUENCY], tones[..., layout.FREQUENCY_STD] = rows / length, std / length
    tones[..., layout.AMPLITUDE] = amplitude
    for name, values in columns.items():
        tones[..., getattr(layout, name.upper())] = values
    summary = np.zeros((len(rows), layout.SUMMARY_FIELDS))
    summary[:, layout.COUNT] = rows.shape[1]
    benchmark.group_again(summary, tones, length, iq)
    labels = tones[..., [layout.FAMILY, layout.HARMONIC]].astype(int)
    assert (summary[:, layout.FAMILY_COUNT] == labels[..., 0].max(axis=1, initial=-1) + 1).all()
    return labels if np.ndim(bins) == 2 else [*map(tuple, labels[0].tolist())]


def folded(bins, iq):
    aliases = (np.asarray(bins) + LENGTH / 2) % LENGTH - LENGTH / 2
    return aliases if iq else abs(aliases)


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(
    ("fundamental", "harmonics"),
    [
        (61.7, [1, 2]),
        (61.7, [2, 3]),
        (37.3, [2, 3, 4, 5]),
        (9.13, [1, 7, 8, 11, 15, 23, 39]),
        (7.31, range(1, 65)),
        (7.31, range(45, 60)),
        (383.3, [1, 3, 5, 7, 9, 11]),
        (141.9, [2, 3, 4, 5, 6]),
    ],
)
def test_harmonics_are_numbered(fundamental, harmonics, iq):
    k = np.array(harmonics)
    bins = folded(k * fundamental * (-1 if iq else 1), iq)
    order = np.argsort(bins)
    assert grouped(bins[order], iq, amplitude=1 / k[order]) == [(0, each) for each in k[order]]


def test_the_weaker_of_a_mirrored_pair_is_the_image():
    assert grouped([-90.4, 90.4], True, amplitude=[1, 30]) == [(0, -1), (0, 1)]
    assert grouped([-90.4, 90.4], True, amplitude=[30, 1]) == [(0, 1), (0, -1)]
    assert grouped([-271.2, -90.4, 90.4, 452], True, amplitude=[3, 1, 30, 2]) == [
        (0, k) for k in (-3, -1, 1, 5)
    ]


def test_where_two_tones_are_each_others_harmonic_the_stronger_is_the_fundamental():
    assert grouped([128, 384], amplitude=[9, 1]) == [(0, 1), (0, 3)]
    assert grouped([128, 384], amplitude=[1, 9]) == [(0, 3), (0, 1)]


def test_families_are_numbered_by_their_first_tones():
    bins = [23.9, 41.3, 57.7, 82.6, 115.4, 123.9, 230.8]
    assert grouped(bins) == [(0, 1), (1, 1), (2, 1), (1, 2), (2, 2), (1, 3), (2, 4)]


def test_the_same_miss_is_judged_by_the_deviations():
    bins = [100, 200.15, 299.8]
    assert grouped(bins, std=0.05) == [(0, 1), (0, 2), (0, 3)]
    assert grouped(bins, std=0.005) == [(0, 1), (1, 1), (2, 1)]
    assert grouped(bins, std=0.005, drift_rate=3 / LENGTH**2) == [(0, 1), (0, 2), (0, 3)]


def test_only_an_aliased_harmonic_of_a_sure_family_may_be_a_blend():
    def harmonics(fundamental):
        bins = folded(fundamental * np.array([1, 3, 5, 7]), False) + np.array([0, 0, 0, 0.1])
        return [k for _, k in grouped(bins, std=0.001, amplitude=[4, 3, 2, 1])]

    assert (harmonics(91.3), harmonics(61.3)) == ([1, 3, 5, 7], [1, 3, 5, 1])


def test_tones_that_never_sound_together_are_not_harmonics():
    assert grouped([100, 200], stop=[500, np.nan], start=[np.nan, 500]) == [(0, 1), (1, 1)]
    assert grouped([100, 200], stop=[700, np.nan], start=[np.nan, 300]) == [(0, 1), (0, 2)]


@pytest.mark.parametrize("iq", [False, True])
def test_odd_columns_get_valid_labels(iq):
    assert grouped([], iq) == []
    assert grouped([0.0, 0.0, 1e-9], iq, std=0) == [(0, 1), (1, 1), (2, 1)]
    assert grouped([100, 200, 333.3], iq, std=np.array([0, 0, np.nan])) == [(0, 1), (0, 2), (1, 1)]
    assert grouped([100 + 5 * LENGTH, 200 - LENGTH], iq, std=0) == [(0, 1), (0, 2)]
    assert grouped([100, 200], iq, std=LENGTH / 2) == [(0, 1), (1, 1)]
    many = grouped(np.arange(1, 301) * 11.1, iq, length=8192)
    assert many == [(0, k) for k in range(1, 257)] + [(k, 1) for k in range(1, 45)]


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(
    ("count", "low", "high", "std"),
    [
        (2, 4, 508, 0.02),
        (3, 4, 508, 0.001),
        (3, 4, 40, 0.02),
        (8, 4, 508, 0.05),
        (8, 300, 340, 0.02),
        (32, 4, 508, 0.02),
    ],
)
def test_unrelated_tones_rarely_form_a_family(count, low, high, std, iq):
    rng = np.random.default_rng(count)
    spare = np.sort(rng.uniform(low, high - 2 * count, (2000, count)))
    bins = (spare + 2 * np.arange(count)) * (rng.choice([-1, 1], spare.shape) if iq else 1)
    labels = grouped(np.sort(bins), iq, std, rng.random(bins.shape))
    assert np.mean(labels[..., 0].max(axis=1) < count - 1) < 0.035


@pytest.mark.parametrize("iq", [False, True])
def test_against_the_twin(iq):
    """The kernel follows only the combs that two tones suggest, so it may miss a marginal one."""
    rng, same, families = np.random.default_rng(3), [], 0
    harmonics = [1, 2, 3, 4, 5, *[-1, -3] * iq, 7]
    for _ in range(100):
        sources = [
            rng.uniform(15, 200) * rng.choice(harmonics, size, replace=False)
            for size in rng.integers(1, 5, rng.integers(2, 4))
        ]
        exact = np.concatenate(sources)
        std, amplitude = 10 ** rng.uniform(-2.5, -1.3, len(exact)), rng.random(len(exact))
        bins = folded(exact + rng.normal(0, std), iq)
        bins, std, amplitude = np.array(sorted(zip(bins, std, amplitude, strict=True))).T
        lines = [*zip(bins.tolist(), (std**2 + 0.002**2).tolist(), amplitude, strict=True)]
        expected = families_twin.families(lines, LENGTH, iq)
        same.append(grouped(bins, iq, std, amplitude) == expected)
        families += len(bins) - len({family for family, _ in expected})
    assert families > 200
    assert np.mean(same) >= 0.95


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize("kind", [k for k in benchmark.KINDS if k.target], ids=lambda k: k.name)
def test_what_sources_send(kind, iq):
    batch = benchmark.count_families(np.random.default_rng(11), kind, iq, 300)
    assert np.mean(batch.family_count == kind.families) >= kind.target


def test_the_sample_rate_changes_nothing():
    frames = [benchmark.two_sets(np.random.default_rng(seed), False) for seed in range(20)]
    plain, *scaled = (
        tonecount.estimate_batch(frames, max_order=16, sample_rate=rate) for rate in (1, 1e-20, 3e9)
    )
    for batch in scaled:
        np.testing.assert_array_equal(
            [batch.family, batch.harmonic], [plain.family, plain.harmonic]
        )


def test_the_mains_is_one_family_and_a_key_is_two(shared_data):
    assert benchmark.mains_share(shared_data) >= 0.95
    assert benchmark.keypad_share(shared_data) == 1
    samples, rate = soundfile.read(shared_data / "dtmf/stereo.wav")
    frames = tonecount.framing.frame_view(samples.mean(axis=1), 2048)
    batch = tonecount.estimate_batch(frames, sample_rate=rate)
    keys = batch.count == 2
    assert keys.sum() > 50
    assert np.mean(batch.family_count[keys] == 2) >= 0.99


@pytest.mark.parametrize(
    ("name", "fundamental"), [("rigol_DS1102E-D.csv", 4167), ("rigol_DS2072A-1.csv", 1000)]
)
def test_an_oscilloscopes_square_wave(shared_data, name, fundamental):
    recording = tonecount.read(shared_data / "scope" / name, channel="1")
    result = tonecount.estimate(recording.samples, sample_rate=recording.sample_rate)
    assert (result.count, result.family_count) == (8, 1)
    assert [t.harmonic for t in result.tones] == [
        round(t.frequency / fundamental) for t in result.tones
    ]
