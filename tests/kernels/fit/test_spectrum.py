"""The kernels' FFT and peak search, against NumPy's FFT."""

import numpy as np
import pytest

import tonecount
from benchmarks.signals import noise
from tonecount_kernels.numerics.fft_plan import grid_size
from workspaces import workspace_for

# Every odd factor, odd and even powers of two, part-filled lanes, and rows beyond the cache.
LENGTHS = [8, 63, 65, 129, 200, 257, 513, 900, 1024, 1537, 4096, 8000, 9001, 100_000, 140_001]


def search_spectrum(samples, **options):
    """The workspace after one spectrum of the samples themselves, and its highest peak's row."""
    estimator = tonecount.Estimator(criterion="map", max_order=1, fit_offset=False, **options)
    (found,) = estimator(samples).orders[1].frequencies
    spectrum = workspace_for(estimator, samples).state.spectrum
    return spectrum.power[1 : spectrum.points + 1], spectrum.grid, found


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("kind", ["iq", "real", "real with an envelope"])
def test_the_power_spectrum_is_numpys(length, kind):
    samples = noise(np.random.default_rng(length), 1, length, kind == "iq")[0]
    phase = np.linspace(0, 3, length) ** 2 * (kind == "real with an envelope")
    options = {"phase_envelopes": phase} if phase.any() else {}
    power, grid, _ = search_spectrum(samples, **options)
    expected = np.abs(np.fft.fft(samples * np.exp(-1j * phase), grid)) ** 2
    expected /= np.sum(np.abs(samples) ** 2)  # so that noise has a mean of 1
    if kind == "iq":
        expected = np.fft.fftshift(expected)
    else:
        expected = expected[: grid // 2 + 1]
        expected[[0, -1]] /= 2
    np.testing.assert_allclose(power, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("length", [64, 1000, 5000])
@pytest.mark.parametrize("band", [(-0.5, 0.5), (0.1, 0.13), (-0.4, 0.02)])
def test_the_search_finds_the_highest_peak_of_noise_in_a_band(length, band):
    fine = np.fft.fftfreq(64 * length)
    inside = (fine >= band[0]) & (fine <= band[1])
    for samples in noise(np.random.default_rng(2), 10, length, True):
        _, _, found = search_spectrum(samples, bands=[band])
        height = abs(samples @ np.exp(-2j * np.pi * found * np.arange(length)))
        # Of two peaks that are nearly equal, either may be taken.
        assert height > 0.95 * np.abs(np.fft.fft(samples, len(fine))[inside]).max()
        assert band[0] - 1e-12 <= found <= band[1] + 1e-12


def test_the_grid_has_two_points_a_bin_and_few_to_spare():
    lengths = np.unique(np.geomspace(256, 2**20, 3000).astype(int))
    ratios = np.array([grid_size(int(length)) for length in lengths]) / lengths
    assert ratios.min() >= 2
    assert ratios.max() < 2.7
