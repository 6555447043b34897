"""A tone's row in the results."""

import math

from tonecount_kernels import layout
from tonecount_kernels.compiler import kernel, nan_safe_kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.layout import Array
from tonecount_kernels.lines.measures import drift_of, mean_omega
from tonecount_kernels.lines.waveform import envelope_at, time_of, wander_at
from tonecount_kernels.numerics.scalars import TAU, power_of


@kernel
def place_of(values: Array, index: int, count: int) -> int:
    """Where one of these values goes when they are sorted."""
    place = 0
    for other in range(count):
        place += values[other] < values[index] or (values[other] == values[index] and other < index)
    return place


@kernel
def line_reading(line: Record, length: int) -> tuple[float, float]:
    """The power and the phase that are reported for a measured line."""
    is_gated = line.start > 0 or line.stop < length
    # A line that is on from the start has a phase there. Another's runs back from where it is on.
    sample = line.start if line.is_glide or line.decay else line.centre * is_gated
    value, u = envelope_at(line, length, sample), time_of(length, sample)
    phase = math.atan2(value.imag, value.real) + wander_at(line, u)
    phase += line.omega * u * 0.5 * length - mean_omega(line) * sample
    return power_of(value) if line.decay else line.plateau if is_gated else line.power, phase


@nan_safe_kernel
def write_changes(line: Record, length: int, rate: float, row: Array) -> None:
    """Fill the fields that only a line has."""
    if line.degree > 1:
        row[layout.DRIFT_RATE] = 2 * drift_of(line) * (2 * rate / length) ** 2 / TAU
    row[layout.DECAY_RATE] = line.decay * rate if line.decay else math.nan
    row[layout.START] = line.start / rate if line.start > 0 else math.nan
    row[layout.STOP] = line.stop / rate if line.stop < length else math.nan
