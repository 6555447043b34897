"""Samples that a frame lacks. They hold a stand-in, and the fit gives them no weight."""

import math

from tonecount_kernels.compiler import nan_safe_kernel
from tonecount_kernels.fit.state import Frame

MOST_MISSING = 0.25  # of a frame: with more, the gaps' own spectrum would pass for tones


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
