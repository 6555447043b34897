"""A look at a file in longer frames, which show weaker lines and closer pairs."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tonecount import Estimator, Halt, Halted, InputError, Tone
from tonecount.internal.files import Samples, Selection

_STEP = 8  # from one length to the next
_LONGEST = 2**18
_FRAMES = 3  # of each length, spread over the file
_SECONDS = 2.0  # for all of it: wandering lines are slow to fit, and are not wanted here
_PARTS = 4
_COMB_BINS = 2  # of the short frames, on each side of a brief tone
_UNSTEADINESS = 0.3  # of a line's complex amplitude over a frame's parts, beyond the noise's
_CERTAIN = 30.0  # the SNR over a frame that noise does not reach, where no other frame can confirm


class LongerFrames(NamedTuple):
    frame_length: int
    is_whole: bool
    lines: list[Tone]


def frame_snr(snr_db: float, samples: float, is_complex: bool) -> float:
    """A tone's power over the noise in its bin."""
    return float(10 ** (min(snr_db, 300) / 10) * samples / (1 if is_complex else 2))


def _steady(samples: Samples, tones: Sequence[Tone], rate: float, least: float) -> Iterator[Tone]:
    """The tones that keep their amplitude and phase, unlike the pieces of a burst or a glide."""
    is_complex = samples.dtype.kind == "c"
    cycles = np.array([tone.frequency / rate for tone in tones])
    cycles = np.r_[cycles, [] if is_complex else -cycles, 0.0]
    size = len(samples) // _PARTS
    waves = np.exp(2j * np.pi * np.outer(np.arange(size), cycles))
    amplitudes = []
    for start in range(0, _PARTS * size, size):
        part = samples[start : start + size]
        # The window keeps out strong lines that were not counted.
        weighted = waves.conj().T * (np.hanning(size) * np.isfinite(part))
        fitted = np.linalg.lstsq(weighted @ waves, weighted @ np.nan_to_num(part))[0]
        amplitudes.append(fitted * np.exp(-2j * np.pi * cycles * start))
    means, spreads = np.abs(np.mean(amplitudes, axis=0)), np.std(amplitudes, axis=0)
    for tone, mean, spread in zip(tones, means, spreads, strict=False):
        snr = frame_snr(tone.snr_db, len(samples), is_complex)
        if snr > least and spread < mean * (_UNSTEADINESS + (_PARTS / snr) ** 0.5):
            yield tone


def _lines(
    selection: Selection, stretch: range, length: int, estimator: Estimator, halt: Halt
) -> list[Tone]:
    """The steady tones that most of a few frames of this length hold."""
    rate, count = selection.framing.sample_rate or 1.0, min(_FRAMES, len(stretch) // length)
    frames = []
    for start in np.linspace(stretch.start, stretch.stop - length, count).astype(int).tolist():
        samples = selection.read(start, start + length)
        tones = estimator.estimate(samples, allow_missing=True, halt=halt).tones
        frames.append(list(_steady(samples, tones, rate, _CERTAIN if count == 1 else 1.0)))

    def is_in(tones: list[Tone], line: Tone) -> bool:
        return any(abs(tone.frequency - line.frequency) < rate / length for tone in tones)

    return [
        line
        for line in max(frames, key=len)
        if sum(is_in(tones, line) for tones in frames) > count / 2
    ]


def look_longer(
    selection: Selection, estimator: Estimator, known: Sequence[float], brief: Sequence[float]
) -> LongerFrames | None:
    """The frames that show the most steady lines, if they add to the `known` frequencies.

    Lines around the `brief` tones are left out: a ping that repeats is a comb of them.
    """
    framing = selection.framing
    stretch = max((range(start, stop) for start, stop, _ in selection.segments), key=len)
    longest, length = min(len(stretch), _LONGEST), framing.frame_length
    best = LongerFrames(length, False, [])

    def is_apart(line: Tone) -> bool:
        return all(abs(line.frequency - each) > _COMB_BINS * framing.bin_width for each in brief)

    halt = Halt()
    timer = threading.Timer(_SECONDS, halt.set)
    timer.start()
    try:
        while 2 * length <= longest:
            length = longest if 2 * _STEP * length > longest else _STEP * length
            with suppress(InputError):  # too many missing samples, or options tied to a length
                lines = _lines(selection, stretch, length, estimator, halt)
                lines = [each for each in lines if is_apart(each)]
                if len(lines) >= len(best.lines):
                    is_whole = length == len(stretch) and len(selection.segments) == 1
                    best = LongerFrames(length, is_whole, lines)
    except Halted:
        pass
    finally:
        timer.cancel()
    found = sorted(line.frequency for line in best.lines)
    is_new = any(all(abs(each - old) > framing.bin_width / 2 for old in known) for each in found)
    is_close = any(high - low < framing.bin_width for low, high in pairwise(found))
    return best if is_new or is_close else None
