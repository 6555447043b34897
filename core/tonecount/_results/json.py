"""Results as JSON text, with no Python number or dictionary made for a frame.

A result is read once from columns that hold slots in place of numbers. That gives a template, and
the cells that fill it, for all frames with its count, length of table and warnings. Kernels gather
the cells of many frames, orjson writes them in one call, and kernels splice them in.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import orjson

from tonecount._results.fields import Detail
from tonecount_kernels import layout
from tonecount_kernels.layout import Array, Columns, Integers

NUMBER, WHOLE, _LABEL, _END = (bytes([mark]) for mark in range(layout.END_MARK + 1))
_SHAPE = [layout.STATUS, layout.COUNT, layout.FLAGS, layout.LAST_ORDER]  # these choose a template
# Stands for a frame's warnings if they say where: such words would need a template each.
WORDS = b"\x1f"
_MOST_TEMPLATES = 1024
Reader = Callable[[Columns, Detail], dict[str, Any] | None]


class Templates(dict[Hashable, Any]):
    def __init__(self, most: int) -> None:
        self._most = most

    def learn(self, key: Hashable, template: Any) -> Any:
        if len(self) >= self._most:
            self.clear()
        self[key] = template
        return template


_templates = Templates(_MOST_TEMPLATES)


@dataclass(frozen=True)
class _Slot:
    """Stands for a cell, less another of its array, plus a constant."""

    array: int
    cell: int
    less: int = -1
    plus: float = -0.0  # which, unlike 0, changes no sum
    mark: bytes = NUMBER

    def __add__(self, constant: float) -> "_Slot":
        return replace(self, plus=constant)

    def __sub__(self, other: "_Slot | float") -> "_Slot":
        return replace(self, less=other.cell) if isinstance(other, _Slot) else self + -other

    def __round__(self) -> "_Slot":
        return replace(self, mark=WHOLE)


@lru_cache(maxsize=64)
def _slots(array: int, shape: tuple[int, ...]) -> Array:
    return np.array([_Slot(array, cell) for cell in range(np.prod(shape))]).reshape(1, *shape)


def numbers_text(values: Array) -> bytes:
    """Those of a 1-D array as a JSON array, in which NaN is null."""
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)


def template_of(columns: Columns, frame: int, detail: Detail, read: Reader) -> tuple[bytes, bytes]:
    """A frame's text with marks for its numbers, or nothing; and the steps that gather them."""
    slots = Columns(*(_slots(array, each.shape[1:]).copy() for array, each in enumerate(columns)))
    slots.summary[0, _SHAPE] = columns.summary[frame, _SHAPE]
    steps: list[float] = []

    def mark(slot: _Slot) -> orjson.Fragment:
        steps.extend((slot.array, slot.cell, slot.less, slot.plus))
        return orjson.Fragment(slot.mark)

    result = read(slots, detail)
    text = orjson.dumps(result, mark, orjson.OPT_PASSTHROUGH_DATACLASS) if result else b""
    return text, np.array([*steps, *layout.LAST_STEP], np.float64).tobytes()


def write_rows(
    columns: Columns,
    detail: Detail,
    read: Reader,
    kind: Hashable,
    lead: bytes,
    labels: Integers,
    words: Callable[[int], bytes],
) -> list[memoryview]:
    """Each frame's text, which is empty if it is invalid. `kind` is all else that `read` uses.

    The others start with `lead`, in which a row of `labels` fills each `%d`. `words` gives a
    frame's text for `WORDS`.
    """
    from tonecount_kernels.json import writer

    wholes = columns.summary.take(_SHAPE if detail == "full" else _SHAPE[:-1], axis=1)
    shapes = wholes.view(f"V{wholes.shape[1] * wholes.itemsize}").ravel().tolist()
    texts, steps, form = {}, {}, (detail, kind, lead, columns.tones.shape[2])
    for shape, frame in dict(zip(shapes, range(len(shapes)), strict=True)).items():
        if (template := _templates.get(key := (shape, form))) is None:
            text, cells = template_of(columns, frame, detail, read)
            text = text and lead.replace(b"%d", _LABEL) + text[1:]
            template = _templates.learn(key, (text + _END, cells))
        texts[shape], steps[shape] = template
    gather, numbers = writer.gatherer(columns, b"".join(map(steps.__getitem__, shapes)))
    gather()
    pieces = [*map(texts.__getitem__, shapes)]
    if any(WORDS in text for text in texts.values()):
        for frame, text in enumerate(pieces):
            if WORDS in text:
                pieces[frame] = text.replace(WORDS, words(frame))
    return writer.spliced(pieces, numbers_text(numbers), numbers_text(labels.ravel()))
