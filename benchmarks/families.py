"""The share of frames with the right families, the chance of a false one, and what they cost.

    python -m benchmarks.families [--quick] [--seed N] [--data FOLDER]

Levels are N·A²/σ² for IQ and N·A²/4σ² for real samples. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

import tonecount
from benchmarks.kernel_calls import uncached_entry_point
from benchmarks.signals import noise, spaced_frequencies, tones
from benchmarks.tables import heading, row
from tonecount_kernels.families.grouping import group_families

LENGTH = 1024
_APART = 2.5  # bins, so that the count itself is not in doubt


def _frame(rng, bins, iq, level_db=25, length=LENGTH):
    amplitudes = np.sqrt((1 if iq else 4) * 10 ** (np.asarray(level_db) / 10) / length)
    clean = tones(rng, [np.asarray(bins) / length], amplitudes, length, iq)
    return (clean + noise(rng, 1, length, iq))[0]


def _sign(rng, iq):
    return rng.choice([-1, 1]) if iq else 1


def _are_apart(bins, length=LENGTH):
    """From each other, from 0 and from half the sample rate, after aliasing."""
    folded = np.abs((np.asarray(bins) + length / 2) % length - length / 2)
    return np.diff(np.sort([0, *folded, length / 2])).min() >= _APART


def two_sets(rng, iq):
    """Each has 3 to 6 harmonics, less any one of them."""
    while True:
        sets = [np.arange(1, rng.integers(3, 7) + 1) for _ in range(2)]
        bins = [np.delete(each, rng.integers(len(each))) * rng.uniform(20, 80) for each in sets]
        if _are_apart(bins := np.concatenate(bins)):
            return _frame(rng, bins * _sign(rng, iq), iq)


def clipped(rng, iq, noise_level=0.01):
    """Driven 2 to 10 dB past the rails, with noise 40 dB under them. I and Q clip apart."""
    fundamental = rng.uniform(0.03, 0.47)
    wave = tones(rng, [[fundamental * _sign(rng, iq)]], 10 ** rng.uniform(0.1, 0.5), LENGTH, iq)[0]
    cut = np.clip(wave.view(float), -1, 1).view(complex) if iq else np.clip(wave, -1, 1)
    return cut + noise_level * noise(rng, 1, LENGTH, iq)[0]


def mirrored(rng, _):
    """The image is at 20 to 30 dB, and 15 to 40 dB under its tone."""
    place, image_db = rng.uniform(10, 500) * _sign(rng, True), rng.uniform(20, 30)
    return _frame(rng, [place, -place], True, [image_db + rng.uniform(15, 40), image_db])


def no_fundamental(rng, iq):
    return _frame(rng, np.arange(2, 6) * rng.uniform(10, 100) * _sign(rng, iq), iq)


def unrelated(rng, iq, count=3, level_db=25, length=LENGTH):
    bins = spaced_frequencies(rng, 1, count, length, iq)[0] * length
    return _frame(rng, bins, iq, level_db, length)


def near_ratios(rng, iq, miss=(0.4, 1.0), level_db=25):
    """The second and third miss their places, by a number of bins in the range `miss`."""
    ratios = [(1, 2, 3), (1, 3, 5), (2, 3, 4), (1, 2, 4)][rng.integers(4)]
    base, (second, third) = rng.uniform(20, 100), rng.uniform(*miss, 2)
    misses = np.array([0, second, -third]) * _sign(rng, True)
    return _frame(rng, (base * np.array(ratios) + misses) * _sign(rng, iq), iq, level_db)


def with_stranger(rng, iq):
    """Five harmonics, and a tone that is none of theirs."""
    while not _are_apart(bins := [*np.arange(1, 6) * rng.uniform(20, 80), rng.uniform(4, 508)]):
        pass
    return _frame(rng, np.array(bins) * _sign(rng, iq), iq)


def gearbox(rng, iq, lowest=1):
    harmonics = lowest + np.arange(rng.integers(12, 31))
    bins = harmonics * rng.uniform(6, 10) * _sign(rng, iq)
    return _frame(rng, bins, iq, rng.uniform(22, 40, len(bins)))


def wandering(rng, iq):
    """Four harmonics of a source that wanders by 0.1 bin, each 6 dB under the last, from 50 dB."""
    steps = np.cumsum(rng.standard_normal(LENGTH))
    bins = rng.uniform(20, 100) + 0.1 * (steps - steps.mean()) / steps.std()
    harmonics = np.arange(1, 5)[:, np.newaxis]
    turns = harmonics * np.cumsum(bins) / LENGTH + rng.random((4, 1))
    wave = (np.sqrt(1e5 / LENGTH) * 2.0 ** (1 - harmonics) * np.exp(2j * np.pi * turns)).sum(axis=0)
    return (wave if iq else 2 * wave.real) + noise(rng, 1, LENGTH, iq)[0]


class Kind(NamedTuple):
    name: str
    make: Callable[..., np.ndarray]
    families: int
    target: float = 0
    max_order: int | None = None


KINDS = (
    Kind("two interleaved sets of 3 to 6 harmonics, less one each", two_sets, 2, 0.95, 16),
    Kind("a clipped tone with its aliased harmonics", clipped, 1, 0.95),
    Kind("an IQ tone with its mirror image", mirrored, 1, 0.95),
    Kind("harmonics 2 to 5 with no fundamental", no_fundamental, 1, 0.95),
    Kind("three unrelated tones", unrelated, 3, 0.97),
    Kind("three tones, 0.4 to 1 bin from whole ratios", near_ratios, 3, 0.97),
    Kind("0.2 to 0.4 bin from them", partial(near_ratios, miss=(0.2, 0.4)), 3),
    Kind(
        "0.05 to 0.1 bin from them, at 45 dB",
        partial(near_ratios, miss=(0.05, 0.1), level_db=45),
        3,
    ),
    Kind("five harmonics and an unrelated tone", with_stranger, 2),
    Kind("the clipped tone, `max_order=32`", clipped, 1, 0, 32),
    Kind("the clipped tone with no noise", partial(clipped, noise_level=0), 1),
    Kind("12 to 30 harmonics of 6 to 10 bins, at 22 to 40 dB", gearbox, 1, 0, 64),
    Kind("the same, from the 20th harmonic", partial(gearbox, lowest=20), 1, 0, 64),
    Kind("four harmonics that wander together", wandering, 1),
)


def count_families(rng, kind, iq, frames):
    made = np.array([kind.make(rng, iq) for _ in range(frames)])
    return tonecount.estimate_batch(made, max_order=kind.max_order)


def mains_share(data):
    """Of the frames in which 50, 100 and 150 Hz are harmonics 1, 2 and 3 of one family."""
    samples, rate = soundfile.read(data / "mains/reference.wav")
    frames = samples[: len(samples) // 400 * 400].reshape(-1, 400)

    def is_right(result):
        found = {
            (tone.family, tone.harmonic)
            for tone in result.tones
            if tone.harmonic in (1, 2, 3) and abs(tone.frequency - 50 * tone.harmonic) < 0.5
        }
        return any({(family, 2), (family, 3)} <= found for family, k in found if k == 1)

    return np.mean([*map(is_right, tonecount.estimate_batch(frames, sample_rate=rate))])


def keypad_share(data):
    """Of the frames that hold a key's two tones and no more, those in which they stay apart."""
    samples, rate = soundfile.read(data / "dtmf/clean8k.wav")
    frames = [samples[round((0.04 + 0.15 * key) * rate) :][: rate // 25] for key in range(16)]
    batch = tonecount.estimate_batch(frames, sample_rate=rate, dynamic_range_db=60)
    return np.mean(batch.family_count[batch.count == 2] == 2)


@uncached_entry_point
def group_again(summary, tones, length, is_complex):
    """The grouping alone, on result columns at a sample rate of 1."""
    for frame in range(len(summary)):
        group_families(tones[frame], summary[frame], 1.0, length, is_complex)


def _seconds(call):
    start = time.thread_time()
    call()
    return time.thread_time() - start


def _sixty_four(rng, iq, families):
    fundamentals = rng.uniform(0.1, 1, families) * 2000 * families / 64
    return _frame(rng, np.outer(fundamentals, np.arange(64 // families) + 1).ravel(), iq, 25, 4096)


def _costs(rng, frames):
    heading("IQ frames", "grouping, µs", "share of the estimate")
    for name, make, max_order in (
        ("3 unrelated tones at 21 dB, N = 128", partial(unrelated, level_db=21, length=128), 5),
        ("harmonics 2 to 5, N = 1024", no_fundamental, 8),
        ("64 unrelated tones, N = 4096", partial(unrelated, count=64, length=4096), 64),
        ("one family of 64", partial(_sixty_four, families=1), 64),
        ("16 families of 4", partial(_sixty_four, families=16), 64),
    ):
        made = np.array([make(rng, True) for _ in range(frames if max_order < 64 else 8)])
        estimate = partial(tonecount.Estimator(max_order=max_order).estimate_batch, made)
        group = partial(group_again, *estimate()._columns[:2], made.shape[1], True)
        group()
        alone, whole = np.median([(_seconds(group), _seconds(estimate)) for _ in range(9)], axis=0)
        row(name, f"{alone / len(made) * 1e6:.2f}", f"{alone / whole:.1%}")


def _false_families(rng, frames):
    heading("unrelated tones: frames with a false family", "real", "IQ")
    for count, level_db, length in (3, 21, 128), (3, 25, 1024), (3, 60, 1024), (8, 25, 1024):
        make = partial(unrelated, count=count, level_db=level_db, length=length)
        batches = (count_families(rng, Kind("", make, count), iq, frames) for iq in (False, True))
        shares = (f"{np.mean(batch.family_count < batch.count):.3f}" for batch in batches)
        row(f"{count} at {level_db} dB, N = {length}", *shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a tenth of the frames")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the recordings")
    arguments = parser.parse_args()
    tonecount.warm_up(print)
    rng, frames = np.random.default_rng(arguments.seed), 200 if arguments.quick else 2000
    missed = []

    def cell(share, target):
        missed.append(share < target)
        return f"{share:.3f}" + " **missed**" * int(missed[-1])

    def right(kind, iq):
        if kind.make is mirrored and not iq:
            return ""
        batch = count_families(rng, kind, iq, frames if kind.target else frames // 5)
        return cell(np.mean(batch.family_count == kind.families), kind.target)

    heading("the right `family_count`", "real", "IQ", "target")
    for kind in KINDS:
        row(kind.name, right(kind, False), right(kind, True), kind.target or "")
    _false_families(rng, frames)
    if (data := arguments.data).is_dir():
        heading("recordings", "right", "target")
        row(
            "mains, N = 400: 50, 100 and 150 Hz are one family", cell(mains_share(data), 0.95), 0.95
        )
        row("16 telephone keys: the two tones stay apart", cell(keypad_share(data), 0), "")
    _costs(rng, frames)
    return int(any(missed))


if __name__ == "__main__":
    sys.exit(main())
