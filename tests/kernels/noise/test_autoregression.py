"""The noise filter against Burg's method, written with plain convolutions."""

import numpy as np
import pytest
from scipy.signal import lfilter

import naive
from benchmarks.kernel_calls import uncached_entry_point
from benchmarks.signals import noise
from tonecount_kernels.fit.state import TARGET, open_fit
from tonecount_kernels.noise.autoregression import burg, fill_taps
from workspaces import blank_fit, put_rows

pytestmark = pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])

TAPS = [1, -1.2, 0.7]


@uncached_entry_point
def fit_filter(table, highest, is_priced):
    fit = open_fit(table)
    order = burg(fit, fit.frame.live, fit.frame.length, fit.noise.weights, highest, is_priced)
    fill_taps(fit.noise.reflections, order, fit.frame.filter)
    return order


def filter_of(rows, highest, is_priced, weights=1, channel_weights=1):
    fit = blank_fit(*rows.shape, np.iscomplexobj(rows))
    put_rows(fit, TARGET, rows)
    fit.noise.weights[: rows.shape[1]], fit.frame.channels["weight"] = weights, channel_weights
    return fit.frame.filter[: fit_filter(fit.pack(), highest, is_priced) + 1]


@pytest.mark.parametrize(("channels", "length"), [(1, 64), (1, 1001), (5, 203)])
@pytest.mark.parametrize("order", [1, 2, 7])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_taps_are_burgs(iq, channels, length, order, is_weighted):
    rng = np.random.default_rng(9)
    rows = lfilter([1], TAPS, noise(rng, channels, length, iq))
    weights, channel_weights = np.ones(length), rng.uniform(0.1, 3, channels)
    if is_weighted:
        weights = rng.uniform(0.1, 1, length) * (rng.random(length) > 0.04)
        rows[:, weights == 0] = 1e3
    expected = naive.burg(rows, order, weights, channel_weights)
    found = filter_of(rows, order, False, weights, channel_weights)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("channels", [1, 8])
@pytest.mark.parametrize(("taps", "least"), [([1], 48), (TAPS, 43)], ids=["white", "AR(2)"])
def test_the_order_that_pays_is_the_true_one(iq, channels, taps, least):
    frames = lfilter([1], taps, noise(np.random.default_rng(3), 50 * channels, 512, iq))
    lengths = [len(filter_of(rows, 16, True)) for rows in frames.reshape(50, channels, 512)]
    assert min(lengths) == len(taps)
    assert lengths.count(len(taps)) >= least
