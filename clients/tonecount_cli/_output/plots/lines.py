"""A recording's lines, marked on its spectrogram."""

from dataclasses import replace
from typing import Any

import numpy as np

from tonecount import Survey
from tonecount.internal.displays import display_of
from tonecount.internal.files import Framing, Selection
from tonecount.internal.text import counted
from tonecount_cli._job import AnyEstimator
from tonecount_cli._output.plots import picture
from tonecount_cli._output.plots.spectrogram import band_around, draw_spectrogram
from tonecount_cli._output.survey import highest
from tonecount_cli._records import Record, moment

_LEAST_COLUMNS, _MOST_FRAMES = 100, 5000  # of the spectrogram
_MARKED, _LABELLED = 100, 16
_WIDE = 30  # times the lowest line: such a band is drawn in octaves
_LABEL_ROOM = 1 / 25  # of the band


def _with_frames_to_show(selection: Selection, survey: Survey) -> Selection:
    """Those that show most lines, if there are enough of them to show time too."""
    framing, size = selection.framing, sum(stop - start for start, stop, _ in selection.segments)
    length = max(min(survey.frame_length, size // _LEAST_COLUMNS), min(survey.frame_lengths))
    hop = max(length, size // _MOST_FRAMES)
    return replace(selection, framing=Framing(length, hop, framing.sample_rate))


def _colours(survey: Survey) -> dict[int, str]:
    families = [line.family for line in survey.lines]
    return dict(zip(families, picture.family_colours(families), strict=True))


def colours_of_lines(
    tones: list[Record], record: Record, framing: Framing, survey: Survey
) -> list[str]:
    """For each tone of this record's frame, that of its line. A survey groups lines anew."""
    start, seconds = moment(record), framing.frame_length / (framing.sample_rate or 1.0)
    sounding = [each for each in survey.lines if each.start < start + seconds and start < each.stop]
    colours = _colours(survey)

    def colour(frequency: float) -> str:
        near = [e for e in sounding if e.low - 1 / seconds < frequency < e.high + 1 / seconds]
        line = min(near, key=lambda each: abs(each.frequency - frequency), default=None)
        return colours[line.family] if line else picture.ORANGE

    return [colour(tone["frequency"]) for tone in tones]


def draw_lines(axes: Any, selection: Selection, estimator: AnyEstimator, survey: Survey) -> None:
    """Each has a box around it, in the colour of its family."""
    selection = _with_frames_to_show(selection, survey)
    framing, rate = selection.framing, selection.framing.sample_rate
    starts, times = [], []
    for start, stop, _ in selection.segments:
        starts.append(start + framing.hop * np.arange(framing.frames_in(stop - start)))
        lost = selection.lost_before(start) if rate else 0
        times.append((starts[-1] + lost + framing.frame_length / 2) / (rate or 1.0))
    display = display_of(
        estimator, framing.frame_length, selection.mixer.is_complex, is_whole=False
    )
    lines, spell = highest(survey.lines, _MARKED), picture.engineering("Hz" if rate else "")
    band = band_around(display, np.array([(line.low, line.high) for line in lines]).ravel())
    lowest = min((line.low for line in lines), default=0.0)
    if lowest > 0 and band[1] > _WIDE * lowest and not display.band:
        axes.set_yscale("log")
        band = max(lowest / 2, display.sample_rate / display.length), band[1]
    draw_spectrogram(axes, selection, display, np.concatenate(starts), np.concatenate(times), band)
    scale, labelled, colours = axes.yaxis.get_transform(), list[float](), _colours(survey)
    room = _LABEL_ROOM * np.ptp(scale.transform(band))
    for line in sorted(lines, key=lambda each: -each.height_db):
        colour, ends = colours[line.family], scale.transform([line.low, line.high])
        low, high = scale.inverted().transform(ends + np.array([-room, room]) / 6)
        corners = (
            [line.start, line.stop, line.stop, line.start, line.start],
            [low, low, high, high, low],
        )
        axes.plot(*corners, color=colour, lw=0.8, scalex=False, scaley=False)
        if len(labelled) < _LABELLED and all(abs(ends[1] - each) > room for each in labelled):
            axes.annotate(
                spell(float(f"{line.frequency:.5g}")),
                (max(line.start, axes.get_xlim()[0]), high),
                xytext=(2, 2),
                textcoords="offset points",
                color=colour,
                fontsize=8,
                **picture.outlined("white"),
            )
            labelled.append(ends[1])
    axes.set_xlabel("time (s)" if rate else "sample")
    axes.set_title(counted(len(survey.lines), "line"), loc="left")
