"""How `auto` adds tones: while they might pay, and with as few FFTs as will do."""

import math

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.model import (
    bins_apart,
    bins_from,
    free_values,
    improves_on,
    in_band,
    likelihood_gain,
    may_go_on,
    nat,
    restore,
    rss_floor,
    save,
    set_active,
)
from tonecount_kernels.fit.refine import NEIGHBOUR_BINS, largest_debt, refine, settle
from tonecount_kernels.fit.spectrum import (
    blank_peak,
    count_above,
    find_peak,
    lowest_omega,
    take_spectrum,
)
from tonecount_kernels.fit.state import (
    BEST,
    NO_ENVELOPE,
    NO_LINE,
    Fit,
    Floor,
    Frame,
    Model,
    Plan,
    Spectrum,
)
from tonecount_kernels.fit.synthesis import sync
from tonecount_kernels.scoring.thresholds import band_price, filter_price, whole_band_price
from tonecount_kernels.search.lone import (
    RESOLVED_BINS,
    SKIRT_BINS,
    SKIRT_SHARE,
    SLACK,
    TREND_SHARE,
    add_lone_peaks,
    is_lone,
    is_trustworthy,
    measure_lone_peak,
    trend_gain,
)
from tonecount_kernels.search.peaks import add_tone, envelope_for, record_row
from tonecount_kernels.search.surroundings import (
    is_flat,
    is_vague,
    may_probe,
    mean_power,
    pure_share,
)

# Nats of likelihood that a refinement may leave; more while the residual is plainly not white.
TOLERANCE, ROUGH_TOLERANCE = 0.02, 0.7

_FEW_TONES = 4
_TREND_PRICE = 0.5  # of a tone's
_SETTLE_ROUNDS = 6
_HUMP_BINS = 6
_MOST_HUMPS = 4
_HOPELESS = 0.8  # of its price: no refinement brings a lone peak from below this up to it
_HOPELESS_NEARBY = 0.6  # the same for one that a neighbour may make room for


@kernel
def _try_trend(fit: Fit, peak: float, price: float) -> bool:
    """Give the baseline a slope, if that explains about as much as the next tone would."""
    baseline, gain = fit.model.tones[0], trend_gain(fit.frame, fit.model)
    if gain <= TREND_SHARE * peak:
        return False
    if likelihood_gain(fit.frame, fit.model.rss, fit.model.rss - gain) < _TREND_PRICE * price:
        return False
    baseline.has_slope = True
    baseline.price = _TREND_PRICE * price
    set_active(fit.model, True)
    refine(fit, True)
    fit.table.rows_valid = False
    fit.spectrum.size = -1
    return True


@kernel
def _more_could_win(fit: Fit, limit: int, gain: float, price: float) -> bool:
    """Whether more peaks like the last could make up the deficit.

    While many tones are left the noise looks high, so each alone may fall short of its price.
    """
    frame, model = fit.frame, fit.model
    crowd = count_above(fit.spectrum, 0.6 * gain) * frame.length / fit.spectrum.grid
    room = min(max(fit.plan.max_order - model.size, int(1.3 * crowd)), limit - model.size)
    hope = likelihood_gain(frame, model.rss, model.rss - room * gain) - room * price
    return room > 0 and hope + improves_on(frame, model, fit.table, BEST) > 0


@kernel
def _ends_here(fit: Fit, omega: float, energy: float, price: float, limit: int) -> bool:
    """Whether the best model's highest peak is plainly noise. If so, it becomes the next row."""
    frame, model, table = fit.frame, fit.model, fit.table
    share = energy / (price * nat(frame, model))
    clearance = RESOLVED_BINS if share < _HOPELESS_NEARBY else NEIGHBOUR_BINS
    if share > _HOPELESS or not is_lone(fit.plan, frame, model, omega, clearance):
        return False
    tone = measure_lone_peak(frame, model, fit.waves, omega)
    tone.price = price
    is_end = improves_on(frame, model, table, BEST) < 0 and not _more_could_win(
        fit, limit, tone.energy, price
    )
    if is_end and table.rows_valid:
        record_row(fit.plan, model, table)
    restore(model, table, BEST)
    model.synced = True  # the residual never lost the peak
    return is_end


@kernel
def _has_room_outside(plan: Plan, model: Model) -> bool:
    outside = 0
    for index in range(1, model.size + 1):
        outside += not in_band(plan, model.tones[index].omega)
    return outside < plan.capacity - plan.max_order - 1


@kernel
def _fresh_peak(fit: Fit, envelope: int, price: float) -> tuple[float, float]:
    """The highest peak of a new spectrum, with the tones refined as far as judging it requires."""
    frame, model, effort, spectrum = fit.frame, fit.model, fit.effort, fit.spectrum
    if (
        spectrum.size >= 0 and model.size <= fit.plan.max_order
    ):  # lone peaks have run out: likely the end
        settle(fit)
    for _ in range(_SETTLE_ROUNDS):
        take_spectrum(fit, envelope)
        if fit.plan.adaptive and model.size:
            effort.tolerance = (
                TOLERANCE
                if model.size <= _FEW_TONES or is_flat(frame, fit.floor, spectrum)
                else ROUGH_TOLERANCE
            )
        omega, energy = find_peak(frame, spectrum, lowest_omega(frame), math.pi)
        is_weak = energy < price * nat(frame, model)
        if largest_debt(model) <= (
            effort.tolerance * nat(frame, model) if is_weak else 2 * SLACK * energy
        ):
            break
        rss = model.rss
        effort.slack = 0.0 if is_weak else 0.1 * SLACK * energy
        settle(fit)
        if rss - model.rss < SLACK * energy:
            break
    effort.slack = 0.0
    return omega, energy


@kernel
def _completes_skirt(frame: Frame, model: Model, tone: Record, energy: float) -> bool:
    """Whether this new tone makes its neighbourhood look like the skirts of one line."""
    neighbours, strongest, has_line = 0, 0.0, False
    for index in range(1, model.size):
        other = model.tones[index]
        gap = bins_apart(frame, tone, other)
        if gap < SKIRT_BINS:
            neighbours += 1 + (gap < RESOLVED_BINS)
            strongest, has_line = max(strongest, other.energy), has_line or other.line != NO_LINE
    return has_line or neighbours > 4 or (neighbours > 2 and energy < SKIRT_SHARE * strongest)


@kernel
def _is_beside_tone(frame: Frame, model: Model, omega: float) -> bool:
    for index in range(1, model.size + 1):
        if bins_from(frame, model.tones[index], omega) < SKIRT_BINS:
            return True
    return False


@kernel
def _leaves_humps(fit: Fit) -> bool:
    """Whether vague peaks are left to the floor, since those that were probed are no tones."""
    if not fit.plan.adaptive or fit.floor.is_crowded or may_probe(fit.model):
        return False
    fit.floor.is_crowded = pure_share(fit.frame, fit.model, fit.spectrum, True) > 0.7
    return not fit.floor.is_crowded


@kernel
def _pass_humps(
    frame: Frame, floor: Floor, model: Model, spectrum: Spectrum, omega: float
) -> tuple[float, float]:
    """The highest peak that lies on no hump; no energy if the humps are too many."""
    for _ in range(_MOST_HUMPS):
        blank_peak(frame, spectrum, omega, _HUMP_BINS)
        omega, energy = find_peak(frame, spectrum, lowest_omega(frame), math.pi)
        if (
            not is_vague(frame, floor, model, spectrum, omega, energy)
            and mean_power(frame, spectrum, omega, -1.5, 1.5) * spectrum.unit < 0.5 * energy
        ):
            return omega, energy
    return omega, 0.0


@kernel
def grow(fit: Fit, limit: int, patience: int) -> bool:
    """Add tones, up to `limit`, for as long as they might pay; end at the best size.

    Returns True if it only paused, because a line may have left what it is adding. That waits
    for `patience` tones, during which humps are left to the floor.
    """
    frame, model, table, spectrum = fit.frame, fit.model, fit.table, fit.spectrum
    envelope = envelope_for(fit.plan, 0)
    lowest = lowest_omega(frame)
    sync(fit)
    save(model, table, BEST)
    at_best, has_blanks, spectrum.size = True, False, -1
    while model.size < limit and model.rss > rss_floor(frame) and free_values(frame, model) > 4:
        if not may_go_on(fit.effort):
            break
        price = band_price(fit.plan, frame, model, table, envelope)
        omega = energy = 0.0
        if spectrum.size >= 0:
            omega, energy = find_peak(frame, spectrum, lowest, math.pi)
        is_fresh = spectrum.size < 0 or not is_trustworthy(
            frame, model, spectrum, omega, energy, price
        )
        if is_fresh:
            omega, energy = _fresh_peak(fit, envelope, price)
            has_blanks = False
            if model.rss <= rss_floor(frame):
                at_best |= improves_on(frame, model, table, BEST) > 0
                break
            if at_best:
                save(model, table, BEST)
            if table.rows_valid:
                record_row(fit.plan, model, table)
            is_high = energy > price * nat(frame, model)
            if at_best and is_high and is_vague(frame, fit.floor, model, spectrum, omega, energy):
                if patience <= 0 and _is_beside_tone(frame, model, omega):
                    return True
                if _leaves_humps(fit):
                    omega, energy = _pass_humps(frame, fit.floor, model, spectrum, omega)
                    has_blanks = True
                    if energy < price * nat(frame, model):
                        break
        if at_best and _try_trend(
            fit,
            energy,
            whole_band_price(fit.plan, frame, model, table) if fit.plan.has_band else price,
        ):
            save(model, table, BEST)
            continue
        if at_best and add_lone_peaks(fit, omega, energy, price, limit):
            at_best = improves_on(frame, model, table, BEST) > 0
            if at_best:
                save(model, table, BEST)
            continue
        if at_best and is_fresh and _ends_here(fit, omega, energy, price, limit):
            spectrum.size = -1 if has_blanks else spectrum.size
            return False
        if not in_band(fit.plan, omega):
            outside_price = 0.7 * filter_price(
                frame, whole_band_price(fit.plan, frame, model, table), True
            )
            if energy * 0.7 > outside_price * nat(frame, model) and _has_room_outside(
                fit.plan, model
            ):
                price = outside_price
            elif is_fresh:
                omega, energy = find_peak(frame, spectrum, fit.plan.band_low, fit.plan.band_high)
            else:
                spectrum.size = -1
                continue
        is_doubtful = (
            fit.plan.adaptive
            and not fit.floor.is_crowded
            and is_vague(frame, fit.floor, model, spectrum, omega, energy)
        )
        if is_doubtful and not is_fresh:
            spectrum.size = -1
            continue
        before = model.rss
        # A tone that is sure to pay can be fitted roughly; near its price, every nat counts.
        fit.effort.slack = SLACK * max(energy - price * nat(frame, model), 0.0)
        tone = add_tone(fit, omega, energy, lowest, math.pi, envelope)
        fit.effort.slack = 0.0
        tone.price, tone.is_vague = price, is_doubtful
        if table.rows_valid:
            record_row(fit.plan, model, table)
        at_best = improves_on(frame, model, table, BEST) > 0
        if at_best:
            save(model, table, BEST)
            patience -= 1
            if patience < 0 and _completes_skirt(frame, model, tone, energy):
                spectrum.size = -1
                return True
            blank_peak(frame, spectrum, tone.omega, 1)
            as_foreseen = (
                fit.waves.member_count == 2 or abs(before - model.rss - energy) < 0.05 * energy
            )
            if not as_foreseen or envelope != NO_ENVELOPE:
                spectrum.size = -1
        elif is_fresh and not _more_could_win(fit, limit, before - model.rss, price):
            restore(model, table, BEST)
            return False
        else:
            spectrum.size = -1
    if not at_best:
        restore(model, table, BEST)
    if model.size < fit.plan.capacity or fit.plan.capacity == fit.plan.max_order:
        settle(fit)
    spectrum.size = -1
    return False
