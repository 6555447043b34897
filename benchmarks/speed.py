"""The estimator's speed, as ratios to yardsticks that are measured in turns with it.

    python -m benchmarks.speed

Frames are IQ with tones at 0 dB and random frequencies, and the options are the defaults, unless a
row says otherwise. Y is max_order × a frame's share of a batched complex128 FFT of length 4N.
"""

import argparse
import multiprocessing
import os
import time
import tracemalloc
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the peers: tonecount calls no BLAS

import numpy as np
import scipy.fft

import tonecount
from benchmarks import peers, signals
from benchmarks.tables import heading, row

_BATCH_SAMPLES = 2**18
_ROWS = (128, 3, 5, 0.9), (1024, 5, 8, 0.16), (4096, 10, 16, 0.07)

rng = np.random.default_rng(11)


def make_frames(length, count, iq=True, samples=_BATCH_SAMPLES):
    frames = max(samples // length, 2)
    frequencies = rng.uniform(-0.5 * iq, 0.5, (frames, count))
    clean = signals.tones(rng, frequencies, signals.amplitude_at(0, iq), length, iq)
    return clean + signals.noise(rng, frames, length, iq)


def in_turns(*jobs, rounds=15):
    """Each job's seconds in each round, after one to warm up."""
    times = np.empty((rounds + 1, len(jobs)))
    for turn in times:
        for index, job in enumerate(jobs):
            started = time.perf_counter()
            job()
            turn[index] = time.perf_counter() - started
    return times[1:].T


def typical_seconds(*jobs, rounds=15):
    return np.median(in_turns(*jobs, rounds=rounds), axis=1)


def ratio(first, second, digits=2):
    """Round by round, since a shared host changes its pace within seconds."""
    return f"{np.median(first / second):.{digits}f}"


def counting(frames, threads=1, **options):
    return partial(tonecount.Estimator(**options).estimate_batch, frames, threads=threads)


def one_by_one(count, frames):
    return [count(frame) for frame in frames]


def shown(seconds):
    return f"{seconds * 1e6:.3g} µs" if seconds < 1e-3 else f"{seconds * 1e3:.3g} ms"


@contextmanager
def in_two_processes(job):
    """A job that runs this one twice at once, with nothing shared: what the machine can do."""

    def serve():
        while theirs.recv():
            job()
            theirs.send(None)

    def both():
        ours.send(True)
        job()
        ours.recv()

    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=serve, daemon=True)
    child.start()
    try:
        yield both
    finally:
        ours.send(False)
        child.join()


def gain_of_two(frames, order):
    """Of threads, and of processes."""
    with in_two_processes(counting(frames[: len(frames) // 2], max_order=order)) as processes:
        jobs = (counting(frames, threads, max_order=order) for threads in (1, 2))
        one, two, apart = in_turns(*jobs, processes, rounds=60)
    return ratio(one, two), ratio(one, apart)


def real_over_iq(length, count, order):
    # The ratio is near 1, so the turns are short. A few hard frames move it by a percent, and so
    # does where a workspace lies in memory, so there are many of both.
    estimators = [tonecount.Estimator(max_order=order) for _ in range(16)]
    jobs = [
        partial(estimator.estimate_batch, make_frames(length, count, iq, 2**16))
        for estimator in estimators
        for _ in range(12)
        for iq in (False, True)
    ]
    times = in_turns(*jobs, rounds=5)
    return ratio(times[0::2].sum(axis=0), times[1::2].sum(axis=0))


def against_the_fft():
    scaling = "two threads ÷ one", "two processes ÷ one"
    heading("N, tones, `max_order`", "a frame", "÷ Y", "target", "real ÷ IQ", *scaling)
    for length, count, order, target in _ROWS:
        frames = make_frames(length, count)
        fft = partial(scipy.fft.fft, frames, 4 * length)
        ours, theirs = in_turns(counting(frames, max_order=order), fft, rounds=40)
        row(
            f"{length}, {count}, {order}",
            shown(np.median(ours) / len(frames)),
            ratio(ours, order * theirs),
            f"≤ {target}",
            real_over_iq(length, count, order),
            *gain_of_two(make_frames(length, count, samples=2**21), order),
        )


def other_calls():
    heading("N = 1024", "a frame", "yardstick", "ratio", "target")

    def compare(name, job, yardstick, other, target=""):
        ours, theirs = in_turns(job, other, rounds=40) / 256
        against = f"{yardstick}, {shown(np.median(theirs))}"
        row(name, shown(np.median(ours)), against, ratio(ours, theirs), target)

    candidates = rng.uniform(-0.5, 0.5, 8)
    frames = signals.tones(rng, np.tile(candidates[:5], (256, 1)), 1.0, 1024, True)
    frames += signals.noise(rng, 256, 1024, True)
    job = counting(frames, frequencies=candidates, criterion="pmep-ir")
    fft = partial(scipy.fft.fft, frames)
    compare("8 given frequencies, `pmep-ir`", job, "one N-point FFT", fft, "≤ 1.2")
    frames = make_frames(1024, 5)
    for name, job in {
        "one `Estimator` call": partial(one_by_one, tonecount.Estimator(), frames),
        "one `estimate` call": partial(one_by_one, tonecount.estimate, frames),
        "`Batch.to_json`, in full": counting(frames)().to_json,
        '`noise_model="white"`': counting(frames, noise_model="white"),
        '`criterion="map"`': counting(frames, criterion="map"),
    }.items():
        compare(name, job, "the default batch", counting(frames))


def against_the_peers():
    heading("N, tones", "method", "a frame", "÷ tonecount", "right")
    for length, count, order, _ in _ROWS[:2]:
        frames = make_frames(length, count, samples=500 * length)
        job = counting(frames, max_order=order)
        bare = counting(frames, max_order=order, fit_offset=False)
        times = in_turns(job, bare) / len(frames)
        ours, label = np.median(times[0]), f"{length}, {count}"
        row(label, "tonecount", shown(ours), 1, f"{np.mean(job().count == count):.2f}")
        cells = shown(np.median(times[1])), ratio(times[1], times[0], 1)
        row(label, "tonecount, `fit_offset=False`", *cells, f"{np.mean(bare().count == count):.2f}")
        for name, peer in {"NOMP in NumPy, told σ": peers.nomp, **peers.installed()}.items():
            peer(frames[0], order)
            started = time.perf_counter()
            counts = np.array([peer(frame, order) for frame in frames])
            theirs = (time.perf_counter() - started) / len(frames)
            row(
                label,
                name,
                shown(theirs),
                f"{theirs / ours:.0f}",
                f"{np.mean(counts == count):.2f}",
            )


def growth():
    heading("N", "5 tones", "÷ the row above", "noise alone", "÷ the row above", "workspace")
    lengths = np.array([100, 1000, 10_000, 100_000, 1_000_000])
    columns = []
    for count in 5, 0:
        batches = [make_frames(length, count, samples=2**23) for length in lengths]
        times = in_turns(*map(counting, batches), rounds=9) / [[len(each)] for each in batches]
        steps = [ratio(longer, shorter, 1) for shorter, longer in pairwise(times)]
        columns += [map(shown, np.median(times, axis=1)), ["", *steps]]
    for length, frames, *cells in zip(lengths, batches, *columns, strict=True):
        tracemalloc.start()
        tonecount.Estimator()(frames[0])
        memory = f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
        tracemalloc.stop()
        row(f"{length:,}", *cells, memory)
    heading("tones and `max_order`", "N = 4096", "N = 4096, `map`", "N = 2²⁰")
    for order in (1, 4, 16, 64):
        short, long = make_frames(4096, order, samples=2**16), make_frames(2**20, order)
        jobs = counting(short, max_order=order), counting(short, max_order=order, criterion="map")
        cells = [*typical_seconds(*jobs, rounds=3) / len(short)]
        cells.append(typical_seconds(counting(long, max_order=order), rounds=1)[0] / len(long))
        row(order, *map(shown, cells))


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__.splitlines()[0]).parse_args()
    tonecount.warm_up(print)
    against_the_fft()
    other_calls()
    against_the_peers()
    growth()
