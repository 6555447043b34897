"""Running totals of results and gaps, in constant memory."""

from collections import Counter
from collections.abc import Iterable

from tonecount.internal.text import counted
from tonecount_cli._records import Record, general_message, is_gap


class Tally:
    def __init__(self, noun: str = "frame") -> None:
        self.noun, self.results = noun, 0
        self.counts: Counter[int] = Counter()
        self.gaps: Counter[str] = Counter()
        """Frames with no result, by the reason."""
        self.warnings: Counter[tuple[str, str]] = Counter()
        """Frames by a warning's code and message."""

    def add(self, records: Iterable[Record]) -> None:
        for record in records:
            if is_gap(record):
                self.gaps[record["reason"]] += record["frames"]
                continue
            self.results += 1
            self.counts[record["count"]] += 1
            for warning in record["warnings"]:
                self.warnings[warning["code"], general_message(warning)] += 1

    def losses(self) -> list[str]:
        return [
            f"no result for {counted(frames, self.noun)}: {reason}"
            for reason, frames in self.gaps.most_common()
        ]
