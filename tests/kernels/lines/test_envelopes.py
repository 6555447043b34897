"""A line's envelope against the slow, obvious sum of its pieces, and against the true one."""

import numpy as np
import pytest

import tonecount
from benchmarks.signals import noise
from tonecount_kernels.fit.state import BARE, Fit
from tonecount_kernels.lines.state import PIECE_TERMS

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


def waveform(line):
    envelope = np.zeros(LENGTH, complex)
    for piece in range(line["pieces"]):
        inside = slice(line["cuts"][piece], line["cuts"][piece + 1])
        for power in range(line["terms"][piece]):
            coefficient = line["coefficients"][PIECE_TERMS * piece + power]
            envelope[inside] += coefficient * (U[inside] - line["origins"][piece]) ** power
    wander = sum(line["phases"][power] * U**power for power in range(2, line["degree"] + 1))
    return envelope * np.exp(line["level"] * U + 1j * (line["omega"] * U * LENGTH / 2 + wander))


@pytest.mark.parametrize("iq", [False, True], ids=["real", "iq"])
@pytest.mark.parametrize("name", ENVELOPES)
def test_the_line_that_is_subtracted_is_its_pieces_and_the_truth(name, iq):
    part = (lambda values: values) if iq else np.real
    truth = part(12 * ENVELOPES[name] * np.exp(1.1j * TIME))
    samples = truth + noise(np.random.default_rng(8), 1, LENGTH, iq)[0]
    estimator = tonecount.Estimator()
    assert estimator(samples).count == 1
    fit, table = estimator._engine(LENGTH, iq)._idle[0]
    used = slice(Fit.read(table, "lines", "count"))
    (line,) = fit.lines.pool[used][fit.lines.is_subtracted[used]]
    bare = part([1, 1j] @ fit.frame.series[BARE, :, :LENGTH])
    assert samples - bare == pytest.approx(part(waveform(line)), abs=1e-6)
    # Each parameter takes up about one value's noise.
    assert np.sum(np.abs(samples - bare - truth) ** 2) < 60 + 3 * line["parameters"]
