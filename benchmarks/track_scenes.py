"""Seeded streams with lines in them, and the roadside radar recordings with their checkpoints.

A level is N·A²/σ² for IQ and N·A²/4σ² for real samples, over the noise at the line's frequency.
A path has a line's frequency in bins for each frame.
"""

from pathlib import Path

import numpy as np
from scipy.signal import spectrogram
from scipy.signal.windows import tukey

from benchmarks import signals

DATA = Path(__file__).parents[2] / "shared" / "data"
TRAFFIC = DATA / "traffic"
# For each vehicle, seconds and hertz that lie on its line.
CHECKPOINTS = {
    "one_away": [[(8.5, 1693), (11.5, 1658), (13, 1652)]],
    "two_towards": [[(8, 1505), (11, 1535)], [(4, 1297), (9, 1236), (16, 1280)]],
    "two_away": [[(5, 2103), (9, 2135), (12, 2021)], [(9, 1394), (12, 1535)]],
}
TRAFFIC_FRAME, TRAFFIC_TOLERANCE = 2048, 40
FASTEST_VEHICLE = 5000  # Hz. Above it, each recording has four steady lines of interference
# Each transmitter's lowest tone, in Hz. It hops over the 44 Hz above that.
FT8_TRANSMITTERS, FT8_WIDTH = (683, 989, 1291, 2096, 2479), 44
FT8_STOP_BAND = 3500  # Hz. Above it lie a filter's ripple, and faint images of the band below
KEY_TONES = np.array([697, 770, 852, 941, 1209, 1336, 1477, 1633])


def noise(rng, samples, iq=True, density=signals.flat):
    white = rng.standard_normal(samples)
    if iq:
        white = (white + 1j * rng.standard_normal(samples)) / np.sqrt(2)
    if density is signals.flat:
        return white
    coloured = np.fft.ifft(np.fft.fft(white) * np.sqrt(density(np.fft.fftfreq(samples))))
    return coloured if iq else coloured.real


def line(rng, path, level_db, length=256, iq=True, density=signals.flat):
    """`level_db` is one level, or one for each frame, with −inf where the line is absent."""
    middles = (np.arange(len(path)) + 0.5) * length
    cycles = np.interp(np.arange(len(path) * length), middles, path) / length
    power = np.broadcast_to(10 ** (np.asarray(level_db) / 10), len(path)) * density(path / length)
    wave = np.exp(2j * np.pi * (np.cumsum(cycles) + rng.random()))
    return np.sqrt(power / length).repeat(length) * (wave if iq else 2 * wave.real)


def walks(rng, count, frames, length=256, iq=True, step=0.1):
    """Paths that start at least 8 bins from each other and from the band's edges."""
    slots = np.arange(12, length // 2 - 12, 12)
    starts = rng.choice(np.r_[slots, -slots] if iq else slots, count, replace=False)
    starts = starts + rng.uniform(-2, 2, count)
    return starts[:, np.newaxis] + np.cumsum(rng.normal(0, step, (count, frames)), axis=1)


def scene(rng, paths, levels, length=256, iq=True, density=signals.flat):
    levels = [levels] * len(paths) if np.isscalar(levels) else levels
    lines = (line(rng, *each, length, iq, density) for each in zip(paths, levels, strict=True))
    return sum(lines) + noise(rng, len(paths[0]) * length, iq, density)


def crossing(rng, frames=100, closing=0.3):
    """Two paths that meet half way, and close by so many bins a frame."""
    time, share = np.arange(frames) - frames / 2 + rng.random(), rng.choice([0, 0.5])
    return rng.uniform(40, 90) + np.outer([share, share - 1], closing * time)


def ripple(period, length=256):
    """The density of a filter's stop band, with a null every so many bins."""
    return lambda cycles: 0.02 + np.sin(np.pi * cycles * length / period) ** 2


def whistle(rng, path, level_db, length=256):
    """Real samples with a whistle, a first echo, and a tail of 30 more that fade over 3 frames.

    `path` has its frequency in bins for each sample. Ten frames of noise come before and after.
    """
    wave = np.cos(2 * np.pi * (np.cumsum(path) / length + rng.random()))
    wave = np.pad(wave * tukey(len(path), 0.1), 10 * length)
    delays = np.r_[rng.uniform(0.3, 1.5), rng.uniform(0.2, 3, 30)]
    gains = np.r_[0.3, 0.06 * rng.standard_normal(30) * np.exp(-delays[1:])]
    echoes = (g * np.roll(wave, int(d * length)) for d, g in zip(delays, gains, strict=True))
    amplitude = 2 * np.sqrt(10 ** (level_db / 10) / length)
    return amplitude * (wave + sum(echoes)) + noise(rng, len(wave), False)


def key_presses(rng, count, level_db):
    """Pairs of `KEY_TONES` at 8 kS/s, each for 100 ms with 50 ms after it."""
    time, keys = np.arange(1200) / 8000, rng.integers(0, 4, (count, 2)) + np.array([0, 4])
    turns = KEY_TONES[keys][..., np.newaxis] * time + rng.random((count, 2, 1))
    samples = (np.cos(2 * np.pi * turns).sum(axis=1) * (time < 0.1)).ravel()
    return 2 * np.sqrt(10 ** (level_db / 10) / 256) * samples + noise(rng, len(samples), False)


def judge_keys(tracks, tolerance=8):
    """How often a track is seen on a key's tone, and off all; and the tracks on several."""
    misses = [abs(each.frequency[each.seen, np.newaxis] - KEY_TONES) for each in tracks]
    on = sum(np.count_nonzero(each.min(axis=1) <= tolerance) for each in misses)
    several = sum(len(set(each.argmin(axis=1))) > 1 for each in misses)
    return on, sum(map(len, misses)) - on, several


def judge_ft8(samples, rate, tracks):
    """The transmitters on a track, the tracks in the stop band, and those of them on no line.

    A line shows in a spectrogram of 6 Hz bins, 10 dB over the median of its own bin.
    """
    middles = np.array([np.median(each.frequency[each.seen]) for each in tracks])
    found = sum(any(abs(middles - low - FT8_WIDTH / 2) < FT8_WIDTH) for low in FT8_TRANSMITTERS)
    hertz, seconds, power = spectrogram(samples, rate, "hann", 2048, 1536)
    is_high = power > 10 * np.median(power, axis=1, keepdims=True)
    above = [each for each, at in zip(tracks, middles, strict=True) if at > FT8_STOP_BAND]
    bare = 0
    for each in above:
        times = each.times[each.seen]
        columns = np.searchsorted(seconds, times).clip(max=len(seconds) - 1)
        is_near = abs(hertz[:, np.newaxis] - each.frequency[each.seen]) < FT8_WIDTH
        bare += np.any(is_high[:, columns] & is_near, axis=0).mean() < 0.1
    return found, len(above), bare


def id_at(tracks, frame, frequency, tolerance):
    """That of the nearest track in this frame, or `None` if none is within the tolerance."""
    near = [
        (abs(each.frequency[at[0]] - frequency), each.id)
        for each in tracks
        if len(at := np.flatnonzero(each.frames == frame))
    ]
    return min(near)[1] if near and min(near)[0] <= tolerance else None


def keeps_id(tracks, points, tolerance):
    """Whether one track passes through all these pairs of frame and frequency."""
    ids = {id_at(tracks, *point, tolerance) for point in points}
    return len(ids) == 1 and None not in ids


def judge_traffic(name, tracks, rate):
    """The vehicles whose checkpoints lie on one track, and the long tracks.

    Those spend a second above 500 Hz, and have two counts: below `FASTEST_VEHICLE`, and above it.
    """
    seconds = TRAFFIC_FRAME / rate
    whole = sum(
        any(
            keeps_id([each], [(int(t / seconds), f) for t, f in points], TRAFFIC_TOLERANCE)
            for each in tracks
        )
        for points in CHECKPOINTS[name]
    )
    long = [each for each in tracks if np.count_nonzero(each.frequency > 500) * seconds > 1]
    above = sum(np.median(each.frequency) > FASTEST_VEHICLE for each in long)
    return whole, len(long) - above, above


def array_scene(rng, paths, level_db, bearings, channels=8, correlation=0.0, length=256):
    """IQ on a line of channels half a wavelength apart. The level is one channel's."""
    size = len(paths[0]) * length
    own = np.array([noise(rng, size) for _ in range(channels)])
    samples = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * noise(rng, size)
    for path, bearing in zip(paths, bearings, strict=True):
        gains = np.exp(1j * np.pi * np.arange(channels) * np.sin(np.radians(bearing)))
        samples += np.outer(gains, line(rng, path, level_db, length))
    return samples
