"""What the counted tones leave: its variance, and their waveform, for the residual.

The baseline and the pieces of counted lines go with the tones. Lines that only the options keep out
of the count are left.
"""

from tonecount_kernels import layout
from tonecount_kernels.compiler import entry_point, kernel
from tonecount_kernels.count.channels import user_variance
from tonecount_kernels.count.readings import read_line, size_of, to_user, unmix
from tonecount_kernels.fit.columns import LONG_BLOCK
from tonecount_kernels.fit.model import TINY, bins_apart, strength
from tonecount_kernels.fit.state import RESIDUAL, Fit, open_fit
from tonecount_kernels.fit.waveform import is_silent, make_vectors
from tonecount_kernels.layout import Array
from tonecount_kernels.noise.levels import SET_ASIDE
from tonecount_kernels.noise.window import fill_window
from tonecount_kernels.numerics.scalars import power_of
from tonecount_kernels.numerics.vectors import add_wave, copy, total, weighted_energy


@kernel
def _settle_left(fit: Fit) -> bool:
    """Lines that overlap may cancel, so they go or stay together. True if max_order left any."""
    lines, has_changed, has_surplus = fit.model.lines, fit.table.base > 0, False
    for index in range(fit.table.base + 1, fit.model.size + 1):
        lines[index].is_left = False
    while has_changed:
        has_changed = has_surplus = False
        for index in range(1, fit.table.base + 1):
            line = lines[index]
            for other in range(fit.model.size + 1 if line.is_left else 0):
                if not lines[other].is_left and bins_apart(fit.frame, line, lines[other]) == 0:
                    line.is_left, has_changed = False, True
            has_surplus |= line.is_left and not line.is_unsought
    return has_surplus


@kernel
def _fill_gains(fit: Fit, gains: Array, first: int, count: int) -> None:
    """The gain that was divided out of these samples; 0 where the frame has none."""
    frame, noise = fit.frame, fit.noise
    kind = noise.window_kind * noise.has_window
    fill_window(frame, gains, first, count, max(noise.window_period, 1), kind)
    for n in range(count if noise.step_at or frame.missing else 0):
        gains[n] *= noise.step if 0 < noise.step_at <= first + n else 1.0
        if frame.missing:
            gains[n] *= frame.present[min(max(first + n, 0), frame.frame_length - 1)]


@kernel
def _weigh_evenly(fit: Fit, has_set_aside: bool) -> float:
    """Turn the fit's weights into the squared gains of the samples that are kept. Counts those."""
    frame, weights, gains, kept = fit.frame, fit.noise.weights, fit.frame.scratch[1, 0], 0
    _fill_gains(fit, gains, 0, frame.frame_length)
    for n in range(frame.frame_length):
        is_kept = gains[n] > 0 and not (has_set_aside and weights[n] * SET_ASIDE < 1)
        weights[n], kept = gains[n] * gains[n] * is_kept, kept + is_kept
    return float(max(kept, 1))


@kernel
def _even_variance(fit: Fit, channel: int, kept: float) -> float:
    frame, heard = fit.frame, fit.frame.scratch[0]
    copy(heard, frame.rows[RESIDUAL, channel], frame.parts, frame.frame_length)
    for other in range(channel * fit.noise.is_mixed):
        share, row = fit.noise.mixing[channel, other], frame.rows[RESIDUAL, other]
        add_wave(heard, 0, frame.parts, row, 0, share, frame.frame_length)
    squares = weighted_energy(heard, frame.parts, fit.noise.weights, frame.frame_length)
    return squares / kept * max(frame.parts * frame.count / (fit.model.free + TINY), 1.0)


@kernel
def measure_leftover(fit: Fit, was_weighted: bool, flags: int, places: Array) -> float:
    """The noise variance in the user's units, each channel's too. It needs the raw residual.

    The fit's own variances favour the quiet samples, and hold neither gain nor surplus lines.
    """
    frame, model, noise, variances = fit.frame, fit.model, fit.noise, fit.equations.left
    has_surplus, kept = _settle_left(fit), 0.0
    if fit.plan.follows_level and (was_weighted or noise.has_window or noise.step_at):
        kept = _weigh_evenly(fit, noise.aside[0] > 0 and flags & layout.FLAG_SET_ASIDE > 0)
    for channel in range(frame.live):
        size = size_of(to_user(fit, channel))
        variances[channel] = user_variance(fit, channel)
        if kept:
            variances[channel] = _even_variance(fit, channel, kept) * size * size
    for index in range(1, fit.table.base + 1 if has_surplus else 0):
        line = model.lines[index]
        line.rank = strength(frame, model, index)
        mean = read_line(fit, index)[2] * (line.is_left and not line.is_unsought)
        for channel in range(frame.live):
            power = power_of(fit.table.values[channel] * size_of(to_user(fit, channel)))
            variances[channel] += 0.5 * frame.parts * power * mean
    for channel in range(frame.live * (fit.plan.is_joint and not fit.plan.given_variance)):
        row = layout.CHANNEL_ROWS + frame.channels[channel].source
        places[row, layout.CHANNEL_VARIANCE] = variances[channel]
    return total(variances[: frame.live]) / frame.live


@kernel
def _add_line(fit: Fit, index: int, first: int, into: Array) -> None:
    frame, line, blocks = fit.frame, fit.model.lines[index], fit.equations.blocks
    line.column, line.slopes, count = 0, 0, len(into)
    make_vectors(fit.plan, line, blocks, first, count)
    for term in range(line.terms + 1):
        for channel in range(frame.live):
            fit.table.values[channel] = fit.model.amplitudes[index, term, channel]
        unmix(fit)
        for channel in range(frame.live):
            own = frame.channels[channel]
            amplitude = fit.table.values[channel] * own.scale
            for n in range(count):
                value = amplitude * complex(blocks[term, 0, n], blocks[term, 1, n])
                into[n, own.source, 0] += value.real
                into[n, own.source, 1] += value.imag


@entry_point
def draw_model(table: Array, first: int, into: Array) -> None:
    """Add what goes with the last frame's tones to [sample, channel, part], from sample `first`.

    Real samples are the first part.
    """
    fit = open_fit(table)
    for start in range(0, len(into), LONG_BLOCK):
        block, gains = into[start : start + LONG_BLOCK], fit.equations.blocks[0, 0]
        for index in range(0 if fit.frame.fit_offset else 1, fit.model.size + 1):
            line = fit.model.lines[index]
            if not (line.is_left or is_silent(line, first + start, len(block))):
                _add_line(fit, index, first + start, block)
        _fill_gains(fit, gains, first + start, len(block))
        for n in range(len(block)):
            for channel in range(block.shape[1]):
                block[n, channel, 0] *= gains[n]
                block[n, channel, 1] *= gains[n]
