"""A line's baseband as running sums, from which any stretch of time is read in one step."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import LANES, store
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.columns import whiten_block
from tonecount_kernels.fit.model import TINY, span_of
from tonecount_kernels.fit.state import RESIDUAL, Fit, Frame
from tonecount_kernels.fit.waveform import conjugate, make_carrier
from tonecount_kernels.noise.floor import form_beam
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import load_pair, store_pair


@kernel
def demodulate(fit: Fit, index: int, row: int) -> None:
    """Sum a row's beam against the line's carrier, and that one's power.

    If the row is the residual, the line is put back by its amplitude, and so has no real image.
    """
    frame = fit.frame
    wave, beam, sums = frame.scratch[0], frame.scratch[1], frame.scratch[2]
    make_carrier(fit.plan, fit.model.lines[index], wave, 0, frame.frame_length)
    whiten_block(frame, wave, wave, 0, frame.length)
    fit.search.amplitude = form_beam(fit, index, row, beam) * (row == RESIDUAL)
    for n in range(0, frame.length, LANES):
        value = load_pair(wave, n)
        store_pair(beam, n, load_pair(beam, n) * conjugate(value))
        store(wave[1], n, (value.real * value.real + value.imag * value.imag) * (0.5 * frame.parts))
    real = imag = mass = sums[0, 0] = sums[1, 0] = wave[0, 0] = 0.0
    for n in range(frame.length):
        real, imag, mass = real + beam[0, n], imag + beam[1, n], mass + wave[1, n]
        sums[0, n + 1], sums[1, n + 1], wave[0, n + 1] = real, imag, mass
    fit.model.spent += (2 + 0.05 * frame.filter_order) * frame.length


@kernel
def row_sum(frame: Frame, start: int, stop: int) -> tuple[complex, float]:
    """Of the row that was demodulated, and of the carrier's power."""
    sums, masses = frame.scratch[2], frame.scratch[0, 0]
    mass = masses[stop] - masses[start] + 1e-9 * masses[frame.length] + TINY
    return complex(sums[0, stop] - sums[0, start], sums[1, stop] - sums[1, start]), mass


@kernel
def line_sum(fit: Fit, start: int, stop: int) -> tuple[complex, float]:
    """The same with the line in it."""
    summed, mass = row_sum(fit.frame, start, stop)
    return summed + fit.search.amplitude * mass, mass


@kernel
def gain_between(fit: Fit, start: int, stop: int) -> float:
    """The nats that the carrier would explain, were it on for just these samples."""
    summed, mass = line_sum(fit, start, stop)
    return power_of(summed) / mass


@kernel
def range_of(frame: Frame, line: Record) -> tuple[int, int]:
    """The whitened samples in which a line is on."""
    start, stop = span_of(frame, line)
    first = min(max(int(start + 1) - frame.filter_order, 0), frame.length - 1)
    return first, min(max(int(stop + 1) - frame.filter_order, first + 1), frame.length)
