"""`--plot`: a frame's spectrum and per-order view, and for many frames their tones over time."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from tonecount import Estimate, Estimator, InputError, Spectrum
from tonecount._extras import require
from tonecount._units import counted
from tonecount.files._selection import Selection
from tonecount_cli._records import Record, is_gap
from tonecount_cli._terminal import printable

_BLUE, _ORANGE, _GREY = "#1f6fb4", "#d9600b", "#6b7280"
_MAX_POINTS = 40_000
_LABELLED_TONES = 12


class Plot:
    """Checks its path before the counting starts, and keeps a bounded share of the results."""

    def __init__(self, path: Path) -> None:
        self._figure = require("matplotlib.figure", extra="plot", purpose="--plot").Figure(
            layout="constrained"
        )
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot: {path} must end in .png, .svg or .pdf", "plot")
        if not path.parent.is_dir():
            raise InputError(f"--plot: there is no folder {path.parent}", "plot")
        self._path = path
        self._counts: Counter[int] = Counter()
        self._clearest: dict[int, tuple[tuple[int, float], Record]] = {}
        self._points: list[tuple[int, int, float, float]] = []  # frame, sample, frequency, SNR
        self._stride = 1
        self._last_sample = 0

    def add(self, records: list[Record]) -> None:
        for record in records:
            if is_gap(record):
                continue
            count, tones, frame = record["count"], record["tones"], record["frame"]
            self._counts[count] += 1
            self._last_sample = sample = record["first_sample"]
            merit = -len(record["warnings"]), min((tone["snr_db"] for tone in tones), default=0.0)
            if count not in self._clearest or merit > self._clearest[count][0]:
                self._clearest[count] = merit, record
            if frame % self._stride == 0:
                self._points += [(frame, sample, t["frequency"], t["snr_db"]) for t in tones]
            if len(self._points) > _MAX_POINTS:
                self._stride *= 2
                self._points = [point for point in self._points if point[0] % self._stride == 0]

    def draw(self, name: str, selection: Selection, estimator: Estimator) -> str:
        """Write the picture, and return a line that says what it shows."""
        usual = max(self._counts, key=lambda count: (count > 0, self._counts[count]))
        record, framing = self._clearest[usual][1], selection.framing
        start = record["first_sample"]
        samples = selection.read(start, start + framing.frame_length)
        estimate = estimator(samples)
        is_many = self._counts.total() > 1

        mosaic = [["spectrum", "orders"], ["time", "time"]] if is_many else [["spectrum", "orders"]]
        self._figure.set_size_inches(12, 7.5 if is_many else 4.6)
        axes = self._figure.subplot_mosaic(mosaic, width_ratios=[2, 1])
        unit = "Hz" if framing.sample_rate else None
        _draw_spectrum(axes["spectrum"], estimator.spectrum(samples, 2048), estimate, unit)
        _draw_orders(axes["orders"], estimate)
        _label(axes["spectrum"].xaxis, "frequency", unit, record.get("center_frequency"))
        shown = f"frame {record['frame']}" if is_many else ""
        if is_many:
            self._draw_history(axes["time"], framing.sample_rate, start, shown)
        for each in axes.values():
            each.grid(alpha=0.25)
            each.set_axisbelow(True)
        title = f"{printable(name)}: {counted(estimate.count, 'tone')}"
        title += f" in {shown}" * is_many
        if estimate.warnings:
            title += f"  (warnings: {', '.join(each.code for each in estimate.warnings)})"
        self._figure.suptitle(title, fontweight="bold", parse_math=False)
        try:
            self._figure.savefig(self._path, dpi=130)
        except OSError as error:
            raise InputError(f"--plot: cannot write {self._path}: {error.strerror}") from None
        why = f": {shown}, the clearest with {counted(usual, 'tone')}" * is_many
        return f"wrote {self._path}{why}"

    def _draw_history(self, axes: Any, rate: float | None, shown_sample: int, shown: str) -> None:
        _, samples, frequencies, snr = np.array(self._points).reshape(-1, 4).T
        scale = rate or 1.0
        if self._points:
            dots = axes.scatter(samples / scale, frequencies, c=snr, s=9, lw=0, rasterized=True)
            self._figure.colorbar(dots, ax=axes, label="SNR (dB)", pad=0.01)
        axes.axvline(shown_sample / scale, color=_ORANGE, lw=1, label=shown)
        axes.update_datalim([(self._last_sample / scale, 0)], updatey=False)
        axes.set_xlabel("time (s)" if rate else "sample")
        _label(axes.yaxis, "frequency", "Hz" if rate else None)
        every = f", one frame in {self._stride}" * (self._stride > 1)
        axes.set_title(f"Counted tones over time{every}", loc="left")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)


def _engineering(unit: str) -> Any:
    from matplotlib.ticker import EngFormatter

    return EngFormatter(unit=unit)


def _label(axis: Any, name: str, unit: str | None, center: float | None = None) -> None:
    if unit:
        axis.set_major_formatter(_engineering(unit))
    text = name if unit else f"{name} (cycles/sample)"
    axis.set_label_text(text + (f" from {center / 1e6:.12g} MHz" if center else ""))


def _draw_spectrum(axes: Any, spectrum: Spectrum, estimate: Estimate, unit: str | None) -> None:
    axes.plot(spectrum.frequency, spectrum.power_db, color=_BLUE, lw=0.8, label="spectrum")
    axes.plot(spectrum.frequency, spectrum.floor_db, "--", color="black", lw=1, label="noise floor")
    frequencies = [tone.frequency for tone in estimate.tones]
    levels = [20 * np.log10(max(tone.amplitude, 1e-20)) for tone in estimate.tones]
    axes.plot(frequencies, levels, "o", color=_ORANGE, mfc="none", mew=1.6, label="counted tones")

    low, high = spectrum.frequency[0], spectrum.frequency[-1]
    # An oscilloscope's tones would huddle at the left edge.
    reach = max(4 * max(map(abs, frequencies), default=high), 20 * (spectrum.frequency[1] - low))
    if reach < high / 2:
        low, high = max(low, -reach), reach
    axes.set_xlim(low - 0.02 * (high - low), high + 0.02 * (high - low))
    top = max([spectrum.power_db.max(), *levels])
    bottom = max(min(spectrum.floor_db.min(), top) - 20, top - 200)
    axes.set_ylim(bottom, top + 0.36 * (top - bottom))
    labelled: list[float] = []
    for level, frequency in sorted(zip(levels, frequencies, strict=True))[::-1][:_LABELLED_TONES]:
        if all(abs(frequency - other) > (high - low) / 50 for other in labelled):
            text = _engineering(unit)(float(f"{frequency:.5g}")) if unit else f"{frequency:.4f}"
            axes.annotate(
                text,
                (frequency, level),
                xytext=(0, 7),
                textcoords="offset points",
                rotation=90,
                ha="center",
                va="bottom",
                fontsize=8,
                color=_ORANGE,
            )
            labelled.append(frequency)
    axes.set_ylabel("amplitude (dB)")
    axes.set_title("Spectrum", loc="left")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)


def _draw_orders(axes: Any, estimate: Estimate) -> None:
    rows = [row for row in estimate.orders if row.order > 0]
    penalties = {row.order: row.penalty for row in estimate.orders}
    for is_counted, color, label in ((True, _ORANGE, "counted"), (False, _GREY, "not counted")):
        if bars := [row for row in rows if (row.order <= estimate.count) == is_counted]:
            heights = [row.increment for row in bars]
            axes.bar([row.order for row in bars], heights, 0.7, color=color, label=label)
    steps = [row for row in rows if row.order - 1 in penalties]
    axes.hlines(
        [row.penalty - penalties[row.order - 1] for row in steps],
        [row.order - 0.48 for row in steps],
        [row.order + 0.48 for row in steps],
        color="black",
        label="added penalty",
    )
    axes.axvline(estimate.count + 0.5, color=_ORANGE, ls=":")
    axes.set_yscale("symlog", linthresh=1)
    axes.margins(y=0.25)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="order", ylabel="gain in log-likelihood")
    axes.set_title(f"Why {estimate.count}, by {estimate.criterion}", loc="left")
    axes.legend(loc="upper right", fontsize=8, framealpha=1)
