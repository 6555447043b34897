"""The share of frames with the right count, beside the targets and the peers' figures.

    python -m benchmarks.accuracy [--quick] [--seed N] [--data FOLDER]

The exit status is 1 if a target is missed.
"""

import argparse
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import tonecount
from benchmarks import conditions, kinds, peers, recordings, signals
from benchmarks.confidence import mixtures
from benchmarks.signals import noise, tones
from benchmarks.tables import heading, row

_CHUNK_VALUES = 2**22


class Report:
    def __init__(self, seed, share):
        self.rng = np.random.default_rng(seed)
        self.share = share
        self.missed = False

    def frames(self, full):
        return max(int(full * self.share), 1)

    def cell(self, value, low, high=np.inf, digits=3):
        is_met = low <= value <= high
        self.missed |= not is_met
        return f"{value:.{digits}f}" + ("" if is_met else " **missed**")

    def right(self, trial, target):
        batch = tonecount.estimate_batch(trial.frames, threads=2, **trial.options)
        return self.cell(conditions.share_right(batch, trial), target)

    def alarm_ratio(self, length, iq, false_alarm, expected, density=signals.flat):
        frames, alarms = self.frames(expected / false_alarm), 0
        estimator = tonecount.Estimator(false_alarm=false_alarm)
        step = _CHUNK_VALUES // length // (1 if density is signals.flat else 4)
        for start in range(0, frames, step):
            chunk = noise(self.rng, min(step, frames - start), length, iq, density)
            alarms += np.count_nonzero(estimator.estimate_batch(chunk, threads=2).count)
        return alarms / frames / false_alarm

    def white(self):
        heading("white noise", "right", "target", "peers")
        for each in conditions.WHITE:
            trial = each.make(self.rng, self.frames(5000))
            row(each.name, self.right(trial, each.target), each.target, each.peers)
        trial = conditions.eight_weak_tones(self.rng, self.frames(5000), 14, "adaptive")
        row('the 14 dB row with `noise_model="adaptive"`', self.right(trial, 0), "", "")
        plain = tonecount.estimate_batch(trial.frames, threads=2)
        row("the 14 dB row with the default options", f"{np.mean(plain.count == 8):.3f}", "", "")

    def field(self):
        for title, rows, frames in (
            ("field conditions", conditions.FIELD, 1000),
            ("harder conditions", conditions.BEYOND, 300),
        ):
            heading(title, "real", "IQ", "target")
            for each in rows:
                trials = (each.make(self.rng, self.frames(frames), iq) for iq in (False, True))
                shares = [self.right(trial, each.target) for trial in trials]
                row(each.name, *shares, each.target or "")

    def kinds(self):
        lengths = 256, 1024, 8192
        heading("kind", *(f"N = {length}, real / IQ" for length in lengths))
        for name in kinds.NAMES:
            target = 0.9 if name in ("fading", "passband") else 0.95
            row(f"`{name}`", *(self.kind(name, length, target) for length in lengths))
        heading("two kinds at once", "N = 1024, real / IQ")
        for name in kinds.PAIRS:
            row(f"`{name}`", self.kind(name, 1024, 0.9))

    def kind(self, name, length, target):
        frames = self.frames(300 if length <= 1024 else 100)
        scenes = (
            [kinds.scene_of(self.rng, name, length, iq) for _ in range(frames)]
            for iq in (False, True)
        )
        return " / ".join(
            self.cell(kinds.share_found(each, 2), target, digits=2) for each in scenes
        )

    def mixtures(self):
        shares = defaultdict(list)
        for channels in 1, 2, 8:
            for _ in range(self.frames(6000 if channels == 1 else 1500)):
                case = mixtures.mixture(self.rng, channels)
                plain = case.is_found_in(peers.windowed_peaks(case.samples))
                verdicts = case.is_met(mixtures.count(case)), plain
                for name in ("", *case.traits) if channels == 1 else ("",):
                    shares[f"1 channel, {name}" if name else f"{channels} ch."].append(verdicts)
        heading("mixtures", "frames", "right", "a windowed FFT")
        for name, rows in sorted(shares.items()):
            row(name, len(rows), *(f"{share:.2f}" for share in np.mean(rows, axis=0)))

    def added_tones(self, data):
        heading("a tone added 22 dB over the floor", "frames", "found", "by a windowed FFT")
        for name, frames in recordings.for_speed(data).items():
            frames, bins = recordings.with_added_tones(self.rng, frames, 22)
            batch, length = tonecount.estimate_batch(frames), frames.shape[1]
            peaks = (peers.windowed_peaks(frame[np.newaxis]) * length for frame in frames)
            plain = np.mean([np.any(abs(a - b) < 1) for a, b in zip(peaks, bins, strict=True)])
            share = recordings.share_with_line(batch, bins, length)
            row(name, len(frames), self.cell(share, 0.97), f"{plain:.3f}")

    def lines(self, data):
        heading("default options", "frames", "share")
        batch = tonecount.estimate_batch(recordings.chirps(data))
        share = recordings.share_with_line(batch, recordings.MOVER_BIN, 128)
        row("FMCW chirps: the mover is among the tones", len(batch), self.cell(share, 0.9))
        for name, frames in recordings.for_speed(data).items():
            frames, bins = recordings.clear_lines(frames)
            batch = tonecount.estimate_batch(frames, threads=2)
            share = recordings.share_with_line(batch, bins, frames.shape[1], 2.0)
            row(f"{name}: the strongest clear line is", len(batch), self.cell(share, 0.99))

    def recordings(self, data):
        if not data.is_dir():
            print(f"\nThe recordings are left out: {data} is not there.")
            return
        heading("recordings", "frames", "right", "target")
        for each in conditions.RECORDINGS:
            trial = each.make(data)
            row(each.name, len(trial.frames), self.right(trial, each.target), f"{each.target:.2f}")
        self.lines(data)
        self.added_tones(data)

    def false_alarms(self):
        heading("noise alone", "N", "`false_alarm`", "real", "IQ", "target")
        lengths = (16, 1e-3), (64, 1e-3), (256, 1e-3), (1024, 1e-3), (4096, 0.01), (65536, 0.05)
        for length, rate in lengths:
            ratios = (self.alarm_ratio(length, iq, rate, 200) for iq in (False, True))
            row("white", length, rate, *(self.cell(r, 0.5, 1.5, 2) for r in ratios), "0.5 to 1.5")
        colours = ("AR(1)", signals.ar1), ("1/f", signals.pink), ("roll-off", signals.roll_off)
        for name, density in colours:
            for length, rate, expected in (256, 0.01, 100), (1024, 0.01, 100), (1024, 1e-3, 20):
                ratios = (self.alarm_ratio(length, iq, rate, expected, density) for iq in (0, 1))
                row(name, length, rate, *(self.cell(r, 1 / 3, 3, 2) for r in ratios), "1/3 to 3")

    def precision(self):
        heading("one tone, N = 256", "RMSE ÷ bound (≤ 1.1)", "`frequency_std` ÷ RMSE (0.8 to 1.25)")
        for iq in (False, True):
            for snr_db in (-5, 20):
                truth = signals.spaced_frequencies(self.rng, self.frames(5000), 1, 256, iq)
                frames = tones(self.rng, truth, signals.amplitude_at(snr_db, iq), 256, iq)
                batch = tonecount.estimate_batch(frames + noise(self.rng, len(truth), 256, iq))
                right = batch.count == 1
                error = np.sqrt(np.mean((batch.frequency[right, 0] - truth[right, 0]) ** 2))
                variance = (6 if iq else 12) / (10 ** (snr_db / 10) * 256 * (256**2 - 1))
                row(
                    f"{'IQ' if iq else 'real'}, {snr_db} dB",
                    self.cell(error * 2 * np.pi / np.sqrt(variance), 0, 1.1, 2),
                    self.cell(batch.frequency_std[right, 0].mean() / error, 0.8, 1.25, 2),
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a tenth of the frames")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the recordings")
    arguments = parser.parse_args()
    tonecount.warm_up(print)
    report = Report(arguments.seed, 0.1 if arguments.quick else 1)
    report.white()
    report.field()
    report.kinds()
    report.mixtures()
    report.recordings(arguments.data)
    report.false_alarms()
    report.precision()
    return int(report.missed)


if __name__ == "__main__":
    sys.exit(main())
