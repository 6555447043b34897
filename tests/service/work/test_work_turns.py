"""Whose turn it is, how time is charged, and how a call on the event loop is stopped."""

import asyncio
import math
import threading
import time

import numpy as np
import pytest

from tonecount import Estimator
from tonecount._express import Express
from tonecount.datatypes import Datatype
from tonecount_service._base import meter
from tonecount_service._base.meter import Meter
from tonecount_service._work.pools import Pool
from tonecount_service._work.watchdog import Timed


def used(seconds):
    (client := Meter()).add(seconds)
    return client


def test_the_client_that_has_had_least_goes_first_and_its_jobs_keep_their_order():
    async def order():
        pool, gate, done = Pool("test", 1), threading.Event(), []
        heavy, light = used(1000), used(1e-6)
        jobs = [pool.run(gate.wait, heavy)]
        for name, client in ("h1", heavy), ("l1", light), ("h2", heavy), ("l2", light):
            jobs.append(pool.run(lambda name=name: done.append(name), client))
        everything = asyncio.gather(*jobs)
        await asyncio.sleep(0)
        gate.set()
        await everything
        return done

    assert asyncio.run(order()) == ["l1", "l2", "h1", "h2"]


@pytest.mark.parametrize("patience", [0, 0.05])
def test_jobs_that_will_not_stop_hold_up_only_their_own_client(patience):
    async def served():
        pool, gate, greedy = Pool("test", 3, cores=2, patience=patience), threading.Event(), Meter()
        blocked = asyncio.gather(*(pool.run(gate.wait, greedy) for _ in range(5)))
        await asyncio.sleep(0)
        try:
            return await asyncio.wait_for(pool.run(lambda: "served", used(1000)), 60)
        finally:
            gate.set()
            await blocked

    assert asyncio.run(served()) == "served"


@pytest.mark.parametrize("seconds", [1, 30])
def test_a_steady_load_reads_as_its_rate_from_the_start(monkeypatch, seconds):
    now = 5000.0
    with monkeypatch.context() as patch:
        patch.setattr(meter.time, "monotonic", lambda: now)
        core = Meter()
        for _ in range(100 * seconds):
            now += 0.01
            core.add(0.003)
        steady = core.rate()
        now += 60
        assert (steady, core.rate()) == pytest.approx((0.3, 0), abs=0.001)


def test_a_call_is_charged_as_it_runs_and_stopped_beyond_its_budget():
    core, stop = Meter(), threading.Event()
    with Timed((core,), 0.05, stop.set) as timer:
        while not stop.is_set():
            math.factorial(100)
        assert core.total > 0.05
    assert core.total == pytest.approx(timer.seconds)


@pytest.mark.skipif(not hasattr(time, "pthread_getcpuclockid"), reason="no clock of a thread")
def test_waiting_is_not_charged():
    stop = threading.Event()
    with Timed((), 0.05, stop.set):
        assert not stop.wait(0.2)


def test_a_halted_express_gives_no_answer_and_then_the_right_one():
    frame = np.cos(0.7 * np.arange(64)).tobytes()
    express = Express(Estimator(), Datatype.parse("rf64_le"), 64, "tones", bytes)
    answer = express(frame)
    express.halt()
    assert (express(frame), express(frame), express.count) == (None, answer, 1)
