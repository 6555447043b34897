"""Columns on their way from a worker to a server."""

import numpy as np
import pytest

from tests.cluster.captures import Capture
from tonecount.framing import Framer
from tonecount_service._work.counters import ToneCounter


@pytest.fixture(scope="module")
def counted():
    capture = Capture.of(5)
    capture.samples[300] = np.nan
    counter = ToneCounter({"max_order": 40, "compare": ["bic"]}, 256, True)
    return counter, counter.count(Framer("cf64_le", 256).push(capture.data), None)


@pytest.mark.parametrize("detail", ["count", "tones", "full"])
def test_columns_arrive_whole(counted, detail):
    counter, batch = counted
    arrived = counter.unpack(memoryview(counter.pack(batch, detail)), 5, detail)
    assert arrived.to_json(detail) == batch.to_json(detail)
    # A later step reads the tones whatever the client is sent.
    np.testing.assert_array_equal(arrived.frequency, batch.frequency)


def test_room_for_tones_that_are_not_there_does_not_travel(counted):
    counter, batch = counted
    assert len(counter.pack(batch, "tones")) < len(b"".join(filter(None, batch.to_json("tones"))))


def test_columns_that_do_not_fit_are_refused(counted):
    counter, batch = counted
    data = counter.pack(batch, "count")
    beyond_max_order = data.replace(np.float64(2).tobytes(), np.float64(41).tobytes())
    for damaged in (data[:-1], data + b"\0", beyond_max_order):
        with pytest.raises(ValueError, match=r"buffer|not the columns"):
            counter.unpack(memoryview(damaged), 5, "count")
