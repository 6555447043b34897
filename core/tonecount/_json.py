"""Results as JSON text, with no Python number or dictionary made for a frame.

orjson writes a whole column's numbers in one call. They are then put into a template, of which
there is one for each count and set of warnings. This takes half the time of `to_dicts` and orjson.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import orjson

from tonecount_kernels import layout
from tonecount_kernels.layout import Columns, Floats

_MOST_TEMPLATES = 1024
_SLOT = orjson.Fragment(b"\0")  # a byte that JSON text never holds


class Template(NamedTuple):
    text: bytes
    tone_slots: int  # which come first
    summary_slots: slice  # of the summary's row


_templates: dict[Hashable, Template] = {}


def numbers_of(values: Floats) -> list[bytes]:
    """Those of a 1-D array as JSON, in which NaN is null."""
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")


def template_of(result: dict[str, Any]) -> Template:
    """For results with this one's count, comparison and warnings. It must have no `orders`."""
    stop = layout.NOISE_VARIANCE
    if "tones" in result:
        is_complex = isinstance(result["offset"], list)
        result["tones"] = [dict.fromkeys(tone, _SLOT) for tone in result["tones"]]
        result["noise_variance"] = _SLOT
        result["offset"] = [_SLOT, _SLOT] if is_complex else _SLOT
        stop = layout.OFFSET_Q + is_complex
    text = orjson.dumps(result).replace(b"%", b"%%").replace(b"\0", b"%b")
    tone_slots = len(result.get("tones", ())) * layout.TONE_FIELDS
    return Template(text, tone_slots, slice(layout.NOISE_VARIANCE, stop))


def fill_templates(
    columns: Columns, kind: Hashable, to_dict: Callable[[int], dict[str, Any] | None]
) -> list[bytes | None]:
    """Each frame's text. `kind` stands for all that is in the text and not in the columns."""
    frames, fields = columns.summary.shape
    most = int(columns.summary[:, layout.COUNT].max(initial=0))
    summary, tones = (
        numbers_of(columns.summary.ravel()),
        numbers_of(columns.tones[:, :most].ravel()),
    )
    texts: list[bytes | None] = []
    for index in range(frames):
        row = summary[index * fields : (index + 1) * fields]
        key = kind, row[layout.COUNT], *row[layout.FLAGS :]
        if (template := _templates.get(key)) is None:
            if (result := to_dict(index)) is None:
                texts.append(None)
                continue
            if len(_templates) >= _MOST_TEMPLATES:
                _templates.clear()
            template = _templates[key] = template_of(result)
        text, tone_slots, summary_slots = template
        first = index * most * layout.TONE_FIELDS
        texts.append(text % (*tones[first : first + tone_slots], *row[summary_slots]))
    return texts
