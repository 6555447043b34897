"""Where the tones come from: one frame's arrivals, and the bearing-time record of many."""

import math
from typing import Any

import numpy as np

from tonecount.internal.files import Framing
from tonecount_cli._output.plots import picture
from tonecount_cli._records import Record, moment

_MOST_ROWS = 400
_STEP = 0.5  # degrees, of a column
_BEARINGS = np.arange(-180, 180, _STEP) + _STEP / 2
_NARROWEST, _WIDEST = 0.5, 15.0  # degrees: the deviations that are drawn
_REACH = 2.0  # deviations
_BRIGHTEST = 98  # percent of the cells: a few louder ones do not set the scale
_UNDER_FAINTEST = 0.3  # of the span, so that the faintest arrival is not white
_LABELLED = 12


def label_bearings(axis: Any, positions: list[Any]) -> tuple[float, float]:
    """Returns its limits. Channels that all have one y are blind to what lies behind them."""
    is_deep = isinstance(positions[0], list) and len({place[1] for place in positions}) > 1
    reach = 180 if is_deep else 90
    axis.set_ticks(range(-reach, reach + 1, reach // 3))
    axis.set_label_text("bearing (°)")
    return -1.03 * reach, 1.03 * reach


def has_bearings(positions: list[Any] | None) -> bool:
    """An upright line has none."""
    return len({tuple(np.ravel(place)[:2]) for place in positions or ()}) > 1


class BearingTime:
    """The strongest arrival in each cell of bearing and time. Rows merge as the frames go on."""

    def __init__(self) -> None:
        self._levels = np.full((_MOST_ROWS, len(_BEARINGS)), np.nan)
        self._first = self._step = self._last = 0.0
        self._is_started = False

    def add(self, record: Record) -> None:
        time = moment(record)
        if not self._is_started:
            self._first, self._is_started = time, True
        self._last, self._step = time, self._step or time - self._first
        while (row := self._row(time)) >= _MOST_ROWS:
            merged = np.fmax(self._levels[::2], self._levels[1::2])
            self._levels, self._step = np.vstack([merged, merged * np.nan]), 2 * self._step
        for tone in record["tones"]:
            for arrival in tone.get("arrivals", ()):
                if arrival["bearing_deg"] is not None and arrival["amplitude"] > 0:
                    below = 20 * math.log10(tone["arrivals"][0]["amplitude"] / arrival["amplitude"])
                    self._paint(self._levels[row], arrival, tone["snr_db"] - below)

    def _row(self, time: float) -> int:
        return max(int((time - self._first) / (self._step or 1) + 1e-6), 0)

    def _paint(self, row: Any, arrival: Record, level: float) -> None:
        width = min(max(arrival["bearing_std_deg"], _NARROWEST), _WIDEST)
        away = ((_BEARINGS - arrival["bearing_deg"] + 180) % 360 - 180) / width
        np.fmax(row, level - 5 / math.log(10) * away**2, out=row, where=abs(away) <= _REACH)

    def draw(self, axes: Any, positions: list[Any], framing: Framing) -> None:
        rate, levels = framing.sample_rate, self._levels[: self._row(self._last) + 1]
        step = self._step or framing.hop / (rate or 1)
        start = self._first + (framing.frame_length - framing.hop) / 2 / (rate or 1)
        shown = levels[~np.isnan(levels)]
        bottom, top = np.percentile(shown, [0, _BRIGHTEST]) if shown.size else (0, 1)
        image = axes.imshow(
            levels,
            picture.shades("Greys"),
            aspect="auto",
            origin="lower",
            interpolation="nearest",
            extent=(-180, 180, start, start + step * len(levels)),
            vmin=bottom - _UNDER_FAINTEST * (top - bottom) - 1,
            vmax=top,
        )
        axes.figure.colorbar(image, ax=axes, label="SNR of the counted arrivals (dB)", pad=0.02)
        axes.set(
            xlim=label_bearings(axes.xaxis, positions), ylabel="time (s)" if rate else "sample"
        )
        axes.set_ylim(start, start + step * len(levels))
        axes.grid(alpha=0.25)
        axes.set_title("Bearing-time record", loc="left")


def draw_arrivals(
    axes: Any, tones: list[Record], places: list[float], colours: list[str], positions: list[Any]
) -> None:
    """At these places along the frequency axis."""
    style = {"textcoords": "offset points", "va": "center", "fontsize": 8}
    for tone, place, colour in zip(tones, places, colours, strict=True):
        others = tone["ambiguous_bearings_deg"]
        axes.plot([place] * len(others), others, "x", color=picture.GREY)
        for rank, arrival in enumerate(
            each for each in tone["arrivals"] if each["bearing_deg"] is not None
        ):
            bearing, elevation = arrival["bearing_deg"], arrival["elevation_deg"]
            marks = {"fmt": "o", "color": colour, "mfc": "none" if rank else colour}
            axes.errorbar(place, bearing, 2 * arrival["bearing_std_deg"], **marks)
            if len(tones) <= _LABELLED:
                up = "" if elevation is None else f"\n{elevation:z.0f}° up"
                axes.annotate(f"{bearing:+z.1f}°{up}", (place, bearing), (7, 0), **style)
    axes.set_ylim(label_bearings(axes.yaxis, positions))
    title = "Bearings, ± 2 standard deviations; a weaker arrival is hollow, and × fits as well"
    axes.set_title(title, loc="left")
