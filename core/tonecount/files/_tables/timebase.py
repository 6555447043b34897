"""The step of a time or index column, and whether it is even."""

import math
from typing import NamedTuple

import numpy as np

from tonecount.files._channels import Samples
from tonecount.files._recording import Stated
from tonecount.files._scratch import chunks

_SAMPLE = 4096
_JITTER = 0.3  # steps; one missing row moves some value at least half a step off the line
_ROUGH = 0.05  # steps, by which one differs from the next
_WANDER = 0.1  # of the whole span
LONGEST_ABSENCE = 64
"""In rows: more would spoil the shortest default frame, and are a pause."""


class Timebase(NamedTuple):
    step: float
    uncertainty: float
    """Of the step, relative."""
    fault: str | None
    """Why the values are not evenly spaced."""


def looks_like_ramp(values: Samples) -> bool:
    """Whether a column with no telling name rises as time does, perhaps with faults."""
    head = np.asarray(values[:_SAMPLE]).real.astype(np.float64)
    head = head[np.abs(head) < 1e100]
    steps = np.diff(head)
    if len(steps) < 3:
        return False
    typical = np.median(steps)
    regular = np.abs(steps - typical) < 0.02 * typical
    if len(steps) < 16:
        return bool(regular.all())
    if typical > 0:  # absent rows leave whole steps
        regular |= (steps > typical) & (np.abs((steps / typical + 0.5) % 1 - 0.5) < 0.02)
    if regular.mean() > 0.9 and (steps < 0).sum() <= 1:
        return True
    # Rounded or jittered times: never falling, and straight but for pauses. A slow sine bends.
    if typical > 0:
        steps = steps[steps < LONGEST_ABSENCE * typical]
    head = np.r_[0, steps.cumsum()]
    line = np.linspace(head[0], head[-1], len(head))
    # A loop that waits, and does not keep a beat, strays further. A signal's steps are smooth.
    is_rough = typical > 0 and np.median(np.abs(np.diff(steps))) > _ROUGH * typical
    bend = max(5 * steps.mean(), 2 * steps.max(), is_rough * _WANDER * head[-1])
    is_straight = np.abs(head - line).max() < bend
    return bool((steps >= 0).all() and (steps > 0).sum() >= 8 and is_straight)


def is_monotonic(values: Samples) -> bool:
    """Whether a column runs one way, as the frequencies of any sweep do, or of several."""
    head = np.asarray(values[:_SAMPLE]).real.astype(np.float64)
    steps = np.diff(head[np.abs(head) < 1e100])
    return len(steps) > 0 and bool(max((steps > 0).mean(), (steps < 0).mean()) > 0.9)


def _rounding(values: Samples, step: float) -> float:
    """The last digit's worth in the largest values, if printing them hid the exact step."""
    ends = np.concatenate([values[:_SAMPLE], values[-_SAMPLE:]]).real.astype(np.float64)
    ends = np.abs(ends[np.isfinite(ends)])
    if not ends.any():
        return 0.0
    top = math.floor(math.log10(ends.max()))
    largest = ends[ends >= 10.0**top * (1 - 1e-12)]
    if len(largest) < 16:  # too few to tell
        largest = np.sort(ends)[-16:]
    # No digit is worth more than the least difference, however far from 0 a clock is.
    least = np.diff(np.unique(largest)).min(initial=largest.max())
    highest = math.floor(math.log10(least * 1.01))
    for exponent in range(highest, min(highest - 1, top - 10), -1):
        digits = largest / 10.0**exponent
        if np.abs(digits - np.rint(digits)).max() < 1e-4 + 2 * np.spacing(digits.max()):
            multiple = step / 10.0**exponent
            is_exact = multiple > 0.5 and abs(multiple - round(multiple)) < 0.05 * multiple
            return 0.0 if is_exact else 10.0**exponent
    # Instruments that keep time in single precision.
    is_single = np.array_equal(largest.astype(np.float32), largest)
    return float(np.spacing(np.float32(largest.max()))) if is_single else 0.0


def tolerance(values: Samples, step: float, jitter: float = _JITTER) -> float:
    """How far a time may lie from its place."""
    return jitter * step + 0.6 * _rounding(values, step)


def step_uncertainty(furthest: float, step: float, count: int) -> float:
    """Relative, of a step that was fitted to `count` values which stray by up to `furthest`."""
    return float(max(1e-7, 4 * furthest / (step * count**1.5)))


@np.errstate(all="ignore")
def measure(values: Samples) -> Timebase:
    """Fit a line to values whose first and last are finite. Others that are not are passed over."""
    count = len(values)
    first = float(values[0].real)
    step = (float(values[-1].real) - first) / max(1, count - 1)
    if not 1e-30 < step < 1e30:
        return Timebase(0.0, 0.0, "does not rise from its first row to its last")

    def residuals(start: int, chunk: Samples) -> tuple[Samples, Samples]:
        rows = np.arange(start, start + len(chunk))
        return rows - (count - 1) / 2, chunk.real.astype(np.float64) - first - rows * step

    level = tilt = 0.0
    for start, chunk in chunks(values):
        rows, residual = residuals(start, chunk)
        level += np.nansum(residual) / count
        tilt += np.nansum(residual * rows) * 12 / (count * (count**2 - 1.0))
    furthest, jump, jump_at = 0.0, 0.0, 0
    for start, chunk in chunks(values):
        rows, residual = residuals(start, values[start : start + len(chunk) + 1])
        furthest = np.nanmax(np.abs(residual - level - tilt * rows), initial=furthest)
        jumps = np.nan_to_num(np.abs(np.diff(residual, append=residual[-1])))
        if jumps.max() > jump:
            jump, jump_at = jumps.max(), start + int(jumps.argmax())

    fault = None
    if not furthest <= tolerance(values, step):
        before, after = values[jump_at : jump_at + 2].real[[0, -1]]
        digits = 10 if max(abs(before), abs(after)) < 1e6 * step else 16  # as since 1970
        fault = (
            f"is not evenly spaced: it goes from {before:.{digits}g} to {after:.{digits}g} after "
            f"{jump_at + 1:,} rows, where the mean step is {step:.6g}"
        )
    else:
        step += tilt
    return Timebase(float(step), step_uncertainty(furthest, step, count), fault)


def roundest(value: float, uncertainty: float) -> float:
    """The number with the fewest digits within a relative `uncertainty` of `value`."""
    candidates = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(each for each in candidates if abs(each - value) <= uncertainty * value)


def with_rate(settings: dict[str, Stated]) -> dict[str, Stated]:
    """Let an `interval` set the `rate`: it describes the rows, and a stated rate the converter."""
    if interval := settings.get("interval"):
        return settings | {"rate": Stated(roundest(1 / interval.value, 1e-7), interval.origin)}
    return settings
