"""One frame's bytes to its result's JSON, in as few Python steps as will do.

A server that has waited for a frame runs each step from cold caches, four times slower than in a
loop, so that the steps of `estimate_batch` and `to_json` would take longer than the kernels do.
"""

from collections.abc import Callable

import numpy as np

from tonecount._batch import Batch
from tonecount._estimator import Estimator
from tonecount._json import NUMBER, Templates, numbers_text, template_of
from tonecount._results import Detail
from tonecount.datatypes import Datatype
from tonecount_kernels import layout
from tonecount_kernels.layout import COUNT, ENCODINGS, FLAGS, Columns, Frames

_MOST_TEMPLATES = 256  # every stream keeps its own


class Express:
    """For frames of one kind, on one thread."""

    @staticmethod
    def suits(datatype: Datatype, detail: Detail) -> bool:
        return datatype._component in ENCODINGS and detail != "full"

    def __init__(
        self,
        estimator: Estimator,
        datatype: Datatype,
        frame_length: int,
        detail: Detail,
        wrap: Callable[[bytes], bytes],
    ) -> None:
        """`wrap` puts a result's text into a message, with `%d` for each of a call's `labels`."""
        engine = estimator._engine(frame_length, datatype.is_complex)
        self._detail, self._wrap = detail, wrap
        # The summary and the tones share an array, so that one call writes all their numbers.
        summary, tones, *others = Columns.allocate(engine.settings, 1)
        self._values, self._fields = np.empty(summary.size + tones.size), summary.size
        columns = Columns(
            self._values[: summary.size].reshape(summary.shape),
            self._values[summary.size :].reshape(tones.shape),
            *others,
        )
        stored = np.empty(frame_length * datatype.sample_bytes, np.uint8)
        self._stored = stored.data
        self._run = engine.bind(Frames(stored, ENCODINGS[datatype._component], 0), columns)
        self._batch = Batch(columns, engine.settings, estimator._criteria)
        self._templates = Templates(_MOST_TEMPLATES)
        self._tone_slots, self._summary_slots = 0, slice(0)
        if detail == "tones":
            self._tone_slots = layout.TONE_FIELDS
            self._summary_slots = slice(
                layout.NOISE_VARIANCE, layout.OFFSET_Q + datatype.is_complex
            )

    def __call__(self, frame: bytes, *labels: int) -> bytes | None:
        """The message around what `Batch.to_json` gives; `None` if the frame is invalid."""
        self._stored[:] = frame
        self._run()
        numbers, fields = numbers_text(self._values)[1:-1].split(b","), self._fields
        key = numbers[COUNT], *numbers[FLAGS:fields]
        if (template := self._templates.get(key) or self._learn(key)) is None:
            return None
        tones = numbers[fields : fields + self._tone_slots * int(float(key[0]))]
        return template % (*labels, *tones, *numbers[self._summary_slots])

    def _learn(self, key: tuple[bytes, ...]) -> bytes | None:
        if (result := self._batch.to_dicts(self._detail)[0]) is None:
            return None
        text = template_of(result).replace(b"%", b"%%").replace(NUMBER, b"%b")
        return self._templates.learn(key, self._wrap(text))
