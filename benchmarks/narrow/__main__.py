"""A narrow band of a receiver's stream, and the residuals of the recordings.

python -m benchmarks.narrow [--data FOLDER]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import scipy.fft

import tonecount
from benchmarks.tables import heading, row
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun

RATE, N, BAND = 2.4e6, 2**19, (300e3, 310e3)
_CU8 = Datatype.parse("cu8")
_MOST_FRAMES = 100


def receiver(rng):
    """Three FM stations, and in the band three lines 7 Hz apart, each 24 dB over the noise."""
    time = np.arange(N) / RATE
    samples = 0.05 * rng.normal(size=2 * N).view(complex) / np.sqrt(2)
    for station in -600e3, rng.uniform(100e3, 200e3), 800e3:
        audio = scipy.fft.irfft(scipy.fft.rfft(rng.normal(size=N))[: int(15e3 * N / RATE)], N)
        turns = station * time + np.cumsum(audio) * (25e3 / RATE / audio.std())
        samples += 0.2 * np.exp(2j * np.pi * turns)
    lowest, amplitude = rng.uniform(BAND[0] + 100, BAND[1] - 100), 0.05 * np.sqrt(10**2.4 / N)
    for line in range(3):
        samples += amplitude * np.exp(2j * np.pi * ((lowest + 7 * line) * time + rng.random()))
    return FrameRun(0, 0, 1, _CU8.encode(samples), _CU8, N, N)


def show_band(frames):
    rng, estimator = (
        np.random.default_rng(1),
        tonecount.Estimator(sample_rate=RATE, search_band=BAND),
    )
    yardstick, right, seconds, ffts = np.ones((4, N), complex), [], [], []
    estimator.estimate_batch(receiver(rng))
    for _ in range(frames):
        run, started = receiver(rng), time.perf_counter()
        right.append(estimator.estimate_batch(run).count[0] == 3)
        counted = time.perf_counter()
        scipy.fft.fft(yardstick)
        seconds.append(counted - started)
        ffts.append((time.perf_counter() - counted) / len(yardstick))
    heading("frames", "right", "time", "of a core")
    ratio, share = np.mean(seconds) / np.median(ffts), np.mean(seconds) * RATE / N
    row(str(frames), f"{np.mean(right):.3f}", f"{ratio:.2f} F", f"{share:.1%}")


def _ratios(recording):
    """The residual's variance over the stated one, outside any span that was set aside."""
    frames = recording.frames()
    estimator = (tonecount.JointEstimator if frames.ndim == 3 else tonecount.Estimator)()
    for frame in frames[:: -(-len(frames) // _MOST_FRAMES)]:
        result, is_kept = estimator(frame, allow_missing=True), np.ones(frame.shape[-1], bool)
        for warning in result.warnings:
            if warning.code == "samples_set_aside":
                is_kept[round(warning.start) : round(warning.stop)] = False
        if result.noise_variance and is_kept.mean() > 0.25:
            left = estimator.residual(frame, allow_missing=True)[..., is_kept]
            yield np.nanvar(left, axis=-1).mean() / result.noise_variance


def show_residuals(data):
    patterns = "[!w]*/*.wav", "nbiot/*meta", "marple/*", "scope/*"
    found = {p.name: tonecount.read(p) for each in patterns for p in sorted(data.glob(each))}
    found["fid.txt"] = tonecount.read(data / "nmr/fid.txt", iq=True)
    found["line8"] = tonecount.read(
        sorted(data.glob("line8/*")), datatype="ri16_le", sample_rate=43478
    )
    heading("residual ÷ `noise_variance`", "frames", "median", "from 0.8 to 1.25")
    for name, recording in found.items():
        ratios = np.array([*_ratios(recording)])
        within = np.mean((ratios >= 0.8) & (ratios <= 1.25))
        row(name, str(len(ratios)), f"{np.median(ratios):.2f}", f"{within:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the recordings")
    parser.add_argument("--frames", type=int, default=300)
    flags = parser.parse_args()
    show_band(flags.frames)
    if flags.data.is_dir():
        show_residuals(flags.data)


if __name__ == "__main__":
    main()
