import threading

import numpy as np
import pytest

import tonecount
from tonecount._halt import Halt, Halted
from workspaces import scalar, workspace_for

TONE = np.cos(0.9 * np.arange(256))


@pytest.mark.parametrize("options", [{}, {"criterion": "map"}, {"frequencies": [0.9 / np.pi / 2]}])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_halted_call_has_no_result_and_spoils_no_other(options, threads):
    estimator, halt = tonecount.Estimator(**options), Halt()
    expected = estimator.estimate(TONE, halt=halt)
    halt.set()
    with pytest.raises(Halted):
        estimator.estimate_batch([TONE] * 600, threads=threads, halt=halt)
    assert estimator(TONE) == expected


def test_the_work_stops_within_a_frame():
    estimator, halt = tonecount.Estimator(criterion="map", max_order=64), Halt()
    samples = np.random.default_rng(0).standard_normal(2**20)
    space = workspace_for(estimator, samples)
    timer = threading.Timer(0.05, halt.set)
    timer.start()
    with pytest.raises(Halted):
        estimator.estimate(samples, halt=halt)
    assert scalar(space, "model", "size") < 64
