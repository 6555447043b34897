"""Frames with their results, and the chances that those state."""

import numpy as np

import tonecount
from benchmarks import conditions, kinds, signals
from benchmarks.confidence import mixtures
from benchmarks.confidence.mixtures import Mixture

SURE = 0.9


def of_mixtures(rng, frames, channels):
    cases = [mixtures.mixture(rng, channels) for _ in range(frames)]
    return [(case, mixtures.count(case)) for case in cases]


def of_kinds(rng, frames):
    """The kinds that front-ends send, alone and in pairs. In a `crowd`, tones go uncounted."""
    names, pairs = [name for name in kinds.NAMES + kinds.PAIRS if name != "crowd"], []
    for _ in range(frames):
        length, iq = int(rng.choice([256, 1024])), bool(rng.integers(2))
        scene = kinds.scene_of(rng, str(rng.choice(names)), length, iq)
        truth, samples = np.array(scene.frequencies, float), scene.samples()
        case = Mixture(samples[np.newaxis], truth, np.full(len(truth), scene.within_bins / length))
        pairs.append((case, tonecount.estimate(samples, **scene.options)))
    return pairs


def of_weak_tones(rng, frames, share=0.5):
    """White noise, and in this share of the frames a tone of 10 to 16 dB."""
    truth = signals.spaced_frequencies(rng, frames, 1, 1024, True)
    is_there = rng.random((frames, 1)) < share
    amplitudes = np.sqrt(10 ** rng.uniform(1, 1.6, (frames, 1)) / 1024) * is_there
    samples = signals.tones(rng, truth, amplitudes, 1024, True)
    samples += signals.noise(rng, frames, 1024, True)
    cases = (
        Mixture(frame[np.newaxis], lines[kept], np.full(kept.sum(), 1 / 1024))
        for frame, lines, kept in zip(samples, truth, is_there, strict=True)
    )
    return list(zip(cases, tonecount.estimate_batch(samples), strict=True))


def of_recordings(data):
    """Those whose true frequencies are known."""
    pairs = []
    for trial in (each.make(data) for each in conditions.RECORDINGS):
        results = tonecount.estimate_batch(trial.frames, **trial.options)
        for frame, truth, result in (
            zip(trial.frames, trial.truth, results, strict=True) if trial.tolerance else ()
        ):
            lines = np.array(sorted(truth), float)
            pairs.append((Mixture(frame, lines, np.full(len(lines), trial.tolerance)), result))
    return pairs


def counts(pairs):
    """Rows of a stated chance, and whether it came true."""
    return np.array([(result.confidence, case.is_met(result)) for case, result in pairs])


def tones(pairs):
    rows = []
    for case, result in pairs:
        matches = case.match([tone.frequency for tone in result.tones])
        rows += zip([tone.confidence for tone in result.tones], matches >= 0, strict=True)
    return np.array(rows)


def orders(pairs):
    return np.array(
        [
            (each.probability, each.order == len(case.frequencies))
            for case, result in pairs
            for each in result.orders
        ]
    )


def fifths(rows):
    """For each fifth of the range: its cases, their mean stated chance, and the real share."""
    place = np.minimum(rows[:, 0] * 5, 4).astype(int)
    parts = (rows[place == fifth] for fifth in range(5))
    return [(len(part), *part.mean(axis=0)) if len(part) else (0, np.nan, np.nan) for part in parts]
