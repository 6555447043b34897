"""From the chains of every frame length to lines, each once.

Short frames tell when a line sounds and how it moves. A chain of longer frames may then be that
line seen better, one of two that the short frames took for one, a mere part or echo of it, or new.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from tonecount.surveys._chains import WHOLE_FRAME, Chain
from tonecount_kernels.layout import Floats

_POINTS, _MOST_POINTS = 2, 32  # at which a piece is read: for each bin that it sweeps, and in all
_TUBE = 1.5  # bins on each side of a chain
_BEND = 0.15  # of its sweep: a piece is straight, and its line need not be
_ECHO = 4.0  # frames after a line, in which a weaker chain at its frequency is its echo
_SOURCE = 0.3  # of a piece's energy: a line that has so much in its tube is where that came from
_INSIDE = 0.7  # of a line's energy, in the tube of a chain that is the same line
_FLICKER = 8.0  # times a line's amplitude: short frames that seldom show it see it no higher
_SURE = 0.8  # the confidence of a line of its own beside another
_LASTING = 0.5  # of the other's time, for which such a line is heard
_SPAN = 0.8  # of a line's time, that a chain must have to stand for it
_BETTER = 1.5  # times the height
_PLAIN = 60.0  # a height at which half the amplitude is still counted
_STRAY = 0.02  # of a chain's time, at each end of its frequencies: pieces that a frame's edge cut
_SAME_RANGE = 0.03  # of a line's, by which a chain that stands for it may differ
_NARROW = 12.0  # of the shortest frames' bins: a line within them has no course, only a band
_COMB = 2.0  # times its bound: a frame may hold more than its share of the pulses
_BEATING = 0.5  # of the pulses' amplitude: two lines that beat have at least this each
_FEW = 3  # pieces, which say little about how a line moves


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    reached = weights[order].cumsum()
    return float(values[order[np.searchsorted(reached, share * reached[-1])]])


class Path:
    """A finished chain, as arrays."""

    def __init__(self, chain: Chain) -> None:
        self.chain, pieces = chain, chain.pieces
        self.start, self.stop = chain.start, chain.stop
        self._starts, self._stops, self._firsts, self._lasts, self._energies, durations = np.array(
            [piece[:6] for piece in pieces]
        ).T
        self._slacks = np.array([piece.slack for piece in pieces])
        self.energy, self.duration = float(self._energies.sum()), float(durations.sum())
        self.height = chain.median([piece.height for piece in pieces])
        self.amplitude = chain.median([piece.amplitude for piece in pieces])
        self.confidence = chain.median([piece.confidence for piece in pieces])
        sweeps = self._lasts - self._firsts
        counts = np.clip(abs(sweeps) * chain.seconds * _POINTS, 1, _MOST_POINTS).astype(int)
        owner = np.repeat(np.arange(len(pieces)), counts)
        share = (np.arange(len(owner)) - (counts.cumsum() - counts)[owner] + 0.5) / counts[owner]
        self._times = self._starts[owner] + share * (self._stops - self._starts)[owner]
        self._frequencies = self._firsts[owner] + share * sweeps[owner]
        self._weights = (self._energies / counts)[owner]
        self._steps = ((self._stops - self._starts) / counts)[owner]
        self._blurs = (abs(sweeps) * (0.5 / counts + _BEND) + self._slacks)[owner]
        self._spans = durations[owner] / counts[owner]
        order = np.argsort(self._frequencies)
        reached = self._spans[order].cumsum() - self._spans[order] / 2
        self.frequency = float(np.interp(self.duration / 2, reached, self._frequencies[order]))
        lows, highs = np.sort([self._firsts, self._lasts], axis=0)
        low, high = _quantile(lows, durations, _STRAY), _quantile(highs, durations, 1 - _STRAY)
        beyond = 2 * _STRAY * (high - low)  # as far as a steady sweep goes on
        self.low = float(lows[lows >= low - beyond].min())
        self.high = float(highs[highs <= high + beyond].max())
        # An echo of such a line lies beside it.
        self.sweeps = (self.high - self.low) / self.duration * chain.seconds**2 * _ECHO > _TUBE

    def is_near(self, other: "Path") -> bool:
        """A quick test, before `_in_tubes`."""
        reach = (_TUBE + _ECHO) / min(self.chain.seconds, other.chain.seconds)
        reach += _BEND * (self.high - self.low + other.high - other.low)
        return self.low - reach < other.high and other.low - reach < self.high

    def _in_tubes(self, other: "Path", echo: float) -> Floats:
        """[pieces, the other's points]: 1 where the point lies in the piece's tube, else 0."""
        seconds = min(self.chain.seconds, other.chain.seconds)
        start, stop = self._starts[:, np.newaxis], self._stops[:, np.newaxis]
        sweep = (self._lasts - self._firsts)[:, np.newaxis]
        early = other._times - other._steps / 2
        late = other._times + other._steps / 2 + echo * seconds
        ends = (np.clip((time - start) / (stop - start), 0, 1) for time in (early, late))
        one, two = (self._firsts[:, np.newaxis] + sweep * share for share in ends)
        reach = _TUBE / seconds + _BEND * abs(sweep) + self._slacks[:, np.newaxis] + other._blurs
        is_inside = np.minimum(one, two) - reach < other._frequencies
        is_inside &= other._frequencies < np.maximum(one, two) + reach
        return np.asarray(is_inside & (early < stop) & (late > start), float)

    def comes_from(self, other: "Path") -> bool:
        """Whether the other's energy accounts for much of its own."""
        brought = self._in_tubes(other, _ECHO) @ other._weights
        return bool(
            self._energies[brought > _SOURCE * self._energies].sum() > _SOURCE * self.energy
        )

    def holds(self, other: "Path") -> bool:
        """Whether the other is what short frames now and then show of it."""
        inside = self._in_tubes(other, 0.0).max(axis=0) @ other._weights
        return bool(inside > _INSIDE * other.energy and other.amplitude < _FLICKER * self.amplitude)

    def overlap(self, other: "Path") -> float:
        """About the time for which both are on."""
        shared = np.minimum.outer(self._stops, other._stops)
        shared -= np.maximum.outer(self._starts, other._starts)
        return min(float(np.maximum(shared, 0).sum()), self.duration, other.duration)

    def sounds_with(self, other: "Path") -> bool:
        return self.overlap(other) > _LASTING * min(self.duration, other.duration)


@dataclass(eq=False)
class Found:
    """A line: the chain that shows it best, and all those that show it."""

    best: Path
    paths: list[Path]
    latest: Path  # the last to claim it
    joined: list[Path] = field(default_factory=list)  # the best of others in its band
    lengths: set[int] = field(default_factory=set)  # that show it as a line of its own

    @property
    def parts(self) -> list[Path]:
        """The best, and those that have it at other times."""
        best, parts = self.best, [self.best]
        for path in self.paths:
            is_sound = path.chain.is_steady or path.chain.count > _FEW
            if is_sound and path is not best and path.overlap(best) < _SPAN * path.duration:
                parts.append(path)
        return parts

    @property
    def band(self) -> tuple[float, float]:
        """A steady chain of other frames only blurs it."""
        moving = [each for each in self.parts if each is self.best or not each.chain.is_steady]
        moving += self.joined
        return min(each.low for each in moving), max(each.high for each in moving)


def _stands_for(path: Path, line: Found) -> bool:
    best, shared = line.best, min(path.stop, line.best.stop) - max(path.start, line.best.start)
    reach = 2 * _TUBE / best.chain.seconds + _SAME_RANGE * (best.high - best.low)
    covers = best.chain.is_steady or (path.low < best.low + reach and path.high > best.high - reach)
    strays = path.low < best.low - reach or path.high > best.high + reach
    if not covers or (strays and path.chain.count <= _FEW < best.chain.count):
        return False
    return shared > _SPAN * (best.stop - best.start) and path.height > _BETTER * best.height


def _joins_pulses(path: Path, best: Path) -> bool:
    """A long frame's tone starts with its first pulse and stops with its last. Had it been on all
    that time, the short frames would have shown it. But one that fills all its frames is on
    throughout, and the short frames lost it in a crowd."""
    if path.duration > WHOLE_FRAME * path.chain.count * path.chain.seconds:
        return False
    is_as_loud = best.height > _PLAIN and 2 * path.amplitude > best.amplitude
    return is_as_loud and path.energy * _SOURCE > best.energy and path.holds(best)


def _is_tooth(path: Path, train: Path) -> bool:
    """Frames that hold several pulses see them as a comb of steady tones, under the spectrum of
    one pulse. Its envelope is at most the pulse's duration, and 1 / (π · offset)."""
    is_train = train.chain.is_steady and train.chain.pulses > 1 and train.height > _PLAIN
    if not is_train or train.chain.length >= path.chain.length:
        return False
    offset = max(train.low - path.frequency, path.frequency - train.high, 0.0)
    area = train.duration / max(1.0, np.pi * offset * train.duration / train.chain.pulses)
    span = train.stop - train.start
    is_then = path.start < train.stop and train.start < path.stop
    is_long = path.duration / path.chain.count > train.duration / train.chain.pulses
    bound = train.amplitude * min(_COMB * area / span, _BEATING)
    return is_then and is_long and path.amplitude < bound


def _is_related(path: Path, other: Path) -> bool:
    is_shorter = other.chain.length < path.chain.length
    return path.is_near(other) and (path.comes_from(other) or (is_shorter and path.holds(other)))


def _place(path: Path, lines: list[Found]) -> None:
    if any(_is_tooth(path, line.best) for line in lines):
        return
    length = path.chain.length
    kin = [line for line in lines if _is_related(path, line.best)]
    kin = kin or [line for line in lines if any(_is_related(path, each) for each in line.paths)]
    kin.sort(key=lambda line: abs(line.best.frequency - path.frequency))
    if any(_joins_pulses(path, line.best) for line in kin):
        return
    is_lasting = not kin or path.duration > _LASTING * min(each.best.duration for each in kin)
    taken = [line for line in kin if length in line.lengths and path.sounds_with(line.latest)]
    if len(taken) == len(kin):
        is_echo = any(each.paths[0].sweeps for each in kin)
        if not kin or (is_lasting and path.confidence > _SURE and not is_echo):
            lines.append(Found(path, [path], path, lengths={length}))
        return
    line, *others = (each for each in kin if each not in taken)
    is_better = _stands_for(path, line)
    if not (is_better or (is_lasting and path.confidence > _SURE)):
        return
    for other in others if is_better else ():
        if path.holds(other.best) and not other.best.sounds_with(line.best):
            line.paths += other.paths
            lines.remove(other)
    if is_better and not line.best.sounds_with(path):
        line.lengths.clear()
    line.best, line.latest = path if is_better else line.best, path
    line.paths.append(path)
    line.lengths.add(length)


def _share_a_band(line: Found, other: Found, width: float) -> bool:
    """As a line that wanders, hops or comes and goes does with its other parts."""
    if any(_continues(each, other.best) for each in (line.best, *line.joined)):
        return True
    (low, high), (other_low, other_high) = line.band, other.band
    if max(high, other_high) - min(low, other_low) > _NARROW * width:
        return False
    gap = max(low, other_low) - min(high, other_high)
    reach = _TUBE / min(line.best.chain.seconds, other.best.chain.seconds)
    return gap < 0 or (gap < reach and not line.best.sounds_with(other.best))


def _continues(path: Path, other: Path) -> bool:
    """Whether one sweep sets out from the other, and goes on where that soon ends."""
    early, late = sorted((path, other), key=lambda each: each.start)
    seconds = min(path.chain.seconds, other.chain.seconds)
    last = min(early.chain.pieces, key=lambda piece: abs(piece.stop - late.start))
    reach = 2 * _TUBE / seconds + abs(last.last - last.first)
    is_next = abs(late.start - last.stop) < _ECHO * seconds
    is_next &= abs(late.chain.pieces[0].first - last.last) < reach
    return is_next and (path.sweeps or other.sweeps) and early.stop < (late.start + late.stop) / 2


def merged(chains: Iterable[Chain]) -> list[Found]:
    lines: list[Found] = []
    paths = sorted(map(Path, chains), key=lambda each: (each.chain.length, -each.energy))
    for path in paths:
        _place(path, lines)
    kept: list[Found] = []
    for line in sorted(lines, key=lambda each: -each.best.energy):
        near = (each for each in kept if each.best.is_near(line.best))
        width = 1 / paths[0].chain.seconds
        if host := next((each for each in near if _share_a_band(each, line, width)), None):
            host.paths += line.paths
            host.joined.append(line.best)
        else:
            kept.append(line)
    return kept
