"""Kinds of frame that front-ends send, real or IQ and of any length, with their true tones.

A kind is a set of lines, or a fault that befalls any lines, so that two can be combined. Times and
widths are shares of the frame. The noise has variance 1, and a level in dB is a line's energy over
the noise density.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal

import tonecount

LINES, FAULTS = {}, {}


@dataclass
class Scene:
    rng: np.random.Generator
    length: int
    iq: bool
    frequencies: list = field(default_factory=list)
    waves: list = field(default_factory=list)
    within_bins: float = 1.0
    options: dict = field(default_factory=dict)

    def __post_init__(self):
        self.time = np.arange(self.length) / self.length
        self.noise = self.white()
        self.gain = np.ones(self.length)

    def white(self, length=None):
        values = self.rng.standard_normal((2, length or self.length))
        return (values[0] + 1j * values[1]) / np.sqrt(2) if self.iq else values[0]

    def places(self, count, bins, low=0.035, high=0.465):
        """Frequencies at least so many bins apart, or as many as a short frame has room for."""
        gap = min(bins / self.length, 0.8 * (high - low) / max(count, 1))
        slack = np.sort(self.rng.uniform(0, high - low - gap * (count - 1), count))
        return self.rng.permutation(low + slack + gap * np.arange(count))

    def amplitude(self, level_db):
        return np.sqrt(10 ** (level_db / 10) * (1 if self.iq else 4) / self.length)

    def add(self, frequency, level_db, envelope=1.0, counted=True):
        turns = frequency * np.arange(self.length) + self.rng.random()
        self.waves.append(self.amplitude(level_db) * envelope * np.exp(2j * np.pi * turns))
        self.frequencies += [frequency] * counted

    def pulse(self, start, share, taper):
        first, size = int(start * self.length), int(share * self.length)
        level = np.zeros(self.length)
        level[first : first + size] = signal.windows.tukey(size, taper)
        return level

    def samples(self):
        lines = sum(self.waves, np.zeros(self.length, complex))
        return self.gain * ((lines if self.iq else lines.real) + self.noise)

    def is_found_in(self, frequencies):
        truth = np.sort(self.frequencies)
        return len(frequencies) == len(truth) and bool(
            np.all(np.abs(frequencies - truth) * self.length < self.within_bins)
        )


def lines(make):
    LINES[make.__name__] = make
    return make


def fault(*levels_db, fewest=1):
    """On its own, a fault befalls up to three steady tones in this range of levels."""

    def register(make):
        FAULTS[make.__name__] = make, levels_db, fewest
        return make

    return register


@fault(22, 26, fewest=0)
def impulses(scene):
    for at in scene.rng.integers(scene.length - 4, size=scene.rng.integers(1, 7)):
        width = scene.rng.integers(1, 5)
        scene.noise[at : at + width] += 10 ** scene.rng.uniform(1.4, 2.6) * scene.white(width)


@fault(25, 28, fewest=0)
def heavy_tails(scene):
    freedom = scene.rng.uniform(1.25, 3.5)
    scene.noise /= np.sqrt(scene.rng.chisquare(freedom, scene.length) / freedom)


@fault(22, 26)
def interference(scene):
    share = scene.rng.uniform(0.03, 0.11)
    start = scene.rng.uniform(0, 1 - share)
    turns = 0.5 * scene.length * (scene.time - start - share / 2) ** 2 / share
    sweep = scene.pulse(start, share, 0.25) * np.exp(2j * np.pi * turns)
    scene.noise += 10 ** scene.rng.uniform(0.9, 1.8) * (sweep if scene.iq else sweep.real)


@fault(24, 28)
def reverberation(scene):
    scene.noise *= np.sqrt(1 + 1200 * np.exp(-scene.time / scene.rng.uniform(0.035, 0.1)))


@fault(40, 50)
def zero_filled(scene):
    share = scene.rng.uniform(0.045, 0.3)
    scene.gain *= 1 - scene.pulse(scene.rng.uniform(0.05, 0.95 - share), share, 0)


@fault(28, 52)
def windowed(scene):
    windows = "hann", "hamming", "blackman", "blackmanharris", ("kaiser", 7)
    scene.gain *= signal.get_window(windows[scene.rng.integers(5)], scene.length)


@fault(35, 45)
def gain_step(scene):
    decibels = scene.rng.choice([-1, 1]) * scene.rng.uniform(5, 16)
    scene.gain *= 10 ** (decibels / 20 * (scene.time > scene.rng.uniform(0.2, 0.8)))


@fault(35, 45)
def slipped(scene):
    is_after = scene.time > scene.rng.uniform(0.15, 0.85)
    for wave in scene.waves:
        wave *= np.exp(2j * np.pi * scene.rng.random() * is_after)
    scene.within_bins = max(scene.within_bins, 1.5)


@lines
def ping(scene):
    share = scene.rng.uniform(0.07, 0.42)
    envelope = scene.pulse(scene.rng.uniform(0, 1 - share), share, scene.rng.uniform(0.05, 0.8))
    scene.add(scene.rng.uniform(0.08, 0.42), scene.rng.uniform(41, 63), envelope)
    scene.within_bins = 2


@lines
def ping_and_echo(scene):
    share, frequency = scene.rng.uniform(0.14, 0.3), scene.rng.uniform(0.08, 0.22)
    doppler = scene.rng.uniform(3, 8) / (share * scene.length)
    scene.add(frequency, 54, scene.pulse(0.03, share, 0.3))
    echo = scene.pulse(scene.rng.uniform(0.4, 0.68), share, 0.3)
    scene.add(frequency + doppler, scene.rng.uniform(33, 45), echo)
    scene.within_bins = 2


@lines
def one_switches(scene):
    is_on = (scene.time < scene.rng.uniform(0.22, 0.78)) ^ (scene.rng.random() < 0.5)
    for frequency, envelope in zip(scene.places(3, 36), (is_on, 1, 1), strict=True):
        scene.add(frequency, scene.rng.uniform(36, 44), envelope)


@lines
def hop(scene):
    is_before = scene.time < scene.rng.uniform(0.22, 0.78)
    for frequency, envelope in zip(scene.places(2, 36), (is_before, ~is_before), strict=True):
        scene.add(frequency, scene.rng.uniform(38, 46), envelope)


@lines
def fading(scene):
    shifts = scene.rng.normal(0, scene.rng.uniform(1, 2.1), 60)  # bins, one for each scatterer
    turns = np.outer(shifts, scene.time) + scene.rng.random((60, 1))
    envelope = np.exp(2j * np.pi * turns).sum(axis=0)
    envelope /= np.sqrt(np.mean(np.abs(envelope) ** 2))
    scene.add(scene.places(1, 0, 0.06, 0.44)[0], scene.rng.uniform(39, 51), envelope)
    scene.within_bins = 4


def _ring(scene, frequency, level_db, counted=True):
    scene.add(frequency, level_db, np.exp(-scene.rng.uniform(3, 26) * scene.time), counted)
    scene.within_bins = 2


@lines
def damped(scene):
    for frequency in scene.places(scene.rng.integers(3, 7 if scene.length > 500 else 4), 28):
        _ring(scene, frequency, scene.rng.uniform(44, 63))


@lines
def damped_at_centre(scene):
    # In real samples it cannot be told from an amplifier that settles, and is the baseline.
    _ring(scene, scene.rng.uniform(-scene.iq, 1) / scene.length, 66, scene.iq)
    for frequency in scene.places(3 if scene.length > 500 else 2, 28, max(0.05, 40 / scene.length)):
        _ring(scene, frequency, scene.rng.uniform(44, 56))


@lines
def comb(scene):
    spacing = scene.rng.uniform(5.5, 12) / scene.length
    for harmonic in range(1, min(scene.rng.integers(12, 45), int(0.48 / spacing))):
        scene.add(harmonic * spacing, scene.rng.uniform(22, 42))
    scene.options = {"max_order": 64}


@lines
def crowd(scene):
    count = scene.rng.integers(13, min(110, scene.length // 10))
    for rank, frequency in enumerate(scene.places(count, 2.5)):
        scene.add(frequency, scene.rng.uniform(*((37, 41) if rank < 8 else (27, 34))), 1, rank < 8)


@lines
def passband(scene):
    centre, half = scene.rng.uniform(0.12, 0.38), scene.rng.uniform(6, 21) / scene.length
    lowpass = signal.butter(6, half, fs=1, output="sos")
    values = scene.rng.standard_normal((2, 2 * scene.length))
    hump = signal.sosfilt(lowpass, values[0] + 1j * values[1])[scene.length :]
    hump *= 100 * np.exp(2j * np.pi * centre * np.arange(scene.length))
    scene.noise += hump / np.sqrt(2) if scene.iq else hump.real * np.sqrt(2)
    scene.add(centre + scene.rng.uniform(-0.6, 0.6) * half, 64)


NAMES = (*FAULTS, *LINES)
PAIRS = (
    "ping+impulses",
    "ping+reverberation",
    "ping_and_echo+heavy_tails",
    "one_switches+interference",
    "hop+impulses",
    "fading+zero_filled",
    "damped+impulses",
    "comb+heavy_tails",
    "comb+gain_step",
    "passband+impulses",
    "gain_step+impulses",
    "windowed+interference",
    "slipped+reverberation",
    "zero_filled+heavy_tails",
)


def scene_of(rng, name, length=1024, iq=False):
    """`name` is a kind, or several joined by +, with the lines first."""
    scene, (first, *others) = Scene(rng, length, iq), name.split("+")
    if first in LINES:
        LINES[first](scene)
    else:
        others, (_, levels_db, fewest) = [first, *others], FAULTS[first]
        for frequency in scene.places(rng.integers(fewest, 4), 36):
            scene.add(frequency, rng.uniform(*levels_db))
    for other in others:
        FAULTS[other][0](scene)
    return scene


def share_found(scenes, threads=1):
    frames = np.array([scene.samples() for scene in scenes])
    batch = tonecount.estimate_batch(frames, threads=threads, **scenes[0].options)
    rows = zip(scenes, batch.frequency, batch.count, strict=True)
    return float(np.mean([scene.is_found_in(found[:count]) for scene, found, count in rows]))
