"""A survey's false alarms, the weakest line that it lists, and its time on the recordings.

python -m benchmarks.survey [--data FOLDER] [--runs 1000]
"""

import argparse
import time
from pathlib import Path

import numpy as np

import tonecount
from benchmarks import signals
from benchmarks.tables import heading, row

RATE, LENGTH = 8000, 40_000
_RECORDINGS = "drone/propeller", "dtmf/stereo", "ft8/band", "mains/reference", "traffic/one_away"


def show_noise(runs):
    heading("5 s at 8 kS/s", "noise alone: surveys with a line", "a line found at 15 / 17 / 19 dB")
    rng, turns = np.random.default_rng(1), np.arange(LENGTH) * 0.11037
    for name, density in ("white", signals.flat), ("AR(1)", signals.ar1), ("1/f", signals.pink):

        def lines(level_db, density=density):
            (samples,) = signals.noise(rng, 1, LENGTH, False, density)
            beside = abs(np.fft.rfft(samples)[4000:4800]) ** 2 / LENGTH
            amplitude = np.sqrt(4 * beside.mean() * 10 ** (level_db / 10) / LENGTH)
            samples = samples + amplitude * np.cos(2 * np.pi * turns)
            return len(tonecount.survey(samples, sample_rate=RATE).lines)

        found = (np.mean([lines(db) == 1 for _ in range(runs // 10)]) for db in (15, 17, 19))
        alarms = np.mean([lines(-np.inf) > 0 for _ in range(runs)])
        row(name, f"{alarms:.3f}", " / ".join(f"{share:.2f}" for share in found))


def _seconds(call, argument):
    started = time.process_time()
    return call(argument), time.process_time() - started


def show_recordings(data):
    heading("recording", "lines", "time ÷ counting it once")
    for name in _RECORDINGS:
        recording = tonecount.read(data / f"{name}.wav", average=name == "dtmf/stereo")
        rounds = [
            (*_seconds(tonecount.survey, recording), _seconds(tonecount.estimate_batch, frames)[1])
            for frames in [recording.frames()] * 3
        ]
        ratio = np.median([surveyed / counted for _, surveyed, counted in rounds])
        row(f"`{name}.wav`", str(len(rounds[0][0].lines)), f"{ratio:.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the recordings")
    parser.add_argument("--runs", type=int, default=1000)
    flags = parser.parse_args()
    show_noise(flags.runs)
    if flags.data.is_dir():
        show_recordings(flags.data)


if __name__ == "__main__":
    main()
