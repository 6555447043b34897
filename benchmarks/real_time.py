"""What real signals and hard frames cost on one thread, with the default options.

    python -m benchmarks.real_time [--data FOLDER]

F is a frame's share of a batched complex128 `scipy.fft.fft` of its own length.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import scipy.fft

import tonecount
from benchmarks import kinds, recordings, signals
from benchmarks.tables import heading, row

_MOST_FRAMES = 300
_ROUNDS = 3


def _seconds(job, *arguments):
    started = time.perf_counter()
    job(*arguments)
    return time.perf_counter() - started


def frame_times(frames, **options):
    """Each frame's seconds in the kernels, F, and the frames' results."""
    frames = frames[:: -(-len(frames) // _MOST_FRAMES)]
    estimator, length = tonecount.Estimator(**options), frames.shape[1]
    batch = estimator.estimate_batch(frames)
    yardstick = np.ones((max(2**17 // length, 2), length), complex)
    ffts, times = [], []
    for _ in range(_ROUNDS):
        ffts += [_seconds(scipy.fft.fft, yardstick) / len(yardstick) for _ in range(5)]
        times.append([_seconds(estimator.estimate_batch, frame[None]) for frame in frames])
    empty = min(_seconds(estimator.estimate_batch, frames[:0]) for _ in range(20))
    return np.min(times, axis=0) - empty, min(ffts), batch


def report(name, frames, **options):
    times, fft, batch = frame_times(frames, **options)
    cut_short = np.mean([any(w.code == "work_limit" for w in each.warnings) for each in batch])
    rate = frames.shape[1] / times.mean() / 1e6
    cells = f"{times.mean() / fft:.0f} F", f"{np.percentile(times, 99) / fft:.0f} F"
    row(name, *cells, f"{rate:.2g}" if rate < 10 else f"{rate:.0f}", f"{cut_short:.0%}")


def hardest(rng, frames, length, iq):
    """Sixty tones that wander, in coloured noise."""
    samples = signals.noise(rng, frames, length, True, signals.ar1)
    for _ in range(60):
        walk = np.cumsum(rng.standard_normal((frames, length)), axis=1) * 2 / length**1.5
        turns = np.cumsum(rng.uniform(-0.5, 0.5, (frames, 1)) + walk, axis=1)
        samples += rng.uniform(1, 10) * np.exp(2j * np.pi * turns)
    return samples if iq else samples.real


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the recordings")
    data, rng = parser.parse_args().data, np.random.default_rng(3)
    tonecount.warm_up(print)
    columns = "mean", "99th percentile", "MS/s", "`work_limit`"
    heading("signal", *columns)
    clean = signals.tones(rng, rng.uniform(-0.5, 0.5, (300, 5)), 1.0, 1024, True)
    report(
        "5 steady IQ tones in white noise, N = 1024", clean + signals.noise(rng, 300, 1024, True)
    )
    if data.is_dir():
        for name, frames in recordings.for_speed(data).items():
            report(name, frames)
    else:
        print(f"The recordings are left out: {data} is not there.")
    heading("kind, real and N = 1024", *columns)
    for name in kinds.NAMES:
        scenes = [kinds.scene_of(rng, name) for _ in range(100)]
        report(f"`{name}`", np.array([each.samples() for each in scenes]), **scenes[0].options)
    heading("60 wandering tones in coloured noise: the slowest frame", "`max_order=8`", "64")
    for length, count in (256, 20), (1024, 20), (4096, 8), (2**16, 1):
        frames = [hardest(rng, count, length, iq) for iq in (False, True)]
        cells = []
        for order in 8, 64:
            runs = [frame_times(each, max_order=order) for each in frames]
            cells.append(f"{max(times.max() / fft for times, fft, _ in runs):.0f} F")
        row(f"N = {length:,}", *cells)


if __name__ == "__main__":
    main()
