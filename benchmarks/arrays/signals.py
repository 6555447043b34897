"""Frames of several channels, with their true tones.

The noise has variance 1. A level is one channel's: N·A² for IQ, and N·A²/4 for real samples.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

LENGTH = 1024  # of the kinds
TIME = np.arange(LENGTH)


def line(channels, spacing=0.5):
    return np.arange(channels) * spacing


def apart(rng, count, length=256, bins=2.5, low=-0.49, high=0.49):
    free = high - low - max(count - 1, 0) * bins / length
    return low + np.sort(rng.uniform(0, free, count)) + np.arange(count) * bins / length


def noise(rng, channels=8, length=256, is_complex=True, frames=None, correlation=0, spread_db=0):
    shape = (channels + 1, length) if frames is None else (frames, channels + 1, length)
    values = rng.standard_normal((*shape, 1 + is_complex))
    values = values.view(complex)[..., 0] / 2**0.5 if is_complex else values[..., 0]
    mixed = (1 - correlation) ** 0.5 * values[..., 1:, :] + correlation**0.5 * values[..., :1, :]
    return mixed * 10 ** (np.linspace(0, spread_db, channels)[:, None] / 20)


def tones(
    rng, frequencies, db, channels=8, length=256, is_complex=True, envelopes=1, together=False
):
    """Each has its own phase in every channel, unless they come `together` from one place."""
    phases = rng.random((channels, 1 if together else len(frequencies))) + rng.random(
        len(frequencies)
    )
    amplitudes = np.exp(2j * np.pi * phases) * np.sqrt(10 ** (np.asarray(db) / 10) / length)
    samples = amplitudes @ (
        envelopes * np.exp(2j * np.pi * np.outer(frequencies, np.arange(length)))
    )
    return samples if is_complex else 2 * samples.real


def steering(places, bearings):
    """[channels, bearings], for places in wavelengths."""
    x, y = (places, 0 * places) if places.ndim == 1 else places.T
    angles = np.radians(bearings)
    return np.exp(2j * np.pi * (np.outer(x, np.sin(angles)) + np.outer(y, np.cos(angles))))


def plane_waves(rng, places, bearings, db, phase_error=0.0):
    """Coherent arrivals of one tone, in noise."""
    gains = steering(places, bearings) @ np.exp(2j * np.pi * rng.random(len(bearings)))
    gains *= np.exp(1j * np.radians(phase_error) * rng.standard_normal(len(places)))
    return gains[:, None] * tones(rng, apart(rng, 1), db, 1) + noise(rng, len(places))


def _clip(rng, x):
    return np.clip(x.real, -0.5, 0.5) + 1j * np.clip(x.imag, -0.5, 0.5)


FAULTS = {
    "all zeros": ("dead_channel", lambda rng, x: 0 * x),
    "only noise": ("dead_channel", lambda rng, x: noise(rng, 1, len(x))[0]),
    "only faint noise": ("dead_channel", lambda rng, x: 0.01 * noise(rng, 1, len(x))[0]),
    "stuck": ("stuck_channel", lambda rng, x: 0 * x + 7),
    "stuck from mid-frame": (
        "stuck_channel",
        lambda rng, x: np.where(np.arange(len(x)) < 150, x, 7),
    ),
    "clipping": ("clipping_channel", _clip),
    "30 dB noisier": ("noisy_channel", lambda rng, x: x + 1000**0.5 * noise(rng, 1, len(x))[0]),
}


class Case(NamedTuple):
    samples: np.ndarray
    frequencies: np.ndarray
    within_bins: float = 1.0

    def is_met(self, estimate):
        found = [tone.frequency for tone in estimate.tones]
        error = self.within_bins / self.samples.shape[1]
        is_right = len(found) == len(self.frequencies)
        return is_right and np.allclose(found, np.sort(self.frequencies), 0, error)


KINDS = {}


def kind(make):
    KINDS[make.__name__] = make
    return make


def _some(rng, count):
    return apart(rng, count, LENGTH, 25, 0.04, 0.46)


def _white(rng, is_complex, channels=6, length=LENGTH, **more):
    return noise(rng, channels, length, is_complex, **more)


def _lines(rng, is_complex, frequencies, db, **more):
    return tones(rng, frequencies, db, 6, LENGTH, is_complex, **more)


def _coloured(rng, is_complex, b, a, **more):
    """Tones that stand 15 dB above a floor that this filter shapes."""
    f = _some(rng, rng.integers(4))
    floor = signal.lfilter(b, a, _white(rng, is_complex, length=2 * LENGTH, **more))[:, LENGTH:]
    db = 15 + 20 * np.log10(abs(signal.freqz(b, a, 2 * np.pi * f)[1])) if len(f) else 0
    return Case(floor + _lines(rng, is_complex, f, db), f)


@kind
def red_noise(rng, is_complex):
    return _coloured(rng, is_complex, [1], [1, -0.9])


@kind
def correlated_red_noise(rng, is_complex):
    return _coloured(rng, is_complex, [1], [1, -0.95], correlation=0.8)


@kind
def roll_off(rng, is_complex):
    b, a = signal.butter(4, 0.6)
    return _coloured(rng, is_complex, b + 0.01 * a, a)


@kind
def pink_noise(rng, is_complex):
    f, white = _some(rng, rng.integers(4)), _white(rng, is_complex, length=4 * LENGTH)
    shape = np.maximum(abs(np.fft.fftfreq(4 * LENGTH)), 1e-4) ** -0.5
    floor = np.fft.ifft(np.fft.fft(white) * shape)[:, :LENGTH]
    lines = _lines(rng, is_complex, f, 15 - 10 * np.log10(f))
    return Case((floor if is_complex else floor.real) + lines, f)


@kind
def hump_from_one_side(rng, is_complex):
    """A band of noise 20 dB high that one source sends to all the channels."""
    f, source = apart(rng, 2, LENGTH, 25, 0.3, 0.46), _white(rng, True, 1)
    band = signal.lfilter([0.5], [1, -0.95 * np.exp(2j * np.pi * rng.uniform(0.05, 0.2))], source)
    band = band * np.exp(2j * np.pi * rng.random((6, 1)))
    x = _white(rng, is_complex) + (band if is_complex else 2 * band.real)
    return Case(x + _lines(rng, is_complex, f, 15), f)


@kind
def clicks(rng, is_complex):
    f, x = _some(rng, rng.integers(4)), _white(rng, is_complex)
    for at in rng.integers(LENGTH - 2, size=rng.integers(1, 7)):
        hit = slice(None) if rng.random() < 0.5 else rng.integers(6)
        x[hit, at : at + 2] *= 10 ** rng.uniform(1.4, 2.6)
    return Case(x + _lines(rng, is_complex, f, 14), f)


@kind
def clicks_in_red_noise(rng, is_complex):
    case = red_noise(rng, is_complex)
    for at in rng.integers(LENGTH, size=3):
        case.samples[:, at] += 100 * rng.standard_normal(6)
    return case


@kind
def heavy_tails(rng, is_complex):
    f, freedom = _some(rng, rng.integers(4)), rng.uniform(1.5, 3)
    x = _white(rng, is_complex) / np.sqrt(rng.chisquare(freedom, (6, LENGTH)) / freedom)
    return Case(x + _lines(rng, is_complex, f, 18), f)


@kind
def reverberation(rng, is_complex):
    f, level = _some(rng, 2), np.sqrt(1 + 500 * np.exp(-TIME / rng.uniform(30, 90)))
    return Case(level * _white(rng, is_complex) + _lines(rng, is_complex, f, 16), f)


@kind
def dropout(rng, is_complex):
    f, at = _some(rng, rng.integers(1, 4)), rng.integers(60, 700)
    x = _white(rng, is_complex) + _lines(rng, is_complex, f, 42)
    x[:, at : at + rng.integers(40, 250)] = 0
    return Case(x, f)


def _one_changes(rng, is_complex, envelope, db, within_bins=1.0):
    f = rng.permutation(apart(rng, 3, LENGTH, 60, 0.06, 0.44))
    x = _lines(rng, is_complex, f[:1], db, envelopes=envelope) + _lines(rng, is_complex, f[1:], 20)
    return Case(x + _white(rng, is_complex), f, within_bins)


@kind
def drift(rng, is_complex):
    sweep = np.exp(1j * np.pi * rng.uniform(0.3, 6) * (TIME / LENGTH - 0.5) ** 2)
    return _one_changes(rng, is_complex, sweep, rng.uniform(22, 42))


@kind
def decay(rng, is_complex):
    return _one_changes(rng, is_complex, np.exp(-rng.uniform(0.5, 5) * TIME / LENGTH), 38)


@kind
def switch(rng, is_complex):
    on = (rng.integers(250, 774) > TIME) ^ (rng.random() < 0.5)
    return _one_changes(rng, is_complex, on, rng.uniform(25, 42))


@kind
def ping(rng, is_complex):
    size, gate = rng.integers(100, 400), np.zeros(LENGTH)
    gate[:size] = signal.windows.tukey(size, rng.uniform(0.1, 0.7))
    return _one_changes(rng, is_complex, np.roll(gate, rng.integers(LENGTH - size)), 42, 2)


@kind
def fading(rng, is_complex):
    paths = np.exp(2j * np.pi * np.outer(rng.uniform(-1.5, 1.5, 12), TIME / LENGTH))
    return _one_changes(rng, is_complex, noise(rng, 1, 12)[0] @ paths / 12**0.5, 38, 2)


@kind
def three_a_bin_apart(rng, is_complex):
    f = rng.uniform(0.1, 0.4) + np.arange(3) / LENGTH
    x = _lines(rng, is_complex, f, 25, together=rng.random() < 0.5)
    return Case(x + _white(rng, is_complex), f, 0.3)


@kind
def weak_harmonics(rng, is_complex):
    """Eight from one place, which together look like noise that the channels share."""
    f = rng.uniform(0.02, 0.055) * np.arange(1, 9)
    return Case(_lines(rng, is_complex, f, 13, together=True) + _white(rng, is_complex), f)


@kind
def strong_and_weak(rng, is_complex):
    f = _some(rng, 2)
    return Case(_lines(rng, is_complex, f, [90, 14]) + _white(rng, is_complex) + 50, f)


@kind
def windowed(rng, is_complex):
    f, window = (
        _some(rng, rng.integers(1, 4)),
        signal.get_window(rng.choice(["hann", "hamming"]), LENGTH),
    )
    x = _lines(rng, is_complex, f, rng.uniform(22, 45, len(f))) + _white(rng, is_complex)
    return Case(window * x, f)


@kind
def gain_step(rng, is_complex):
    f, gain = (
        _some(rng, rng.integers(1, 4)),
        np.where(rng.integers(200, 824) > TIME, 1, rng.choice([0.3, 3])),
    )
    return Case(gain * (_lines(rng, is_complex, f, 35) + _white(rng, is_complex)), f)


@kind
def interference(rng, is_complex):
    """Another radar sweeps through the band, from one side."""
    f, size, x = _some(rng, rng.integers(1, 4)), rng.integers(30, 100), _white(rng, is_complex)
    at, sweep = (
        rng.integers(LENGTH - size),
        np.exp(1j * np.pi * (np.arange(size) - size / 2) ** 2 / size),
    )
    sweep = 25 * sweep * signal.windows.tukey(size, 0.3) * np.exp(2j * np.pi * rng.random((6, 1)))
    x[:, at : at + size] += sweep if is_complex else sweep.real
    return Case(x + _lines(rng, is_complex, f, 16), f)


@kind
def drift_in_red_noise(rng, is_complex):
    f, sweep = _some(rng, 1), np.exp(1j * np.pi * rng.uniform(0.5, 4) * (TIME / LENGTH - 0.5) ** 2)
    floor = signal.lfilter([1], [1, -0.9], _white(rng, is_complex, length=2 * LENGTH))[:, LENGTH:]
    return Case(floor + _lines(rng, is_complex, f, 42, envelopes=sweep), f)
