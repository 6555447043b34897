"""The conditions of the accuracy table. Each makes frames, and says which results are right."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from benchmarks import signals
from benchmarks.signals import amplitude_at, noise, spaced_frequencies, tones

DTMF_ROWS, DTMF_COLUMNS = (697, 770, 852, 941), (1209, 1336, 1477, 1633)
DTMF = {
    key: (row, column)
    for row, keys in zip(DTMF_ROWS, ("123A", "456B", "789C", "*0#D"), strict=True)
    for column, key in zip(DTMF_COLUMNS, keys, strict=True)
}


class Trial(NamedTuple):
    frames: np.ndarray
    truth: object  # a count, a count for each frame, or each frame's frequencies
    options: dict = {}  # noqa: RUF012
    tolerance: float = 0.0  # if set, the frequencies must match to within it


class Condition(NamedTuple):
    name: str
    make: Callable[..., Trial]
    target: float
    peers: str = ""


def share_right(batch, trial):
    if not trial.tolerance:
        return float(np.mean(batch.count == trial.truth))
    right = [
        count == len(truth) and np.all(np.abs(found[:count] - sorted(truth)) < trial.tolerance)
        for count, found, truth in zip(batch.count, batch.frequency, trial.truth, strict=True)
    ]
    return float(np.mean(right))


def eight_weak_tones(rng, frames, level_db, noise_model="white"):
    frequencies = spaced_frequencies(rng, frames, 8, 256, True, margin=0.0)
    samples = tones(rng, frequencies, np.sqrt(10 ** (level_db / 10) / 256), 256, True)
    options = {"max_order": 16, "false_alarm": 0.01, "fit_offset": False}
    return Trial(samples + noise(rng, frames, 256, True), 8, options | {"noise_model": noise_model})


def paper_tones(rng, frames, snr_db, random_phases=False):
    frequencies = 0.2 + np.arange(3) / 128
    phases = None if random_phases else 2 * np.pi * frequencies + [0, np.pi / 8, np.pi / 6]
    samples = tones(
        rng, np.tile(frequencies, (frames, 1)), amplitude_at(snr_db, False), 128, False, phases
    )
    return Trial(samples + noise(rng, frames, 128, False), 3, {"max_order": 5})


def _above_floor(level_db, floor, length, iq):
    """The amplitude of a tone that stands so far above this noise density."""
    return np.sqrt(10 ** (level_db / 10) * floor * (1 if iq else 4) / length)


def coloured(rng, frames, iq, density, length=1024):
    counts = rng.integers(0, 4, frames)
    frequencies = spaced_frequencies(rng, frames, 3, length, iq)
    amplitudes = _above_floor(20, density(frequencies), length, iq)
    amplitudes *= np.arange(3) < counts[:, None]
    samples = tones(rng, frequencies, amplitudes, length, iq)
    return Trial(samples + noise(rng, frames, length, iq, density), counts)


def low_in_red_noise(rng, frames, iq):
    """Three tones in the lowest 64 bins, among the floor's highest peaks."""
    frequencies = spaced_frequencies(rng, frames, 3, 128, iq, gap=0.5, margin=0.5) / 8
    amplitudes = _above_floor(30, signals.ar1(frequencies), 1024, iq)
    samples = tones(rng, frequencies, amplitudes, 1024, iq)
    return Trial(samples + noise(rng, frames, 1024, iq, signals.ar1), 3)


def harmonics(rng, frames, iq, count=16, gap=2.5, fall=1.0, snr_db=5):
    """A row of tones from DC up, whose levels fall as those of red noise do."""
    numbers = np.arange(1, count + 1)
    frequencies = numbers * gap * rng.uniform(1, 1.2, (frames, 1)) / 1024
    amplitudes = amplitude_at(snr_db, iq) * (count / numbers) ** fall
    samples = tones(rng, frequencies, amplitudes, 1024, iq)
    return Trial(samples + noise(rng, frames, 1024, iq), count, {"max_order": 24})


def weak_beside_strong(rng, frames, iq):
    frequencies = spaced_frequencies(rng, frames, 2, 1024, iq, gap=40)
    samples = tones(rng, frequencies, np.array([1000, 1]), 1024, iq)
    return Trial(samples + noise(rng, frames, 1024, iq), 2)


def close_pair(rng, frames, iq, gap=0.5, snr_db=20, ratio=1.0):
    frequencies = spaced_frequencies(rng, frames, 1, 256, iq) + np.array([0, gap / 256])
    samples = tones(rng, frequencies, amplitude_at(snr_db, iq) * np.array([1, ratio]), 256, iq)
    return Trial(samples + noise(rng, frames, 256, iq), 2)


def on_baseline(rng, frames, iq, offset=20.0, rise=0.0):
    samples = tones(rng, spaced_frequencies(rng, frames, 1, 1024, iq), 1.0, 1024, iq)
    baseline = (offset + rise * np.linspace(0, 1, 1024)) * (np.exp(1j) if iq else 1)
    return Trial(samples + baseline + noise(rng, frames, 1024, iq), 1)


def no_noise(rng, frames, iq):
    frequencies = spaced_frequencies(rng, frames, 3, 1024, iq, gap=1.0)
    return Trial(tones(rng, frequencies, rng.uniform(0.1, 1, (frames, 3)), 1024, iq), 3)


def changing(rng, frames, iq, snr_db=30, drift=0.0, decay=0.0, count=1):
    frequencies = spaced_frequencies(rng, frames, count, 1024, iq, 8 + drift, 4 + drift)
    samples = tones(rng, frequencies, amplitude_at(snr_db, iq), 1024, iq, drift=drift, decay=decay)
    return Trial(samples + noise(rng, frames, 1024, iq), count)


def ramping(rng, frames, iq):
    samples = tones(
        rng, spaced_frequencies(rng, frames, 1, 1024, iq), amplitude_at(30, iq), 1024, iq
    )
    return Trial(samples * np.linspace(0.5, 1.5, 1024) + noise(rng, frames, 1024, iq), 1)


def wandering(rng, frames, iq, bins=0.3, snr_db=30):
    """The frequency is a random walk, whose deviation reaches `bins` at the frame's end."""
    walk = np.cumsum(rng.standard_normal((frames, 1024)), axis=1) * bins / 32
    frequencies = spaced_frequencies(rng, frames, 1, 1024, iq, margin=16)
    samples = tones(rng, frequencies, amplitude_at(snr_db, iq), 1024, True)
    samples *= np.exp(2j * np.pi * np.cumsum(walk, axis=1) / 1024)
    return Trial((samples if iq else samples.real) + noise(rng, frames, 1024, iq), 1)


def clean_keys(data: Path):
    samples, rate = soundfile.read(data / "dtmf/clean8k.wav")
    starts = [round((0.04 + 0.15 * key) * rate) for key in range(16)]
    frames = np.array([samples[start : start + 320] for start in starts])
    truth = [DTMF[key] for key in "0123456789#*ABCD"]
    return Trial(frames, truth, {"sample_rate": rate, "dynamic_range_db": 60}, 5.0)


def stereo_keys(data: Path):
    samples, rate = soundfile.read(data / "dtmf/stereo.wav")
    presses = [("1", 0, 1), ("3", 4, 6), ("5", 8, 9), ("7", 10, 13), ("9", 14, 15), ("0", 15, 16)]
    presses += [("2", 2, 3), ("4", 5, 7), ("6", 8, 9), ("8", 11, 12)]
    frames, truth = [], []
    for second in range(16):
        present = {tone for key, on, off in presses if on <= second < off for tone in DTMF[key]}
        for start in range(second * rate + 2048, (second + 1) * rate - 4096, 2048):
            frames.append(samples[start : start + 2048].mean(axis=1))
            truth.append(present)
    return Trial(np.array(frames), truth, {"sample_rate": rate}, 5.0)


def mains(data: Path):
    samples, rate = soundfile.read(data / "mains/reference.wav")
    frames = samples[: len(samples) // 400 * 400].reshape(-1, 400)
    options = {"sample_rate": rate, "dynamic_range_db": 65}
    return Trial(frames, [(50, 100, 150)] * len(frames), options, 0.5)


def nbiot(data: Path):
    values = np.fromfile(data / "nbiot/uplink.sigmf-data", "<i2") / 2**15
    samples = values.view(complex)
    frames = np.array([samples[30363 + 896 * hop :][:800] for hop in range(32)])
    return Trial(frames, 1, {"sample_rate": 640_000, "dynamic_range_db": 25})


def _eight(level_db, target, peers):
    name = f"8 IQ tones, N = 256, N·A²/σ² = {level_db} dB"
    peers = "NOMP told σ {}, NOMP-CFAR {}, VALSE {}".format(*peers)
    return Condition(name, partial(eight_weak_tones, level_db=level_db), target, peers)


WHITE = (
    _eight(13, 0.62, (".48", ".15", ".45")),
    _eight(14, 0.90, (".75", ".44", ".57")),
    _eight(15, 0.97, (".91", ".76", ".66")),
    Condition("the paper's 3 tones, −2 dB", partial(paper_tones, snr_db=-2), 0.90),
    Condition(
        "the paper's 3 tones, 0 dB",
        partial(paper_tones, snr_db=0),
        0.99,
        "`spectrum` MDL 0 of 50, harminv 6 of 50",
    ),
    Condition("the paper's 3 tones, 20 dB", partial(paper_tones, snr_db=20), 0.99),
    Condition(
        "the same at random phases, 10 dB",
        partial(paper_tones, snr_db=10, random_phases=True),
        0.97,
    ),
)

FIELD = (
    Condition("0 to 3 tones in AR(1) noise", partial(coloured, density=signals.ar1), 0.97),
    Condition("0 to 3 tones in 1/f noise", partial(coloured, density=signals.pink), 0.97),
    Condition("0 to 3 tones, 40 dB roll-off", partial(coloured, density=signals.roll_off), 0.97),
    Condition("amplitudes 1 and 1000", weak_beside_strong, 0.98),
    Condition("two tones half a bin apart", close_pair, 0.95),
    Condition("a tone on an offset of 20", on_baseline, 0.98),
    Condition("three tones, no noise", no_noise, 1.0),
    Condition("drift of 0.1 bin, 40 dB", partial(changing, snr_db=40, drift=0.1), 0.97),
    Condition("drift of 0.5 bin, 30 dB", partial(changing, drift=0.5), 0.95),
    Condition("drift of 2 bins, 30 dB", partial(changing, drift=2), 0.95),
    Condition("decay by 1/e, 30 dB", partial(changing, decay=1), 0.95),
)

# Harder kinds of the same conditions. They have no target, and show where the method ends.
BEYOND = (
    Condition("a tone on a linear trend", partial(on_baseline, rise=30), 0),
    Condition("a quarter of a bin apart, 30 dB", partial(close_pair, gap=0.25, snr_db=30), 0),
    Condition("half a bin apart, one 10 dB weaker", partial(close_pair, ratio=0.316), 0),
    Condition(
        "3 bins apart, one 40 dB weaker", partial(close_pair, gap=3, snr_db=50, ratio=0.01), 0
    ),
    Condition("drift of 2 bins, 0 dB", partial(changing, drift=2, snr_db=0), 0),
    Condition("drift of 10 bins, 10 dB", partial(changing, drift=10, snr_db=10), 0),
    Condition("drift of 60 bins, 20 dB", partial(changing, drift=60, snr_db=20), 0),
    Condition("decay by e⁻⁵, 30 dB", partial(changing, decay=5), 0),
    Condition("3 tones that drift and decay", partial(changing, drift=3, decay=1, count=3), 0),
    Condition("random wander of 0.3 bin, 30 dB", wandering, 0),
    Condition("random wander of 3 bins, 30 dB", partial(wandering, bins=3), 0),
    Condition("a level that triples in a straight line", ramping, 0),
    Condition("0 to 3 tones, 40 dB brick wall", partial(coloured, density=signals.brick_wall), 0),
    Condition("AR(1) noise, N = 128", partial(coloured, density=signals.ar1, length=128), 0),
    Condition("3 tones in the lowest 64 bins of AR(1) noise, 30 dB above it", low_in_red_noise, 0),
    Condition("16 harmonics of 2.5 to 3 bins, falling as 1/k to 5 dB", harmonics, 0),
)

RECORDINGS = (
    Condition("DTMF keys, 40 ms", clean_keys, 15 / 16),
    Condition("DTMF with shaped dither", stereo_keys, 0.95),
    Condition("mains and two harmonics", mains, 0.90),
    Condition("NB-IoT hops", nbiot, 0.90),
)
