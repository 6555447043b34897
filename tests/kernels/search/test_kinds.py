"""What front-ends send: each kind's count, and what is said of its lines and its faults."""

import numpy as np
import pytest
from scipy.stats import binom

import tonecount
from benchmarks import kinds, real_time, recordings, signals
from benchmarks.signals import noise
from workspaces import workspace_for

both_kinds = pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])

TIME = np.arange(1024)
# A little under the rates that `python -m benchmarks.accuracy` measures.
RATES = {"fading": 0.92, "passband": 0.88, "damped": 0.93, "damped_at_centre": 0.9, "ping": 0.96}


@pytest.fixture
def rng():
    return np.random.default_rng(77)


def frame(rng, iq, *waves):
    clean = sum(waves)
    return (clean if iq else clean.real) + noise(rng, 1, 1024, iq)[0]


def wave(frequency, amplitude=10.0):
    return amplitude * np.exp(2j * np.pi * frequency * TIME + 0.3j)


def warning(result, code):
    (found,) = (each for each in result.warnings if each.code == code)
    return found


def assert_found(rng, name, length, iq, frames, rate):
    scenes = [kinds.scene_of(rng, name, length, iq) for _ in range(frames)]
    assert round(kinds.share_found(scenes) * frames) >= binom.ppf(0.002, frames, rate)


@both_kinds
@pytest.mark.parametrize("name", kinds.NAMES)
def test_each_kind(rng, name, iq):
    assert_found(rng, name, 1024, iq, 150, RATES.get(name, 0.975))


@both_kinds
@pytest.mark.parametrize("length", [300, 5000])
@pytest.mark.parametrize(
    "name", ["impulses", "zero_filled", "gain_step", "hop", "slipped", "crowd"]
)
def test_other_lengths(rng, name, length, iq):
    assert_found(rng, name, length, iq, 40, 0.97)


@pytest.mark.parametrize(
    "name", ["ping+impulses", "one_switches+interference", "slipped+reverberation"]
)
def test_two_kinds_at_once(rng, name):
    assert_found(rng, name, 1024, True, 80, 0.96)


@both_kinds
@pytest.mark.parametrize(("on", "off"), [(300, 1024), (0, 500), (217, 703), (600, 700)])
def test_a_line_says_when_it_is_on_and_how_strong(rng, iq, on, off):
    samples = frame(rng, iq, wave(0.11) * ((on <= TIME) & (off > TIME)), wave(0.3, 2))
    gated, steady = tonecount.estimate(samples, sample_rate=1000).tones
    assert gated.start == (pytest.approx(on / 1000, abs=0.003) if on else None)
    assert gated.stop == (pytest.approx(off / 1000, abs=0.003) if off < 1024 else None)
    assert (gated.frequency, gated.amplitude) == pytest.approx((110, 10), abs=0.5)
    assert (steady.start, steady.stop) == (None, None)


def test_a_click_after_a_ping_does_not_hide_its_end(rng):
    samples = 0.05 * rng.standard_normal(1024) + 9.0 * (TIME == 850)
    samples += sum(np.cos(k * 0.31 * TIME) / k for k in (1, 2, 3)) * ((TIME > 200) & (TIME < 700))
    found = [(tone.start, tone.stop) for tone in tonecount.estimate(samples).tones]
    assert np.array(found, float) == pytest.approx(np.array([(201, 700)] * 3), abs=4)


@both_kinds
def test_a_decay_has_its_first_amplitude_and_no_stop(rng, iq):
    (tone,) = tonecount.estimate(frame(rng, iq, wave(0.2, 30) * np.exp(-TIME / 60))).tones
    assert (tone.amplitude, tone.decay_rate) == pytest.approx((30, 1 / 60), rel=0.05)
    assert (tone.start, tone.stop) == (None, None)


@both_kinds
def test_clicks_are_set_aside_and_located(rng, iq):
    result = tonecount.estimate(frame(rng, iq, wave(0.2, 0.6), 200.0 * np.isin(TIME, (400, 650))))
    aside = warning(result, "samples_set_aside")
    assert (aside.start, aside.stop) == pytest.approx((400, 651), abs=16)
    assert [tone.amplitude for tone in result.tones] == pytest.approx([0.6], abs=0.15)


@both_kinds
@pytest.mark.parametrize("amplitude", [0, 8])
def test_a_gain_step_is_located(rng, iq, amplitude):
    result = tonecount.estimate(frame(rng, iq, wave(0.2, amplitude)) * np.where(TIME < 380, 1, 3))
    assert warning(result, "gain_step").start == pytest.approx(380, abs=4 if amplitude else 24)
    assert result.count == (amplitude > 0)


@both_kinds
def test_a_phase_jump_is_located(rng, iq):
    result = tonecount.estimate(frame(rng, iq, wave(0.2) * np.exp(2j * (TIME >= 611))))
    assert [each.code for each in result.warnings] == ["phase_jump"]
    assert result.warnings[0].start == pytest.approx(611, abs=3)


@both_kinds
@pytest.mark.parametrize(
    "options", [{}, {"criterion": "map"}, {"frequencies": [0.1, 0.31]}], ids=str
)
def test_missing_samples_leave_the_least_squares_fit_of_the_rest(rng, iq, options):
    samples = frame(rng, iq, wave(0.1, 20), wave(0.31, 3))
    samples[rng.choice(1024, 30)] = samples[500:540] = np.nan
    present = ~np.isnan(samples)
    result = tonecount.Estimator(**options).estimate(samples, allow_missing=True)
    columns = np.exp(
        2j * np.pi * np.outer(TIME[present], [tone.frequency for tone in result.tones])
    )
    design = np.column_stack([columns, *([] if iq else [columns.conj()]), np.ones(len(columns))])
    expected = np.abs(np.linalg.lstsq(design, samples[present])[0][:2]) * (1 if iq else 2)
    assert [tone.amplitude for tone in result.tones] == pytest.approx(expected, abs=0.01)
    assert warning(result, "samples_set_aside").start == np.flatnonzero(~present)[0]


def test_a_frame_that_reaches_the_ceiling_says_so_and_keeps_its_strongest_line(rng):
    frames = real_time.hardest(rng, 20, 512, True) + 60 * np.exp(
        2j * np.pi * 0.123 * np.arange(512)
    )
    estimator = tonecount.Estimator()
    space = workspace_for(estimator, frames[0])
    space.table.view(float)[space.state.slot("plan", "most_work")] = 1e4
    batch = estimator.estimate_batch(frames)
    assert all("work_limit" in [each.code for each in result.warnings] for result in batch)
    assert recordings.share_with_line(batch, 0.123 * 512, 512) == 1


def test_a_smooth_pulse_is_not_counted_as_its_fourier_series(rng):
    middles, widths = rng.uniform(0.35, 0.65, (60, 1)), rng.uniform(0.02, 0.06, (60, 1))
    pulses = 100 / (1 + ((TIME / 1024 - middles) / widths) ** 2)
    batch = tonecount.estimate_batch(pulses + noise(rng, 60, 1024, False))
    assert np.sum(batch.count == 0) >= 56


@pytest.mark.parametrize(
    ("name", "length", "iq", "rate"),
    [("damped_at_centre", 256, True, 0.93), ("fading+zero_filled", 1024, False, 0.9)],
)
def test_a_changing_line_is_no_cluster(rng, name, length, iq, rate):
    assert_found(rng, name, length, iq, 1000, rate)


def test_a_hum_of_two_periods_keeps_its_harmonics(rng):
    harmonics = np.arange(1, 9)[:, np.newaxis]
    turns = harmonics * 60 * np.arange(256) / 8000 + rng.random((100, 8, 1))
    hums = (20 / harmonics * np.cos(2 * np.pi * turns)).sum(axis=1)
    batch = tonecount.estimate_batch(hums + noise(rng, 100, 256, False), max_order=12)
    assert np.sum(batch.count == 8) >= binom.ppf(0.002, 100, 0.95)


@pytest.mark.parametrize(("hertz", "rate"), [(50, 0.68), (90, 0.92)])
def test_a_hum_in_pink_noise_is_not_taken_for_the_baseline(rng, hertz, rate):
    harmonics = np.arange(1, 7)[:, np.newaxis]
    turns = harmonics * hertz * np.arange(256) / 8000 + rng.random((300, 6, 1))
    floor = signals.noise(rng, 300, 256, False, signals.pink)
    hums = (100 / harmonics * np.cos(2 * np.pi * turns)).sum(axis=1) + floor / floor.std()
    assert np.sum(tonecount.estimate_batch(hums).count == 6) >= binom.ppf(0.002, 300, rate)


def test_red_noise_is_seldom_a_cluster(rng):
    batch = tonecount.estimate_batch(signals.noise(rng, 30_000, 256, False, signals.ar1))
    assert np.sum(batch.count >= 4) <= binom.ppf(0.998, 30_000, 3.5e-4)


def test_an_nmr_decay_keeps_its_eight_lines(shared_data):
    samples = recordings.nmr(shared_data)
    tones = tonecount.estimate(samples, sample_rate=1e4, max_order=16).tones
    for line in recordings.NMR_LINES:
        assert min(abs(tone.frequency - line) for tone in tones) < 25
    assert max(tone.amplitude for tone in tones) < np.abs(samples).max()


def test_a_mover_among_clutter_is_in_nearly_every_chirp(shared_data):
    batch = tonecount.estimate_batch(recordings.chirps(shared_data))
    assert recordings.share_with_line(batch, recordings.MOVER_BIN, 128) > 0.93


def test_a_chirp_that_loses_the_mover_is_unsure(shared_data):
    batch = tonecount.estimate_batch(recordings.chirps(shared_data))
    has_mover = np.any(abs(batch.frequency * 128 - recordings.MOVER_BIN) < 1, axis=1)
    assert has_mover.mean() > 0.9
    assert batch.confidence[~has_mover].max(initial=0) < 0.95
