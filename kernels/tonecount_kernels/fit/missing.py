"""Samples that a frame lacks. They hold a stand-in, and the fit gives them no weight."""

import math

from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.fit.state import BARE, Frame, Model

MOST_MISSING = 0.25  # of a frame: with more, the gaps' own spectrum would pass for tones
_ZERO_RUN = 16
_MOST_REPEATS = 0.25  # of the other samples: such a run then comes by chance in 1 frame of 10⁶
_FEWEST_LIVE = 32


@nan_safe_kernel
def mark_not_a_number(frame: Frame) -> None:
    """Take each NaN as missing, unless there are too many; the others' mean stands in for them."""
    length, present, mean = frame.frame_length, frame.present, 0j
    for n in range(length):
        value = complex(frame.raw[0, n], frame.raw[1, n] if frame.parts == 2 else 0.0)
        present[n] = not (math.isnan(value.real) or math.isnan(value.imag))
        mean += value * (1 / length) if present[n] else 0j
        frame.missing += not present[n]
    if frame.missing > MOST_MISSING * length:
        return
    mean *= length / (length - frame.missing)
    for part in range(frame.parts):
        frame.rails[part].low_twice = frame.rails[part].high_twice = False
        for n in range(length):
            if not present[n]:
                frame.raw[part, n] = mean.imag if part else mean.real


@kernel
def _is_zero(frame: Frame, n: int) -> bool:
    return bool(frame.raw[0, n] == 0 and frame.raw[frame.parts - 1, n] == 0)


@kernel
def mark_zero_runs(frame: Frame) -> None:
    """Take runs of zeros as missing, in a frame whose other samples hardly ever repeat."""
    length, row, is_suspect = frame.frame_length, frame.raw[0], False
    for n in range(0, length - _ZERO_RUN // 2, _ZERO_RUN // 2):
        is_suspect |= (row[n] == 0) & (row[n + _ZERO_RUN // 2 - 1] == 0)
    if not is_suspect:
        return
    live = repeats = 0
    for n in range(1, length):
        live += row[n] != 0
        repeats += row[n] != 0 and (row[n] == row[n - 1] or row[n - 1] == 0)
    if live < _FEWEST_LIVE or repeats > _MOST_REPEATS * live:
        return
    for n in range(0 if frame.missing else length):
        frame.present[n] = True
    start = 0
    for n in range(length + 1):
        if n < length and _is_zero(frame, n):
            continue
        if n - start >= _ZERO_RUN:
            frame.missing += n - start
            frame.lead_in = n if start == 0 else frame.lead_in
            frame.lead_out = n - start if n == length else frame.lead_out
            for zero in range(start, n):
                frame.present[zero] = False
        start = n + 1


@kernel
def fill_from_model(frame: Frame, model: Model) -> None:
    """Let the model stand in for the missing samples. The residual must be the unfiltered one."""
    for part in range(frame.parts):
        for n in range(frame.frame_length):
            if not frame.present[n]:
                frame.raw[part, n] -= model.residual[part, n]
                frame.series[BARE, part, n] -= model.residual[part, n]
