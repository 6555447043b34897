"""The results of many frames of several channels."""

import math
from typing import Any

from numpy.typing import NDArray

from tonecount._batch import Batch, Row
from tonecount._results import Advisory, Arrival
from tonecount._results.fields import Detail, to_values
from tonecount_kernels import layout
from tonecount_kernels.layout import Columns, Settings

_BY_FLAG = {
    layout.FLAG_AMBIGUOUS_BEARING: Advisory(
        "ambiguous_bearing",
        "Another bearing fits a tone as well as the one given, which is the nearer to straight "
        "ahead. Keep the channels' spacing under half a wavelength, or make it uneven.",
    ),
    layout.FLAG_CORRELATED_NOISE: Advisory(
        "correlated_noise",
        "The noise is correlated between the channels, so the count may be wrong. "
        "Set channel_noise to 'adaptive'.",
    ),
}

# What differs from frame to frame goes in a message's only parentheses.
_BY_FAULT = {
    layout.DEAD: (
        "dead_channel",
        "A channel is dead ({}): it holds none of the tones, and the results come from the "
        "others. Check its sensor and its cable.",
    ),
    layout.STUCK: (
        "stuck_channel",
        "A channel is stuck at one value ({}) and was left out. Check its converter.",
    ),
    layout.CLIPPING: (
        "clipping_channel",
        "A channel is clipping ({}) and was left out, as it would add false tones. Lower its gain.",
    ),
    layout.NOISY: (
        "noisy_channel",
        "A channel is far noisier than the others ({}), and is weighted to suit. "
        "Check its sensor, its gain and its calibration.",
    ),
}


class JointBatch(Batch):
    """The results of `estimate_joint_batch`: a `Batch` with more columns.

    `channel_amplitudes` and `channel_phases` are [frames, max_order, channels]. `bearing_deg`,
    `bearing_std_deg` and `arrival_count` are [frames, max_order]. Bearings need positions.
    """

    _has_templates = False

    def __init__(self, columns: Columns, settings: Settings, criteria: tuple[str, ...]) -> None:
        assert settings.channels is not None
        self.channel_count = settings.channels.count
        self._has_positions = settings.channels.positions is not None
        super().__init__(columns, settings, criteria)

    def _lacks(self) -> tuple[str, ...]:
        has = ("channels", "positions") if self._has_positions else ("channels",)
        return tuple(need for need in super()._lacks() if need not in has)

    def __repr__(self) -> str:
        return "Joint" + super().__repr__()

    @property
    def channel_amplitudes(self) -> NDArray[Any]:
        return self._columns.tones[..., layout.CHANNEL_AMPLITUDES : -self.channel_count]

    @property
    def channel_phases(self) -> NDArray[Any]:
        return self._columns.tones[..., -self.channel_count :]

    @property
    def channel_noise_variances(self) -> NDArray[Any]:
        """[frames, channels]."""
        return self._columns.places[:, layout.CHANNEL_ROWS :, layout.CHANNEL_VARIANCE]

    @property
    def bearing_deg(self) -> NDArray[Any]:
        return self._columns.tones[..., layout.ARRIVALS + layout.BEARING]

    @property
    def bearing_std_deg(self) -> NDArray[Any]:
        return self._columns.tones[..., layout.ARRIVALS + layout.BEARING_STD]

    @property
    def arrival_count(self) -> NDArray[Any]:
        tones = self._columns.tones
        bearings = tones[..., layout.ARRIVALS : layout.CHANNEL_AMPLITUDES : layout.ARRIVAL_FIELDS]
        counts: NDArray[Any] = (bearings == bearings).sum(axis=-1)
        return counts

    def _channel_amplitudes(self, number: int, tone: Row, detail: Detail | None) -> Row:
        return tone[layout.CHANNEL_AMPLITUDES : -self.channel_count]

    def _channel_phases(self, number: int, tone: Row, detail: Detail | None) -> Row:
        return tone[-self.channel_count :]

    def _bearing_deg(self, number: int, tone: Row, detail: Detail | None) -> float | None:
        return _or_none(tone[layout.ARRIVALS + layout.BEARING])

    def _bearing_std_deg(self, number: int, tone: Row, detail: Detail | None) -> float | None:
        return _or_none(tone[layout.ARRIVALS + layout.BEARING_STD])

    def _arrivals(self, number: int, tone: Row, detail: Detail | None) -> Row:
        starts = range(layout.ARRIVALS, layout.CHANNEL_AMPLITUDES, layout.ARRIVAL_FIELDS)
        rows = [tone[at : at + layout.ARRIVAL_FIELDS] for at in starts if tone[at] == tone[at]]
        if detail:
            return [dict(zip(Arrival.__slots__, row, strict=True)) for row in rows]
        return [Arrival(*row) for row in rows]

    def _channel_noise_variances(self, frame: int, summary: Row, detail: Detail | None) -> Any:
        return self.channel_noise_variances[frame].tolist()

    def _warnings(self, frame: int, summary: Row, detail: Detail | None) -> Any:
        flags = int(summary[layout.FLAGS])
        raised = [advisory for flag, advisory in _BY_FLAG.items() if flags & flag]
        if flags & layout.FLAG_FAULTY_CHANNEL:
            raised += _faults(self._columns.places[frame, layout.CHANNEL_ROWS :].tolist())
        return super()._warnings(frame, summary, detail) + (to_values(raised) if detail else raised)


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value


def _faults(rows: list[Row]) -> list[Advisory]:
    found = []
    for fault, (code, words) in _BY_FAULT.items():
        channels = tuple(at for at, row in enumerate(rows) if row[layout.CHANNEL_FAULT] == fault)
        names = [f"channel {at}" for at in channels]
        if fault == layout.NOISY:
            names = [f"channel {at}, by {rows[at][layout.CHANNEL_LEVEL]:.0f} dB" for at in channels]
        if channels:
            found.append(Advisory(code, words.format("; ".join(names)), channels=channels))
    return found
