"""Sound as it reaches microphones, from the lengths of its paths. No phase is modelled.

The noise has variance 1, and a level is one channel's N·A²/4.
"""

import numpy as np

LENGTH, RATE, SPEED = 1024, 12_000, 343.0
OPTIONS = {"sample_rate": RATE, "wave_speed": SPEED}
_FAR = 1e5  # metres


def line(channels=8, spacing=0.05):
    return np.outer(np.arange(channels), [spacing, 0, 0])


def ring(channels=8, radius=0.07):
    angles = 2 * np.pi * np.arange(channels) / channels
    return radius * np.column_stack([np.sin(angles), np.cos(angles), 0 * angles])


def grid(across, up, spacing=0.05):
    """On a wall that faces +y."""
    return spacing * np.array([[x, 0, z] for z in range(up) for x in range(across)], float)


def cube(side=0.06):
    return side * np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)], float)


def towards(bearing, elevation=0.0):
    b, e = np.radians(bearing), np.radians(elevation)
    return np.array([np.sin(b) * np.cos(e), np.cos(b) * np.cos(e), np.sin(e)])


def sound(rng, places, frequencies, bearing, elevation=0.0, db=25, length=LENGTH, late=0.0):
    """[channels, length], without noise. `late` is each channel's error of time, in seconds."""
    paths = np.linalg.norm(_FAR * towards(bearing, elevation) - places, axis=1) - _FAR
    times = np.arange(length) / RATE + (late - paths / SPEED)[:, np.newaxis]
    amplitude = 2 * np.sqrt(10 ** (db / 10) / LENGTH)
    turns = (each * times + rng.random() for each in np.atleast_1d(frequencies))
    return amplitude * sum(np.cos(2 * np.pi * each) for each in turns)


def heard(rng, places, frequencies, *direction, **more):
    clean = sound(rng, places, frequencies, *direction, **more)
    return clean + rng.standard_normal(clean.shape)


def phase_errors(rng, degrees, frequency, channels=8):
    """As errors of time."""
    return degrees / 360 / frequency * rng.standard_normal(channels)


def turn(found, truth):
    return (np.asarray(found, float) - truth + 180) % 360 - 180


def strongest(estimate):
    return max(estimate.tones, key=lambda tone: tone.amplitude, default=None)


def codes(estimate):
    return [warning.code for warning in estimate.warnings]
