"""The strongest line survives what lies beside it."""

import numpy as np
import pytest

import tonecount
from benchmarks import recordings

LENGTH = 1024
HOPS = 29_000  # samples: the uplink's preamble, one tone at a time


@pytest.mark.parametrize("first", [0, 100, 300, 500, 700])
def test_a_hop_that_fills_most_of_a_frame_is_never_lost_to_the_next(shared_data, first):
    samples = recordings.nbiot(shared_data).ravel()[first:HOPS]
    frames, bins = recordings.clear_lines(tonecount.framing.frame_view(samples, LENGTH))
    assert len(frames) > 25
    batch = tonecount.estimate_batch(frames)
    assert recordings.share_with_line(batch, bins, LENGTH, within=10) == 1
    assert np.all(np.nanmax(batch.amplitude, axis=1) > 0.5 * np.std(frames, axis=1))
