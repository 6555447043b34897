"""A frame's spectrum and per-order view, and for many frames their tones over time."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from tonecount import Estimate, Spectrum, Survey
from tonecount.internal.displays import display_of, spectra_of
from tonecount.internal.files import Selection, without_absent_channels
from tonecount.internal.text import counted, with_prefix
from tonecount_cli._job import AnyEstimator
from tonecount_cli._output.doubts import is_unsure, percent
from tonecount_cli._output.families import fundamentals, in_families
from tonecount_cli._output.plots.bearings import BearingTime, draw_arrivals, has_bearings
from tonecount_cli._output.plots.lines import colours_of_lines, draw_lines
from tonecount_cli._output.plots.picture import (
    BLUE,
    GREY,
    LEGEND_ABOVE,
    ORANGE,
    Picture,
    engineering,
    family_colours,
    label,
)
from tonecount_cli._records import Record, absolute_center, is_gap

_FAMILY_MARKERS = "sD^v"
_RESIDUAL = "#a8b0bb"
_MOST_BINS = 2**14  # of a spectrum that is drawn
_MAX_POINTS = 40_000
_LEAST_SHOWN = 0.01  # probability of an order
_UPRIGHT_ORDERS = 8  # more leave no room for level labels
_LABELLED_TONES = 12
_TEXT_ROOM = 1 / 45  # of the spectrum's width, for a line of a label


class _Scale(NamedTuple):
    """What a frequency is drawn as: itself, or for a sweep a delay."""

    name: str
    unit: str | None
    of: Callable[[Any], Any] = lambda frequency: frequency

    @classmethod
    def choose(cls, selection: Selection) -> "_Scale":
        if sweep := selection.sweep:
            return cls("delay", "s", lambda frequency: sweep.delay_ns(frequency) * 1e-9)
        return cls("frequency", "Hz" if selection.framing.sample_rate else None)

    def spell(self, frequency: float) -> str:
        value = self.of(frequency)
        return engineering(self.unit)(float(f"{value:.5g}")) if self.unit else f"{value:.4f}"


class FramePlot:
    """Keeps a bounded share of the results."""

    def __init__(self, path: Path) -> None:
        self._picture = Picture(path)
        self._counts: Counter[int] = Counter()
        self._clearest: dict[int, tuple[tuple[int, float], Record]] = {}
        self._points: list[tuple[Any, ...]] = []  # frame, sample, frequency, SNR, harmonic
        self._bearings = BearingTime()
        self._stride = 1
        self._last_sample = 0

    def add(self, records: list[Record]) -> None:
        for record in records:
            if is_gap(record):
                continue
            count, tones, frame = record["count"], record["tones"], record["frame"]
            self._counts[count] += 1
            self._last_sample = sample = record["first_sample"]
            merit = (
                -len(record["warnings"]) - is_unsure(record),
                min((tone["snr_db"] for tone in tones), default=0.0),
            )
            if count not in self._clearest or merit > self._clearest[count][0]:
                self._clearest[count] = merit, record
            if frame % self._stride == 0:
                self._points += [
                    (frame, sample, t["frequency"], t["snr_db"], t["harmonic"]) for t in tones
                ]
            self._bearings.add(record)
            if len(self._points) > _MAX_POINTS:
                self._stride *= 2
                self._points = [point for point in self._points if point[0] % self._stride == 0]

    def draw(
        self, name: str, selection: Selection, estimator: AnyEstimator, survey: Survey | None
    ) -> str:
        """Write the picture, and return a line that says what it shows."""
        usual = max(self._counts, key=lambda count: (count > 0, self._counts[count]))
        record, framing = self._clearest[usual][1], selection.framing
        start = record["first_sample"]
        samples = selection.read(start, start + framing.frame_length).T
        samples = without_absent_channels(samples) if samples.ndim == 2 else samples
        estimate = estimator.estimate(samples, allow_missing=True)
        filled = np.where(np.isnan(samples), np.nanmean(samples, -1, keepdims=True), samples)
        is_many = self._counts.total() > 1
        positions: Any = getattr(estimator.options, "positions", None)
        is_array = has_bearings(positions)

        rows, heights = [["spectrum", "orders"]], [4.6]
        if is_many or is_array:
            rows += [
                ["time", "record" if is_array else "time"] if is_many else ["bearings", "orders"]
            ]
            heights += [4.6 if is_many else 2.9]
        figure = self._picture.figure
        figure.set_size_inches(14 if is_many and is_array else 12, sum(heights))
        axes = figure.subplot_mosaic(rows, width_ratios=[2, 1], height_ratios=heights)
        scale, rate = _Scale.choose(selection), framing.sample_rate
        shape = framing.frame_length, selection.mixer.is_complex
        band = None if selection.sweep else display_of(estimator, *shape, is_whole=False).band
        spectra = spectra_of(estimator, filled, min(max(framing.frame_length, 2048), _MOST_BINS))
        tones = estimate.to_dict("tones")["tones"]
        survey = survey if is_many and not selection.sweep else None
        colours = (
            colours_of_lines(tones, record, framing, survey)
            if survey
            else family_colours([tone["family"] for tone in tones])
        )
        _draw_spectrum(axes["spectrum"], spectra, band, tones, colours, scale, rate)
        _draw_orders(axes["orders"], estimate)
        label(axes["spectrum"].xaxis, scale.name, scale.unit, absolute_center(record))
        shown = f"frame {record['frame']}" if is_many else ""
        if survey:
            draw_lines(axes["time"], selection, estimator, survey)
            label(axes["time"].yaxis, scale.name, scale.unit, absolute_center(record))
        elif is_many:
            self._draw_history(axes["time"], scale, rate, start, shown)
        if "record" in axes:
            self._bearings.draw(axes["record"], positions, framing)
        if "bearings" in axes:
            axes["bearings"].sharex(axes["spectrum"])
            places = [scale.of(tone["frequency"]) for tone in tones]
            draw_arrivals(axes["bearings"], tones, places, colours, positions)
        for each in axes.values():
            each.grid(alpha=0.25)
            each.set_axisbelow(True)
        title = f"{name}: {counted(estimate.count, 'tone')}{in_families(record)}"
        title += f" (unsure: {percent(record.get('confidence'))})" * is_unsure(record)
        self._picture.save(title + f", in {shown}" * is_many, record["warnings"])
        why = f": {shown}, the clearest with {counted(usual, 'tone')}" * is_many
        return f"wrote {self._picture.path}{why}"

    def _draw_history(
        self, axes: Any, scale: _Scale, rate: float | None, shown_sample: int, shown: str
    ) -> None:
        _, samples, frequencies, snr, harmonics = np.array(self._points, float).reshape(-1, 5).T
        times, places = samples / (rate or 1.0), scale.of(frequencies)
        if self._points:
            style = {"vmin": snr.min(), "vmax": snr.max(), "rasterized": True}
            lone, related = harmonics == 1, harmonics != 1
            dots = axes.scatter(times[lone], places[lone], c=snr[lone], s=12, lw=0, **style)
            if related.any():
                style |= {"marker": "x", "s": 10, "lw": 0.6, "label": "harmonic or image"}
                axes.scatter(times[related], places[related], c=snr[related], **style)
            axes.figure.colorbar(dots, ax=axes, label="SNR (dB)", pad=0.01)
        axes.axvline(shown_sample / (rate or 1.0), color=ORANGE, lw=1, label=shown)
        axes.update_datalim([(self._last_sample / (rate or 1.0), 0)], updatey=False)
        axes.set_xlabel("time (s)" if rate else "sample")
        label(axes.yaxis, scale.name, scale.unit)
        every = f", one frame in {self._stride}" * (self._stride > 1)
        axes.set_title(f"Counted tones over time{every}", loc="left")
        axes.legend(ncols=2, **LEGEND_ABOVE)


def _level(tone: Record) -> float:
    return float(20 * np.log10(max(tone["amplitude"], 1e-20)))


def _mark_tones(axes: Any, tones: list[Record], colours: list[str], scale: _Scale) -> None:
    """Each of the first families has a mark of its own."""
    related = fundamentals(tones)
    markers = dict(zip(sorted(related), _FAMILY_MARKERS, strict=False))
    named = set[str]()
    for tone, colour in zip(tones, colours, strict=True):
        family, name = tone["family"], "other tones" if markers else "counted tones"
        if family in markers:
            name = f"family {family}: {scale.spell(related[family])}"
        style = {"color": colour, "mfc": "none", "mew": 1.6, "label": name * (name not in named)}
        axes.plot(scale.of(tone["frequency"]), _level(tone), markers.get(family, "o"), **style)
        named.add(name)


def _caption(tone: Record, scale: _Scale, rate: float | None) -> str:
    text = scale.spell(tone["frequency"]) + f" (×{tone['harmonic']})" * (tone["harmonic"] != 1)
    times = [
        f"{word} {with_prefix(tone[key], 's', 3) if rate else f'{tone[key]:.0f}'}"
        for word, key in (("from", "start"), ("to", "stop"))
        if tone[key] is not None
    ]
    return f"{text}\n{' '.join(times)}".strip()


def _label_tones(
    axes: Any, tones: list[Record], colours: list[str], scale: _Scale, rate: float | None
) -> None:
    """Labels that would collide stand side by side, each with a line to its tone."""
    strongest = sorted(zip(tones, colours, strict=True), key=lambda each: -_level(each[0]))
    labels = sorted(
        (scale.of(tone["frequency"]), _level(tone), _caption(tone, scale, rate), colour)
        for tone, colour in strongest[:_LABELLED_TONES]
    )
    if not labels:
        return
    (low, high), lift = axes.get_xlim(), 0.03 * np.ptp(axes.get_ylim())
    places, levels = np.array([each[:2] for each in labels]).T
    widths = _TEXT_ROOM * (high - low) * np.array([1 + each[2].count("\n") for each in labels])
    # Less the room that the labels before it take, each one's place must only rise.
    taken = widths.cumsum() - widths / 2
    starts = np.clip(isotonic_regression(places - taken).x, low, high - widths.sum())
    for (place, level, text, colour), start, x in zip(labels, starts, starts + taken, strict=True):
        is_moved = np.count_nonzero(starts == start) > 1 or abs(x - place) > widths.min() / 2
        y = levels[starts == start].max() + lift * (1 + is_moved)
        axes.text(x, y, text, rotation=90, ha="center", va="bottom", ma="left", size=8, c=colour)
        if is_moved:
            axes.plot([place, x], [level, y - lift / 3], color=colour, lw=0.5)


def _draw_spectrum(
    axes: Any,
    spectra: tuple[Spectrum, Spectrum],
    band: tuple[float, ...] | None,
    tones: list[Record],
    colours: list[str],
    scale: _Scale,
    rate: float | None,
) -> None:
    """`spectra` are the frame's and its residual's. A search band is shown alone."""
    spectrum, residual = spectra
    shown = np.argsort(scale.of(spectrum.frequency))
    if band:
        first, stop = np.searchsorted(spectrum.frequency, band)
        shown = shown[max(first - 1, 0) : stop + 1]
    curves = scale.of(spectrum.frequency), spectrum.power_db, spectrum.floor_db, residual.power_db
    places, power, floor, left = np.array(curves)[:, shown]
    axes.plot(places, power, color=BLUE, lw=0.8, label="spectrum")
    axes.plot(places, left, color=_RESIDUAL, lw=0.8, label="residual")
    axes.plot(places, floor, "--", color="black", lw=1, label="noise floor")
    _mark_tones(axes, tones, colours, scale)

    low, high = places[0], places[-1]
    # An oscilloscope's tones would huddle at the left edge.
    furthest = max((abs(scale.of(tone["frequency"])) for tone in tones), default=high)
    reach = max(4 * furthest, 20 * (places[1] - low))
    if reach < high / 2 and reach > low:
        low, high = max(low, -reach), reach
    axes.set_xlim(low - 0.02 * (high - low), high + 0.02 * (high - low))
    top = max([power.max(), *map(_level, tones)])
    bottom = max(min(floor.min(), top) - 20, top - 200)
    is_timed = any(tone["start"] is not None or tone["stop"] is not None for tone in tones)
    has_families = bool(fundamentals(tones))
    room = 0.95 if is_timed else 0.55 if has_families else 0.42  # for the labels
    axes.set_ylim(bottom, top + room * (top - bottom))
    _label_tones(axes, tones, colours, scale, rate)
    axes.set_ylabel("amplitude (dB)")
    axes.set_title("Spectrum", loc="left")
    axes.legend(ncols=3 if has_families else 4, fontsize=9, **LEGEND_ABOVE)


def _draw_orders(axes: Any, estimate: Estimate) -> None:
    rows = [row for row in estimate.orders if row.order > 0]
    penalties = {row.order: row.penalty for row in estimate.orders}
    for is_counted, color, name in ((True, ORANGE, "counted"), (False, GREY, "not counted")):
        if bars := [row for row in rows if (row.order <= estimate.count) == is_counted]:
            heights = [row.increment for row in bars]
            axes.bar([row.order for row in bars], heights, 0.7, color=color, label=name)
    steps = [row for row in rows if row.order - 1 in penalties]
    axes.hlines(
        [row.penalty - penalties[row.order - 1] for row in steps],
        [row.order - 0.48 for row in steps],
        [row.order + 0.48 for row in steps],
        color="black",
        label="added penalty",
    )
    axes.axvline(estimate.count + 0.5, color=ORANGE, ls=":")
    axes.set_yscale("symlog", linthresh=1)
    axes.margins(y=0.25)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="order", ylabel="gain in log-likelihood")
    if estimate.confidence is not None:
        first, last = estimate.orders[0].order, estimate.orders[-1].order
        axes.set_xlim(first - 0.6, last + 0.6)
        chances = axes.secondary_xaxis("top")
        shown = [row for row in estimate.orders if (row.probability or 0) >= _LEAST_SHOWN]
        chances.set_ticks([row.order for row in shown], [percent(r.probability) for r in shown])
        chances.tick_params(labelsize=8, labelrotation=90 * (last - first > _UPRIGHT_ORDERS))
        chances.set_xlabel("probability", fontsize=9)
    axes.set_title(f"Why {estimate.count}, by {estimate.criterion}", loc="left")
    axes.legend(loc="upper right", fontsize=8, framealpha=1)
