"""A narrow band, and a band's power, against closed forms and against the whole frame's count."""

import numpy as np
import pytest
from scipy import signal

import tonecount
from tonecount import Estimator, InputError, JointEstimator, LimitError
from tonecount._narrowing import Narrower
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun

RATE, N = 48_000, 2**15
TIME = np.arange(N) / RATE


def noise(seed, *shape, iq=False):
    values = np.random.default_rng(seed).normal(size=(*shape, 2))
    return values.view(complex)[..., 0] / 2**0.5 if iq else values[..., 0]


def wave(frequency, amplitude=1.0, phase=0.0, time=TIME):
    return amplitude * np.exp(1j * (2 * np.pi * frequency * time + phase))


def taken(samples, iq):
    return samples if iq else samples.real


def frequencies(result):
    return [tone.frequency for tone in result.tones]


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize("band", [(0, 300), (9000, 9400), (23_700, 24_000)])
@pytest.mark.parametrize("length", [N, 3 * N + 1])
def test_the_stage_is_a_plain_convolution(iq, band, length):
    source = Estimator(sample_rate=RATE, search_band=band)._plan((length, iq)).source
    (stage,), samples = source.stages, noise(0, 2, length, iq=iq)
    mixed = samples * np.exp(-2j * np.pi * stage.cycles * np.arange(length))
    expected = signal.fftconvolve(mixed, stage.taps[np.newaxis], "valid", axes=1)
    found = Narrower(source, 2)(samples[np.newaxis])[0]
    assert found == pytest.approx(expected[:, stage.first :: stage.step], abs=2e-6)
    assert found.shape[1] * stage.step > 0.96 * length


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize(("band", "middle"), [((9000, 9500), 9250), ((0, 400), 170)])
def test_every_field_is_in_the_frames_own_terms(iq, band, middle):
    lines = wave(middle - 60, 0.5, -1) * np.exp(-2 * TIME) + wave(middle, 0.7, 1)
    lines += wave(middle + 40 + 5 * TIME, 0.3, 2) + wave(middle + 120, 0.4) * (TIME > 0.25)
    outside = taken(wave(15_000, 300), iq)
    samples = taken(lines, iq) + outside + 0.25 + 0.05 * noise(1, N, iq=iq)
    estimator = Estimator(sample_rate=RATE, search_band=band)
    result = estimator(samples)
    decaying, steady, drifting, late = result.tones
    expected = middle + np.array([-60, 0, 40 + 5 * N / RATE, 120])
    assert frequencies(result) == pytest.approx(expected, abs=0.01)
    assert [t.amplitude for t in result.tones] == pytest.approx([0.5, 0.7, 0.3, 0.4], abs=0.005)
    assert [t.phase for t in result.tones] == pytest.approx([-1, 1, 2, 0], abs=0.03)
    assert (decaying.decay_rate, drifting.drift_rate) == pytest.approx((2, 10), rel=0.02)
    assert late.start == pytest.approx(0.25, abs=0.002)
    assert steady.snr_db == pytest.approx(10 * np.log10(0.49 / 0.0025 / (2 - iq)), abs=0.7)
    assert result.noise_variance == pytest.approx(0.0025, rel=0.15)
    assert result.offset == pytest.approx(0.25, abs=0.01)
    assert isinstance(result.offset, complex) == iq
    assert np.var(estimator.residual(samples) - outside) == pytest.approx(0.0025, rel=0.05)


def test_what_lies_outside_changes_nothing():
    inside = wave(5003, 0.05) + wave(5010, 0.05) + 0.1 * noise(2, N, iq=True)
    outside = sum(wave(f, 1e3) for f in np.linspace(-20e3, 3e3, 100))
    estimator = Estimator(sample_rate=RATE, search_band=(4900, 5100))
    alone, beside = estimator(inside), estimator(inside + outside)
    assert frequencies(alone) == pytest.approx([5003, 5010], abs=0.05)
    assert frequencies(beside) == pytest.approx(frequencies(alone), abs=0.005)
    assert not beside.warnings


@pytest.mark.parametrize("outside", np.linspace(5560, 7000, 9))
def test_nothing_leaks_into_an_empty_band_with_no_noise(outside):
    options = {"sample_rate": RATE, "search_band": (4900, 5100)}
    assert tonecount.estimate(wave(outside).real, **options).count == 0


def test_rounding_and_clipping_are_seen_in_the_samples_as_they_came():
    estimator, pair = Estimator(sample_rate=RATE, search_band=(900, 1100)), wave(1000) + wave(1010)
    assert estimator(np.round(500 * pair.real)).count == 2
    loud = np.clip(wave(5000).real + 0.1 * noise(3, N), -0.8, 0.8)
    assert "clipping" in [warning.code for warning in estimator(loud).warnings]


def test_harmonics_and_images_are_judged_at_their_own_frequencies():
    samples = wave(9150, 0.01) + wave(9350, 1) + 0.01 * noise(4, N, iq=True)
    result = tonecount.estimate(samples, sample_rate=RATE, search_band=(9000, 9500))
    assert (result.count, result.family_count, result.warnings) == (2, 2, [])
    hum = sum(wave(50 * k, 1 / k) for k in (1, 2, 3, 5)).real + 0.01 * noise(4, N)
    result = tonecount.estimate(hum, sample_rate=RATE, search_band=(0, 300))
    assert [tone.harmonic for tone in result.tones] == [1, 2, 3, 5]


def test_a_front_ends_window_is_still_found():
    samples = (wave(9100) + wave(9105, 0.5) + 0.1 * noise(5, N, iq=True)) * np.hanning(N)
    result = tonecount.estimate(samples, sample_rate=RATE, search_band=(9000, 9500))
    assert frequencies(result) == pytest.approx([9100, 9105], abs=0.02)


@pytest.mark.parametrize("options", [{"search_band": (2000, 2100)}, {"demodulate": (2000, 9000)}])
def test_the_false_alarm_rate_holds(options):
    batch = tonecount.estimate_batch(
        noise(6, 600, 8192), sample_rate=RATE, false_alarm=0.05, **options
    )
    assert 15 <= np.count_nonzero(batch.count) <= 55
    assert sum(bool(result.warnings) for result in batch) <= 6


@pytest.mark.parametrize("is_missing", [np.arange(N) % 100 < 20, abs(np.arange(N) - 9000) < 50])
def test_missing_samples(is_missing):
    samples = np.where(is_missing, np.nan, wave(9100).real + noise(7, N))
    estimator = Estimator(sample_rate=RATE, search_band=(9000, 9500))
    assert frequencies(estimator(samples, allow_missing=True)) == pytest.approx([9100], abs=0.05)
    left = estimator.residual(samples, allow_missing=True)
    assert np.array_equal(np.isnan(left), is_missing)
    assert np.var(left[~is_missing][::2]) == pytest.approx(1, rel=0.06)
    with pytest.raises(InputError, match="NaN"):
        estimator(samples)


@pytest.mark.parametrize("layout", ["interleaved", "blocks"])
def test_an_array_keeps_its_bearings_and_phases(layout):
    places, bearing = np.arange(4) * 0.07, np.radians(25)
    lead = places[:, np.newaxis] * np.sin(bearing) / 1500
    samples = wave(9100, 0.2, 0.5, TIME + lead).real + 0.1 * noise(8, 4, N)
    estimator = JointEstimator(
        sample_rate=RATE,
        search_band=(9000, 9500),
        positions=places,
        wave_speed=1500,
        channel_layout=layout,
    )
    raw = estimator.datatype("ri16_le")
    (tone,) = estimator.estimate_batch(FrameRun(0, 0, 1, raw.encode_frames(samples), raw, N, N))[
        0
    ].tones
    assert (tone.frequency, tone.bearing_deg) == pytest.approx((9100, 25), abs=0.2)
    assert tone.channel_phases == pytest.approx(np.angle(wave(9100, 1, 0.5, lead[:, 0])), abs=0.03)
    assert estimator.residual(samples).var(axis=1) == pytest.approx([0.01] * 4, rel=0.05)


def test_a_frame_may_last_seconds_only_with_a_narrow_band():
    length, rate = 2**24, 2.4e6
    cycle = 20 * wave(300e3, time=np.arange(8) / rate)
    stored = np.tile(np.round(cycle.view(float)) + 123, length // 8).astype(np.uint8)
    stored += np.random.default_rng(9).integers(0, 11, len(stored), np.uint8)
    run = FrameRun(0, 0, 1, stored.data, Datatype.parse("cu8"), length, length)
    result = Estimator(sample_rate=rate, search_band=(299e3, 301e3)).estimate_batch(run)[0]
    assert frequencies(result) == pytest.approx([300e3], abs=1e-3)
    with pytest.raises(LimitError, match=r"limit of 4194304.*narrower search_band"):
        Estimator(sample_rate=rate, search_band=(0, 600e3)).check(length, True)
    with pytest.raises(LimitError, match="limit of 16777216"):
        Estimator(sample_rate=rate, search_band=(0, 1)).check(length + 1, True)


def test_a_named_criterion_counts_the_whole_frame():
    options = {"sample_rate": RATE, "search_band": (9000, 9500), "criterion": "bic"}
    assert Estimator(**options)._plan((N, False)).source is None


def test_tracks_in_a_narrow_band():
    time = np.arange(40 * 8192) / RATE
    samples = wave(9250 + 2 * time, 0.2, time=time).real + noise(10, len(time))
    samples += wave(12_000, 100, time=time).real
    (line,) = tonecount.track(samples, 8192, sample_rate=RATE, search_band=(9000, 9500)).tracks
    middles = line.times + 4096 / RATE
    assert line.frequency == pytest.approx(9250 + 4 * middles, abs=3)
    assert np.median(line.snr_db) == pytest.approx(10 * np.log10(0.2**2 / 2), abs=1.5)


def cavitation(seed, length, rate=13.0, depth=0.3, iq=False):
    """Noise whose power is 1 + depth·cos, beside a loud line outside its band."""
    time = np.arange(length) / RATE
    level = np.sqrt(1 + depth * np.cos(2 * np.pi * rate * time + 1))
    return level * noise(seed, length, iq=iq) + taken(wave(1000, 50, time=time), iq)


@pytest.mark.parametrize("iq", [False, True])
@pytest.mark.parametrize("rates", [None, (0, 80), (10, 16)])
def test_demodulation_finds_the_rate_and_the_depth(iq, rates):
    estimator = Estimator(sample_rate=RATE, demodulate=(4000, 16_000), search_band=rates)
    samples = cavitation(11, 4 * N, iq=iq)
    result, power = estimator(samples), 12_000 / RATE * (2 - iq)
    (tone,) = result.tones
    assert (tone.frequency, tone.phase) == pytest.approx((13, 1), abs=0.15)
    assert (result.offset, tone.amplitude) == pytest.approx((power, 0.3 * power), rel=0.08)
    assert not result.warnings
    left = estimator.residual(samples)
    assert abs(left.mean()) < 0.01 * power
    spectrum = estimator.spectrum(samples, 2**15)
    beyond = spectrum.frequency > 3
    assert spectrum.frequency[beyond][spectrum.power_db[beyond].argmax()] == pytest.approx(13, 0.05)


def test_a_rate_of_modulation_has_a_track_and_no_absolute_frequency():
    options = {"sample_rate": RATE, "demodulate": (4000, 16_000), "center_frequency": 1e6}
    (line,) = tonecount.track(cavitation(12, 12 * N), N, **options).tracks
    assert np.median(line.frequency) == pytest.approx(13, abs=0.2)
    assert line.absolute_frequency is None


@pytest.mark.parametrize(
    ("options", "length", "message"),
    [
        ({"demodulate": (6000, 2000)}, N, "low must be below high"),
        ({"demodulate": (2000, 30_000)}, N, r"demodulate: \[2000, 30000\] leaves the range"),
        ({"demodulate": (2000, 2100)}, 1024, "needs at least 38400"),
        ({"demodulate": (2000, 6000), "search_band": (2000, 6000)}, N, "rates of modulation"),
        ({"demodulate": (2000, 6000), "carrier": 4000}, N, "counts their power"),
    ],
)
def test_what_cannot_be_demodulated_is_named(options, length, message):
    with pytest.raises(InputError, match=message):
        Estimator(sample_rate=RATE, **options).check(length, False)
