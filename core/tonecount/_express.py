"""One frame's bytes to its result's JSON, in as few Python steps as will do.

A server that has waited for a frame runs each step from cold caches, four times slower than in a
loop, so that the steps of `estimate_batch` and `to_json` would take longer than the kernels do.
"""

from collections.abc import Callable

import numpy as np

from tonecount._batch import Batch
from tonecount._estimator import Estimator
from tonecount._results.fields import Detail
from tonecount._results.json import NUMBER, WHOLE, WORDS, Templates, numbers_text, template_of
from tonecount.datatypes import Datatype
from tonecount_kernels.layout import (
    CONFIDENCE,
    COUNT,
    ENCODINGS,
    FLAGS,
    PLACED_FLAGS,
    Array,
    Columns,
    Frames,
)

_MOST_TEMPLATES = 256  # every stream keeps its own
_POINT_ZERO = b".0" + WHOLE  # what a whole number sheds


class Express:
    """For frames of one kind, on one thread."""

    @staticmethod
    def suits(estimator: Estimator, datatype: Datatype, detail: Detail) -> bool:
        has_templates = estimator.options.carrier is None
        return has_templates and datatype._component in ENCODINGS and detail != "full"

    def __init__(
        self,
        estimator: Estimator,
        datatype: Datatype,
        frame_length: int,
        detail: Detail,
        wrap: Callable[[bytes], bytes],
    ) -> None:
        """`wrap` puts a result's text into a message, with `%d` for each of a call's `labels`."""
        engine = estimator._engine((frame_length, datatype.is_complex))
        self._detail, self._wrap = detail, wrap
        columns = Columns.allocate(engine.settings, 1)
        stored = np.empty(frame_length * datatype.sample_bytes, np.uint8)
        self._stored, self._summary = stored.data, columns.summary[0].data
        self._run, halted = engine.bind(Frames(stored, ENCODINGS[datatype._component], 0), columns)
        self._halted = halted.data
        self._batch = Batch(columns, engine.settings, estimator._criteria, estimator.options)
        self._templates = Templates(_MOST_TEMPLATES)

    @property
    def count(self) -> int:
        """That of the frame answered last."""
        return int(self._summary[COUNT])

    @property
    def confidence(self) -> float:
        """That of the same frame, or NaN."""
        return float(self._summary[CONFIDENCE])

    def halt(self) -> None:
        """Make the call under way, or else the next, return `None`. Any thread may do this."""
        self._halted[0] = 1

    def __call__(self, frame: bytes, *labels: int) -> bytes | None:
        """The message around what `Batch.to_json` gives; `None` if the frame is invalid."""
        self._stored[:] = frame
        self._run()
        if self._halted[0]:
            self._halted[0] = 0
            return None
        key = self._summary[COUNT], self._summary[FLAGS]
        if key[0] < 0:
            return None
        text, gather, numbers = self._templates.get(key) or self._templates.learn(key, self._read())
        gather()
        filled = numbers_text(numbers)[1:-1].split(b",") if len(numbers) else ()
        message: bytes = (text % (*labels, *filled)).replace(_POINT_ZERO, b"")
        if int(key[1]) & PLACED_FLAGS:
            return message.replace(WORDS, self._batch._words(0))
        return message

    def _read(self) -> tuple[bytes, Callable[[], None], Array]:
        from tonecount_kernels.json import writer

        text, steps = template_of(self._batch._columns, 0, self._detail, self._batch._read)
        text = text.replace(b"%", b"%%").replace(NUMBER, b"%b").replace(WHOLE, b"%b" + WHOLE)
        return self._wrap(text), *writer.gatherer(self._batch._columns, steps)
