"""A count that holds still from frame to frame."""

from collections.abc import Iterable

from tonecount._errors import InputError

SURE = 0.9  # a lower confidence marks a count as unsure
_RESCALE = 1e100


class Smoother:
    """The count with the most votes. A frame's vote is its confidence, and fades with its age.

    After `frames` more frames, a vote has fallen to about a third. A count changes only if another
    overtakes it, so one unsure frame changes nothing, and a few sure ones do.
    """

    def __init__(self, frames: float = 5) -> None:
        if not 1 < frames < 1e9:
            raise InputError("frames must be above 1 and below 1e9", "frames")
        self.count: int | None = None
        self._growth = frames / (frames - 1)
        self._weight = 1.0  # of the newest vote: raising it fades all the others at once
        self._votes: dict[int, float] = {}

    def add(self, count: int, confidence: float | None = None) -> int | None:
        """Returns the smoothed count. No confidence is a full vote, and a count of −1 is none."""
        if count < 0:
            return self.count
        self._weight *= self._growth
        if self._weight > _RESCALE:
            self._votes = {each: votes / self._weight for each, votes in self._votes.items()}
            self._weight = 1.0
        vote = 1.0 if confidence is None or confidence != confidence else confidence
        self._votes[count] = votes = self._votes.get(count, 0.0) + vote * self._weight
        if self.count is None or votes > self._votes[self.count]:
            self.count = count
        return self.count

    def extend(self, counts: Iterable[int], confidences: Iterable[float]) -> list[int | None]:
        """`add` for each frame, as from a batch's `count` and `confidence`."""
        return [self.add(int(count), each) for count, each in zip(counts, confidences, strict=True)]
