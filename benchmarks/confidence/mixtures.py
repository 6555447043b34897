"""Random frames in which the length, the floor, the lines and the faults all vary at once.

A level is a line's energy over the noise density at its own frequency, in dB above that at which an
ideal detector of so many channels finds half of the tones. Each frame draws its own range of
levels, as sites differ: some hear only strong lines, and others work at the threshold.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, signal, special

import tonecount

LENGTHS = 56, 96, 128, 200, 256, 400, 512, 800, 1024, 1600, 2048, 4000
FALSE_ALARM = tonecount.Options().false_alarm
_FLOOR_CELLS = 20  # by which an uneven floor is known
_AT_THRESHOLD, _LONE_AT_THRESHOLD = 0.025, 0.5  # of the frames with several lines, and with one


@dataclass
class Mixture:
    samples: np.ndarray  # [channels, length]
    frequencies: np.ndarray
    within: np.ndarray  # how far from each a tone may lie, in cycles a sample
    traits: tuple[str, ...] = ()

    def match(self, found):
        """For each frequency that was found, the true line that it is, or −1."""
        misses = abs(np.subtract.outer(found, self.frequencies)) / self.within
        lines = np.full(len(found), -1)
        for _ in range(min(misses.shape)):
            tone, line = np.unravel_index(misses.argmin(), misses.shape)
            if misses[tone, line] < 1:
                lines[tone], misses[tone], misses[:, line] = line, np.inf, np.inf
        return lines

    def is_found_in(self, found):
        return len(found) == len(self.frequencies) and bool(np.all(self.match(found) >= 0))

    def is_met(self, estimate):
        return self.is_found_in([tone.frequency for tone in estimate.tones])


@cache
def estimator_for(channels, length, false_alarm=FALSE_ALARM):
    kind = tonecount.Estimator if channels == 1 else tonecount.JointEstimator
    return kind(max_order=min(24, length // 4), false_alarm=false_alarm)


def count(case, **options):
    samples = case.samples[0] if len(case.samples) == 1 else case.samples
    return estimator_for(*case.samples.shape, **options)(samples)


@cache
def _threshold(channels, length, iq, is_white):
    """In nats for each channel, by Rice's formula, with the loss from measuring the floor."""
    crossings = length * np.sqrt(np.pi / 3) * (1 if iq else 0.5)

    def log_alarms(height):
        return np.log(crossings * height ** (channels - 0.5)) - height - special.gammaln(channels)

    height = optimize.brentq(lambda h: log_alarms(h) - np.log(FALSE_ALARM), channels, 500)
    cells = channels * min(length * (1 + iq) / 2, np.inf if is_white else _FLOOR_CELLS)
    return cells * np.expm1(height / cells) / channels - 1


def _floor(rng):
    """Its name, and its power by frequency."""
    corner, order, depth = rng.uniform(0.01, 0.2), rng.integers(1, 4), rng.uniform(8, 36)
    edge, steepness, pole = rng.uniform(0.2, 0.45), rng.uniform(6, 30), rng.uniform(0.3, 0.97)
    ripples, width = rng.normal(0, 3.5, 4) / np.arange(1, 5) ** 0.5, rng.uniform(0.03, 0.1)
    least = 10 ** (-depth / 10)
    floors = {
        "one pole": lambda f: abs(1 - pole * np.exp(2j * np.pi * f)) ** -2,
        "flicker": lambda f: 1 + (corner / (abs(f) + 1e-4)) ** (0.5 + 0.3 * order),
        "high-pass": lambda f: least + 1 / (1 + (corner / (abs(f) + 1e-9)) ** (2 * order)),
        "low-pass": lambda f: least + 1 / (1 + (abs(f) / edge) ** steepness),
        "rippled": lambda f: 10 ** (np.cos(np.outer(f, [6.3, 12.6, 18.8, 25.1])) @ ripples / 10),
        "bump": lambda f: 1 + least**-0.5 * np.exp(-(((abs(f) - edge + corner) / width) ** 2)),
    }
    name = str(rng.choice(list(floors)))
    return ("white", np.ones_like) if rng.random() < 0.4 else (name, floors[name])


def _slow(rng, time, bins):
    """A random process with unit power, in a band of about so many bins."""
    turns = np.outer(rng.normal(0, bins / 2, 12), time) + rng.random((12, 1))
    values = np.exp(2j * np.pi * turns).sum(axis=0)
    return values / np.sqrt(np.mean(abs(values) ** 2))


def _envelope(rng, length):
    """Its name, its values, and the bins that it covers on each side."""
    time, size = np.arange(length) / length, rng.random()
    names = "steady", "pair", "chirp", "decay", "pulse", "jitter", "switch", "fading"
    name = str(rng.choice(names, p=[0.7, 0.1, 0.04, 0.05, 0.05, 0.03, 0.02, 0.01]))
    if name == "chirp":
        return name, np.exp(6j * np.pi * size * rng.choice([-1, 1]) * (time - 0.5) ** 2), 3 * size
    if name == "decay":
        return name, np.exp(-(0.3 + 8 * size) * time), 3 * size
    if name == "pulse":
        on = int((0.2 + 0.6 * size) * length)
        ahead = rng.integers(length - on)
        window = signal.windows.tukey(on, rng.random() ** 2)
        return name, np.pad(window, (ahead, length - on - ahead)), length / on
    if name == "jitter":
        return name, np.exp(0.8j * size**2 * _slow(rng, time, 2 + 2 * size).real), 1
    if name == "switch":
        return name, 1.0 * ((time < 0.25 + 0.5 * size) ^ (rng.random() < 0.5)), 3
    if name == "fading":
        return name, _slow(rng, time, 1 + 3 * size), 2 + 4 * size
    return name, np.ones(length), float(name == "pair")


def _lines(rng, channels, length, iq, floor):
    """Yields each one's name, frequency, tolerance in bins and wave."""
    number = rng.choice([0, 1, rng.integers(2, 14)], p=[0.13, 0.17, 0.7])
    is_weak = rng.random() < (_LONE_AT_THRESHOLD if number == 1 else _AT_THRESHOLD)
    lowest = rng.uniform(-1.5, 4) if is_weak else rng.uniform(6, 18)
    span, taken = rng.uniform(0, 60) * rng.random() ** (3 * is_weak), []
    threshold = _threshold(channels, length, iq, floor is np.ones_like)
    for _ in range(number):
        name, envelope, spread = _envelope(rng, length)
        margin = (4 + 2 * spread) / length
        if margin > 0.24:
            continue
        centre = rng.uniform(margin, 0.5 - margin) * (rng.choice([-1, 1]) if iq else 1)
        if any(abs(centre - at) * length < 3.5 + 2.5 * (spread + its) for at, its in taken):
            continue
        taken.append((centre, spread))
        level = lowest + span * rng.random() + {"steady": 0, "pair": 9, "fading": 15}.get(name, 9)
        gaps = rng.uniform(0.3, 1.3) * np.array([-1, 1]) if name == "pair" else [0]
        for frequency in centre + np.divide(gaps, length):
            energy = threshold * 10 ** ((level + rng.uniform(-1, 1)) / 10)
            power = energy * floor(np.array([frequency]))[0] * (1 if iq else 4) / length
            turns = frequency * np.arange(length) + rng.random((channels, 1))
            wave = envelope * np.exp(2j * np.pi * turns) / np.sqrt(np.mean(abs(envelope) ** 2))
            yield name, frequency, 0.5 if name == "pair" else 1 + spread, np.sqrt(power) * wave


def _spoil(rng, samples, scale):
    """Changes the samples in place, and yields the faults' names."""
    channels, length = samples.shape
    time, at = np.arange(length) / length, rng.uniform(0.15, 0.85)
    if rng.random() < 0.14:
        places = rng.integers(length, size=rng.integers(1, 3 + length // 300))
        samples[:, places] += scale * 10 ** rng.uniform(0.8, 2.2) * rng.normal(size=len(places))
        yield "clicks"
    if rng.random() < 0.25:
        slope = rng.normal() * (rng.random() < 0.2)
        level = scale * 10 ** rng.uniform(-0.5, 2) * rng.normal(size=(channels, 1))
        samples += level * (1 + 0.3 * slope * time)
        yield "offset"
    elif rng.random() < 0.3:
        window = signal.get_window(str(rng.choice(["hann", "hamming", "blackman"])), length)
        gains = {
            "gain step": 10 ** (rng.choice([-1, 1]) * rng.uniform(0.1, 0.6) * (time > at)),
            "window": window,
            "dropout": abs(time - at) > max(rng.uniform(0.02, 0.08), 9 / length),
        }
        name = str(rng.choice(list(gains)))
        samples *= gains[name]
        yield name


def mixture(rng, channels=1):
    length, iq = int(rng.choice(LENGTHS)), bool(rng.integers(2))
    colour, floor = _floor(rng)
    spectrum = rng.normal(size=(channels, 3 * length, 2)) @ [1, 1j] * np.sqrt(1.5 * length)
    samples = np.fft.ifft(spectrum * np.sqrt(floor(np.fft.fftfreq(3 * length))))[:, :length]
    samples, scale = samples * (1 if iq else np.sqrt(2)), samples.std()
    lines = list(_lines(rng, channels, length, iq, floor))
    names, frequencies, bins, waves = zip(*lines, strict=True) if lines else [()] * 4
    samples = samples + sum(waves) if iq else np.real(samples + sum(waves)).copy()
    traits = colour, *sorted(set(names)), *_spoil(rng, samples, scale)
    return Mixture(samples, np.array(frequencies), np.divide(bins, length), traits)


def lone_tone(rng):
    """White noise, which in half of the frames holds one steady tone near the threshold."""
    length, iq = int(rng.choice(LENGTHS)), bool(rng.integers(2))
    frequencies = rng.uniform(4 / length, 0.5 - 4 / length, rng.integers(2))
    energy = _threshold(1, length, iq, True) * 10 ** (rng.uniform(-2, 5) / 10)
    waves = np.exp(2j * np.pi * (np.outer(frequencies, np.arange(length)) + rng.random()))
    noise = rng.normal(size=(1, length, 2)) @ [1, 1j] / np.sqrt(2)
    samples = noise + np.sqrt(energy * (1 if iq else 2) / length) * waves.sum(axis=0)
    samples = samples if iq else np.sqrt(2) * samples.real
    return Mixture(samples, frequencies, np.full(len(frequencies), 1 / length))
