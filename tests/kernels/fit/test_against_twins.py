"""The kernels against explicit least squares and a general-purpose optimiser."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import naive
import tonecount
from benchmarks import signals
from benchmarks.signals import noise, tones

both_kinds = pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])


def frame(length, frequencies, amplitudes, iq, seed=0, offset=0.7):
    rng = np.random.default_rng(seed)
    clean = tones(rng, [frequencies], np.array(amplitudes), length, iq)
    return (clean + noise(rng, 1, length, iq))[0] + offset


def complex_amplitudes(result):
    return [tone.amplitude * np.exp(1j * tone.phase) for tone in result.tones]


def envelopes_for(length, count):
    time = np.linspace(0, 1, length)
    amplitude = np.array([1.5 + np.sin((3 + k) * time) for k in range(count)])
    phase = np.array([(9 - 5 * k) * time**2 for k in range(count)])
    options = {"amplitude_envelopes": amplitude, "phase_envelopes": phase}
    return options, amplitude * np.exp(1j * phase)


@both_kinds
@pytest.mark.parametrize("length", [33, 128, 301])
@pytest.mark.parametrize("fit_offset", [True, False])
@pytest.mark.parametrize("noise_variance", [None, 1.0])
@pytest.mark.parametrize("enveloped", [False, True])
def test_given_frequencies(iq, length, fit_offset, noise_variance, enveloped):
    frequencies = [0.11, 0.11 + 0.6 / length, 0.73, 1.42]
    samples = frame(length, frequencies[:3], [3, 4, 5], iq)
    options, envelopes = envelopes_for(length, 4) if enveloped else ({}, None)
    model = {"fit_offset": fit_offset, "envelopes": envelopes}
    result = tonecount.estimate(
        samples,
        frequencies=frequencies,
        criterion="bic",
        fit_offset=fit_offset,
        noise_variance=noise_variance,
        **options,
    )
    for row in result.orders:
        assert row.frequencies == frequencies[: row.order]
        expected = naive.log_likelihood(samples, row.frequencies, noise_variance, **model)
        assert row.log_likelihood == pytest.approx(expected, rel=1e-9, abs=1e-9)
    offset, amplitudes, _ = naive.fit(samples, frequencies[: result.count], **model)
    assert result.offset == pytest.approx(offset, abs=1e-9)
    assert complex_amplitudes(result) == pytest.approx(amplitudes, abs=1e-8)


def test_fifty_candidates_whose_aliases_interleave_stay_orthogonal():
    frequencies = 0.2 + np.arange(50) / 128
    samples = frame(128, frequencies[:25], np.ones(25), False, offset=0)
    result = tonecount.estimate(
        samples, frequencies=frequencies, criterion="bic", fit_offset=False, noise_variance=1.0
    )
    basis = np.linalg.qr(naive.design(samples, frequencies, fit_offset=False))[0]
    increments = ((basis.T @ samples) ** 2).reshape(50, 2).sum(axis=1) / 2
    found = np.array([row.increment for row in result.orders[1:]])
    assert found[:42] == pytest.approx(increments[:42], abs=1e-3)
    # The last candidates lie in the span of the others, to within rounding.
    assert np.all((found[42:] >= 0) & (found[42:] < 8))


@both_kinds
@pytest.mark.parametrize("length", [40, 150])
@pytest.mark.parametrize("fit_offset", [True, False])
@pytest.mark.parametrize("case", ["free", "bands", "envelope", "envelopes"])
def test_searched_frequencies(iq, length, fit_offset, case):
    truth = np.array([0.13, 0.13 + 1.4 / length, 0.37])
    options, envelopes, bands = {}, None, None
    if case.startswith("envelope"):
        options, envelopes = envelopes_for(length, 3 if case == "envelopes" else 1)
        envelopes = np.broadcast_to(envelopes, (3, length))
        truth[1] = 0.25
    if case == "bands":
        bands = options["bands"] = [[f - 0.6 / length, f + 0.5 / length] for f in truth]
    waves = np.exp(2j * np.pi * np.outer(truth, np.arange(length)))
    clean = np.array([16, 8j, 4]) @ (waves if envelopes is None else waves * envelopes)
    samples = (clean if iq else clean.real) + noise(np.random.default_rng(1), 1, length, iq)[0]
    model = {"fit_offset": fit_offset, "envelopes": envelopes}

    result = tonecount.estimate(
        samples, criterion="map", max_order=3, fit_offset=fit_offset, **options
    )
    for row, found in zip(result.orders[1:], naive.search(samples, 3, bands, **model), strict=True):
        assert row.frequencies == pytest.approx(sorted(found), abs=2e-3 / length)
        expected = naive.log_likelihood(samples, found, **model)
        assert row.log_likelihood == pytest.approx(expected, abs=2e-3)
    assert result.count == 3


@both_kinds
@pytest.mark.parametrize("length", [100, 1000, 20000])
def test_auto_reports_the_maximum_likelihood_fit(iq, length):
    truth = [0.05, 0.21, 0.21 + 0.9 / length, 0.44]
    samples = frame(length, truth, [9, 20, 25, 5], iq, seed=3)
    result = tonecount.estimate(samples)
    best = naive.refine(samples, truth)
    offset, amplitudes, residual = naive.fit(samples, best)
    bounds = naive.frequency_bounds(length, best, amplitudes, result.noise_variance, iq)

    found = np.array([tone.frequency for tone in result.tones])
    assert np.all(np.abs(found - best) < 0.15 * bounds)
    assert [tone.frequency_std for tone in result.tones] == pytest.approx(bounds, rel=0.02)
    assert complex_amplitudes(result) == pytest.approx(naive.fit(samples, found)[1], abs=0.02)
    assert result.offset == pytest.approx(offset, abs=0.01)
    channels = 2 if iq else 1
    freedom = channels * (length - 1) - 12
    variance = channels * np.sum(np.abs(residual) ** 2) / freedom
    assert result.noise_variance == pytest.approx(variance, rel=1e-3)
    snr = 10 * np.log10(np.abs(amplitudes) ** 2 * channels / (2 * variance))
    assert [tone.snr_db for tone in result.tones] == pytest.approx(snr, abs=0.05)
    for row in result.orders:
        expected = naive.log_likelihood(samples, row.frequencies)
        assert row.log_likelihood == pytest.approx(expected, rel=5e-3, abs=0.3)


@both_kinds
@pytest.mark.parametrize("length", [96, 301])
def test_every_row_has_the_likelihood_of_its_own_frequencies(iq, length):
    """Also the rows of peaks that were fitted together, and of the one that was only measured."""
    rng = np.random.default_rng(6)
    truth = signals.spaced_frequencies(rng, 25, 4, length, iq)
    frames = tones(rng, truth, np.array([4, 3, 2.5, 2]), length, iq) + noise(rng, 25, length, iq)
    for samples, result in zip(
        frames, tonecount.estimate_batch(frames, noise_model="white"), strict=True
    ):
        assert (result.count, result.orders[5].order) == (4, 5)
        for row in result.orders:
            expected = naive.log_likelihood(samples, row.frequencies)
            assert row.log_likelihood == pytest.approx(expected, rel=1.5e-2, abs=0.3)


@both_kinds
def test_a_noise_peak_that_min_order_asks_for_has_its_least_squares_amplitude(iq):
    samples = frame(500, [0.2], [3], iq)
    result = tonecount.estimate(samples, min_order=2)
    expected = naive.fit(samples, [tone.frequency for tone in result.tones])[1]
    assert complex_amplitudes(result) == pytest.approx(expected, abs=0.01)


@both_kinds
def test_a_drifting_decaying_tone_is_the_least_squares_one(iq):
    rate, time = 1000.0, np.arange(600) / 1000.0
    middle = time.mean()

    def model(amplitude, phase, frequency, drift, decay, *offset):
        turns = frequency * time + drift / 2 * ((time - middle) ** 2 - middle**2)
        wave = amplitude * np.exp(1j * (2 * np.pi * turns + phase) - decay * time)
        return wave + complex(*offset) if iq else wave.real + offset[0]

    truth = [30.0, 0.4, 123.0, 9.0, 2.5, 0.0, 0.0]
    samples = model(*truth) + noise(np.random.default_rng(4), 1, 600, iq)[0]
    best = least_squares(lambda p: (model(*p) - samples).astype(complex).view(float), truth).x
    (tone,) = tonecount.estimate(samples, sample_rate=rate).tones
    found = [tone.amplitude, tone.phase, tone.frequency, tone.drift_rate, tone.decay_rate]
    assert found == pytest.approx(best[:5], rel=1e-3, abs=1e-3)


@both_kinds
def test_the_floor_is_burgs_autoregressive_spectrum(iq):
    samples = noise(np.random.default_rng(5), 1, 4096, iq, signals.ar1)[0]
    curves = tonecount.Estimator().spectrum(samples, points=256)
    delays = np.exp(-2j * np.pi * curves.frequency)

    def mismatch(order):
        taps = naive.burg([samples - samples.mean()], order, np.ones(len(samples)), [1])
        return np.ptp(curves.floor_db + 20 * np.log10(np.abs(np.polyval(taps[::-1], delays))))

    assert min(mismatch(order) for order in range(1, 6)) < 1e-6
