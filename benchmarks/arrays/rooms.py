"""Bearings among echoes: in pyroomacoustics' simulated rooms, and on a real line of microphones."""

from pathlib import Path

import numpy as np
from scipy import signal

import tonecount
from benchmarks.arrays import fields, peers
from benchmarks.arrays.fields import SPEED, codes, strongest, turn
from benchmarks.tables import show

LINE8 = Path(__file__).parents[3] / "shared/data/line8"
LINE8_OPTIONS = {"sample_rate": 43_478, "positions": 0.04 * np.arange(8), "wave_speed": SPEED}
LINE8_SOUNDING = 53  # frames of 2048, after which the source stops and only its echoes are left
_LENGTH, _RATE = 2048, 16_000
_PEERS = "SRP", "MUSIC", "NormMUSIC"
_NEAR = 5  # degrees


def line8(folder=LINE8):
    return np.array([np.fromfile(folder / f"{k}.dat", "<i2") for k in range(1, 9)], float)


def _scores(frames, truths, frequencies, places, rate):
    """The shares within 5°, by each method; and how honest tonecount is about its own."""
    options = {"sample_rate": rate, "positions": places, "wave_speed": SPEED}
    results = [*tonecount.estimate_joint_batch(frames, **options)]
    tones = [*map(strongest, results)]
    found = [[tone.bearing_deg for tone in tones]]
    found += [[peers.beamformer(frame, places, rate, SPEED) for frame in frames]]
    for name in _PEERS:
        pairs = zip(frames, frequencies, strict=True)
        found += [[peers.locate(name, x, places, rate, SPEED, told) for x, told in pairs]]
    errors = abs(turn(found, np.array(truths)))
    shares = ["not installed" if np.isnan(row).all() else np.mean(row < _NEAR) for row in errors]
    is_covered = errors[0] < 3 * np.array([tone.bearing_std_deg for tone in tones])
    is_warned = np.array(["poor_array_fit" in codes(result) for result in results])
    return *shares, is_covered.mean(), (is_covered | is_warned).mean()


def _heading(title):
    show(title, "tonecount", "beamformer", *_PEERS, "within 3 deviations", "or poor_array_fit")


def _in_a_room(rng, places, bearing, frequencies, seconds):
    """The steady state at 20 dB a sample. `seconds` is the reverberation time."""
    import pyroomacoustics

    size = rng.uniform([6, 6, 2.6], [9, 8, 3.4])
    absorption = pyroomacoustics.inverse_sabine(seconds, size)[0] if seconds else 1.0
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, _RATE, materials=walls, max_order=12 if seconds else 0)
    middle = np.array([*size[:2] / 2 + rng.uniform(-0.7, 0.7, 2), 1.2])
    room.add_source(middle + rng.uniform(1, 2) * fields.towards(bearing))
    room.add_microphone_array((middle + places - places.mean(axis=0)).T)
    room.compute_rir()
    longest = max(len(response) for (response,) in room.rir)
    time = np.arange(longest + _LENGTH) / _RATE
    source = sum(np.cos(2 * np.pi * (each * time + rng.random())) for each in frequencies)
    samples = np.array(
        [signal.fftconvolve(source, each)[longest:][:_LENGTH] for (each,) in room.rir]
    )
    return 10 * samples / samples.std() + rng.standard_normal(samples.shape)


def rooms(rng, trials):
    if not peers.has_pyroomacoustics():
        return print("pyroomacoustics is not installed: the rooms are left out.")
    _heading("within 5°, in rooms")
    for name, places, widest in ("line", fields.line(8, 0.04), 60), ("ring", fields.ring(), 180):
        for seconds, harmonics in (0, 1), (0.2, 1), (0.5, 1), (0.5, 4):
            truths = rng.uniform(-widest, widest, trials // 20)
            lowest = rng.uniform(2000, 3500, len(truths)) / harmonics
            told = np.outer(lowest, np.arange(1, harmonics + 1))
            frames = [
                _in_a_room(rng, places, *each, seconds) for each in zip(truths, told, strict=True)
            ]
            echoes = f"RT60 {seconds} s" if seconds else "no echoes"
            title = f"{name}, {echoes}{f', {harmonics} harmonics' * (harmonics > 1)}"
            show(title, *_scores(frames, truths, told, places, _RATE))


def recording(rng, trials):
    if not LINE8.exists():
        return print("The line of microphones is absent: its table is left out.")
    samples, places, rate = line8(), fields.line(8, 0.04), LINE8_OPTIONS["sample_rate"]
    frames = (
        samples[:, : samples.shape[1] // _LENGTH * _LENGTH].reshape(8, -1, _LENGTH).swapaxes(0, 1)
    )
    _heading("within 5° of 20°")
    for name, count in ("while the source sounds", LINE8_SOUNDING), ("all", len(frames)):
        scores = _scores(frames[:count], [20] * count, [[4035]] * count, places, rate)
        show(f"{count} frames: {name}", *scores)
    for track in tonecount.track(samples, _LENGTH, **LINE8_OPTIONS).tracks:
        if abs(np.median(track.frequency) - 4035) < 100:
            bearing, spread = np.median([track.bearing_deg, track.bearing_std_deg], axis=1)
            print(f"A track near 4035 Hz: a median of {bearing:.1f}° ± {spread:.1f}.")
