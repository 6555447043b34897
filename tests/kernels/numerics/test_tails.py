"""The law of the highest noise peak, against SciPy's distributions and Rice's plain formula."""

import math

import pytest
from scipy import stats

from tonecount_kernels.numerics.tails import MANY_CELLS, level_for, log_tail


@pytest.mark.parametrize(("channels", "cells"), [(1, 20), (2, 3), (8, 250), (64, 190)])
def test_a_given_frequency_follows_the_beta_law(channels, cells):
    share = -math.expm1(-level_for(math.log(1e-4), channels, cells, 0.0))
    assert stats.beta.sf(share, channels, cells) == pytest.approx(1e-4, rel=1e-6)


@pytest.mark.parametrize(("channels", "height"), [(1, 12), (8, 28), (64, 110)])
def test_known_noise_follows_rice(channels, height):
    crossings = 256 * math.sqrt(math.pi / 3)
    rate = math.exp((channels - 0.5) * math.log(height) - height - math.lgamma(channels))
    found = math.exp(log_tail(height / MANY_CELLS, channels, MANY_CELLS, crossings))
    assert found == pytest.approx(crossings * rate + stats.gamma.sf(height, channels), rel=1e-3)
