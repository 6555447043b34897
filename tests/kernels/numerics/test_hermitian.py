"""The Hermitian solver, against NumPy's."""

import numpy as np
import pytest

from tonecount_kernels.numerics.hermitian import backward, factor, forward, inverse_diagonal


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_it_solves_and_passes_over_a_repeated_column(imaginary):
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((9, 4)) + imaginary * rng.standard_normal((9, 4))
    columns[:, 2] = 3 * columns[:, 0]
    gram, values = columns.conj().T @ columns, columns.conj().T @ rng.standard_normal(9)
    inverse = np.linalg.inv(gram[np.ix_([0, 1, 3], [0, 1, 3])])
    expected, lower = np.insert(inverse @ values[[0, 1, 3]], 2, 0), np.zeros_like(gram)
    factor(gram, 4, lower)
    forward(lower, 4, values)
    backward(lower, 4, values)
    np.testing.assert_allclose(values, expected)
    assert inverse_diagonal(lower, 4, 1, values) == pytest.approx(inverse[1, 1].real)
