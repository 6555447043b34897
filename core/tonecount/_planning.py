"""From options and a kind of frame to the kernels' settings, with the checks that need both."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tonecount._errors import InputError, LimitError
from tonecount._narrowing import narrowed
from tonecount.criteria import CRITERIA, _Problem
from tonecount.limits import (
    MAX_FRAME_LENGTH,
    MAX_MAGNITUDE,
    MAX_NARROW_FRAME_LENGTH,
    MAX_ORDER,
    MIN_FRAME_LENGTH,
)
from tonecount.options import Options
from tonecount_kernels.layout import Floats, Rule, Settings

_DEFAULT_MAX_ORDER = 8
_SPARE_VALUES = 2  # left over at the highest order, to measure the noise with
_SAME_FREQUENCY = 1e-6  # bins
_MAX_CYCLES = 1e6  # a sample: beyond this a float64 no longer says where the alias falls


def plan(
    options: Options,
    frame_length: int,
    is_complex: bool,
    narrows: bool = True,
    is_too_large: bool = False,
) -> Settings:
    """Settle every default for such frames, or raise `InputError`.

    Unless it `narrows`, the whole frame is counted where that is possible.
    """
    check_frame_length(options, frame_length)
    _check_bands(options, is_complex)
    source, is_needed = None, is_too_large or frame_length > MAX_FRAME_LENGTH
    if narrows or is_needed or options.demodulate:
        options, source = narrowed(options, frame_length, is_complex, is_needed)
    if source:
        frame_length, is_complex = source.stages[-1].outputs, source.stages[-1].gives_complex
    envelopes = _envelopes(options, frame_length)
    values = frame_length * (2 if is_complex else 1)
    problem = _Problem(values, 0, options.frequencies is None, options.noise_variance is not None)
    max_order = _max_order(options, problem, frame_length, envelopes)
    problem = problem._replace(max_order=max_order)
    if envelopes is not None:
        envelopes = envelopes[:max_order]
    frequencies = None if options.frequencies is None else np.array(options.frequencies)
    if frequencies is not None:
        frequencies = frequencies[:max_order]
        _check_frequencies(frequencies, options, frame_length, is_complex, envelopes)
    follows_floor = options.criterion == "auto" and not problem.noise_known and envelopes is None
    band = options.search_band
    return Settings(
        frame_length=frame_length,
        is_complex=is_complex,
        sample_rate=options.sample_rate,
        max_order=max_order,
        rules=_rules(options, problem),
        false_alarm=options.false_alarm,
        noise_variance=options.noise_variance,
        adaptive=options.noise_model == "adaptive" if options.noise_model else follows_floor,
        fit_offset=options.fit_offset,
        dynamic_range_db=options.dynamic_range_db,
        frequencies=frequencies,
        bands=None if options.bands is None else np.array(options.bands[:max_order]),
        search_band=None if band is None else (band[0], band[1]),
        envelopes=envelopes,
        center_frequency=options.center_frequency,
        source=source,
    )


def band_share(options: Options) -> float:
    """Of a frame's bins, those that a band holds; 1 with no band."""
    band = options.demodulate or options.search_band
    if not band or options.amplitude_envelopes or options.phase_envelopes:
        return 1.0
    return min((band[1] - band[0]) / options.sample_rate, 1.0)


def check_frame_length(options: Options, frame_length: int) -> None:
    if frame_length < MIN_FRAME_LENGTH:
        raise InputError(
            f"too few samples: a frame needs at least {MIN_FRAME_LENGTH}, got {frame_length}",
            "samples",
        )
    share = band_share(options)
    if frame_length > MAX_NARROW_FRAME_LENGTH or frame_length * share > MAX_FRAME_LENGTH:
        most = int(min(MAX_FRAME_LENGTH / max(share, 1e-9), MAX_NARROW_FRAME_LENGTH))
        advice = ", or give a narrower search_band" * (frame_length <= MAX_NARROW_FRAME_LENGTH)
        raise LimitError(
            f"a frame of {frame_length} samples is above the limit of {most}: "
            f"cut it into shorter frames{advice}",
            "samples",
        )


def work(settings: Settings, frames: int) -> float:
    """Seconds of one core that frames of steady tones stay under, planning included."""
    if settings.source:
        taps = sum(stage.outputs * len(stage.taps) for stage in settings.source.stages)
        filtering = 1e-9 * taps + 1e-8 * settings.source.stages[0].length
        return frames * filtering + work(replace(settings, source=None), frames)
    length, order = settings.frame_length, settings.max_order
    if settings.frequencies is not None:
        basis = 8e-9 * length * order**2
        each = 2e-6 + 4e-9 * length * order + (basis + 1e-7 * length) * settings.adaptive
        return basis + frames * each
    passes = order**2 * (2 * order if settings.envelopes is not None else 1)
    search = length * (4e-9 * order * math.log2(length) + 4e-9 * passes)
    return frames * (2e-5 + search + 2e-8 * order**4 / 8)


def _rules(options: Options, problem: _Problem) -> tuple[Rule, ...]:
    rules: list[Rule] = []
    for name in (options.criterion, *dict.fromkeys(options.compare or ())):
        criterion = CRITERIA[name]
        params = options.params if name == options.criterion else None
        lowest = criterion.min_order if options.min_order is None else options.min_order
        lowest = max(lowest, 0 if criterion.defined_at_zero else 1)
        rules.append(criterion._settle(params or {}, problem)._replace(min_order=lowest))
    return tuple(rules)


def _max_order(
    options: Options, problem: _Problem, frame_length: int, envelopes: NDArray[np.complex128] | None
) -> int:
    free_values = problem.values - options.fit_offset * problem.values // frame_length
    most = (free_values - _SPARE_VALUES) // problem.tone_parameters
    candidates = len(options.frequencies or options.bands or ())
    if envelopes is not None and len(envelopes) > 1:
        needed = candidates or options.max_order or 0
        if len(envelopes) < needed or (candidates and len(envelopes) > candidates):
            raise InputError(
                f"there are {len(envelopes)} envelopes for {needed} candidates: "
                "give one for each, or one for all",
                "amplitude_envelopes" if options.amplitude_envelopes else "phase_envelopes",
            )
        candidates = len(envelopes)
    roomy = min(_DEFAULT_MAX_ORDER, free_values // (problem.tone_parameters + 1), most)
    order = options.max_order or candidates or max(roomy, options.min_order or 1)
    if order > most:
        advice = f"set max_order to {most} or less, or use" if most > 0 else "use"
        raise InputError(
            f"too few samples: a frame of {frame_length} cannot hold {order} "
            f"tone{'s' * (order > 1)}; {advice} longer frames",
            "max_order" if options.max_order else "samples",
        )
    if (options.min_order or 0) > order:
        raise InputError(f"min_order is above the number of envelopes, {order}", "min_order")
    return order


def _envelope_rows(options: Options, name: str, frame_length: int) -> Floats | None:
    given = getattr(options, name)
    if given is None:
        return None
    rows = given if given and isinstance(given[0], list) else [given]
    if len(rows) > MAX_ORDER:
        raise LimitError(f"{name} holds {len(rows)} envelopes; the limit is {MAX_ORDER}", name)
    for row in rows:
        if len(row) != frame_length:
            raise InputError(
                f"{name}: expected {frame_length} values, one a sample, got {len(row)}", name
            )
    return np.array(rows)


def _envelopes(options: Options, frame_length: int) -> NDArray[np.complex128] | None:
    amplitude = _envelope_rows(options, "amplitude_envelopes", frame_length)
    phase = _envelope_rows(options, "phase_envelopes", frame_length)
    if amplitude is None:
        return None if phase is None else np.exp(1j * phase)
    peaks = np.abs(amplitude).max(axis=1)
    if not np.all((peaks > MAX_MAGNITUDE**-0.5) & (peaks < MAX_MAGNITUDE**0.5)):
        raise InputError(
            "amplitude_envelopes: an envelope is all zeros, or peaks outside 1e-75 to 1e75",
            "amplitude_envelopes",
        )
    if phase is None:
        return amplitude.astype(np.complex128)
    if len(amplitude) != len(phase) and 1 not in (len(amplitude), len(phase)):
        raise InputError(
            f"there are {len(amplitude)} amplitude_envelopes, but {len(phase)} phase_envelopes",
            "phase_envelopes",
        )
    return np.asarray(amplitude * np.exp(1j * phase))


def _check_bands(options: Options, is_complex: bool) -> None:
    name = "demodulate" if options.demodulate else "bands" if options.bands else "search_band"
    highest = options.sample_rate / 2
    lowest = -highest if is_complex else 0.0
    for low, high in np.reshape(getattr(options, name) or (), (-1, 2)):
        if low < lowest or high > highest:
            raise InputError(
                f"{name}: [{low:g}, {high:g}] leaves the range of "
                f"{'IQ' if is_complex else 'real'} samples at this sample_rate, "
                f"[{lowest:g}, {highest:g}]",
                name,
            )


def _check_frequencies(
    frequencies: Floats,
    options: Options,
    frame_length: int,
    is_complex: bool,
    envelopes: NDArray[np.complex128] | None,
) -> None:
    if np.abs(frequencies).max() > _MAX_CYCLES * options.sample_rate:
        raise InputError(
            "frequencies lie over a million times above sample_rate: is it set?", "frequencies"
        )
    cycles = frequencies / options.sample_rate

    def is_zero(difference: float) -> bool:
        return abs(difference - round(difference)) * frame_length < _SAME_FREQUENCY

    for second, cycle in enumerate(cycles):
        if options.fit_offset and envelopes is None and is_zero(cycle):
            raise InputError(
                f"frequencies: {frequencies[second]:g} falls on DC, which fit_offset already "
                "fits: drop it, or set fit_offset to false",
                "frequencies",
            )
        for first in range(second):
            mirrored = not is_complex and envelopes is None and is_zero(cycle + cycles[first])
            if not (mirrored or is_zero(cycle - cycles[first])):
                continue
            if (
                envelopes is None
                or len(envelopes) == 1
                or np.array_equal(envelopes[first], envelopes[second])
            ):
                raise InputError(
                    f"frequencies: {frequencies[first]:g} and {frequencies[second]:g} are "
                    f"duplicates at a sample_rate of {options.sample_rate:g}",
                    "frequencies",
                )
