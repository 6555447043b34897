"""A file's spectrogram, with its tracks drawn over it."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from tonecount.internal.files import Selection, frames_of
from tonecount.internal.text import counted
from tonecount_cli._job import AnyEstimator
from tonecount_cli._output.plots import picture
from tonecount_cli._output.plots.bearings import BearingTime, has_bearings
from tonecount_cli._records import Record, absolute_center, moment

_COLUMNS, _ROWS = 600, 400  # of the spectrogram, at most
_MOST_SAMPLES = 2**15  # that are read for a column, unless one frame has more
_MOST_POINTS = 100_000
_LABELLED = 40
_LEAP = 20  # degrees: a bearing that changes by more has gone to another lobe
_MARGIN, _LEAST_BINS = 0.25, 24  # around the tracks: a share of their span, and bins
_DEPTH_DB = 45  # of the shades, above the floor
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

    def draw(self, name: str, selection: Selection, estimator: AnyEstimator) -> str:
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

        band = _band(selection, estimator, points[:, 3])
        _draw_spectrogram(axes[0], selection, samples.astype(int), times + middle, band)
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


def _band(selection: Selection, estimator: AnyEstimator, tracked: Any) -> tuple[float, float]:
    """The search band if there is one, or else what lies around the tracks."""
    framing = selection.framing
    highest = (framing.sample_rate or 1.0) / 2
    lowest = -highest * selection.mixer.is_complex
    low, high = estimator.options.search_band or (lowest, highest)
    if len(tracked) and not estimator.options.search_band:
        margin = max(_MARGIN * np.ptp(tracked), _LEAST_BINS * framing.bin_width)
        low, high = tracked.min() - margin, tracked.max() + margin
    return max(low, lowest), min(high, highest)


def _power(selection: Selection, starts: Any) -> Any:
    """The mean Hann-windowed power of these frames and their channels, by rising frequency."""
    length = selection.framing.frame_length
    frames = np.nan_to_num([frames_of(selection.read(at, at + length), length) for at in starts])
    rows = frames.reshape(-1, length)
    with np.errstate(all="ignore"):
        spectra = np.fft.fft((rows - rows.mean(axis=1, keepdims=True)) * np.hanning(length))
        return np.fft.fftshift((abs(spectra) ** 2).mean(axis=0))


def _draw_spectrogram(
    axes: Any, selection: Selection, starts: Any, times: Any, band: tuple[float, float]
) -> None:
    framing = selection.framing
    width, interval = framing.bin_width, framing.hop / (framing.sample_rate or 1.0)
    frequencies = width * (np.arange(framing.frame_length) - framing.frame_length // 2)
    shown = np.flatnonzero((frequencies > band[0] - width) & (frequencies < band[1] + width))
    rows = np.arange(0, len(shown), -(-len(shown) // _ROWS))

    # A column holds a whole number of frames, and one in a gap stays blank.
    spacing = max(interval, np.median(np.diff(times)) if len(times) > 1 else 0)
    spacing *= np.ceil((np.ptp(times) + spacing) / spacing / _COLUMNS)
    columns = np.floor((times - times[0] + interval / 2) / spacing).astype(int)
    power = np.full((columns[-1] + 1, len(rows)), np.nan)
    most = max(1, _MOST_SAMPLES // framing.frame_length)
    for column in np.unique(columns):
        own = starts[columns == column]
        spectrum = _power(selection, own[:: -(-len(own) // most)].tolist())
        power[column] = np.maximum.reduceat(spectrum[shown], rows)

    level = 10 * np.log10(np.maximum(power, np.finfo(float).tiny))
    level -= np.nanmedian(level)
    first = times[0] - interval / 2
    top = frequencies[shown[0]] + width * (len(rows) * (rows[1:2].sum() or 1) - 0.5)
    image = axes.imshow(
        level.T,
        picture.shades("Greys"),
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(first, first + spacing * len(level), frequencies[shown[0]] - width / 2, top),
        vmin=0,
        vmax=np.clip(np.nanmax(level), 6, _DEPTH_DB),
    )
    axes.figure.colorbar(image, ax=axes, label="dB over the median", pad=0.01)
    axes.set(xlim=(first, times[-1] + interval / 2), ylim=band)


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
