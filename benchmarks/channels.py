"""How often the count is right, for the same scenes heard by 1, 2, 8 and 64 channels.

    python -m benchmarks.channels

Half the frames are real and half are IQ. A frame is right if it has exactly the true lines.
"""

import argparse
from functools import cache, partial

import numpy as np
from scipy import optimize, signal, special, stats

import tonecount
from benchmarks.arrays.signals import KINDS, Case, apart, noise, tones
from benchmarks.tables import heading, row

CHANNELS = 1, 2, 8, 64
LENGTH = 512
TIME = np.arange(LENGTH) / LENGTH
FALSE_ALARM = tonecount.Options().false_alarm
SCENES = {}


def scene(make):
    SCENES[make.__name__] = make
    return make


@cache
def threshold_db(channels, is_complex):
    """The level in each channel at which an ideal detector finds 97 tones in 100."""
    crossings = LENGTH * np.sqrt(np.pi / 3) * (1 if is_complex else 0.5)

    def log_alarms(height):  # Rice's count of the noise's peaks
        return np.log(crossings * height ** (channels - 0.5)) - height - special.gammaln(channels)

    height = optimize.brentq(lambda h: log_alarms(h) - np.log(FALSE_ALARM), channels, 500)
    energy = optimize.brentq(
        lambda e: stats.ncx2.sf(2 * height, 2 * channels, 2 * e) - 0.97, 1, 500
    )
    return 10 * np.log10(energy / channels)


class Site:
    """Draws the parts of a frame."""

    def __init__(self, rng, channels, is_complex):
        self.rng, self.channels, self.is_complex = rng, channels, is_complex
        self.threshold_db = threshold_db(channels, is_complex)
        self.weak_db = self.threshold_db + 4

    def frequencies(self, count):
        return self.rng.permutation(apart(self.rng, count, LENGTH, 30, 0.05, 0.45))

    def lines(self, frequencies, db, envelope=1):
        return tones(self.rng, frequencies, db, self.channels, LENGTH, self.is_complex, envelope)

    def noise(self, length=LENGTH):
        return noise(self.rng, self.channels, length, self.is_complex)

    def one_changes(self, envelope, within_bins=1.0):
        """A strong line with this envelope, and a weak steady one."""
        f = self.frequencies(2)
        lines = self.lines(f[:1], self.rng.uniform(28, 40), envelope)
        return Case(lines + self.lines(f[1:], self.weak_db) + self.noise(), f, within_bins)


@scene
def near_threshold(site):
    f = site.frequencies(3)
    return Case(site.lines(f, site.threshold_db) + site.noise(), f)


@scene
def close_pair(site):
    f = site.frequencies(1) + np.array([0, site.rng.uniform(0.6, 1)]) / LENGTH
    return Case(site.lines(f, site.threshold_db + 15) + site.noise(), f, 0.3)


@scene
def cluster(site):
    bins = np.cumsum(site.rng.uniform(1.6, 3, 6))
    f = site.frequencies(1) - bins / LENGTH
    return Case(site.lines(f, site.rng.uniform(28, 40, 6)) + site.noise(), f, 0.4)


@scene
def coloured_noise(site):
    f, taps = site.frequencies(2), [1, -site.rng.uniform(0.6, 0.95)]
    floor = signal.lfilter([1], taps, site.noise(LENGTH + 100))[:, 100:]
    floor_db = -20 * np.log10(abs(1 + taps[1] * np.exp(2j * np.pi * f)))
    return Case(site.lines(f, site.weak_db + floor_db) + floor, f)


@scene
def decay(site):
    return site.one_changes(np.exp(-site.rng.uniform(1, 5) * TIME))


@scene
def chirp(site):
    return site.one_changes(np.exp(1j * np.pi * site.rng.uniform(-10, 10) * (TIME - 0.5) ** 2))


@scene
def pulse(site):
    duration = site.rng.uniform(0.2, 0.5)
    middle = site.rng.uniform(duration / 2, 1 - duration / 2)
    return site.one_changes(abs(TIME - middle) < duration / 2, 2)


@scene
def gain_step(site):
    f = site.frequencies(3)
    gain = np.where(site.rng.uniform(0.2, 0.8) > TIME, 1, site.rng.choice([0.3, 3]))
    return Case(gain * (site.lines(f, [35, 25, site.weak_db + 3]) + site.noise()), f)


@scene
def clicks(site):
    f, floor = site.frequencies(2), site.noise()
    floor[:, site.rng.integers(LENGTH, size=4)] *= 10 ** site.rng.uniform(1.4, 2.6, 4)
    return Case(site.lines(f, site.weak_db) + floor, f)


@scene
def missing_samples(site):
    f, first = site.frequencies(2), site.rng.integers(LENGTH - 50)
    samples = site.lines(f, [40, site.weak_db]) + site.noise()
    samples[:, first : first + 50] = samples[:, site.rng.integers(LENGTH, size=15)] = np.nan
    return Case(samples, f)


def count(frames, **options):
    """[frames, channels, length], through the estimator that a user of so many would choose."""
    if frames.shape[1] == 1:
        return tonecount.Estimator(**options).estimate_batch(frames[:, 0], allow_missing=True)
    return tonecount.JointEstimator(**options).estimate_batch(frames, allow_missing=True)


def frames_right(make, frames):
    """`make` takes whether the frame is IQ, and returns a `Case`."""
    right = 0
    for is_complex in False, True:
        cases = [make(is_complex) for _ in range(frames // 2)]
        batch = count(np.array([case.samples for case in cases]))
        right += sum(map(Case.is_met, cases, batch))
    return right


def scenes_right(rng, name, channels, frames):
    return frames_right(lambda is_complex: SCENES[name](Site(rng, channels, is_complex)), frames)


def kinds_right(rng, name, frames):
    """For the further kinds of `benchmarks.arrays`, which have six channels."""
    return frames_right(partial(KINDS[name], rng), frames)


def false_alarms(rng, channels, length, is_complex, frames, rate):
    batch = count(noise(rng, channels, length, is_complex, frames), false_alarm=rate)
    return np.count_nonzero(batch.count)


def main():
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    parser.add_argument("--frames", type=int, default=600)
    frames, rng = parser.parse_args().frames // 2 * 2, np.random.default_rng(0)
    heading("channels", *map(str, CHANNELS))
    for name in SCENES:
        shares = (scenes_right(rng, name, channels, frames) / frames for channels in CHANNELS)
        row(name.replace("_", " "), *(f"{share:.3f}" for share in shares))
    heading("kind", "6 channels")
    for name in KINDS:
        row(name.replace("_", " "), f"{kinds_right(rng, name, frames) / frames:.3f}")


if __name__ == "__main__":
    main()
