"""The WebSocket's rate and round trip, and the time to start, each against its own yardstick.

    python -m benchmarks.stream [--quick]

Frames are 1024 cu8 samples with five tones; the options are the defaults, with detail="tones".
Each figure and its yardstick are measured in turns, and the medians are reported.
"""

import argparse
import asyncio
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

import tonecount
from benchmarks.stream.load import CU8, dial, open_stream, pump, receiver_bytes
from benchmarks.tables import row
from tests.servers import Server, free_port, running_server

FRAME_LENGTH = 1024
FRAME_BYTES = FRAME_LENGTH * CU8.sample_bytes
FRAMES = 2048
TURN_FRAMES = 256
SETTINGS = {"frame_length": FRAME_LENGTH, "detail": "tones"}
RECEIVER_RATE = 2.4e6
RECEIVER_BLOCK = 256 * 1024
TIMED = {"sample_rate": RECEIVER_RATE, "start_time": "2026-03-01T09:30:00Z"}


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def seconds(job):
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


@contextmanager
def echo_server():
    port = free_port()
    process = subprocess.Popen([sys.executable, "-m", "benchmarks.stream.echo", str(port)])
    server = Server(process, port, False, Path(os.devnull))
    try:
        server.wait_for("/healthz")
        yield server
    finally:
        server.stop()


async def seconds_per_frame(server, blocks, **settings):
    async with open_stream(server, **SETTINGS, **settings) as socket:
        started = time.perf_counter()
        done = await pump(socket, blocks)
        return (time.perf_counter() - started) / done["frames"]


async def round_trips(socket, frames):
    times = []
    for frame in frames:
        started = time.perf_counter()
        await socket.send(frame)
        await socket.recv()
        times.append(time.perf_counter() - started)
    return times


async def report_rate(label, server, blocks, kernel, rounds, **settings):
    pairs = [(kernel(), await seconds_per_frame(server, blocks, **settings)) for _ in range(rounds)]
    batch, stream = (median(column) for column in zip(*pairs, strict=True))
    row(
        f"rate, {label}",
        f"{1 / stream:,.0f} frames/s ({FRAME_LENGTH / stream / 1e6:.1f} MS/s)",
        f"one-thread batch: {1 / batch:,.0f} frames/s",
        f"{batch / stream:.0%}",
        "≥ 70%",
    )


async def report_receiver(server, data, duration):
    blocks = cut(data, RECEIVER_BLOCK)
    interval = RECEIVER_BLOCK / CU8.sample_bytes / RECEIVER_RATE
    paced = [blocks[index % len(blocks)] for index in range(round(duration / interval))]
    async with open_stream(server, overflow="drop", **SETTINGS) as socket:
        done = await pump(socket, paced, interval)
    label = f'2.4 MS/s for {duration} s, one thread, `overflow="drop"`'
    row(label, f"{done['dropped']} of {done['frames']:,} frames dropped", "", "", "none")


async def report_round_trip(server, data, rounds):
    frames = cut(data, FRAME_BYTES)
    estimator = tonecount.Estimator()
    ours, echoes, kernels, calls = [], [], [], []
    with echo_server() as echo:
        async with open_stream(server, **SETTINGS) as stream, dial(f"{echo.ws_url}/echo") as bare:
            await round_trips(stream, frames[:100])
            # Short turns, since a shared machine changes its pace within seconds.
            for start in list(range(0, FRAMES, TURN_FRAMES)) * rounds:
                turn = frames[start : start + TURN_FRAMES]
                rows = CU8.decode(b"".join(turn)).reshape(-1, FRAME_LENGTH)
                kernels.append(seconds(partial(estimator.estimate_batch, rows)) / len(turn))
                calls += [seconds(partial(estimator, each)) for each in rows]
                echoes += await round_trips(bare, turn)
                ours += await round_trips(stream, turn)
    typical, tail = np.percentile(ours, [50, 99]) * 1e6
    bare_us = median(echoes) * 1e6
    for label, times in (("kernel", kernels), ("`Estimator` call", calls)):
        work_us = median(times) * 1e6
        row(
            "round trip, median",
            f"{typical:.0f} µs",
            f"echo {bare_us:.0f} µs + 2 × {label} {work_us:.0f} µs",
            f"{typical / (bare_us + 2 * work_us):.2f}",
            "≤ 1" if times is calls else "",
        )
    row(
        "round trip, 99th percentile",
        f"{tail:.0f} µs",
        f"the median; the echo's is {np.percentile(echoes, 99) / median(echoes):.2f} times its own",
        f"{tail / typical:.2f}",
        "≤ 3",
    )


def report_start(rounds):
    starts, imports = [], []
    for _ in range(rounds):
        # Leaving at once, so that the yardstick does not include the interpreter's shutdown.
        code = "import numba, fastapi, os; os._exit(0)"
        imports.append(seconds(lambda code=code: subprocess.run([sys.executable, "-c", code])))
        started = time.perf_counter()
        with running_server():
            starts.append(time.perf_counter() - started)
    start, yardstick = median(starts), median(imports)
    row(
        "start to ready, warm cache",
        f"{start:.2f} s",
        f"importing numba and FastAPI: {yardstick:.2f} s",
        f"{start / yardstick:.2f}",
        "≤ 3",
    )


async def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one short round of each")
    quick = parser.parse_args().quick
    rounds, repeats = (1, 1) if quick else (15, 4)

    data = receiver_bytes(FRAMES, FRAME_LENGTH, tones=5)
    frames = CU8.decode(data).reshape(FRAMES, FRAME_LENGTH)
    estimator = tonecount.Estimator()
    estimator(frames[0])

    def kernel():
        return seconds(lambda: estimator.estimate_batch(frames)) / FRAMES

    row("work", "measured", "yardstick", "ratio", "target")
    row(*["---"] * 5)
    large, single = cut(data, RECEIVER_BLOCK) * repeats, cut(data, FRAME_BYTES) * repeats
    with running_server("--threads", 1) as server:
        await report_rate("one thread, 256 KiB blocks", server, large, kernel, rounds)
        await report_rate("one thread, a frame a block", server, single, kernel, rounds)
        await report_receiver(server, data, 2 if quick else 20)
    with (
        TemporaryDirectory() as folder,
        running_server("--threads", 1, "--history", f"{folder}/history.db") as server,
    ):
        for label, blocks in ("256 KiB blocks", large), ("a frame a block", single):
            label = f"one thread, `--history` and `start_time`, {label}"
            await report_rate(label, server, blocks, kernel, rounds, **TIMED)
    with running_server("--threads", 2) as server:
        await report_rate("two threads, 256 KiB blocks", server, large, kernel, rounds)
        await report_round_trip(server, data, rounds)
    report_start(min(rounds, 5))


if __name__ == "__main__":
    asyncio.run(main())
