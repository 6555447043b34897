"""Values for missing samples, since the tracker's spectrum needs whole frames."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tonecount._batch import Batch
from tonecount.options import Options

_LEAST_SINGULAR = 1e-3  # of the largest: close tones would otherwise swing far in a long gap


def _fill(frame: NDArray[Any], cycles: NDArray[Any], drifts: NDArray[Any]) -> None:
    """Fit the tones and an offset to what [channels, samples] has, and put them in the rest."""
    is_missing = np.isnan(frame).any(axis=0)
    time = np.arange(len(is_missing)) - (len(is_missing) - 1) / 2
    waves = np.exp(2j * np.pi * (np.outer(time, cycles) + np.outer(time**2 / 2, drifts)))
    waves = waves if frame.dtype.kind == "c" else np.c_[waves.real, waves.imag]
    basis = np.c_[waves, np.ones(len(time))]
    # The slopes take up a decay, a fade or a trend.
    basis = np.c_[basis, basis * (time / len(time))[:, np.newaxis]]
    weights = np.linalg.lstsq(basis[~is_missing], frame[:, ~is_missing].T, _LEAST_SINGULAR)[0]
    frame[:, is_missing] = (basis[is_missing] @ weights).T


def filled(rows: NDArray[Any], batch: Batch, part: slice, options: Options) -> NDArray[Any]:
    """`rows[part]`, with the counted tones in place of the samples that a counted frame lacks.

    Zeros would do for noise, but would smear a strong tone over the weak lines.
    """
    frames = rows[part]
    if not (is_lacking := np.isnan(frames).any(axis=(1, 2))).any():
        return frames
    frames, rate = frames.copy(), options.sample_rate
    counts, frequencies, drifts = batch.count[part], batch.frequency[part], batch.drift_rate[part]
    for index in np.flatnonzero(is_lacking & batch.valid[part]):
        own = (
            index,
            slice(0 if options.demodulate else counts[index]),
        )  # rates are no waves
        _fill(frames[index], frequencies[own] / rate, np.nan_to_num(drifts[own]) / rate**2)
    return frames
