"""One column of a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tonecount.files._channels import Samples
from tonecount.files._scratch import chunks


@dataclass(eq=False)
class Column:
    values: Samples
    """Of any numeric type, and perhaps mapped from a file."""
    labels: Sequence[str] = ()
    """Its name first, then other headings such as its unit."""
    flaws: dict[int, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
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
    return len(head) >= 3 and head[0].is_integer() and bool((np.diff(head) == 1).mean() > 0.9)
