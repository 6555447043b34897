"""The results of many frames of several channels."""

import math
from typing import Any

from numpy.typing import NDArray

from tonecount._batch import Batch, Row, add_columns
from tonecount._results import Advisory, Arrival, Tone
from tonecount._results.directions import ambiguous_bearings
from tonecount._results.fields import Detail, reader, to_values
from tonecount._results.stored import relaid
from tonecount.options import Options
from tonecount_kernels import layout
from tonecount_kernels.layout import Columns, Settings

_BY_FLAG = {
    layout.FLAG_AMBIGUOUS_BEARING: Advisory(
        "ambiguous_bearing",
        "Another direction fits a tone as well as the one given: see its ambiguous_bearings_deg. "
        "Unless echoes are the cause, keep the channels' spacing under half a wavelength, or make "
        "it uneven.",
    ),
    layout.FLAG_POOR_ARRAY_FIT: Advisory(
        "poor_array_fit",
        "Plane waves explain far less of a tone than the noise allows: see its array_fit. Check "
        "the positions, the channels' order and calibration, and the wave speed. Echoes and a "
        "nearby source do this too.",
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
    layout.COPIED: (
        "copied_channel",
        "Channels are copies of each other ({}). Nothing tells which is the original, so they "
        "were left out of the bearings. Check the wiring and the recorder's routing.",
    ),
    layout.DEPENDENT: (
        "dependent_channels",
        "Channels depend on each other ({}): one is a sum of the others, as when their mean was "
        "subtracted or a mix was recorded. Bearings are less sure. Give the raw channels.",
    ),
}
_RELEASED_TONE, _RELEASED_ARRIVAL = (
    11,
    (layout.BEARING, layout.BEARING_STD, layout.ARRIVAL_AMPLITUDE),
)
_ARRIVALS = range(layout.ARRIVALS, layout.AMBIGUOUS_BEARINGS, layout.ARRIVAL_FIELDS)


class JointBatch(Batch):
    """The results of `estimate_joint_batch`: a `Batch` with more columns.

    `channel_amplitudes` and `channel_phases` are [frames, max_order, channels]. `bearing_deg`,
    `elevation_deg`, their deviations, `array_fit` and `arrival_count` are [frames, max_order], and
    `ambiguous_bearings_deg` has a third axis that is NaN past their number. These need positions.
    """

    _has_templates = False

    def __init__(
        self,
        columns: Columns,
        settings: Settings,
        criteria: tuple[str, ...],
        options: Options | None = None,
    ) -> None:
        assert settings.channels is not None
        self.channel_count = settings.channels.count
        self._has_positions = settings.channels.geometry is not None
        super().__init__(columns, settings, criteria, options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        width = layout.CHANNEL_AMPLITUDES + 2 * state["channel_count"]
        arrivals = [at + field for at in _ARRIVALS for field in _RELEASED_ARRIVAL]
        released = [*range(_RELEASED_TONE), *arrivals, *range(layout.CHANNEL_AMPLITUDES, width)]
        tones = relaid(state["_columns"].tones, released, width)
        super().__setstate__(state | {"_columns": state["_columns"]._replace(tones=tones)})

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
    def ambiguous_bearings_deg(self) -> NDArray[Any]:
        return self._columns.tones[..., layout.AMBIGUOUS_BEARINGS : layout.ARRAY_FIT]

    @property
    def arrival_count(self) -> NDArray[Any]:
        amplitudes = self._columns.tones[..., [at + layout.ARRIVAL_AMPLITUDE for at in _ARRIVALS]]
        counts: NDArray[Any] = (amplitudes == amplitudes).sum(axis=-1)
        return counts

    def _channel_amplitudes(self, number: int, tone: Row, detail: Detail | None) -> Row:
        return tone[layout.CHANNEL_AMPLITUDES : -self.channel_count]

    def _channel_phases(self, number: int, tone: Row, detail: Detail | None) -> Row:
        return tone[-self.channel_count :]

    def _arrivals(self, number: int, tone: Row, detail: Detail | None) -> Any:
        rows = (tone[at : at + layout.ARRIVAL_FIELDS] for at in _ARRIVALS)
        found = (row for row in rows if not math.isnan(row[layout.ARRIVAL_AMPLITUDE]))
        return reader(Arrival, detail, ())(self, enumerate(found))

    def _ambiguous_bearings_deg(self, number: int, tone: Row, detail: Detail | None) -> Row:
        return ambiguous_bearings(tone, layout.AMBIGUOUS_BEARINGS)

    def _channel_noise_variances(self, frame: int, summary: Row, detail: Detail | None) -> Any:
        return self.channel_noise_variances[frame].tolist()

    def _warnings(self, frame: int, summary: Row, detail: Detail | None) -> Any:
        flags = int(summary[layout.FLAGS])
        raised = [advisory for flag, advisory in _BY_FLAG.items() if flags & flag]
        if flags & layout.FLAG_FAULTY_CHANNEL:
            raised += _faults(self._columns.places[frame, layout.CHANNEL_ROWS :].tolist())
        return super()._warnings(frame, summary, detail) + (to_values(raised) if detail else raised)


add_columns(JointBatch, "tones", Tone, needs="positions")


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
