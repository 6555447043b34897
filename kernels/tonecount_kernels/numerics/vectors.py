"""The inner loops. Each is a pass over contiguous rows, plain wherever LLVM vectorises it well."""

from tonecount_kernels.compiler import inline_kernel, kernel
from tonecount_kernels.compiler.lanes import (
    LANES,
    Lanes,
    join,
    keep,
    lane_max,
    lane_sum,
    larger,
    load,
    prefetch,
    spread,
    store,
    turn,
)
from tonecount_kernels.layout import Array
from tonecount_kernels.numerics.scalars import unit

CACHED = 2**17  # samples: longer frames are read from memory, so they are worth prefetching
_AHEAD = 512  # values: a pass that does little waits for memory unless it asks a page early


@inline_kernel
def load_pair(series: Array, at: int) -> Lanes:
    return join(load(series[0], at), load(series[1], at))


@inline_kernel
def load_twice(row: Array, at: int) -> Lanes:
    """Twice LANES real values, with the later ones as Q. They need as much room to spare."""
    return join(load(row, at), load(row, at + LANES))


@inline_kernel
def store_pair(series: Array, at: int, values: Lanes) -> None:
    store(series[0], at, values.real)
    store(series[1], at, values.imag)


@inline_kernel
def store_head(series: Array, at: int, parts: int, values: Lanes, count: int) -> None:
    """Store into a series of `count` samples, real or IQ, with zeros past its end."""
    if at + LANES > count:
        values = keep(values, 0, count - at)
    store(series[0], at, values.real)
    if parts == 2:
        store(series[1], at, values.imag)


@inline_kernel
def complex_sum(values: Lanes) -> complex:
    return complex(lane_sum(values.real), lane_sum(values.imag))


@kernel
def dot(first: Array, second: Array, count: int) -> float:
    running = 0.0
    for n in range(count):
        running += first[n] * second[n]
    return running


@kernel
def total(row: Array) -> float:
    if len(row) == 0:
        return 0.0
    running = row[0] - row[0]  # a zero of the row's own precision
    for n in range(len(row)):
        running += row[n]
    return float(running)


@kernel
def extremes(row: Array, count: int) -> tuple[float, float]:
    if count >= LANES:
        highs = load(row, count - LANES)
        lows = -1.0 * highs
        for n in range(0, count - LANES, LANES):
            highs, lows = larger(highs, load(row, n)), larger(lows, -1.0 * load(row, n))
        return -lane_max(lows), lane_max(highs)
    low = high = row[0]
    for n in range(count):
        low, high = min(low, row[n]), max(high, row[n])
    return low, high


@kernel
def fill(row: Array, value: float, count: int) -> None:
    for n in range(count):
        row[n] = value


@kernel
def scale_into(row: Array, other: Array, weight: float, count: int) -> None:
    for n in range(count):
        row[n] = weight * other[n]


@kernel
def add_wave(
    into: Array, start: int, parts: int, wave: Array, first: int, weight: complex, count: int
) -> None:
    """into[start:] += weight · wave[first:], or its real part if `parts` is 1."""
    wave_i, wave_q = wave[0, first:], wave[1, first:]
    into_i = into[0, start:]
    real, imag = weight.real, weight.imag
    if parts == 1:
        for n in range(count):
            into_i[n] += real * wave_i[n] - imag * wave_q[n]
        return
    into_q = into[1, start:]
    for n in range(count):
        i, q = wave_i[n], wave_q[n]
        into_i[n] += real * i - imag * q
        into_q[n] += real * q + imag * i


@kernel
def correlate(values: Array, start: int, parts: int, wave: Array, count: int) -> complex:
    """Σ values[start:] · conj(wave)."""
    wave_i, wave_q = wave[0], wave[1]
    values_i = values[0, start:]
    real = imag = 0.0
    if parts == 1:
        for n in range(count):
            real += values_i[n] * wave_i[n]
            imag -= values_i[n] * wave_q[n]
        return complex(real, imag)
    values_q = values[1, start:]
    for n in range(count):
        real += values_i[n] * wave_i[n] + values_q[n] * wave_q[n]
        imag += values_q[n] * wave_i[n] - values_i[n] * wave_q[n]
    return complex(real, imag)


@kernel
def multiply(into: Array, wave: Array, first: int, count: int) -> None:
    """into *= wave[first:], as complex series."""
    into_i, into_q = into[0], into[1]
    wave_i, wave_q = wave[0, first:], wave[1, first:]
    for n in range(count):
        i, q = (
            into_i[n] * wave_i[n] - into_q[n] * wave_q[n],
            into_i[n] * wave_q[n] + into_q[n] * wave_i[n],
        )
        into_i[n], into_q[n] = i, q


@kernel
def energy(values: Array, start: int, parts: int, count: int) -> float:
    running = 0.0
    for part in range(parts):
        row = values[part, start:]
        running += dot(row, row, count)
    return running


@inline_kernel
def square_sums(
    values: Array, start: int, parts: int, count: int, mean: complex
) -> tuple[float, float]:
    """The sum and the largest of the squared deviations. Rows need LANES values to spare."""
    squares = largest = spread(0.0)
    for part in range(parts):
        row, centre = values[part], mean.imag if part else mean.real
        for n in range(0, count, LANES):
            prefetch(row, start + n + _AHEAD)
            deviation = load(row, start + n) - centre
            if n + LANES > count:
                deviation = keep(deviation, 0, count - n)
            squares += deviation * deviation
            largest = larger(largest, deviation * deviation)
    return lane_sum(squares), lane_max(largest)


@kernel
def correlation(values: Array, parts: int, count: int) -> float:
    """The squared correlation of a series at lags 1 and 2, summed: about 2/count if it is white."""
    squares = 0.0
    scale = 1 / (energy(values, 0, parts, count) + 1e-290)
    for lag in range(1, 3):
        product = correlate(values, lag, parts, values, count - lag) * scale
        squares += product.real**2 + (product.imag**2 if parts == 2 else 0.0)
    return squares


@kernel
def copy(into: Array, values: Array, parts: int, count: int) -> None:
    for part in range(parts):
        scale_into(into[part], values[part], 1.0, count)


@kernel
def weighted_energy(values: Array, parts: int, weights: Array, count: int) -> float:
    running = 0.0
    for part in range(parts):
        row = values[part]
        for n in range(count):
            running += weights[n] * row[n] * row[n]
    return running


@kernel
def add_filtered(
    into: Array, values: Array, parts: int, taps: Array, order: int, count: int
) -> None:
    """into[n] += Σ taps[k] · values[n + order − k]. A real series has real taps."""
    for n in range(0, count if parts == 1 else 0, 2 * LANES):
        early = late = spread(0.0)
        for k in range(order + 1):
            early += load(values[0], n + order - k) * taps[k].real
            late += load(values[0], n + LANES + order - k) * taps[k].real
        store(into[0], n, load(into[0], n) + keep(early, 0, count - n))
        store(into[0], n + LANES, load(into[0], n + LANES) + keep(late, 0, count - n - LANES))
    for n in range(0, count if parts == 2 else 0, LANES):
        along = across = spread(0j)
        for k in range(order + 1):
            earlier = load_pair(values, n + order - k)
            along += earlier * taps[k].real
            across += earlier * taps[k].imag
        store_pair(into, n, load_pair(into, n) + keep(along - turn(across), 0, count - n))


@kernel
def response(taps: Array, order: int, omega: float) -> complex:
    """Σ taps[k] · exp(−j·omega·k)."""
    if order == 0:
        return 1 + 0j
    delay, gain = unit(-omega), 0j
    for k in range(order, -1, -1):
        gain = gain * delay + taps[k]
    return gain
