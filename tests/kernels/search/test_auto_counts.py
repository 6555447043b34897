"""What `auto` counts, on small seeded samples of the accuracy table and on related signals."""

import numpy as np
import pytest
from scipy.stats import binom

import naive
import tonecount
from benchmarks import conditions, signals
from benchmarks.conditions import share_right
from benchmarks.signals import noise, tones

both_kinds = pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


def by_name(rows):
    return pytest.mark.parametrize("condition", rows, ids=[row.name for row in rows])


def assert_share(trial, target):
    """Fails if so few are right that the true share can hardly be the target."""
    frames = len(trial.frames)
    right = share_right(tonecount.estimate_batch(trial.frames, **trial.options), trial)
    assert right * frames >= binom.ppf(0.01, frames, target) - 1e-9


@by_name(conditions.WHITE)
def test_white_noise(rng, condition):
    assert_share(condition.make(rng, 1000), condition.target)


def test_following_the_floor_costs_next_to_nothing_in_white_noise(rng):
    assert_share(conditions.eight_weak_tones(rng, 1000, 14, "adaptive"), 0.88)


@both_kinds
@by_name(conditions.FIELD)
def test_field_conditions(rng, condition, iq):
    assert_share(condition.make(rng, 200, iq), max(condition.target, 0.985))


@both_kinds
@by_name(conditions.BEYOND)
def test_harder_conditions(rng, condition, iq):
    is_marginal = any(word in condition.name for word in ("3 bins, 30", "brick", "AR(1)"))
    assert_share(condition.make(rng, 150, iq), 0.93 if is_marginal else 0.965)


@by_name(conditions.RECORDINGS)
def test_recordings(shared_data, condition):
    trial = condition.make(shared_data)
    batch = tonecount.estimate_batch(trial.frames, **trial.options)
    assert share_right(batch, trial) >= condition.target


def test_marples_sequence(shared_data):
    pairs = np.loadtxt(shared_data / "marple/marple64.csv", delimiter=",", skiprows=1)
    found = [tone.frequency for tone in tonecount.estimate(pairs @ [1, 1j]).tones]
    assert found == pytest.approx([-0.15, 0.10, 0.20, 0.21], abs=0.002)


@both_kinds
@pytest.mark.parametrize("length", [16, 128, 1000])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise_variance": 1.0},
        {"search_band": [0.1, 0.2]},
        {"frequencies": [0.1, 0.3]},
        {"bands": [[0.1, 0.2], [0.3, 0.35]]},
    ],
    ids=lambda options: next(iter(options), "default"),
)
def test_false_alarms_in_white_noise(rng, iq, length, options):
    batch = tonecount.estimate_batch(noise(rng, 4000, length, iq), false_alarm=0.03, **options)
    assert 0.5 < np.mean(batch.count > 0) / 0.03 < 1.5


@both_kinds
@pytest.mark.parametrize(
    "density", [signals.ar1, signals.pink, signals.roll_off, signals.brick_wall]
)
def test_false_alarms_in_coloured_noise(rng, iq, density):
    batch = tonecount.estimate_batch(noise(rng, 500, 512, iq, density), false_alarm=0.04)
    assert 1 / 3 < np.mean(batch.count > 0) / 0.04 < 3


@pytest.mark.parametrize("seed", [366, 1014, 1500, 2107])
def test_pink_noise_that_one_wandering_tone_could_fit_is_noise(seed):
    samples = noise(np.random.default_rng(seed), 1, 1024, False, signals.pink)[0]
    assert tonecount.estimate(samples).count == 0


def test_a_sweep_through_dc_is_not_taken_for_pink_noise(rng):
    time = np.linspace(-0.5, 0.5, 1024)
    frames = 3 * np.exp(2j * np.pi * (2 * time + 15 * time**2)) + noise(rng, 30, 1024, True)
    counts = tonecount.estimate_batch(frames, fit_offset=False).count
    assert np.mean(counts == 0) < 0.1
    assert np.mean(counts == 1) > 0.7


@both_kinds
@pytest.mark.parametrize("density", [signals.flat, signals.ar1])
def test_frequency_errors_meet_the_bound_at_the_local_floor(rng, iq, density):
    truth = np.array([0.0712, 0.3377])
    amplitudes = np.sqrt(4 * density(truth))
    frames = tones(rng, np.tile(truth, (400, 1)), amplitudes, 512, iq)
    batch = tonecount.estimate_batch(frames + noise(rng, 400, 512, iq, density))
    right = batch.count == 2
    errors = np.sqrt(np.mean((batch.frequency[right, :2] - truth) ** 2, axis=0))
    assert np.all(errors < 1.12 * naive.frequency_bounds(512, truth, [2, 2], 1.0, iq))
    assert batch.frequency_std[right, :2].mean(axis=0) == pytest.approx(errors, rel=0.15)
    expected_db = 10 * np.log10(4 if iq else 2)
    assert batch.snr_db[right, :2].mean(axis=0) == pytest.approx([expected_db] * 2, abs=0.5)
    assert batch.amplitude[right, :2].mean(axis=0) == pytest.approx(amplitudes, rel=0.02)


@both_kinds
@pytest.mark.parametrize("criterion", ["auto", "map"])
def test_strong_tones_outside_the_search_band_leak_nothing_into_it(rng, iq, criterion):
    frequencies = np.tile([0.1985, 0.25, 0.3013, 0.42], (40, 1))
    frames = tones(rng, frequencies, np.array([3000, 1, 1000, 500]), 1024, iq)
    batch = tonecount.estimate_batch(
        frames + noise(rng, 40, 1024, iq), search_band=[0.2, 0.3], criterion=criterion
    )
    assert batch.count.tolist() == [1] * 40
    assert batch.frequency[:, 0] == pytest.approx(0.25, abs=2e-4)


@pytest.mark.parametrize(
    "options", [{}, {"criterion": "map"}, {"frequencies": [0.1, 0.2, 0.3]}], ids=str
)
@pytest.mark.parametrize(("range_db", "count"), [(None, 3), (50, 3), (30, 2), (10, 1)])
def test_dynamic_range(rng, options, range_db, count):
    samples = tones(rng, [[0.1, 0.2, 0.3]], np.array([100, 10, 1]), 512, False)[0]
    result = tonecount.estimate(
        samples + 0.1 * rng.standard_normal(512), dynamic_range_db=range_db, **options
    )
    assert result.count == count == min(result.orders, key=lambda row: row.score).order


@pytest.mark.parametrize("length", [64, 65])
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_a_real_tone_on_the_bands_edge_keeps_its_amplitude(rng, length, sigma):
    samples = 2 * (-1.0) ** np.arange(length) + sigma * rng.standard_normal(length)
    (tone,) = tonecount.estimate(samples).tones
    assert (tone.frequency, tone.amplitude) == pytest.approx((0.5, 2), abs=0.01)


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.float32])
@pytest.mark.parametrize("period", [8, 12.5, 50])
def test_rounding_makes_no_harmonics(dtype, period):
    wave = 20000 * np.cos(2 * np.pi * np.arange(1000) / period + 0.3)
    samples = wave.astype(dtype) if dtype is np.float32 else np.rint(wave).astype(dtype)
    assert tonecount.estimate(samples).count == 1


@both_kinds
def test_more_tones_than_max_order_gives_the_strongest(rng, iq):
    frequencies = np.linspace(0.03, 0.47, 14)
    samples = tones(rng, [frequencies], np.linspace(10, 8, 14), 256, iq) + noise(rng, 1, 256, iq)
    result = tonecount.estimate(samples[0], max_order=3)
    assert [tone.frequency for tone in result.tones] == pytest.approx(frequencies[:3], abs=1e-3)


@both_kinds
@pytest.mark.parametrize(("on", "off"), [(300, 1024), (0, 500), (200, 700)])
def test_a_burst_is_counted_where_it_is(rng, iq, on, off):
    gate = (np.arange(1024) >= on) & (np.arange(1024) < off)
    samples = tones(rng, [[0.1, 0.17]], 20.0, 1024, iq, phases=[0.5, -1]) * gate
    result = tonecount.estimate((samples + noise(rng, 1, 1024, iq))[0])
    found = [(tone.frequency, tone.amplitude, tone.phase) for tone in result.tones]
    assert np.array(found) == pytest.approx(np.array([(0.1, 20, 0.5), (0.17, 20, -1)]), abs=0.2)
    assert [warning.code for warning in result.warnings] == ["level_change"]


@pytest.mark.parametrize("snr_db", [15, 40])
def test_adjacent_bands_do_not_trap_a_tone_at_an_edge(rng, snr_db):
    bands = [[0.2 + (k - 0.5) / 128, 0.2 + (k + 0.5) / 128] for k in range(5)]
    frames = conditions.paper_tones(rng, 100, snr_db).frames
    assert np.mean(tonecount.estimate_batch(frames, bands=bands).count == 3) >= 0.98
