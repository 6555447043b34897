"""The server's memory over a million frames from 50 streams at once (Linux).

    python -m benchmarks.soak [--frames N] [--streams N] [--track]

The streams mix every level of detail, every tenth is watched with spectra, and each reconnects ten
times. They send as fast as the server takes their samples, so that its queues stay in use.
"""

import argparse
import asyncio
import sys
import time

import httpx
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.stream.load import dial, open_stream, pump, receiver_bytes
from tests.servers import running_server

FRAME_LENGTH = 256
BLOCK_FRAMES = 20
CONNECTIONS = 10
DETAILS = ("tones", "count", "full")
# Memory is flat if its peak in the last quarter is within this of its peak in the second.
TOLERANCE = 1.05


async def watch(server, name):
    async with dial(f"{server.ws_url}/v1/watch?stream={name}&spectrum=true") as socket:
        async for _ in socket:
            pass


async def feed(server, index, blocks, track):
    """Return the number of results."""
    results, name = 0, f"soak-{index}"
    settings = {"frame_length": FRAME_LENGTH, "detail": DETAILS[index % 3], "name": name}
    for _ in range(CONNECTIONS):
        async with open_stream(server, track=track, **settings) as socket:
            watchers = [watch(server, name)] if index % 10 == 0 else []
            done, *_ = await asyncio.gather(pump(socket, blocks), *watchers)
        results += done["frames"] - done["dropped"]
    return results


async def scrape(client):
    """Frames so far, resident MiB, and open files."""
    totals = {}
    for family in text_string_to_metric_families((await client.get("/metrics")).text):
        for sample in family.samples:
            totals[sample.name] = totals.get(sample.name, 0) + sample.value
    resident = totals["process_resident_memory_bytes"] / 2**20
    return totals["tonecount_frames_total"], resident, totals["process_open_fds"]


async def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=1_000_000)
    parser.add_argument("--streams", type=int, default=50)
    parser.add_argument("--track", action="store_true", help="every stream follows its lines")
    args = parser.parse_args()
    count = max(1, args.frames // (args.streams * CONNECTIONS * BLOCK_FRAMES))
    blocks = [receiver_bytes(BLOCK_FRAMES, FRAME_LENGTH, tones=3)] * count
    sent = args.streams * CONNECTIONS * count * BLOCK_FRAMES

    with running_server(*["--preload", "tracks"] * args.track) as server:
        async with httpx.AsyncClient(base_url=server.url, timeout=60) as client:
            before, readings = await scrape(client), []
            started = time.perf_counter()
            feeds = asyncio.gather(
                *(feed(server, index, blocks, args.track) for index in range(args.streams))
            )
            while not feeds.done():
                readings.append(await scrape(client))
                await asyncio.wait([feeds], timeout=0.25)
            elapsed = time.perf_counter() - started
            await asyncio.sleep(1)
            after = await scrape(client)

    print("| frames | peak memory (MiB) | most open files |\n| --- | --- | --- |")
    print(f"| before | {before[1]:.0f} | {before[2]:.0f} |")
    peaks = []
    for quarter in range(4):
        low, high = quarter * sent // 4, (quarter + 1) * sent // 4
        within = [reading for reading in readings if low <= reading[0] < high] or [after]
        _, memory, files = map(max, zip(*within, strict=True))
        peaks.append(memory)
        print(f"| {low:,} to {high:,} | {memory:.0f} | {files:.0f} |")
    print(f"| after | {after[1]:.0f} | {after[2]:.0f} |")
    results, growth = sum(feeds.result()), peaks[3] / peaks[1]
    print(
        f"\n{results:,} results for {sent:,} frames from {args.streams} streams in {elapsed:.0f} s."
    )
    print(f"Peak memory in the last quarter is {growth:.3f} × that in the second.")
    return 0 if results == sent and growth <= TOLERANCE else 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
