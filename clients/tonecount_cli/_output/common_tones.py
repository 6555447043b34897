"""The tones that recur over many frames, in memory that grows only with the frame's length."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from tonecount_cli._output.bearings import MeanAngle
from tonecount_cli._output.families import family_count, fundamentals
from tonecount_cli._records import Record, absolute_center

_RAREST = 0.05  # of the commonest tone's frames


class CommonTone(NamedTuple):
    center_frequency: float
    frequency: float
    amplitude: float
    snr_db: float
    frames: int
    relation: tuple[int, float] | None
    """Its harmonic and the fundamental, if it is that in most of its frames."""
    bearing: float | None
    elevation: float | None


@dataclass
class _Bin:
    """Means weighted by precision, so that a frame which catches a tone's edge counts little."""

    frames: int = 0
    weight: float = 0.0
    means: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Frequency, amplitude and SNR."""
    harmonics: Counter[int] = field(default_factory=Counter)
    """The frames in which it was each harmonic of a family."""
    fundamentals: dict[int, float] = field(default_factory=dict)
    """The latest for each of those."""
    bearing: MeanAngle = field(default_factory=MeanAngle)
    elevation: MeanAngle = field(default_factory=lambda: MeanAngle("elevation"))

    def merge(self, other: "_Bin") -> None:
        self.add(other.frames, other.weight, other.means)
        self.bearing.total += other.bearing.total
        self.elevation.total += other.elevation.total
        self.harmonics += other.harmonics
        self.fundamentals = other.fundamentals | self.fundamentals

    def relation(self) -> tuple[int, float] | None:
        for harmonic, frames in self.harmonics.most_common(1):
            if 2 * frames > self.frames:
                return harmonic, self.fundamentals[harmonic]
        return None

    def add(self, frames: int, weight: float, means: tuple[float, ...]) -> None:
        self.frames += frames
        self.weight += weight
        share = weight / self.weight
        self.means = tuple(a + share * (b - a) for a, b in zip(self.means, means, strict=True))


class CommonTones:
    def __init__(self, bin_width: float) -> None:
        self._width = bin_width
        self._bins: dict[tuple[float, int], _Bin] = {}  # by centre frequency and index
        self._frames = 0

    def add(self, record: Record) -> None:
        self._frames += "count" in record
        seen = set()
        is_related = "count" in record and family_count(record) < record["count"]
        related = fundamentals(record["tones"]) if is_related else {}
        for tone in record.get("tones", ()):
            key = absolute_center(record) or 0.0, round(tone["frequency"] / self._width)
            spread = min(max(tone["frequency_std"] / self._width, 1e-6), 1e6)
            means = tone["frequency"], tone["amplitude"], tone["snr_db"]
            self._bins.setdefault(key, _Bin()).add(key not in seen, spread**-2, means)
            self._bins[key].bearing.add(tone)
            self._bins[key].elevation.add(tone)
            seen.add(key)
            if tone.get("family") in related:
                self._bins[key].harmonics[tone["harmonic"]] += 1
                self._bins[key].fundamentals[tone["harmonic"]] = related[tone["family"]]

    def commonest(self, most: int) -> list[CommonTone]:
        """By rising frequency. A tone on the edge between two bins is gathered from both."""
        bins = dict(self._bins)
        found: list[CommonTone] = []
        for center, index in sorted(bins, key=lambda key: -bins[key].frames):
            if (center, index) not in bins or len(found) == most:
                continue
            total, peak = _Bin(), bins[center, index].means[0]
            for key in ((center, index + step) for step in (0, -1, 1)):
                if key in bins and abs(bins[key].means[0] - peak) < 0.5 * self._width:
                    total.merge(bins.pop(key))
            frequency, amplitude, snr_db = total.means
            frames = min(total.frames, self._frames)
            rest = frames, total.relation(), total.bearing.degrees, total.elevation.degrees
            found.append(CommonTone(center, frequency, amplitude, snr_db, *rest))
        common = (tone for tone in found if tone.frames >= _RAREST * found[0].frames)
        return sorted(common, key=lambda tone: (tone.center_frequency, tone.frequency))
