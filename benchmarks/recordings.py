"""Public recordings, cut into the frames that the benchmarks and the tests use."""

import numpy as np
import soundfile
from scipy import ndimage, signal

NMR_LINES = -1935, -905, -305, 0, 354, 421, 578, 811  # Hz, at 10 kS/s
MOVER_BIN = 40


def _frames(samples, length):
    return samples[: len(samples) // length * length].reshape(-1, length)


def sound(data, name, length):
    samples = soundfile.read(data / name)[0]
    return _frames(samples if samples.ndim == 1 else samples.mean(axis=1), length)


def nbiot(data):
    samples = (np.fromfile(data / "nbiot/uplink.sigmf-data", "<i2") / 2**15).view(complex)
    return _frames(samples[30_000:160_000], 1024)


def chirps(data):
    """I and Q are 16-bit integers, stored as unsigned ones."""
    stored = np.load(data / "radar/simple_frame_1.npy").reshape(128, 128)
    in_phase, quadrature = (
        part.astype(np.uint16).view(np.int16) for part in (stored.real, stored.imag)
    )
    return in_phase + 1j * quadrature


def nmr(data):
    return np.loadtxt(data / "nmr/fid.txt") @ [1, 1j]


def for_speed(data):
    return {
        "mains, N = 400": sound(data, "mains/reference.wav", 400),
        "mains, N = 4000": sound(data, "mains/reference.wav", 4000),
        "NB-IoT uplink, N = 1024": nbiot(data),
        "DTMF over speech, N = 512": sound(data, "dtmf/microphone.wav", 512),
        "FT8 band, N = 2048": sound(data, "ft8/band.wav", 2048),
        "roadside radar, N = 2048": sound(data, "traffic/two_away.wav", 2048),
    }


def share_with_line(batch, bins, length, within=1.0):
    """Of the frames that have a tone so near these bins."""
    misses = (
        batch.frequency * length - np.reshape(bins, (-1, 1)) + length / 2
    ) % length - length / 2
    return float(np.mean(np.any(np.abs(misses) < within, axis=1)))


def clear_lines(frames):
    """The frames whose highest bin is 18 dB above the median of 50 bins each side; and that bin."""
    is_complex = np.iscomplexobj(frames)
    transform = np.fft.fft if is_complex else np.fft.rfft
    power = np.abs(transform(frames - frames.mean(axis=1, keepdims=True))) ** 2
    top = power.argmax(axis=1)
    around = top[:, None] + np.arange(-50, 51)
    is_inside = is_complex | ((around > 0) & (around < power.shape[1]))
    beside = np.take_along_axis(power, around % power.shape[1], axis=1)
    is_clear = power.max(axis=1) > 10**1.8 * np.nanmedian(
        np.where(is_inside, beside, np.nan), axis=1
    )
    return frames[is_clear], top[is_clear]


def with_added_tones(rng, frames, level_db, most=200):
    """Frames with one more tone, so far over the floor and clear of their lines; and its bin."""
    frames = frames[rng.permutation(len(frames))[:most]]
    length, is_complex = frames.shape[1], np.iscomplexobj(frames)
    window, places = signal.windows.hann(length, sym=False), np.arange(16, length // 2 - 16)
    changed, bins = [], []
    for frame in frames:
        power = abs(np.fft.fft((frame - frame.mean()) * window)) ** 2 / (window @ window)
        floor = ndimage.uniform_filter1d(power, 25, mode="wrap")
        is_clear = ndimage.maximum_filter1d(power, 25, mode="wrap") < 5 * floor
        if frame.std() and is_clear[places].any():
            bins.append(rng.choice(places[is_clear[places]]) + rng.uniform(-0.5, 0.5))
            energy = 10 ** (level_db / 10) * floor[round(bins[-1])] * (1 if is_complex else 4)
            turns = bins[-1] * np.arange(length) / length + rng.random()
            wave = np.sqrt(energy / length) * np.exp(2j * np.pi * turns)
            changed.append(frame + (wave if is_complex else wave.real))
    return np.array(changed), np.array(bins)
