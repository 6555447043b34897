"""What is worked out once for a shape of cube: its transforms, kernels and thresholds."""

import math
from functools import lru_cache

import numpy as np

from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.layout import Array, Floats
from tonecount_kernels.numerics.fft_plan import plan_cells
from tonecount_kernels.numerics.scalars import TAU
from tonecount_kernels.radar.signatures import TAYLOR_TERMS
from tonecount_kernels.radar.state import MAX_TERMS, TABLE_MARGIN, TABLE_STEPS, Axis, Transforms

_CUT_DEVIATIONS = 3.0
# A ring is a polynomial, for a filter that swings through the chirp, and what dies away sooner.
_RING_DEGREE, _RING_DECAYS = 10, (24.0, 64.0)  # in nepers a chirp


def smooth_size(least: int) -> int:
    """The first size with no factor above 5."""
    size = max(least, 2)
    while 30 ** size.bit_length() % size:
        size += 1
    return size


def _plan_axis(size: int, before: Array, outputs: Array, after: Array) -> Axis:
    """For `after` × the DFT of `before` × the inputs, at the indices `outputs`, in rows."""
    axis, outputs = Axis(), np.atleast_2d(outputs) % size
    after = np.broadcast_to(after, outputs.shape)
    axis.size = size if smooth_size(size) == size else smooth_size(2 * size - 1)
    axis.roots, axis.stages, axis.order = plan_cells(axis.size)
    chirp: Array = np.empty(0)
    if axis.size != size:
        steps = np.arange(size)
        sweep = np.exp(-1j * math.pi * (steps * steps % (2 * size)) / size)
        taps = np.zeros(axis.size, complex)
        taps[steps] = taps[-steps] = sweep.conj()
        chirp, before = np.fft.fft(taps) / axis.size, before * sweep[: len(before)]
        after, outputs = after * sweep[outputs], -outputs % axis.size
    padding = (0, 0), (0, -outputs.shape[1] % LANES)
    axis.picks = np.pad(axis.order[outputs], padding)
    axis.after = np.ascontiguousarray(np.pad(after, padding), np.complex64)
    axis.before, axis.chirp = before.astype(np.complex64), chirp.astype(np.complex64)
    return axis


def _forward(length: int, size: int, frequencies: Array) -> Axis:
    centring = np.exp(1j * math.pi * frequencies * (length - 1) / size)
    return _plan_axis(size, np.full(length, length**-0.5), frequencies, centring)


def _inverse(length: int, bins: int, lowest: int) -> Axis:
    steps = np.arange(length)
    before = np.exp(-1j * math.pi * np.arange(bins) * (length - 1) / length) * length**-0.5
    after = np.exp(1j * TAU * lowest * (steps - (length - 1) / 2) / length)
    return _plan_axis(length, before, -steps, after)


def plan_transforms(
    transforms: Transforms, loops: int, samples: int, bins: int, sweep: float
) -> tuple[int, int]:
    """Returns the rows and the columns of the finer map."""
    transforms.to_doppler = _forward(loops, loops, np.arange(loops) - loops // 2)
    transforms.to_range = _forward(samples, samples, np.arange(bins))
    transforms.to_loops = _inverse(loops, loops, -(loops // 2))
    transforms.to_samples = _inverse(samples, bins, 0)
    rows, size = smooth_size(2 * loops) if loops > 1 else 1, smooth_size(2 * samples)
    # Doppler grows with the carrier along a chirp. Following it undoes a point's motion in range.
    middles = np.arange(0, samples, LANES) + (LANES - samples) / 2
    followed = np.outer(1 + sweep * middles / samples, np.arange(rows) - rows // 2)
    transforms.fine_doppler = _forward(loops, rows, np.rint(followed).astype(np.int64))
    columns = size * bins // samples
    transforms.fine_range = _forward(samples, size, np.arange(columns))
    return rows, columns


@lru_cache(maxsize=4)
def dirichlet_table(length: int) -> Array:
    """[step, p, bin]: the p-th derivative of mean exp(j·s·y), at s = π·(step/TABLE_STEPS − bin)."""
    y = (2 * np.arange(length) - (length - 1)) / length
    powers = (1j * y) ** np.arange(MAX_TERMS + TAYLOR_TERMS)[:, np.newaxis] / length
    bins = np.arange(-length - TABLE_MARGIN, length + TABLE_MARGIN)
    centring = np.exp(1j * math.pi * bins * (length - 1) / length)
    table = np.empty((TABLE_STEPS, len(powers), len(bins)), np.float32)
    for step in range(TABLE_STEPS):
        spectra = np.fft.fft(powers * np.exp(1j * math.pi * step / TABLE_STEPS * y))
        table[step] = (spectra[:, bins % length] * centring).real
    table[abs(table) < 1e-20] = 0  # numbers that would turn subnormal are slow
    return table


def ring_basis(samples: int, bins: int) -> Array:
    """Rows of cells. The even shapes have a real DFT, and the odd ones an imaginary one."""
    y = (2 * np.arange(samples) - (samples - 1)) / samples
    polynomials = np.polynomial.legendre.legvander(y, _RING_DEGREE).T
    decays = np.exp(-np.outer(_RING_DECAYS, y + 1) / 2)
    centring = np.exp(1j * math.pi * np.arange(1, bins) * (samples - 1) / samples)
    even, odd = (
        np.fft.fft([*shapes, *decays])[:, 1:bins] * centring
        for shapes in (polynomials[2::2], polynomials[1::2])
    )
    parts = [even.real, odd.imag] if bins < samples else [np.vstack([even.real, odd.imag])] * 2
    rows = np.array([np.linalg.qr(part.T)[0].T for part in parts], np.float32)
    rows = np.pad(rows, [(0, 0), (0, 0), (1, -bins % LANES)]).reshape(2, len(rows[0]), -1, LANES)
    return rows.transpose(1, 2, 0, 3).reshape(len(rows[0]), -1)


def prices(channels: int, loops: int, bins: float, false_alarm: float) -> Floats:
    """For each number of channels C, the height u that noise passes with this chance.

    The expected summits above u of a sum of C periodograms (Rice, Worsley), over an area in bins,
    are area · π/6 · (2u − 2C + 1) · u^(C−1) · e^(−u) / Γ(C). One loop has a line, and no area.
    """
    counts = np.arange(channels + 1).clip(1)
    gammas = np.array([math.lgamma(count) for count in counts])
    low, high = counts + np.sqrt(counts), 4.0 * counts + 400
    for _ in range(50):
        u = (low + high) / 2
        if loops > 1:
            summits = math.sqrt(loops**2 - 1) * bins * math.pi / 6 * (2 * u - 2 * counts + 1)
        else:
            summits = bins * np.sqrt(math.pi / 3 * u)
        expected = np.log(summits) + (counts - 1) * np.log(u) - u - gammas
        is_low = expected > math.log(-math.log1p(-false_alarm))
        low, high = np.where(is_low, u, low), np.where(is_low, high, u)
    return np.asarray(high)


def _gamma_below(shape: int, x: float) -> float:
    return 1 - sum(math.exp(k * math.log(x) - x - math.lgamma(k + 1)) for k in range(shape))


def gamma_levels(channels: int) -> tuple[Floats, Floats, Floats]:
    """For each number of channels: the median cell of noise, a cut, and the mean below that."""
    counts = np.arange(channels + 1).clip(1)
    cuts = counts * (1 - 1 / (9 * counts) + _CUT_DEVIATIONS / np.sqrt(9 * counts)) ** 3
    pairs = zip(counts.tolist(), cuts.tolist(), strict=True)
    kept = [count * _gamma_below(count + 1, cut) / _gamma_below(count, cut) for count, cut in pairs]
    return counts - 1 / 3 + 0.025 / counts, cuts, np.array(kept)
