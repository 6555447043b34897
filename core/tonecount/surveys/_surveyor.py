"""Gathering counted frames of several lengths, and listing their lines."""

import math
from collections import Counter, defaultdict

import numpy as np

from tonecount._batch import Batch
from tonecount._errors import InputError
from tonecount.options import Options
from tonecount.surveys._chains import MOST_CHAINS, Linker
from tonecount.surveys._families import in_families
from tonecount.surveys._merging import Found, Path, merged
from tonecount.surveys._pieces import pieces_of
from tonecount.surveys._results import Line, Survey
from tonecount_kernels import layout
from tonecount_kernels.layout import Floats

_NEARLY = 0.85  # a shorter length that shows such a share of the most lines is the better
_SHOWN = 0.5  # of a line's time, in which a length must count it to show it


class Surveyor:
    """`options` are the estimator's, and `false_alarm` is for the whole recording."""

    def __init__(self, options: Options, false_alarm: float) -> None:
        self._options, self._false_alarm = options, false_alarm
        self._rate, self._is_complex = options.sample_rate, False  # of what the results describe
        self._linkers: dict[tuple[float | None, int], Linker] = {}
        # For each linker, the start and the stop of each run of frames that had samples.
        self._runs = defaultdict[tuple[float | None, int], list[list[float]]](list)
        self._bins = 0.0  # in which noise could have made a line
        self._invalid = Counter[int]()
        self._frames, self._full = Counter[int](), Counter[int]()

    def add(self, batch: Batch, length: int, starts: Floats, hop: int | None = None) -> None:
        """Frames that start at these times. Each length's must come in their order."""
        options, rate = self._options, self._options.sample_rate
        seconds, share = length / rate, min((hop or length) / length, 1.0)
        linker = self._linkers.setdefault((batch._center, length), Linker(length, seconds))
        # A band's power has fewer samples than the frame, and its SNR is for each of those.
        self._rate, self._is_complex = batch._described_rate, batch._is_complex
        bins_a_second = self._rate * (1 if batch._is_complex else 0.5)
        for pieces in pieces_of(batch, starts, seconds, bins_a_second):
            linker.add(pieces, share)
        runs, step = self._runs[batch._center, length], max(hop or length, length) / rate
        for start in starts[batch.valid].tolist():
            if not runs or start > runs[-1][1] + 0.5 / rate:
                runs.append([start, start])
            runs[-1][1] = start + step
        band = options.search_band
        width = band[1] - band[0] if band else bins_a_second
        self._bins += (len(options.frequencies or ()) or width * seconds) * len(batch)
        flags = batch._columns.summary[batch.valid, layout.FLAGS].astype(int)
        self._frames[length] += len(batch)
        self._invalid[length] += int(np.count_nonzero(~batch.valid))
        self._full[length] += int(np.count_nonzero(flags & layout.FLAG_MAX_ORDER))

    def _sampled(self, start: float, stop: float, center: float | None) -> float:
        """The time between them that has samples at this tuning, by the shortest frames."""
        shortest = min(length for tuning, length in self._runs if tuning == center)
        return float(np.diff(np.clip(self._runs[center, shortest], start, stop)).sum())

    def _line(self, found: Found, center: float | None) -> Line:
        best, parts, chain = found.best, found.parts, found.best.chain
        start, stop = min(each.start for each in parts), max(each.stop for each in parts)
        heard = sum(each.duration - each.overlap(best) for each in parts[1:]) + best.duration
        doppler = self._options.model_copy(update={"center_frequency": center})._doppler
        speeds = doppler(self._is_complex)
        angles = np.array([(piece.bearing, piece.elevation) for piece in chain.pieces])
        bearing, elevation = (_median_angle(each) for each in angles.T)
        return Line(
            frequency=best.frequency,
            low=max(found.band[0], -self._rate / 2 * self._is_complex),
            high=min(found.band[1], self._rate / 2),
            start=start,
            stop=stop,
            amplitude=best.amplitude,
            height_db=10 * math.log10(max(best.height, 1e-30)),
            family=0,
            harmonic=1,
            frame_length=chain.length,
            duty=heard / max(self._sampled(start, stop, center), heard),
            onsets=min(_showing(found), key=lambda each: each.chain.length).chain.onsets,
            absolute_frequency=None if center is None else center + best.frequency,
            velocity_mps=speeds and speeds.velocity(best.frequency),
            bearing_deg=bearing,
            elevation_deg=elevation,
        )

    def _notes(self, least: float) -> list[str]:
        notes, shortest = [], min(self._frames)
        if self._invalid[shortest] == self._frames[shortest]:
            raise InputError(
                "samples: every frame holds NaN, infinity or too large a value", "samples"
            )
        if lost := self._invalid[shortest]:
            notes.append(
                f"{lost:,} of {self._frames[shortest]:,} frames held NaN, and were left out"
            )
        if any(linker.forgotten > least for linker in self._linkers.values()):
            notes.append(
                f"there are over {MOST_CHAINS:,} lines, and the weakest were left out: survey a "
                "part, or give a search_band or a dynamic_range_db"
            )
        # What the shortest frames have no room for, longer ones list.
        if 2 * self._full[longest := max(self._frames)] > self._frames[longest]:
            notes.append("most frames reached max_order, so weak lines may be missing: raise it")
        return notes

    def survey(self) -> Survey:
        least = math.log(max(self._bins, 1.0) / self._false_alarm)
        lines, shown = list[Line](), Counter[int]()
        for center in dict.fromkeys(center for center, _ in self._linkers):
            linkers = (linker for key, linker in self._linkers.items() if key[0] == center)
            found = merged(c for each in linkers for c in each.chains() if c.evidence > least)
            if decibels := self._options.dynamic_range_db:  # of the recording, not only of a frame
                faintest = max((e.best.amplitude for e in found), default=0) / 10 ** (decibels / 20)
                found = [each for each in found if each.best.amplitude >= faintest]
            own = sorted((self._line(each, center) for each in found), key=lambda e: e.frequency)
            first = 1 + max((line.family for line in lines), default=-1)
            lines += in_families(own, self._rate, self._is_complex, first)
            for each in found:
                shown.update({path.chain.length for path in _showing(each)})
        lengths = sorted(self._frames)
        most = max(shown.values(), default=0)
        chosen = next(length for length in lengths if shown[length] >= _NEARLY * most)
        return Survey(lines, chosen, lengths, self._false_alarm, self._notes(least))


def _showing(found: Found) -> list[Path]:
    """The chains that have most of the line."""
    best = found.best
    lasting = (each for each in found.paths if each.duration > _SHOWN * best.duration)
    return [best, *(each for each in lasting if each.chain.length in found.lengths)]


def _median_angle(degrees: Floats) -> float | None:
    known = degrees[~np.isnan(degrees)]
    if not len(known):
        return None
    middle = float(np.median(np.unwrap(known, period=360)))
    return middle if abs(middle) <= 180 else (middle + 180) % 360 - 180
