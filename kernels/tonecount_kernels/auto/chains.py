"""Which tones may belong to one line, judged from their gaps and from the residual around them."""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import bin_width, bins_apart, mark_only, nat
from tonecount_kernels.fit.refine import MIN_GAP, NEIGHBOUR_BINS
from tonecount_kernels.fit.spectrum import energy_near
from tonecount_kernels.fit.state import NO_LINE, Fit, Frame, Lines, Model, Spectrum
from tonecount_kernels.lines.measures import has_silence
from tonecount_kernels.lines.state import BLOCKS
from tonecount_kernels.scoring.thresholds import whole_band_price
from tonecount_kernels.search.lone import SKIRT_SHARE

CORE_BINS = 4.0  # around a tone, within which any change leaves much of what it does
_BESIDE_BINS, _BESIDE_SHARE = 1.6, 0.12
_CROWDED, _CROWDED_SHARE = 0.3, 0.25  # unfitted neighbours this strong leak that much beside it
_SKIRT_BINS = 5.0  # beyond which an edge's skirt falls as the square of the distance
_IMPURE = 12.0  # times the residual beside it: a weaker peak may be part of a skirt
_COLLISION_BINS = 0.2
_PLAIN_PULSES = 14  # parameters: three flat pulses take ten


@kernel
def excess_near(frame: Frame, model: Model, spectrum: Spectrum, tone: Record, bins: float) -> float:
    """The nats by which the residual near a tone exceeds white noise."""
    bins += tone.reach
    return float(
        energy_near(frame, spectrum, tone.omega, bins) / nat(frame, model) - 2 * bins + 1.5
    )


@kernel
def is_restless(fit: Fit, tone: Record) -> bool:
    """Whether the tone has left something that starts right beside it, as no neighbour does."""
    frame, model = fit.frame, fit.model
    excess = excess_near(frame, model, fit.spectrum, tone, CORE_BINS)
    if tone.line != NO_LINE:
        return bool(excess > 0.5 * whole_band_price(fit.plan, frame, model, fit.table) + tone.reach)
    share = (
        _CROWDED_SHARE if excess * nat(frame, model) > _CROWDED * tone.strength else _BESIDE_SHARE
    )
    is_beside = excess_near(frame, model, fit.spectrum, tone, _BESIDE_BINS) > share * excess
    return is_beside and excess > 0.8 * whole_band_price(fit.plan, frame, model, fit.table)


@kernel
def mark_chain(frame: Frame, model: Model, seed: int) -> None:
    """Mark the tones that are linked to the seed by small gaps."""
    mark_only(model, seed)
    grown = True
    while grown:
        grown = False
        for index in range(1, model.size + 1):
            tone = model.tones[index]
            for other in range(1, 0 if tone.marked else model.size + 1):
                link = model.tones[other]
                if link.marked and bins_apart(frame, tone, link) < NEIGHBOUR_BINS:
                    tone.marked = grown = True
                    break


@kernel
def _is_impure(frame: Frame, spectrum: Spectrum, omega: float, energy: float) -> bool:
    return energy < _IMPURE * energy_near(frame, spectrum, omega, NEIGHBOUR_BINS) / (
        2 * NEIGHBOUR_BINS
    )


@kernel
def mark_skirts(
    frame: Frame, model: Model, spectrum: Spectrum, lines: Lines, seed: Record, really: bool
) -> bool:
    """Find the peaks that the seed may have left around it. Returns whether any is new to it.

    One as strong as the seed may be a line of its own, unless the seed has a free envelope.
    """
    has_news, is_free = False, seed.line != NO_LINE and not lines.pool[seed.line].is_glide
    # A pulse traced beside its own sidebands bends to cancel them, and then they look pure.
    is_bent = is_free and has_silence(lines.pool[seed.line]) and seed.parameters > _PLAIN_PULSES
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        gap = bins_apart(frame, tone, seed)
        is_plain = tone.line == NO_LINE or (is_bent and lines.pool[tone.line].is_borrowed)
        if is_plain and gap < BLOCKS / 2 and not tone.marked:
            is_weak = tone.strength < SKIRT_SHARE * seed.strength * min(
                (_SKIRT_BINS / (gap + 1e-9)) ** 2, 1.0
            )
            is_near = is_free and gap < 3 * CORE_BINS
            if (is_weak or is_near) and (
                (is_bent and is_weak)
                or _is_impure(frame, spectrum, tone.omega, tone.strength)
                or (is_free and gap < CORE_BINS * (1 + is_weak))
            ):
                has_news |= not tone.was_offered
                tone.marked = really
                tone.was_offered |= really
    return has_news


@kernel
def strongest_line(model: Model, lines: Lines, is_lender: bool) -> int:
    """Of all the lines, or of the unmarked ones with an envelope to lend; 0 if there is none."""
    found = 0
    for index in range(1, model.size + 1):
        tone = model.tones[index]
        if tone.line != NO_LINE and (found == 0 or tone.strength > model.tones[found].strength):
            line = lines.pool[tone.line]
            is_own = not (line.is_glide or line.is_borrowed or line.degree > 1 or tone.marked)
            found = index if is_own or not is_lender else found
    return found


@kernel
def has_collided(frame: Frame, model: Model) -> bool:
    """Whether two marked tones have run together, which makes a level that ramps."""
    for index in range(2, model.size + 1):
        for other in range(1, index):
            first, second = model.tones[index], model.tones[other]
            if first.marked and second.marked and max(first.line, second.line) == NO_LINE:
                gap = bins_apart(frame, first, second)
                variance = (
                    0.5 * nat(frame, model) * (first.spread + second.spread) / bin_width(frame) ** 2
                )
                # The frame tells the gap's square, whose relative error is twice the gap's.
                if gap < _COLLISION_BINS and (gap * gap < 36 * variance or gap < 2 * MIN_GAP):
                    return True
    return False
