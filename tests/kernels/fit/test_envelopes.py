"""The wave that is fitted to a changing line, against the true one."""

import numpy as np
import pytest

import naive
import tonecount
from benchmarks.signals import noise
from workspaces import scalar, workspace_for

LENGTH = 900
TIME = np.arange(LENGTH)
U = (2 * TIME + 1) / LENGTH - 1
ENVELOPES = {
    "pulse": ((TIME > 211) & (TIME < 640)) * 1.0,
    "two pulses": (np.abs(np.abs(U) - 0.5) < 0.15) * 1.0,
    "slip": np.exp(2.2j * (TIME > 377)),
    "ringing": np.exp(-TIME / 130),
    "wander": np.exp(1j * (9 * U**2 - 4 * U**3 + 3 * U**5)),
    "swept pulse": np.exp(40j * U**2) * (np.abs(U) < 0.6),
}


@pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])
@pytest.mark.parametrize("name", ENVELOPES)
def test_the_line_that_is_fitted_is_the_true_one(name, iq):
    part = (lambda values: values) if iq else np.real
    truth = part(12 * ENVELOPES[name] * np.exp(1.1j * TIME))
    samples = truth + noise(np.random.default_rng(8), 1, LENGTH, iq)[0]
    estimator = tonecount.Estimator()
    assert estimator(samples).count == 1
    space = workspace_for(estimator, samples)
    model, fitted, parameters = space.state.model, 0, 0
    for index, line in enumerate(model.lines[1 : scalar(space, "model", "size") + 1], 1):
        fitted += model.amplitudes[index, : line["terms"] + 1, 0] @ naive.line_waves(line, LENGTH)
        parameters += 2 * (1 + line["terms"] + np.count_nonzero(line["widths"]))
        parameters += line["level_degree"] + line["phase_degree"]
    fitted = part(fitted * space.state.frame.channels["scale"][0])
    # Each parameter takes up about one value's noise.
    assert np.sum(np.abs(fitted - truth) ** 2) < 60 + 3 * parameters
