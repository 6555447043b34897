"""Other ways to count tones. Each takes one frame and returns a count.

`spectrum` comes from PyPI and `harminv` from Debian; a peer that is missing is left out.
"""

import importlib.util
import shutil
import subprocess

import numpy as np
from scipy import ndimage, signal

_OVERSAMPLING = 4
_CYCLES = 3


def _newton_step(residual, omega, gain, time):
    """Refine one tone against the residual without it."""
    wave = np.exp(1j * omega * time)
    target = residual + gain * wave
    slope, bend = 1j * time * wave, -(time**2) * wave
    first = -2 * np.real(gain * np.vdot(residual, slope))
    second = 2 * abs(gain) ** 2 * np.vdot(slope, slope).real
    second -= 2 * np.real(gain * np.vdot(residual, bend))
    if second > 0:
        omega -= first / second
    wave = np.exp(1j * omega * time)
    gain = np.vdot(wave, target) / len(time)
    return target - gain * wave, omega, gain


def nomp(samples, max_order, false_alarm=0.001):
    """Newtonized orthogonal matching pursuit for IQ frames, told that the noise variance is 1.

    After Mamandipoor, Ramasamy and Madhow, IEEE Transactions on Signal Processing, 2016.
    """
    length = len(samples)
    time = np.arange(length) - (length - 1) / 2
    # Noise exceeds this somewhere between the bins with about the chance asked for.
    level = np.log(length * np.sqrt(np.pi * np.log(length) / 3) / -np.log1p(-false_alarm))
    residual, omegas, gains = samples, [], []
    while len(omegas) < max_order:
        power = np.abs(np.fft.fft(residual, _OVERSAMPLING * length)) ** 2 / length
        if power.max() < level:
            break
        omega = 2 * np.pi * power.argmax() / len(power)
        wave = np.exp(1j * omega * time)
        gain = np.vdot(wave, residual) / length
        residual, omega, gain = _newton_step(residual - gain * wave, omega, gain, time)
        omegas.append(omega)
        gains.append(gain)
        for _ in range(_CYCLES):
            for k in range(len(omegas)):
                residual, omegas[k], gains[k] = _newton_step(residual, omegas[k], gains[k], time)
        waves = np.exp(1j * np.outer(time, omegas))
        gains = list(np.linalg.lstsq(waves, samples, rcond=None)[0])
        residual = samples - waves @ gains
    return len(omegas)


def spectrum_mdl(samples, max_order):
    """The size of the signal subspace that `spectrum`'s MUSIC chooses by MDL."""
    from spectrum.criteria import mdl_eigen
    from spectrum.eigenfre import eigen

    _, singular_values = eigen(samples, 32, NFFT=64, criteria="mdl")
    rank = int(np.argmin(mdl_eigen(singular_values, 4 * min(len(samples) - 32, 100)))) + 1
    return min(rank if np.iscomplexobj(samples) else (rank + 1) // 2, max_order)


def harminv(samples, max_order):
    """Its modes within 10 dB of the strongest: by default it lists many more."""
    iq = np.iscomplexobj(samples)
    text = " ".join(f"{value.real}{value.imag:+}i" for value in samples.astype(complex))
    command = ["harminv", "-a", "0.3", "--", "-0.499-0.499" if iq else "0.001-0.499"]
    listing = subprocess.run(command, input=text, capture_output=True, text=True, timeout=60)
    return min(max(len(listing.stdout.splitlines()) - 1, 0), max_order)


def installed():
    peers = {}
    if importlib.util.find_spec("spectrum"):
        peers["`spectrum`, MDL"] = spectrum_mdl
    if shutil.which("harminv"):
        peers["harminv"] = harminv
    return peers


def windowed_peaks(samples):
    """Peaks of Blackman-Harris spectra, summed over [channels, N], well above a running median."""
    channels, length = samples.shape
    window = signal.windows.blackmanharris(length, sym=False)
    centred = samples - np.average(samples, axis=1, weights=window)[:, np.newaxis]
    power = np.sum(abs(np.fft.fft(centred * window, 2 * length)) ** 2, axis=0)
    floor = ndimage.median_filter(power, min(129, length + 1), mode="wrap")
    is_peak = power == ndimage.maximum_filter1d(power, 7, mode="wrap")
    found = np.fft.fftfreq(2 * length)[is_peak & (power > floor * (4 + 18 / channels))]
    return found[(abs(found) if np.iscomplexobj(samples) else found) > 2 / length]
