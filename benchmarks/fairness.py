"""What hard frames do to other clients, tried as an operator would.

    python -m benchmarks.fairness [--quick]

A hard frame holds 60 wandering tones in coloured noise. The light stream sends 100 clean frames of
1024 samples a second, with overflow="drop". Servers have two threads, workers one. Linux only.
"""

import argparse
import asyncio
import itertools
import json
import signal
import tempfile
import time
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from pathlib import Path

import httpx
import numpy as np
from scipy.signal import lfilter

import tonecount
from benchmarks.cluster import cpu_seconds, start_cluster
from benchmarks.stream.__main__ import FRAME_BYTES, SETTINGS, cut
from benchmarks.stream.load import open_stream, receiver_bytes
from benchmarks.tables import heading, row
from tests.cluster.rig import NatsServer
from tests.servers import running_server

LIGHT_RATE = 100
LONGEST = 2**20
RAW = {"Content-Type": "application/octet-stream"}
# However quick `auto` becomes, this stays slow on a long frame.
SLOWEST = {"criterion": "gic", "max_order": 64}


def hard_frames(frames, length):
    rng = np.random.default_rng(2)
    shape = frames, length
    samples = lfilter([0.3], [1, -0.9], rng.normal(size=(*shape, 2)) @ [1, 1j])
    for _ in range(60):
        wander = np.cumsum(rng.normal(size=shape), axis=1) * 2 / length**1.5  # two bins a frame
        cycles = np.cumsum(rng.uniform(-0.5, 0.5, (frames, 1)) + wander, axis=1)
        samples += 10 ** rng.uniform(-1, 0.5) * np.exp(2j * np.pi * cycles)
    return samples.astype("<c8").tobytes()


@asynccontextmanager
async def flooding(server, data, length, options):
    """A stream that sends these frames over and over, as fast as the server takes them."""

    async def send():
        for block in itertools.cycle(cut(data, 8 * length)):
            await socket.send(block)
            await asyncio.sleep(0)

    async def read():
        while True:
            await socket.recv(decode=False)

    settings = {"datatype": "cf32_le", "frame_length": length, "detail": "tones", **options}
    async with open_stream(server, **settings) as socket:
        tasks = [asyncio.create_task(send()), asyncio.create_task(read())]
        yield
        for task in tasks:
            task.cancel()
        socket.transport.abort()


async def light_stream(server, seconds):
    """Its `done`, each result's round trip, and all the streams' shares of a core near its end."""
    frames = cut(receiver_bytes(LIGHT_RATE * seconds, SETTINGS["frame_length"], 5), FRAME_BYTES)
    sent, trips = [], []

    async def send():
        started = time.perf_counter()
        for index, frame in enumerate(frames):
            await asyncio.sleep(started + index / LIGHT_RATE - time.perf_counter())
            sent.append(time.perf_counter())
            await socket.send(frame)
        listed = await asyncio.to_thread(httpx.get, f"{server.url}/v1/streams", timeout=60)
        await socket.send('{"type": "end"}')
        return [stream.get("core_share", np.nan) for stream in listed.json()["streams"]]

    async with open_stream(server, overflow="drop", **SETTINGS) as socket:
        sender = asyncio.create_task(send())
        while (message := json.loads(await socket.recv()))["type"] != "done":
            now = time.perf_counter()
            trips += [now - sent[result["frame"]] for result in message.get("results", ())]
        return message, trips, await sender


async def report_light(label, server, seconds, hard, streams, length, options):
    async with AsyncExitStack() as stack:
        for _ in range(streams):
            await stack.enter_async_context(flooding(server, hard, length, options))
        done, trips, shares = await light_stream(server, seconds)
    typical, worst = np.percentile(trips, [50, 100]) * 1e3
    lost = f"{done['dropped']} of {done['frames']:,}"
    shown = ", ".join(f"{share:.2f}" for share in shares)
    row(label, lost, f"{typical:.1f} ms; {worst:.0f} ms", shown)


async def report_streams(seconds, hard, longest):
    heading("the light stream beside", "lost", "round trip: median; most", "`core_share` of each")
    with running_server("--threads", 2) as server:
        await report_light("nothing", server, seconds, hard, 0, 4096, {})
        for streams, order in itertools.product((1, 2), (8, 64)):
            label = f"{streams} × hard frames of 4096, `max_order={order}`"
            await report_light(label, server, seconds, hard, streams, 4096, {"max_order": order})
        await report_light("2 × hard frames of 2²⁰", server, seconds, longest, 2, LONGEST, {})
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server, _ = start_cluster(stack, folder, stack.enter_context(NatsServer(folder)), 2)
        for streams, data, length in (2, hard, 4096), (1, hard_frames(1, 2**16), 2**16):
            label = f"two workers: {streams} × hard frames of {length}, `max_order=64`"
            await report_light(label, server, seconds, data, streams, length, {"max_order": 64})


def post(server, data, options, timeout):
    url, query = f"{server.url}/v1/estimate", {"datatype": "cf32_le", **options}
    with suppress(httpx.TransportError):
        return httpx.post(url, params=query, content=data, headers=RAW, timeout=timeout).status_code
    return "no reply"


async def report_requests(longest):
    heading("a request with a hard frame of 2²⁰ samples", "outcome")
    # The limit must admit the frame by the guess beforehand, and then be passed.
    options = {"max_order": 2}
    limit = round(1.05 * tonecount.Estimator(**options).work(LONGEST, True), 2)
    with running_server("--threads", 2, "--max-work", limit) as server:
        before = cpu_seconds(server)
        status = post(server, longest, options, 600)
        row(f"`--max-work {limit}`", f"{status} after {cpu_seconds(server) - before:.2f} s of work")
    with running_server("--threads", 2, "--shutdown-timeout", 1) as server:
        leaving = [asyncio.to_thread(post, server, longest, SLOWEST, 2) for _ in range(2)]
        await asyncio.gather(*leaving)
        before = cpu_seconds(server)
        await asyncio.sleep(3)
        row("two whose clients leave", f"{cpu_seconds(server) - before:.2f} s of work after that")

        staying = asyncio.gather(
            *(asyncio.to_thread(post, server, longest, SLOWEST, 600) for _ in range(2))
        )
        await asyncio.sleep(1)
        backlog = httpx.get(f"{server.url}/readyz").json()["backend"]["backlog"]
        started = time.perf_counter()
        easy = np.exp(0.7j * np.arange(LONGEST)) + np.random.default_rng(3).normal(size=LONGEST)
        status = post(server, easy.astype("<c8").tobytes(), {}, 60)
        outcome = f"{status} after {time.perf_counter() - started:.1f} s; backlog {backlog}"
        row("an easy one beside two that run on", outcome)
        server.process.send_signal(signal.SIGTERM)
        row("those two at `--shutdown-timeout`", ", ".join(map(str, await staying)))


async def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="4 s of each stream, not 20")
    seconds = 4 if parser.parse_args().quick else 20
    longest = hard_frames(1, LONGEST)
    await report_streams(seconds, hard_frames(32, 4096), longest)
    await report_requests(longest)


if __name__ == "__main__":
    asyncio.run(main())
