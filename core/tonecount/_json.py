"""Results as JSON text, with no Python number or dictionary made for a frame.

orjson writes many frames' numbers in one call. A kernel then splices them into templates, of which
there is one for each count, length of table and set of warnings.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import orjson

from tonecount._results import Detail
from tonecount_kernels import layout
from tonecount_kernels.layout import Array, Columns, Integers

NUMBER, LABEL, _END = (
    bytes([mark]) for mark in (layout.NUMBER_MARK, layout.LABEL_MARK, layout.END_MARK)
)

_MOST_TEMPLATES = 1024
_SLOT = orjson.Fragment(NUMBER)
_MEASURES = "log_likelihood", "increment", "penalty", "score"


class Form(NamedTuple):
    """All that decides a result's text, apart from its columns."""

    detail: Detail
    is_complex: bool
    min_order: int
    criteria: tuple[str, ...]
    lead: bytes  # what each result's object starts with, which may hold `LABEL`s


class Templates(dict[Hashable, bytes]):
    def __init__(self, most: int) -> None:
        self._most = most

    def learn(self, key: Hashable, template: bytes) -> bytes:
        if len(self) >= self._most:
            self.clear()
        self[key] = template
        return template


_templates = Templates(_MOST_TEMPLATES)


def numbers_text(values: Array) -> bytes:
    """Those of a 1-D array as a JSON array, in which NaN is null."""
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)


def template_of(result: dict[str, Any]) -> bytes:
    """The text of this result, with `NUMBER` for each number that is not a whole one."""
    if "tones" in result:
        result["tones"] = [dict.fromkeys(tone, _SLOT) for tone in result["tones"]]
        result["noise_variance"] = _SLOT
        result["offset"] = [_SLOT, _SLOT] if isinstance(result["offset"], list) else _SLOT
    for row in result.get("orders", ()):
        row.update(dict.fromkeys(_MEASURES, _SLOT), frequencies=[_SLOT] * row["order"])
    return orjson.dumps(result)


def write_rows(
    columns: Columns, form: Form, labels: Integers, to_dict: Callable[[int], dict[str, Any] | None]
) -> list[memoryview]:
    """Each frame's text, which is empty if it is invalid. `labels` fill the others' leads.

    `to_dict` is asked for a frame's result when its template is not known yet.
    """
    from tonecount_kernels.json import writer

    shapes = _shapes(columns.summary, form.detail)
    templates = {}
    for shape, index in {shape: index for index, shape in enumerate(shapes)}.items():
        if (template := _templates.get((form, shape))) is None:
            result = to_dict(index)
            text = form.lead + template_of(result)[1:] if result else b""
            template = _templates.learn((form, shape), text + _END)
        templates[shape] = template
    numbers = np.empty(0)
    if form.detail != "count":
        first_order = form.min_order if form.detail == "full" else -1
        numbers = writer.numbers_of(columns, form.is_complex, first_order)
    pieces = [templates[shape] for shape in shapes]
    return writer.spliced(pieces, numbers_text(numbers), numbers_text(labels))


def _shapes(summary: Array, detail: Detail) -> list[bytes]:
    """For each frame, the whole numbers that choose its template."""
    wholes = summary.copy()
    wholes[:, layout.NOISE_VARIANCE if detail == "full" else layout.LAST_ORDER : layout.FLAGS] = 0
    shapes: list[bytes] = wholes.view(f"V{wholes.shape[1] * wholes.itemsize}").ravel().tolist()
    return shapes
