"""The results of many frames, kept as columns."""

import operator
from collections.abc import Iterator
from functools import partial
from typing import Any, overload

import numpy as np
import orjson
from numpy.typing import NDArray

from tonecount._advisories import advisories
from tonecount._errors import InputError
from tonecount._json import LABEL, Form, write_rows
from tonecount._results import Detail, Estimate, Order, Tone, check_detail
from tonecount_kernels import layout
from tonecount_kernels.layout import Columns, Floats, Integers, Settings

_FEW_FRAMES = 2  # for which dictionaries are quicker than setting up the templates
_JSON_FRAMES = 128  # written at a time, so that their text stays in the processor's cache
_NO_LABELS = np.empty((0, 0), np.int64)
_PROBLEMS = {
    layout.STATUS_NOT_FINITE: "holds NaN or infinity",
    layout.STATUS_TOO_LARGE: f"holds a value beyond ±{layout.MAX_MAGNITUDE:g}",
}


class _Column:
    """A read-only attribute that is one field of a three-dimensional result array."""

    def __init__(self, array: str, field: int) -> None:
        self._array, self._field = array, field

    def __get__(self, batch: "Batch", owner: type | None = None) -> Floats:
        if batch is None:
            return self
        column: Floats = getattr(batch._columns, self._array)[:, :, self._field]
        return column


class Batch:
    """The results of `estimate_batch`: arrays with a row for each frame. `[i]` is an `Estimate`.

    The tones' columns have the shape [frames, max_order], with NaN past each frame's count.
    The orders' columns have the shape [frames, max_order + 1] and are indexed by order, with NaN
    where an order was not considered.
    """

    frequency = _Column("tones", layout.FREQUENCY)
    amplitude = _Column("tones", layout.AMPLITUDE)
    phase = _Column("tones", layout.PHASE)
    snr_db = _Column("tones", layout.SNR_DB)
    frequency_std = _Column("tones", layout.FREQUENCY_STD)
    drift_rate = _Column("tones", layout.DRIFT_RATE)
    decay_rate = _Column("tones", layout.DECAY_RATE)
    log_likelihood = _Column("orders", layout.LOG_LIKELIHOOD)
    penalty = _Column("orders", layout.PENALTY)
    score = _Column("orders", layout.SCORE)

    def __init__(self, columns: Columns, settings: Settings, criteria: tuple[str, ...]) -> None:
        self._columns = columns
        self._is_complex = settings.is_complex
        self._min_order = settings.rules[0].min_order
        self._compared = criteria[1:]
        self.criterion = criteria[0]

    @property
    def count(self) -> Integers:
        """ν̂ of each frame; −1 for a frame that `skip_invalid` passed over."""
        return self._columns.summary[:, layout.COUNT].astype(np.int64)

    @property
    def valid(self) -> NDArray[np.bool_]:
        return np.asarray(self._columns.summary[:, layout.STATUS] == layout.STATUS_OK)

    @property
    def noise_variance(self) -> Floats:
        return self._columns.summary[:, layout.NOISE_VARIANCE]

    @property
    def offset(self) -> NDArray[Any]:
        in_phase, quadrature = self._columns.summary.T[layout.OFFSET_I : layout.OFFSET_Q + 1]
        return np.asarray(in_phase + 1j * quadrature if self._is_complex else in_phase)

    @property
    def comparison(self) -> dict[str, Integers]:
        counts = self._columns.summary.T[layout.SUMMARY_FIELDS :].astype(np.int64)
        return dict(zip(self._compared, counts, strict=True))

    def problem(self, index: int) -> str | None:
        """Why a frame has no result, or `None` if it has one."""
        problem = _PROBLEMS.get(int(self._columns.summary[index, layout.STATUS]))
        return None if problem is None else f"the frame {problem}"

    def __len__(self) -> int:
        return len(self._columns.summary)

    def __iter__(self) -> Iterator[Estimate]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"Batch(frames={len(self)}, criterion={self.criterion!r}, count={self.count})"

    @overload
    def __getitem__(self, index: int) -> Estimate: ...
    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...
    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        summary = self._columns.summary[operator.index(index)].tolist()
        if summary[layout.STATUS] != layout.STATUS_OK:
            raise InputError(f"samples: {self.problem(index)}", "samples")
        count = int(summary[layout.COUNT])
        in_phase, quadrature = summary[layout.OFFSET_I : layout.OFFSET_Q + 1]
        return Estimate(
            count,
            [
                Tone(frequency, amplitude, phase, snr, std, _or_none(drift), _or_none(decay))
                for frequency, amplitude, phase, snr, std, drift, decay in self._columns.tones[
                    index, :count
                ].tolist()
            ],
            [Order(*row) for row in self._order_rows(index, int(summary[layout.LAST_ORDER]))],
            self.criterion,
            summary[layout.NOISE_VARIANCE],
            complex(in_phase, quadrature) if self._is_complex else in_phase,
            self._comparison(summary),
            list(advisories(int(summary[layout.FLAGS]))),
        )

    def to_dicts(self, detail: Detail = "full") -> list[dict[str, Any] | None]:
        """Each frame's `Estimate.to_dict`, built straight from the columns; `None` if invalid."""
        check_detail(detail)
        return [
            self._to_dict(index, summary, detail)
            for index, summary in enumerate(self._columns.summary.tolist())
        ]

    def to_json(self, detail: Detail = "full") -> list[bytes | None]:
        """The same as `to_dicts`, with each result as JSON text in UTF-8."""
        check_detail(detail)
        return [bytes(text) or None for text in self._texts(detail, range(len(self)))]

    def _texts(
        self, detail: Detail, frames: range, lead: bytes = b"{", labels: Integers = _NO_LABELS
    ) -> Iterator[memoryview]:
        """These frames' JSON. If all are valid, a row of `labels` may fill the `lead` of each."""
        if len(self) <= _FEW_FRAMES:
            results = self.to_dicts(detail)
            for at, index in enumerate(frames):
                opening = lead % tuple(labels[at].tolist()) if len(labels) else lead
                result = results[index]
                yield memoryview(opening + orjson.dumps(result)[1:] if result else b"")
            return
        criteria = self.criterion, *self._compared
        form = Form(detail, self._is_complex, self._min_order, criteria, lead.replace(b"%d", LABEL))

        def to_dict(start: int, index: int) -> dict[str, Any] | None:
            summary = self._columns.summary[start + index].tolist()
            return self._to_dict(start + index, summary, detail)

        for at in range(0, len(frames), _JSON_FRAMES):
            part = slice(at, at + _JSON_FRAMES)
            start, stop = frames[part].start, frames[part].stop
            columns = self._columns.rows(start, stop)
            yield from write_rows(columns, form, labels[part].ravel(), partial(to_dict, start))

    def _to_dict(self, index: int, summary: list[float], detail: Detail) -> dict[str, Any] | None:
        if summary[layout.STATUS] != layout.STATUS_OK:
            return None
        count = int(summary[layout.COUNT])
        result: dict[str, Any] = {"count": count}
        if detail != "count":
            # Literal keys: this runs for every frame of a file, and zip would double its cost.
            result["tones"] = [
                {
                    "frequency": frequency,
                    "amplitude": amplitude,
                    "phase": phase,
                    "snr_db": snr,
                    "frequency_std": std,
                    "drift_rate": drift if drift == drift else None,
                    "decay_rate": decay if decay == decay else None,
                }
                for frequency, amplitude, phase, snr, std, drift, decay in self._columns.tones[
                    index, :count
                ].tolist()
            ]
            offset = summary[layout.OFFSET_I : layout.OFFSET_Q + 1]
            result["criterion"] = self.criterion
            result["noise_variance"] = summary[layout.NOISE_VARIANCE]
            result["offset"] = offset if self._is_complex else offset[0]
            result["comparison"] = self._comparison(summary)
        if detail == "full":
            result["orders"] = [
                dict(zip(Order.__slots__, row, strict=True))
                for row in self._order_rows(index, int(summary[layout.LAST_ORDER]))
            ]
        result["warnings"] = [
            {"code": each.code, "message": each.message}
            for each in advisories(int(summary[layout.FLAGS]))
        ]
        return result

    def _comparison(self, summary: list[float]) -> dict[str, int]:
        if not self._compared:
            return {}
        return dict(zip(self._compared, map(int, summary[layout.SUMMARY_FIELDS :]), strict=True))

    def _order_rows(self, index: int, last: int) -> Iterator[tuple[Any, ...]]:
        table = self._columns.orders[index, : last + 1].tolist()
        frequencies = self._columns.order_frequencies[index, : last * (last + 1) // 2].tolist()
        previous = 0.0
        for order, (likelihood, penalty, score) in enumerate(table):
            if order >= self._min_order:
                start = order * (order - 1) // 2
                fitted = frequencies[start : start + order]
                increment = likelihood - previous
                yield order, likelihood, increment, penalty, score + 0.0, fitted  # no −0
            previous = likelihood


def _or_none(value: float) -> float | None:
    return value if value == value else None
