"""What the stream and soak benchmarks send, and a client that does little besides sending it."""

import asyncio
import json
from contextlib import asynccontextmanager

import numpy as np
from websockets.asyncio.client import connect

from tonecount.datatypes import Datatype

CU8 = Datatype.parse("cu8")
_BLOCKS_A_TURN = 32  # sent before the reader runs: a turn of the loop costs as much as a send


def receiver_bytes(frames, frame_length, tones):
    """Frames of IQ tones at 0 dB each and at random frequencies, as a cu8 receiver sends them."""
    rng = np.random.default_rng(1)
    samples = rng.normal(scale=0.5**0.5, size=(frames, frame_length, 2)) @ [1, 1j]
    for _ in range(tones):
        frequency, phase = rng.uniform(-0.5, 0.5, (2, frames, 1))
        samples += np.exp(2j * np.pi * (frequency * np.arange(frame_length) + phase))
    return CU8.encode(samples.ravel() / (tones + 5))


def dial(url):
    return connect(url, compression=None, ping_interval=None, max_size=None, open_timeout=60)


@asynccontextmanager
async def open_stream(server, **settings):
    async with dial(f"{server.ws_url}/v1/stream") as socket:
        await socket.send(json.dumps({"datatype": "cu8", **settings}))
        ready = json.loads(await socket.recv())
        assert ready["type"] == "ready", ready
        yield socket


async def pump(socket, blocks, interval=0.0):
    """Send the blocks, `interval` seconds apart, while reading. Return the `done` message."""

    async def send():
        loop = asyncio.get_running_loop()
        started = loop.time()
        for index, block in enumerate(blocks):
            if interval or index % _BLOCKS_A_TURN == 0:
                await asyncio.sleep(max(0, started + index * interval - loop.time()))
            await socket.send(block)
        await socket.send('{"type": "end"}')

    sender = asyncio.create_task(send())
    results = 0
    while (message := await socket.recv(decode=False)).startswith(
        (b'{"type":"results"', b'{"type":"gap"')
    ):
        # Counting, not parsing, since the client shares the machine with the server.
        results += message.count(b'"first_sample"')
    done = json.loads(message)
    assert done["type"] == "done", done
    assert results + done["dropped"] == done["frames"]
    await sender
    return done
