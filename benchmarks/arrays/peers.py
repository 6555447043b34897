"""Other ways to count an array's tones and to find their bearings, written plainly."""

import math
from functools import cache
from importlib.util import find_spec

import numpy as np
from scipy import optimize, signal


@cache
def _threshold(channels, length, false_alarm):
    def excess(level):
        rate = (channels - 0.5) * math.log(level) - level - math.lgamma(channels)
        return rate + math.log(length * math.sqrt(math.pi / 3) / false_alarm)

    return optimize.brentq(excess, channels, 1e4)


def _newton(residual, omega, time):
    wave = np.exp(-1j * omega * time)
    value, slope, bend = (residual @ (wave * (-1j * time) ** k) for k in range(3))
    curvature = (abs(slope) ** 2 + (value.conj() * bend).real).sum()
    return omega - (value.conj() * slope).real.sum() / curvature if curvature < 0 else omega


def mnomp(samples, variance, false_alarm):
    """Newtonised orthogonal matching pursuit for many snapshots, which is told the noise."""
    channels, length = samples.shape
    time, omegas, residual = np.arange(length) - (length - 1) / 2, [], samples
    while len(omegas) < 32:
        power = (abs(np.fft.fft(residual, 4 * length)) ** 2).sum(axis=0)
        omega = _newton(residual, 2 * np.pi * power.argmax() / (4 * length), time)
        height = (abs(residual @ np.exp(-1j * omega * time)) ** 2).sum() / (length * variance)
        if height < _threshold(channels, length, false_alarm):
            break
        omegas.append(omega)
        for turn in range(3):
            waves = np.exp(1j * np.outer(omegas, time))
            amplitudes = np.linalg.solve(waves.conj() @ waves.T, waves.conj() @ samples.T).T
            residual = samples - amplitudes @ waves
            for k in range(len(omegas) if turn < 2 else 0):
                omegas[k] = _newton(
                    residual + np.outer(amplitudes[:, k], waves[k]), omegas[k], time
                )
    return len(omegas)


def mdl(samples):
    """Wax and Kailath's count of sources, from the eigenvalues of the channels' covariance."""
    channels, length = samples.shape
    values = np.linalg.eigvalsh(samples @ samples.conj().T / length)[::-1]
    scores = [
        length * (channels - k) * (np.log(values[k:].mean()) - np.log(values[k:]).mean())
        + 0.5 * k * (2 * channels - k) * np.log(length)
        for k in range(channels)
    ]
    return int(np.argmin(scores))


def music(samples, places, sources):
    """pyroomacoustics' bearings in degrees, for places in wavelengths; None if it is absent.

    Its snapshots are the strongest bin of 8 transforms that are padded to 8 points a bin.
    """
    try:
        from pyroomacoustics.doa import MUSIC
    except ImportError:
        return None
    pieces = np.fft.fft(samples.reshape(len(samples), 8, -1), samples.shape[1])
    strongest = (abs(pieces) ** 2).sum(axis=(0, 1)).argmax()
    spectra = np.zeros((len(samples), 3, 8), complex)
    spectra[:, 1] = pieces[:, :, strongest]
    is_line = places.ndim == 1
    plane = np.array([places, 0 * places]) if is_line else places.T
    azimuths = np.radians(np.arange(0, 180 if is_line else 360, 0.05))
    # Bin 1 of 4 at 4 samples a second is 1 Hz, so a speed of 1 gives a wavelength of 1.
    finder = MUSIC(plane, 4, 4, c=1.0, num_src=sources, azimuth=azimuths)
    finder.locate_sources(spectra, freq_bins=[1])
    return 90 - np.degrees(finder.azimuth_recon)


def has_pyroomacoustics():
    return find_spec("pyroomacoustics") is not None


def _level_bearings(places):
    """In degrees: half a turn for a line along x, and a whole one otherwise."""
    return np.arange(-90, 90.01, 0.25) if not places[:, 1].any() else np.arange(-180, 180, 0.25)


def beamformer(samples, places, rate, speed):
    """Delay and sum with equal weights, at the highest peak of a Hann-windowed spectrum."""
    length = samples.shape[1]
    centred = samples - samples.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(centred * np.hanning(length), 8 * length)
    peak, bearings = (abs(spectra) ** 2).sum(axis=0).argmax(), _level_bearings(places)
    leads = np.c_[np.sin(np.radians(bearings)), np.cos(np.radians(bearings))] @ places[:, :2].T
    turns = leads / speed * peak * rate / (8 * length)
    return bearings[abs(np.exp(-2j * np.pi * turns) @ spectra[:, peak]).argmax()]


def locate(method, samples, places, rate, speed, frequencies, segment=512):
    """The bearing by one of pyroomacoustics' methods; NaN if it is absent.

    It is told the frequencies, that there is one source, and that the source is level.
    """
    if not has_pyroomacoustics():
        return math.nan
    from pyroomacoustics.doa import algorithms

    spectra = signal.stft(samples, nperseg=segment, boundary=None, padded=False)[2]
    azimuths = np.radians(90 - _level_bearings(places))
    finder = algorithms[method](places[:, :2].T, rate, segment, c=speed, azimuth=np.sort(azimuths))
    bins = np.rint(np.multiply(frequencies, segment / rate)).astype(int)
    finder.locate_sources(spectra, num_src=1, freq_bins=bins)
    return 90 - np.degrees(finder.azimuth_recon[0]) if len(finder.azimuth_recon) else math.inf
