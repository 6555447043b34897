"""A counted tone as a piece of a line: where it lies in time and frequency, and what it proves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tonecount._batch import Batch
from tonecount_kernels import layout
from tonecount_kernels.layout import Floats

_LIKELY = 0.3  # a less sure tone is mostly a part of another line
# The floor under a tone is itself measured, on about so many bins, which gives noise a longer tail.
_FLOOR_BINS = 40
_TRUST = 7.0  # a tone proves at most so many times the nats of its confidence
_RED_BINS = 6.0  # noise may rise towards 0 Hz inside so many, where no floor shows it
_FAINT, _BRIEF = 0.05, 0.25  # of another tone's energy, and of the frame
_SPREADS, _MOST_BINS = 3.0, 4.0  # of a frequency's deviation, that a line may lie from it


class Piece(NamedTuple):
    start: float
    stop: float
    first: float  # its frequency at `start`
    last: float
    energy: float
    duration: float  # for which it is on; less than it spans, once pieces are joined
    amplitude: float
    height: float
    confidence: float
    bearing: float
    elevation: float
    nats: float  # −ln of the chance that noise is as high in one bin
    slack: float  # in frequency


def _nats(height: Floats, channels: int) -> Floats:
    """Noise's height, summed over the channels, has a gamma law."""
    summed, spare = height * channels, channels - 1
    excess = np.maximum(summed - spare, 0) - spare * np.log(np.maximum(summed / max(spare, 1), 1))
    cells = _FLOOR_BINS * channels
    return np.asarray(cells * np.log1p(excess / cells))


def _is_splatter(batch: Batch, seconds: float) -> NDArray[np.bool_]:
    """A line that switches abruptly leaves brief, faint tones at its edge."""
    edges = np.stack([batch.start, batch.stop], axis=-1)
    start, stop = np.nan_to_num(batch.start), np.nan_to_num(batch.stop, nan=seconds)
    energy = batch.amplitude**2 * (stop - start)
    louder = energy[:, np.newaxis] * _FAINT > energy[..., np.newaxis]  # [frame, tone, other]
    has_edge = ~np.isnan(edges).all(axis=-1)
    flags = np.nan_to_num(batch._columns.summary[:, layout.FLAGS]).astype(int)
    is_broken = has_edge | (flags & layout.FLAG_SET_ASIDE > 0)[:, np.newaxis]
    is_brief = stop - start < _BRIEF * seconds
    return np.asarray(is_brief & (louder & is_broken[:, np.newaxis]).any(axis=-1))


def pieces_of(
    batch: Batch, starts: Floats, seconds: float, bins_a_second: float
) -> list[list[Piece]]:
    """Each frame's, the highest first. The frames start at these times, and last `seconds`.

    A tone's height is its SNR times its duration times `bins_a_second`.
    """
    confidence = np.nan_to_num(batch.tone_confidence, nan=1.0)  # a named criterion states none
    is_kept = ~np.isnan(batch.frequency) & (confidence >= _LIKELY) & ~_is_splatter(batch, seconds)
    frames = np.nonzero(is_kept)[0]

    def column(name: str, default: float = np.nan) -> Floats:
        values = getattr(batch, name, None)
        kept = np.full(len(frames), np.nan) if values is None else values[is_kept]
        return np.where(np.isnan(kept), default, kept)

    start, stop = column("start", 0.0), column("stop", seconds)
    frequency, duration = column("frequency"), stop - start
    sweep, amplitude = column("drift_rate", 0.0) * duration / 2, column("amplitude")
    height = 10 ** (np.minimum(column("snr_db"), 300) / 10) * duration * bins_a_second
    # A tone that dies away has its amplitude at its start.
    nepers = np.clip(2 * column("decay_rate", 0.0) * duration, -60, 1e6) + 1e-9
    power = amplitude**2 * -np.expm1(-nepers) / nepers
    doubt = -np.log(np.maximum(1 - confidence[is_kept], 1e-300))
    hidden = 1 + (_RED_BINS / np.maximum(abs(frequency) * duration, 0.5)) ** 2
    nats = np.minimum(_nats(height / hidden, getattr(batch, "channel_count", 1)), _TRUST * doubt)
    table = np.column_stack(
        [
            *(starts[frames] + start, starts[frames] + stop, frequency - sweep, frequency + sweep),
            *(power * duration, duration, np.sqrt(power), height, confidence[is_kept]),
            *(column("bearing_deg"), column("elevation_deg")),
            nats,
            np.minimum(_SPREADS * column("frequency_std"), _MOST_BINS / seconds),
        ]
    )
    found: list[list[Piece]] = [[] for _ in range(len(batch))]
    order = np.argsort(-height)
    for frame, row in zip(frames[order].tolist(), table[order].tolist(), strict=True):
        found[frame].append(Piece._make(row))
    return found
