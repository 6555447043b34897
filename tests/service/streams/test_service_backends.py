"""What a stream promises whatever its backend and its estimator are."""

import asyncio

import pytest
from wire import assert_accounted, gaps_in

from tonecount_service._base.settings import Settings
from tonecount_service._service import Service
from tonecount_service._work.outcomes import Counted
from toy_streams import assert_a_step_reads_columns_in_order, run_stream


class UnrulyBackend:
    """Answers later batches first, may fail on one, and changes its depth as it goes."""

    depth, max_frames = 2, 2
    running = most_running = 0

    def __init__(self, fails_at=None):
        self.fails_at = fails_at

    def open(self, spec, notify):
        self.spec, self.notify = spec, notify
        return self

    async def process(self, run):
        self.depth = 5 if run.first_frame % 40 < 20 else 1
        self.running += 1
        self.most_running = max(self.most_running, self.running)
        for _ in range(200 - 5 * (run.first_frame % 40)):
            await asyncio.sleep(0)
        self.running -= 1
        if run.first_frame == self.fails_at:
            self.notify("a worker died")
            raise RuntimeError("an internal matter")
        return [Counted(run.first_frame, run.count, self.spec.counter.count(run))]


def test_order_is_restored_and_a_failed_batch_becomes_a_gap():
    backend = UnrulyBackend(fails_at=6)
    messages = asyncio.run(run_stream(backend, b"\1" * 40 * 16))
    assert_accounted(messages, 40)
    (gap,) = gaps_in(messages)
    assert (gap["first_frame"], gap["frames"], gap["code"]) == (6, 2, "failed")
    assert "internal matter" not in gap["reason"]
    assert {"type": "notice", "message": "a worker died"} in messages
    assert backend.most_running == 5


@pytest.mark.parametrize("backend", [UnrulyBackend, lambda: Service(Settings(threads=3)).backend])
def test_another_estimator_and_a_later_step_fit_in(backend):
    asyncio.run(assert_a_step_reads_columns_in_order(backend()))


def test_a_step_that_fails_leaves_a_gap_and_the_stream_goes_on():
    def step(counted, run):
        assert counted.first_frame != 2
        return counted

    messages = asyncio.run(run_stream(UnrulyBackend(), b"\1" * 6 * 16, step=step))
    assert_accounted(messages, 6)
    assert [(gap["first_frame"], gap["code"]) for gap in gaps_in(messages)] == [(2, "failed")]
