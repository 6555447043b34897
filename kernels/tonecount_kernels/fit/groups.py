"""Keeping all the lines fitted, a group of neighbours at a time.

A change to one line runs up a debt on each other one, for what it leaks there. A group is refined
when a debt matters, so the work for a change does not grow with the number of lines.
"""

from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.structs import Record
from tonecount_kernels.fit.equations import combine
from tonecount_kernels.fit.model import (
    HUGE,
    bins_apart,
    choose_marked,
    choose_members,
    clear_marks,
    count_freedom,
    forget_marked,
    is_halted,
    is_rich,
    noise_level,
)
from tonecount_kernels.fit.refine import FULL, ROUGH, refine, tolerance_of
from tonecount_kernels.fit.state import (
    NO_ENVELOPE,
    RESIDUAL,
    START,
    STOP,
    TARGET,
    Fit,
    Frame,
    Model,
)
from tonecount_kernels.fit.steady import has_closed_form
from tonecount_kernels.fit.waveform import slope_count

_NEIGHBOUR_BINS = 3.0  # lines that are closer converge slowly unless they are fitted together
_TOUCHING_BINS = 0.5  # a rich line costs so much that it only joins those that close
LARGEST_GROUP = 48  # vectors, whose products grow as the square
_SWEEPS = 6
_SHARP_EDGE = 16.0  # samples


@kernel
def open_members(fit: Fit) -> None:
    """Make the target the residual with the members, which are in the model, put back."""
    frame, model = fit.frame, fit.model
    model.target = frame.source
    if model.member_count < model.size + frame.fit_offset:
        model.target = TARGET
        combine(fit, RESIDUAL, TARGET, 1.0)
    model.is_synced = True


@kernel
def _share_an_edge(first: Record, second: Record) -> bool:
    """Over a few samples, any two carriers look alike."""
    is_shared = False
    for edge in (START, STOP):
        widths = first.widths[edge], second.widths[edge]
        is_sharp = min(widths) > 0 and max(widths) < _SHARP_EDGE
        is_shared |= is_sharp and abs(first.places[edge] - second.places[edge]) < _SHARP_EDGE
    return is_shared


@kernel
def _coupling(frame: Frame, first: Record, second: Record) -> float:
    """The share of a change to one line that refitting the other could take up."""
    if _share_an_edge(first, second):
        return 1.0
    return min(1.0, 0.4 / (bins_apart(frame, first, second) ** 2 + 1e-9) + frame.unevenness**2)


@kernel
def charge_others(frame: Frame, model: Model, energy: float) -> None:
    """For a change of this energy to the marked lines."""
    for index in range(model.size + 1):
        line, nearest = model.lines[index], 0.0
        for other in range(0 if line.marked else model.size + 1):
            if model.lines[other].marked:
                nearest = max(nearest, _coupling(frame, line, model.lines[other]))
        line.debt += energy * nearest


@kernel
def mean_rss(frame: Frame, model: Model) -> float:
    summed = 0.0
    for channel in range(frame.live):
        summed += model.rss[channel]
    return summed / frame.live


@kernel
def _is_free(frame: Frame, model: Model, index: int) -> bool:
    return not model.lines[index].is_held and (index > 0 or frame.fit_offset)


@kernel
def _is_coupled(frame: Frame, line: Record, member: Record) -> bool:
    """Whether a line must be fitted with a member of a group."""
    is_near = bins_apart(frame, line, member) < (
        _TOUCHING_BINS if is_rich(line) else _NEIGHBOUR_BINS
    )
    return bool(is_near or line.envelope != NO_ENVELOPE or _share_an_edge(line, member))


@kernel
def _mark_group(frame: Frame, model: Model, seed: int) -> None:
    """The seed and its chain of neighbours; or all steady tones, which are cheap to fit at once."""
    lines, vectors, has_grown, is_steady = model.lines, 0, True, True
    clear_marks(model)
    lines[seed].marked = True
    for index in range(model.size + 1):
        is_steady &= has_closed_form(frame, lines[index])
    while has_grown and not is_steady:
        has_grown, vectors = False, 0
        for index in range(model.size + 1):
            vectors += lines[index].marked * (lines[index].terms + 1 + slope_count(lines[index]))
        for index in range(model.size + 1):
            line = lines[index]
            size = line.terms + 1 + slope_count(line)
            is_open = _is_free(frame, model, index) and vectors + size <= LARGEST_GROUP
            for other in range(model.size + 1 if is_open and not line.marked else 0):
                if lines[other].marked and _is_coupled(frame, line, lines[other]):
                    line.marked, has_grown, vectors = True, True, vectors + size
                    break
    is_steady = True
    for index in range(model.size + 1):
        is_steady &= has_closed_form(frame, lines[index]) or not lines[index].marked
    for index in range(model.size + 1 if is_steady else 0):
        lines[index].marked = _is_free(frame, model, index) and has_closed_form(frame, lines[index])


@kernel
def settle(fit: Fit) -> None:
    """Refine the groups, until no line is owed more than the tolerance."""
    frame, model = fit.frame, fit.model
    count_freedom(frame, model)
    for sweep in range(_SWEEPS):
        is_settled = True
        for seed in range(model.size + 1):
            limit = tolerance_of(model, model.lines[seed]) * noise_level(frame)
            if model.lines[seed].debt <= limit or not _is_free(frame, model, seed):
                continue
            is_late = model.spent > fit.plan.most_work and fit.plan.follows_changes
            if is_halted(model) or (is_late and sweep > 0):
                return
            model.spent += 30.0 * model.size
            is_settled, before = False, mean_rss(frame, model)
            _mark_group(frame, model, seed)
            choose_marked(frame, model)
            open_members(fit)
            refine(fit, 1 if is_late else ROUGH if model.tolerance > 0.1 else FULL)
            charge_others(frame, model, abs(before - mean_rss(frame, model)) * frame.live)
        if is_settled:
            break


@kernel
def put_back_marked(fit: Fit) -> None:
    """Take the marked lines out of the model, and so put them back into the residual."""
    frame, model, before = fit.frame, fit.model, mean_rss(fit.frame, fit.model)
    for index in range(1, model.size + 1):
        if model.lines[index].marked:
            choose_members(model, index, 1)
            combine(fit, RESIDUAL, RESIDUAL, 1.0)
    charge_others(frame, model, abs(mean_rss(frame, model) - before) * frame.live)
    forget_marked(frame, model)
    count_freedom(frame, model)


@kernel
def rebuild_residual(fit: Fit) -> None:
    """From the series and the lines as they stand, in runs that the closed forms hold for."""
    frame, model, source, first = fit.frame, fit.model, fit.frame.source, 0
    for index in range(model.size + 1):
        is_steady = has_closed_form(frame, model.lines[index])
        if not (
            is_steady and index < model.size and has_closed_form(frame, model.lines[index + 1])
        ):
            choose_members(model, first, index + 1 - first)
            combine(fit, source, RESIDUAL, -1.0)
            source, first = RESIDUAL, index + 1
    count_freedom(frame, model)


@kernel
def charge_all(model: Model) -> None:
    for index in range(model.size + 1):
        model.lines[index].debt = HUGE
