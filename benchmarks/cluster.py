"""What the broker costs against a local run, and what a second worker gains.

    python -m benchmarks.cluster [--quick]

Servers and workers have one thread each, and share this machine with the broker and the client.
Each figure and its yardstick are measured in turns, and the medians are reported. Linux only.
"""

import argparse
import asyncio
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from benchmarks.stream.__main__ import FRAME_BYTES, RECEIVER_BLOCK, SETTINGS, cut, round_trips
from benchmarks.stream.load import open_stream, pump, receiver_bytes
from benchmarks.tables import row
from tests.cluster.rig import NatsServer, Worker, metric, wait_until
from tests.servers import running_server

HEAVY = {"frame_length": 16384, "max_order": 16, "criterion": "map", "detail": "tones"}


def start_cluster(stack, folder, broker, workers):
    flags = "--nats", broker.url, "--nats-namespace", f"with-{workers}"
    pool = [stack.enter_context(Worker(folder, *flags)) for _ in range(workers)]
    server = stack.enter_context(running_server("--threads", 1, *flags))
    wait_until(lambda: metric(server, "broker_workers") == workers)
    return server, pool


def cpu_seconds(child):
    user, system = (
        Path(f"/proc/{child.process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    )
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


async def rate(server, blocks, settings):
    async with open_stream(server, **settings) as socket:
        started = time.perf_counter()
        done = await pump(socket, blocks)
        assert done["dropped"] == 0
        return done["frames"] / (time.perf_counter() - started)


async def compare_rates(servers, blocks, settings, rounds):
    for server in servers:  # so that no round includes the planning
        await rate(server, blocks[:8], settings)
    rates = [[await rate(server, blocks, settings) for server in servers] for _ in range(rounds)]
    return [median(column) for column in zip(*rates, strict=True)]


async def report_overhead(label, cluster, local, blocks, settings, rounds):
    ours, yardstick = await compare_rates([cluster, local], blocks, settings, rounds)
    cells = f"{ours:,.0f} frames/s", f"local: {yardstick:,.0f} frames/s", f"{ours / yardstick:.0%}"
    row(f"N = 1024, one worker, {label}", *cells, "≥ 70%")


async def report_second_worker(two, one, frames, rounds):
    blocks = cut(receiver_bytes(frames, HEAVY["frame_length"], tones=10), RECEIVER_BLOCK)
    ours, yardstick = await compare_rates([two, one], blocks, HEAVY, rounds)
    cells = f"{ours:,.0f} frames/s", f"one worker: {yardstick:,.0f} frames/s"
    row("N = 16384, `map` to order 16, two workers", *cells, f"{ours / yardstick:.2f}", "")


async def report_round_trip(cluster, local, frames):
    medians = []
    for server in (cluster, local):
        async with open_stream(server, **SETTINGS) as socket:
            medians.append(median(await round_trips(socket, frames)) * 1e3)
    ours, yardstick = medians
    cells = f"{ours:.2f} ms", f"local: {yardstick:.2f} ms", f"{ours / yardstick:.1f}"
    row("one frame's round trip, median", *cells, "")


async def report_processor_time(server, children, blocks):
    """What each of `children` spends on a frame while `server` works at its full rate."""
    before = {name: cpu_seconds(child) for name, child in children.items()}
    async with open_stream(server, **SETTINGS) as socket:
        frames = (await pump(socket, blocks))["frames"]
    for name, child in children.items():
        microseconds = (cpu_seconds(child) - before[name]) / frames * 1e6
        row(f"processor time a frame, N = 1024: {name}", f"{microseconds:.0f} µs", "", "", "")


async def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one short round of each")
    rounds, repeats = (1, 1) if parser.parse_args().quick else (5, 6)
    data = receiver_bytes(2048, SETTINGS["frame_length"], tones=5)
    large, single = cut(data, RECEIVER_BLOCK) * repeats, cut(data, FRAME_BYTES) * repeats

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(NatsServer(folder))
        local = stack.enter_context(running_server("--threads", 1))
        one, (worker,) = start_cluster(stack, folder, broker, workers=1)
        two, _ = start_cluster(stack, folder, broker, workers=2)

        row("work", "measured", "yardstick", "ratio", "target")
        row(*["---"] * 5)
        for label, blocks, settings in [
            ("256 KiB blocks", large, SETTINGS),
            ("a frame a block", single, SETTINGS),
            ('`detail="full"`', large, SETTINGS | {"detail": "full"}),
        ]:
            await report_overhead(label, one, local, blocks, settings, rounds)
        await report_second_worker(two, one, 64 * repeats, rounds)
        await report_round_trip(one, local, single[:1000])
        children = {"worker": worker, "server": one, "broker": broker}
        await report_processor_time(one, children, large * rounds)


if __name__ == "__main__":
    asyncio.run(main())
