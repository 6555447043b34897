"""Counting a recording at several frame lengths."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tonecount._batch import Batch
from tonecount._counting import check_threads
from tonecount._errors import InputError
from tonecount._estimator import Estimator
from tonecount._halt import Halt
from tonecount._planning import check_frame_length
from tonecount._samples import Recorded, stated_by
from tonecount.files._frames import usual_frame_length, without_absent_channels
from tonecount.joint import JointEstimator, JointOptions
from tonecount.joint._samples import as_rows
from tonecount.limits import MIN_FRAME_LENGTH
from tonecount.options import Options, parse_options
from tonecount.surveys._results import Survey
from tonecount.surveys._surveyor import Surveyor

FALSE_ALARM = 0.01  # of a whole survey
_STEP = 8  # from one length to the next
_LAST_STEP = 2.5  # the least, to the longest that the recording allows
_LONGEST, _MOST_LENGTHS = 2**18, 4
_LEFT = 0.015  # of the recording: frames that would leave more are stretched to fill it
_BLOCK = 2**18  # samples that are read at a time
_ORDERS, _SAMPLES_A_TONE = (32, 64), 16
# A longer frame's ceiling of work falls with its length. It is for weak and close lines, which are
# found first: the rest of the work would go on the shapes of lines that shorter frames show.
_EFFORT, _LEAST_EFFORT = 0.8, 0.025

Progress = Callable[[float], object]


class Stretch(NamedTuple):
    """Samples without a break."""

    start: int
    stop: int
    time: float  # of its first sample
    center_frequency: float | None


class Signal(NamedTuple):
    read: Callable[[int, int], NDArray[Any]]  # [channels, n] from the one sample to the other
    channels: int
    is_complex: bool
    stretches: Sequence[Stretch]


def longer_lengths(shortest: int, signal: Signal, options: Options) -> list[int]:
    if options.amplitude_envelopes or options.phase_envelopes:  # they are for one length
        return []
    size = max(each.stop - each.start for each in signal.stretches)
    longest, lengths = (
        min(size, max(_LONGEST // max(signal.channels // 8, 1), shortest)),
        [shortest],
    )
    while len(lengths) < _MOST_LENGTHS and _LAST_STEP * lengths[-1] <= longest:
        length = min(_STEP * lengths[-1], longest)
        lengths.append(size // round(size / length) if size % length > _LEFT * size else length)
    return lengths[1:]


class _Counter:
    """Counts frames of one length. Longer ones have room for more tones, and more if need be."""

    def __init__(self, options: dict[str, Any], signal: Signal, length: int, ratio: float) -> None:
        self._options = options
        self._is_joint = signal.channels > 1 or not options.keys() <= Options.model_fields.keys()
        is_longer = ratio > 1
        self._effort = max(_EFFORT / ratio, _LEAST_EFFORT) if is_longer else 1.0
        is_open = is_longer and not {"max_order", "frequencies", "bands"} & options.keys()
        is_open &= options.get("criterion", "auto") == "auto"
        self._orders = [each for each in _ORDERS if is_open and each * _SAMPLES_A_TONE <= length]
        self._widen()

    def _widen(self) -> None:
        room = {"max_order": self._orders.pop(0)} if self._orders else {}
        self._estimator = (JointEstimator if self._is_joint else Estimator)(**self._options | room)
        self._estimator._effort = self._effort

    def __call__(self, frames: NDArray[Any], threads: int, halt: Halt | None) -> Batch:
        """From [frames, channels, samples]."""
        rows = without_absent_channels(frames) if self._is_joint else frames[:, 0]
        while True:
            batch = self._estimator.estimate_batch(
                rows, threads=threads, skip_invalid=True, allow_missing=True, halt=halt
            )
            if not self._orders or batch.count.max() < batch.frequency.shape[1]:
                return batch
            self._widen()


def count_lengths(
    surveyor: Surveyor,
    signal: Signal,
    lengths: Sequence[int],
    shortest: int,
    options: dict[str, Any],
    threads: int = 1,
    halt: Halt | None = None,
) -> Iterator[float]:
    """Give the surveyor the frames of these lengths, and yield the share that is done."""
    total, done = len(lengths) * sum(each.stop - each.start for each in signal.stretches), 0
    rate = options.get("sample_rate") or 1.0
    for length in lengths:
        counters: dict[float | None, _Counter] = {}
        for first, stop, time, center in signal.stretches:
            if center not in counters:
                own = options | {"center_frequency": center}
                counters = {center: _Counter(own, signal, length, length / shortest)}
            step = max(_BLOCK // signal.channels // length, 1) * length
            for start in range(first, stop - length + 1, step):
                count = min(step, stop - start) // length
                samples = signal.read(start, start + count * length)
                frames = samples.reshape(signal.channels, count, length).swapaxes(0, 1)
                starts = time + (start - first + length * np.arange(count)) / rate
                surveyor.add(counters[center](frames, threads, halt), length, starts)
                yield (done + start - first + count * length) / total
            done += stop - first


def survey_signal(
    signal: Signal,
    options: dict[str, Any],
    frame_lengths: Sequence[int] | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    halt: Halt | None = None,
) -> Survey:
    """`options` are the estimator's, but for `false_alarm`, which is the survey's."""
    options = dict(options)
    false_alarm = options.pop("false_alarm", FALSE_ALARM)
    parsed = parse_options(options, JointOptions)
    size = max(each.stop - each.start for each in signal.stretches)
    if frame_lengths is None:
        shortest = min(usual_frame_length(options.get("sample_rate"), parsed), size)
        check_frame_length(parsed, shortest)
        frame_lengths = [shortest, *longer_lengths(shortest, signal, parsed)]
    lengths, surveyor = _checked(frame_lengths, size), Surveyor(parsed, false_alarm)
    for share in count_lengths(surveyor, signal, lengths, lengths[0], options, threads, halt):
        if progress:
            progress(share)
    return surveyor.survey()


def _checked(lengths: Sequence[int], size: int) -> list[int]:
    is_listed = isinstance(lengths, list | tuple | range | np.ndarray) and len(lengths) > 0
    if not is_listed or not all(isinstance(each, int | np.integer) for each in lengths):
        raise InputError("frame_lengths must be a list of whole numbers", "frame_lengths")
    if not MIN_FRAME_LENGTH <= min(lengths) <= max(lengths) <= size:
        raise InputError(
            f"frame_lengths must be from {MIN_FRAME_LENGTH} to the {size} samples that there are "
            "in a row",
            "frame_lengths",
        )
    return sorted({*map(int, lengths)})


def _signal_of(samples: ArrayLike | Recorded, options: dict[str, Any]) -> Signal:
    spans, values = (
        (samples._stretches(), samples.samples) if isinstance(samples, Recorded) else ([], samples)
    )
    rows = as_rows(values)
    center, rate = options.get("center_frequency"), options.get("sample_rate") or 1.0
    stretches, lost = [], 0
    for start, stop, gap in spans or [(0, rows.shape[1], 0)]:
        lost += gap
        stretches.append(Stretch(start, stop, (start + lost) / rate, center))
    return Signal(lambda a, b: rows[:, a:b], len(rows), rows.dtype.kind == "c", stretches)


def survey(
    samples: ArrayLike | Recorded,
    *,
    frame_lengths: Sequence[int] | None = None,
    false_alarm: float = FALSE_ALARM,
    threads: int = 1,
    progress: Progress | None = None,
    halt: Halt | None = None,
    **options: Any,
) -> Survey:
    """List the lines of a recording, [n] or [channels, n], or of what `read` returns.

    The other keywords are the estimator's options. `false_alarm` is the chance that noise alone
    gives a line in the whole recording. `progress` is called with the share that is done.

    >>> noise = np.random.default_rng(1).normal(size=80_000)
    >>> line, = survey(0.05 * np.cos(0.9 * np.arange(80_000)) + noise, sample_rate=8000).lines
    >>> round(line.frequency)
    1146
    """
    check_threads(threads)
    options = stated_by(samples, options) if isinstance(samples, Recorded) else options
    rate = parse_options({"false_alarm": false_alarm}).given()
    options = parse_options(options, JointOptions).given()
    signal = _signal_of(samples, options)
    return survey_signal(signal, options | rate, frame_lengths, threads, progress, halt)
