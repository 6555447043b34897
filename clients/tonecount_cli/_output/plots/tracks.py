"""A file's spectrogram, with its tracks drawn over it."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from tonecount import Survey
from tonecount.internal.displays import display_of
from tonecount.internal.files import Selection
from tonecount.internal.text import counted
from tonecount_cli._job import AnyEstimator
from tonecount_cli._output.plots import picture
from tonecount_cli._output.plots.bearings import BearingTime, has_bearings
from tonecount_cli._output.plots.spectrogram import band_around, draw_spectrogram
from tonecount_cli._records import Record, absolute_center, moment

_MOST_POINTS = 100_000
_LABELLED = 40
_LEAP = 20  # degrees: a bearing that changes by more has gone to another lobe
_COLOURS = "#e03131", "#1971c2", "#2f9e44", "#f08c00", "#9c36b5", "#0c8599", "#d6336c", "#5c940d"


class TrackPlot:
    """Keeps a bounded share of the results, and reads the file again for its spectrogram."""

    def __init__(self, path: Path) -> None:
        self._picture = picture.Picture(path)
        self._frames: list[tuple[int, int, float, int]] = []  # frame, sample, time, tracks
        self._points: list[tuple[Any, ...]] = []  # frame, id, time, frequency, bearing, seen
        self._ids: set[int] = set()
        self._centers: set[float | None] = set()
        self._bearings = BearingTime()
        self._stride = 1

    def add(self, records: list[Record]) -> None:
        for record in (each for each in records if "tracks" in each):
            frame, sample, tracks = record["frame"], record["first_sample"], record["tracks"]
            time = moment(record)
            self._ids.update(track["id"] for track in tracks)
            self._bearings.add(record)
            self._centers.add(absolute_center(record))
            if frame % self._stride == 0 or not self._frames:
                self._frames.append((frame, sample, time, len(tracks)))
                self._points += [
                    (frame, t["id"], time, t["frequency"], t.get("bearing_deg"), t["seen"])
                    for t in tracks
                ]
            if len(self._points) + len(self._frames) > _MOST_POINTS:
                self._stride *= 2
                self._frames = self._frames[:1] + self._thinned(self._frames[1:])
                self._points = self._thinned(self._points)

    def _thinned(self, rows: list[Any]) -> list[Any]:
        return [row for row in rows if row[0] % self._stride == 0]

    def draw(
        self, name: str, selection: Selection, estimator: AnyEstimator, survey: Survey | None
    ) -> str:
        """Write the picture, and return a line that says what it shows."""
        framing, figure = selection.framing, self._picture.figure
        rate, points = framing.sample_rate, np.array(self._points, float).reshape(-1, 6)
        _, samples, times, counts = np.array(self._frames).T
        middle = framing.frame_length / 2 / (rate or 1.0)
        points[:, 2] += middle
        positions: Any = getattr(estimator.options, "positions", None)
        beside = ["record"] * has_bearings(positions)
        figure.set_size_inches(10 + 4 * len(beside), 5.4 + len(beside))
        panels = figure.subplot_mosaic(
            [["spectrogram", *beside], ["counts", *beside]],
            height_ratios=[5, 1],
            width_ratios=[5, 3][: 1 + len(beside)],
        )
        axes = panels["spectrogram"], panels["counts"]
        axes[1].sharex(axes[0])
        axes[0].tick_params(labelbottom=False)

        shape = framing.frame_length, selection.mixer.is_complex
        display = display_of(estimator, *shape, is_whole=False)
        band = band_around(display, points[:, 3])
        draw_spectrogram(axes[0], selection, display, samples.astype(int), times + middle, band)
        center = next(iter(self._centers)) if len(self._centers) == 1 else None
        picture.label(axes[0].yaxis, "frequency", "Hz" if rate else None, center)
        _draw_tracks(axes[0], points, 3, band[1] - band[0])
        if beside:
            self._bearings.draw(panels["record"], positions, framing)
            _draw_tracks(panels["record"], points, 4, 2 * _LEAP, is_upright=True)
        axes[-1].fill_between(
            times + middle, counts, step="mid", color=picture.BLUE, alpha=0.6, lw=0
        )
        axes[-1].set(ylabel="tracks", xlabel="time (s)" if rate else "sample")
        axes[-1].set_ylim(0, 1.1 * max(1, counts.max()))
        axes[-1].locator_params(axis="y", integer=True, nbins=3)
        axes[-1].grid(alpha=0.25)
        self._picture.save(f"{name}: {counted(len(self._ids), 'track')}")
        return f"wrote {self._picture.path}"


def _draw_tracks(
    axes: Any, points: Any, column: int, turn: float, is_upright: bool = False
) -> None:
    """Dotted where a track coasts. No line is drawn across a jump of half a `turn`.

    Time runs to the right, or upwards.
    """
    order = slice(None, None, -1 if is_upright else 1)
    ids, sizes = np.unique(points[:, 1], return_counts=True)
    labelled = ids[np.argsort(-sizes)[:_LABELLED]]
    for number, colour in zip(ids, cycle(_COLOURS)):
        own = points[points[:, 1] == number]
        times, values, seen = own[:, 2], own[:, column].copy(), own[:, 5] > 0
        values[1:][abs(np.diff(values)) > turn / 2] = np.nan
        axes.plot(*(times, values)[order], ":", color=colour, lw=1.2)
        axes.plot(*(times, np.where(seen, values, np.nan))[order], color=colour, lw=1.6)
        if number in labelled and np.isfinite(values[0]):
            axes.annotate(
                f"{number:.0f}",
                (times[0], values[0])[order],
                xytext=(1, 4),
                textcoords="offset points",
                color=colour,
                fontsize=10,
                fontweight="bold",
                **picture.outlined("white", 3),
            )
