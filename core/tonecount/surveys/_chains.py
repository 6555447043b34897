"""Linking the pieces of one frame length into chains, in memory that does not grow."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tonecount.surveys._pieces import Piece

MOST_CHAINS = 1000  # of one length: beyond twice this, the weakest are forgotten
_MOST_PIECES = 128  # of a chain: beyond this, neighbours are joined
MOST_ONSETS = 8
WHOLE_FRAME = 0.99  # of its frame: a piece that lasts so long neither starts nor stops
_PAUSE = 0.5  # frames of silence, after which a line sounds again
_REACH = 1.0  # bins, from where a line is expected
_SWERVE = 0.7  # of a frame's sweep, by which the next may differ
_COASTING = 2.5  # frames, through which a line that moves may be absent
_STEADY = 3.0  # bins: a line that stays within them is the same one whenever it comes back
_SWEEPING = 0.5  # bins a frame: unless it is only passing through them at such a rate
_ANY = 0.2  # the cost of any link, which grows with the frames that it skips
_MEMORY = 3  # frames, of a chain's rate
_FADING = 0.5  # the cost of a neper's change of level, against missing by the whole reach
_PEAKS_A_BIN = 4.0  # how many independent tries noise has at a high peak
_EDGE_TRIES = 30.0  # times more, for a tone that also chooses its start, its stop or its sweep


def _joined(first: Piece, second: Piece) -> Piece:
    longer = max(first, second, key=lambda piece: piece.duration)
    return longer._replace(
        start=first.start,
        stop=second.stop,
        first=first.first,
        last=second.last,
        energy=first.energy + second.energy,
        duration=first.duration + second.duration,
    )


def _middle(piece: Piece) -> tuple[float, float]:
    return (piece.start + piece.stop) / 2, (piece.first + piece.last) / 2


def _drift(piece: Piece, seconds: float) -> float:
    return (piece.last - piece.first) / max(piece.duration, seconds / 2)


class Chain:
    def __init__(self, piece: Piece, length: int, seconds: float) -> None:
        self.length, self.seconds = length, seconds  # of its frames
        self.pieces, self.latest = [piece], piece
        self.low, self.high = sorted((piece.first, piece.last))
        self.frame = -1
        self.count = 1
        # The nats of its best run of pieces, and of the run that ends at the latest.
        self.evidence = self.run = 0.0
        self.onsets, self.pulses = [piece.start], 1
        self.rate = _drift(piece, seconds)  # of its frequency, lately
        self.run_count = 1  # the pieces since its last long pause
        self._stride = 1  # pieces that each of those kept stands for

    def add(self, piece: Piece) -> None:
        if piece.start - self.stop < _COASTING * self.seconds:
            (time, place), (then, there) = _middle(piece), _middle(self.latest)
            step = (place - there) / max(time - then, self.seconds)
            self.run_count += 1
            self.rate += (step - self.rate) / min(self.run_count - 1, _MEMORY)
        else:
            self.rate, self.run_count = _drift(piece, self.seconds), 1
        if self.count % self._stride:
            self.pieces[-1] = _joined(self.pieces[-1], piece)
        else:
            self.pieces.append(piece)
        if piece.start - self.stop > _PAUSE * self.seconds:
            self.pulses += 1
            self.onsets += [piece.start] * (len(self.onsets) < MOST_ONSETS)
        self.latest, self.count = piece, self.count + 1
        self.low = min(self.low, piece.first, piece.last)
        self.high = max(self.high, piece.first, piece.last)
        if 0 < self.count - self.run_count < _MEMORY < self.run_count and not self.is_steady:
            # It did not come back: another line passed where this one began.
            self.pieces, self.count = self.pieces[-self.run_count :], self.run_count
            self.onsets, self.pulses = [self.start], 1
        if self.count == _MOST_PIECES * self._stride:
            self.pieces = [*map(_joined, self.pieces[::2], self.pieces[1::2])]
            self._stride *= 2

    @property
    def start(self) -> float:
        return self.pieces[0].start

    @property
    def stop(self) -> float:
        return self.latest.stop

    @property
    def is_steady(self) -> bool:
        is_narrow = (self.high - self.low - self.latest.slack) * self.seconds <= _STEADY
        return is_narrow and abs(self.rate) * self.seconds**2 < _SWEEPING

    def median(self, values: list[float]) -> float:
        """Of a value for each piece, by their durations."""
        order, weights = np.argsort(values), np.array([piece.duration for piece in self.pieces])
        reached = weights[order].cumsum()
        return values[int(order[np.searchsorted(reached, reached[-1] / 2)])]


class Linker:
    """Takes the frames of one length, in their order."""

    def __init__(self, length: int, seconds: float) -> None:
        self._length, self._seconds = length, seconds
        self._by_bin: defaultdict[int, list[Chain]] = defaultdict(list)  # where each was last
        self._recent: list[Chain] = []
        self._frame = self._size = 0
        self.forgotten = -math.inf  # the most evidence that a chain had when it was

    def chains(self) -> Iterator[Chain]:
        return (chain for chains in self._by_bin.values() for chain in chains)

    def _bin(self, piece: Piece) -> int:
        return round(piece.last * self._seconds)

    def _miss(self, chain: Chain, piece: Piece) -> tuple[float, float]:
        """How far the piece lies from where the chain is expected, and how far it may."""
        last, width = chain.latest, _REACH / self._seconds
        reach, gap = width + max(last.slack, piece.slack), piece.start - last.stop
        sweep = last.last - last.first
        if gap < _COASTING * self._seconds:
            # A frame that holds several lines may not show a slow sweep, but the chain does.
            (time, place), (then, there) = _middle(piece), _middle(last)
            slopes = (
                _drift(last, self._seconds) or chain.rate,
                _drift(piece, self._seconds) or chain.rate,
            )
            moving = max(abs(sweep), abs(piece.last - piece.first), abs(chain.rate) * self._seconds)
            frames = 1 + max(gap, 0) / self._seconds
            reach += _SWERVE * moving * frames + width * (chain.run_count == 1 and frames < 1.5)
            return abs(place - there - sum(slopes) / 2 * (time - then)), reach
        if chain.is_steady and abs(piece.last - piece.first) < _SWEEPING * width:
            return abs(piece.first + piece.last - last.first - last.last) / 2, reach
        return math.inf, reach

    def _nearest(self, piece: Piece) -> tuple[Chain | None, float]:
        """The chain, and the bins that were open to the piece in all the frames since."""
        at, span = self._bin(piece), 2 + int(piece.slack * self._seconds)
        near = (chain for k in range(at - span, at + span + 1) for chain in self._by_bin.get(k, ()))
        best, chosen, tries = math.inf, None, 0.0
        for chain in (*self._recent, *near):
            miss, reach = self._miss(chain, piece)
            frames = self._frame - chain.frame
            if not frames or miss > reach:
                continue
            change = abs(math.log((piece.amplitude + 1e-300) / (chain.latest.amplitude + 1e-300)))
            cost = (miss / reach + _FADING * change + _ANY) * (1 + (frames - 1) / chain.count)
            if cost < best:
                best, chosen, tries = cost, chain, 2 * reach * self._seconds * frames**2
        return chosen, tries

    def add(self, pieces: list[Piece], share: float = 1.0) -> None:
        """`share` of the frame's samples are in no other frame."""
        self._frame += 1
        for piece in pieces:
            chain, tries = self._nearest(piece)
            is_plain = piece.first == piece.last and piece.duration > WHOLE_FRAME * self._seconds
            nats = piece.nats - math.log(_PEAKS_A_BIN * (1 if is_plain else _EDGE_TRIES))
            if chain is None:
                chain = Chain(piece, self._length, self._seconds)
                self._size += 1
            else:
                self._forget(chain)
                chain.add(piece)
                nats = max(chain.run + share * (nats - math.log(tries)), nats)
            chain.frame, chain.run, chain.evidence = self._frame, nats, max(chain.evidence, nats)
            self._by_bin[self._bin(piece)].append(chain)
            if chain not in self._recent:
                self._recent.append(chain)
        self._recent = [each for each in self._recent if self._frame - each.frame <= _COASTING]
        if self._size > 2 * MOST_CHAINS:
            self._prune()

    def _forget(self, chain: Chain) -> None:
        at = self._bin(chain.latest)
        self._by_bin[at].remove(chain)
        if not self._by_bin[at]:
            del self._by_bin[at]

    def _prune(self) -> None:
        weakest = sorted(self.chains(), key=lambda chain: chain.evidence)[:-MOST_CHAINS]
        for chain in (each for each in weakest if each not in self._recent):
            self._forget(chain)
            self._size, self.forgotten = self._size - 1, max(self.forgotten, chain.evidence)
