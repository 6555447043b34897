"""`center_frequency`, from both clients through the server and back."""

import asyncio

import numpy as np
import pytest

from tonecount_client import AsyncClient, Client

TUNING = {"sample_rate": 1000.0, "center_frequency": 433.92e6}
SAMPLES = np.exp(-2j * np.pi * 0.125 * np.arange(256))
SAMPLES += np.random.default_rng(0).normal(0, 1e-3, 256)
ABSOLUTE = pytest.approx([433.92e6 - 125], abs=0.1)


def absolute(estimate):
    return [tone.absolute_frequency for tone in estimate.tones]


def test_requests_of_both_clients(server):
    async def ask():
        async with AsyncClient(server.url) as client:
            return await client.estimate(SAMPLES, **TUNING)

    assert absolute(asyncio.run(ask())) == ABSOLUTE
    with Client(server.url) as client:
        assert absolute(client.estimate_batch([SAMPLES] * 3, **TUNING)[2]) == ABSOLUTE


def test_a_stream_its_watcher_and_the_list(server):
    framing = {"datatype": "cf32_le", "frame_length": 256, "detail": "tones"}
    with (
        Client(server.url) as client,
        client.stream(**framing, **TUNING) as tuned,
        client.stream(**framing) as untuned,
        client.watch(tuned.id, results=False, spectrum=True) as watch,
    ):
        for _ in range(30):  # the later ones take the path of a lone frame
            tuned.send(SAMPLES)
            assert absolute(next(iter(tuned)).estimate) == ABSOLUTE
        assert absolute(next(iter(watch)).estimate) == ABSOLUTE
        listed = {each.id: each for each in client.streams()}
    assert watch.info.center_frequency == listed[tuned.id].center_frequency == 433.92e6
    assert listed[untuned.id].center_frequency is None
    assert listed[tuned.id].core_share is not None
