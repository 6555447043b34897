"""Lines in white noise, as a 16-bit recorder would take them."""

import io
import wave
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tonecount.examples._example import TrueLine

_FULL_SCALE = 2**15


def times(seconds: float, sample_rate: int) -> NDArray[np.float64]:
    return np.arange(round(seconds * sample_rate), dtype=float) / sample_rate


def recorded(
    heard: Iterable[tuple[TrueLine, NDArray[np.float64]]], noise_rms: float
) -> NDArray[np.float64]:
    """The sum of the lines, each at the times that come with it, in whole steps of the recorder."""
    random = np.random.default_rng(0)
    waves = []
    for line, time in heard:
        phase = 2 * np.pi * (line.frequency * time + random.uniform())
        waves.append(line.amplitude * np.cos(phase) * ((line.start <= time) & (time < line.stop)))
    samples = np.sum(waves, axis=0) + random.normal(0, noise_rms, waves[0].shape)
    return np.asarray(np.round(samples * _FULL_SCALE) / _FULL_SCALE)


def as_wav(samples: NDArray[np.float64], sample_rate: int) -> bytes:
    channels, file = np.atleast_2d(samples), io.BytesIO()
    with wave.open(file, "wb") as sound:
        sound.setnchannels(len(channels))
        sound.setsampwidth(2)
        sound.setframerate(sample_rate)
        sound.writeframes((channels.T * _FULL_SCALE).astype(np.int16).tobytes())
    return file.getvalue()
