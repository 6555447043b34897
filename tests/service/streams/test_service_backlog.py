"""The backlog, against a slow and obvious twin."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tonecount.datatypes import Datatype
from tonecount_service._streams.backlog import Backlog
from tonecount_service._work.outcomes import Gap

quick = settings(
    derandomize=True, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)


STEPS = st.one_of(
    st.tuples(st.just("add"), st.integers(0, 90)),
    st.tuples(st.just("add"), st.integers(0, 3000)),
    st.tuples(st.sampled_from(["lose", "take", "shed"]), st.integers(0, 20)),
)


@quick
@given(st.integers(4, 12), st.integers(1, 20), st.integers(0, 3), st.lists(STEPS, max_size=25))
def test_the_backlog_covers_each_frame_once_with_its_own_samples(length, hop, first, steps):
    # Each sample is its own number, so a frame shows where it was cut from.
    tape = np.arange(25_000, dtype="<f4").tobytes()
    backlog = Backlog(Datatype.parse("rf32_le"), length, hop, first, capacity=2048)
    position, holes, taken = 4 * first * hop, [], []
    for now, (step, amount) in enumerate(steps):
        if step == "add":
            backlog.add(tape[position : position + amount], now / 50)
            position += amount
        elif step == "lose":
            backlog.lose(amount, "lost", now / 50)
            holes.append((position // 4, position // 4 + amount))
            position = 4 * holes[-1][1]
        elif step == "shed":
            backlog.shed((now - amount) / 50)
        elif entry := backlog.take(amount + 1):
            assert isinstance(entry.item, Gap) or entry.item.count <= amount + 1
            taken.append(entry.item)
    while entry := backlog.take(1000):
        taken.append(entry.item)

    def is_broken(frame):
        return any(frame * hop < stop and start < frame * hop + length for start, stop in holes)

    frame = first
    for item in taken:
        assert item.first_frame == frame
        if isinstance(item, Gap):
            frames = range(frame, frame + item.frames)
            assert item.code == "overflow" or all(map(is_broken, frames))
        else:
            frames = range(frame, frame + item.count)
            assert item.first_sample == frame * hop
            assert not any(map(is_broken, frames))
            assert np.array_equal(item.frames(), np.c_[frames] * hop + np.arange(length))
        frame = frames.stop
    assert frame == backlog.end_frame()
    assert frame * hop + length > position // 4
    assert backlog.size == 0


def test_the_rest_of_a_cut_run_joins_the_next():
    backlog = Backlog(Datatype.parse("ri8"), 16, 16, 0, capacity=2**20)
    for second in range(3):
        backlog.add(bytes(16 * 101), second)
    backlog.end_frame()
    taken = iter(lambda: backlog.take(100), None)
    assert [(entry.item.count, entry.arrived) for entry in taken] == [
        (100, 0),
        (100, 0),
        (100, 1),
        (3, 2),
    ]


@pytest.mark.parametrize("block", [1, 100, 50_000])
def test_shedding_bounds_the_memory_of_a_backlog_that_is_never_read(block):
    backlog = Backlog(Datatype.parse("ri8"), 16, 16, 0, capacity=8192)
    for step in range(3000):
        backlog.add(bytes(block), step * 1e-4)
        if step % 7 == 0:
            backlog.lose(1, f"loss {step}", step * 1e-4)
        backlog.shed(-1.0)
        assert backlog.size <= 8192 + block + 2048
