"""One column of a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tonecount.files._channels import Samples
from tonecount.files._scratch import chunks
from tonecount.files._tables.values import Stored


@dataclass(eq=False)
class Column:
    values: Samples
    """Of any numeric type, and perhaps mapped from a file."""
    labels: Sequence[str] = ()
    """Its name first, then other headings such as its unit."""
    flaws: dict[int, str] = field(default_factory=dict)
    stored: Stored = None
    origin: str = ""
    """What to call it, if it is no column of the file."""
    is_minor: bool = False
    """Whether most of its cells are empty, so that it is counted only by choice."""

    @property
    def title(self) -> str:
        if self.origin:
            return self.origin
        return f"the column {self.labels[0]!r}" if self.labels else "the unnamed column that rises"

    def extent(self) -> range:
        """The rows from the first finite value to the last."""

        def blank_rows(values: Samples) -> int:
            for start, chunk in chunks(values):
                if (finite := np.isfinite(chunk)).any():
                    return start + int(finite.argmax())
            return len(values)

        return range(blank_rows(self.values), len(self.values) - blank_rows(self.values[::-1]))


def column_names(columns: Sequence[Column]) -> list[str]:
    names = [column.labels[0] if column.labels else "" for column in columns]
    return [
        name if name and names.count(name) == 1 else str(index + 1)
        for index, name in enumerate(names)
    ]


def counts_rows(column: Column) -> bool:
    head = column.values[:4096].real.astype(np.float64)
    head = head[np.abs(head) < 1e100]
    if len(head) < 3 or not head[0].is_integer():
        return False
    steps = np.diff(head)
    skips_rows = (steps == 1).mean() > 0.5 and ((steps >= 1) & (steps % 1 == 0)).all()
    return bool((steps == 1).mean() > 0.9 or (skips_rows and len(steps) >= 16))


def is_spread(column: Column) -> bool:
    """Whether its numbers stand apart, as those of a slow channel in a fast one's rows."""
    is_filled = np.isfinite(column.values[: 2**16])
    filled = int(is_filled.sum())
    return filled > 2 and 2 * int((is_filled[1:] & is_filled[:-1]).sum()) < filled
