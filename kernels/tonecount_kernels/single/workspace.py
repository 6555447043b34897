"""Allocating a `Fit` for some settings. Nothing is allocated after this."""

import math
from dataclasses import replace

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.auto.scouting import LEAST_STRIDE, SCOUT_LENGTH
from tonecount_kernels.auto.tracing import STRETCHES
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.fit.state import (
    BLOCK,
    CARRIER,
    COLUMN,
    FIRST_ROW,
    KEPT_THRESHOLDS,
    MAX_FILTER_ORDER,
    MAX_PHASE_DEGREE,
    MAX_SHAPE_TERMS,
    NO_FREQUENCY,
    PIECE,
    RAILS,
    RAW,
    SCOUT_DELAYS,
    SNAPSHOT,
    STRIDE,
    TERM,
    THRESHOLD,
    TONE,
    Fit,
    Frame,
    Plan,
    Spectrum,
)
from tonecount_kernels.layout import Integers, Settings
from tonecount_kernels.numerics.fft import Fft
from tonecount_kernels.numerics.fft_plan import grid_size, plan_fft
from tonecount_kernels.numerics.scalars import TAU

_SPARE_TONES = 16  # for skirts, and for tones beyond max_order or outside the band
_SHAPED_TONES = 6  # that can take every shape term; many more can drift or decay


def _copy_settings(plan: Plan, frame: Frame, settings: Settings) -> None:
    rate = settings.sample_rate
    plan.full_length = frame.frame_length = settings.frame_length
    frame.parts = 2 if settings.is_complex else 1
    plan.sample_rate = rate
    plan.max_order = settings.max_order
    spare = _SPARE_TONES * (1 if settings.search_band is None else 2)
    affordable = settings.frame_length * frame.parts // 6
    plan.capacity = max(settings.max_order, min(settings.max_order + spare, affordable))
    plan.rules = np.array(settings.rules, np.float64)
    plan.uses_auto = any(rule.kind == layout.RULE_AUTO for rule in settings.rules)
    is_searched = settings.frequencies is None  # then peaks come as a Poisson stream
    alarms = -math.log1p(-settings.false_alarm) if is_searched else settings.false_alarm
    plan.log_false_alarm = math.log(alarms)
    plan.given_variance = settings.noise_variance or 0.0
    plan.adaptive = settings.adaptive
    frame.fit_offset = settings.fit_offset
    range_db = settings.dynamic_range_db
    plan.weakest_ratio = 0.0 if range_db is None else 10 ** (-range_db / 20)
    plan.has_band = settings.search_band is not None
    low, high = settings.search_band or (-rate / 2 * settings.is_complex, rate / 2)
    plan.band_low, plan.band_high = low / rate * TAU, high / rate * TAU
    plan.bands = np.empty((0, 2)) if settings.bands is None else settings.bands / rate * TAU
    given = np.empty(0) if settings.frequencies is None else settings.frequencies
    cycles = given / rate
    plan.frequencies = np.column_stack([given, (cycles - np.rint(cycles)) * TAU])


def _copy_envelopes(plan: Plan, settings: Settings) -> None:
    length = settings.frame_length
    if settings.envelopes is None:
        plan.envelopes = np.empty((0, 2, length))
        plan.envelope_scales = plan.time_spreads = np.empty(0)
        return
    power = np.abs(settings.envelopes) ** 2
    plan.envelope_scales = np.sqrt(power.mean(axis=1))
    scaled = settings.envelopes / plan.envelope_scales[:, np.newaxis]
    plan.envelopes = np.stack([scaled.real, scaled.imag], axis=1)
    weights, time = power / power.sum(axis=1, keepdims=True), np.arange(length)
    centred = time - (weights * time).sum(axis=1, keepdims=True)
    plan.time_spreads = np.sqrt((weights * centred**2).sum(axis=1))


def _allocate_refinement(fit: Fit) -> None:
    tones = fit.plan.capacity + 1
    columns = 4 + 3 * fit.plan.capacity + _SHAPED_TONES * MAX_SHAPE_TERMS
    span = BLOCK + MAX_FILTER_ORDER
    fit.waves.members, fit.effort.parents = np.zeros((2, tones), np.int64)
    fit.waves.carriers = np.zeros(tones, CARRIER)
    fit.waves.carriers["omega"] = NO_FREQUENCY
    fit.waves.terms = np.zeros(tones, TERM)
    fit.waves.blocks = aligned(tones, 2, span)
    fit.waves.ramp = np.arange(span, dtype=np.float64)
    fit.waves.lane_bits = (np.arange(LANES) >> np.arange(3)[:, np.newaxis] & 1).astype(np.float64)
    fit.waves.legendre = aligned(MAX_PHASE_DEGREE + 1, span)
    fit.waves.legendre[0] = 1
    fit.waves.block = aligned(2, 2, span + LANES)
    fit.waves.jacobian = aligned(columns, 2, BLOCK)
    fit.equations.columns = np.zeros(columns, COLUMN)
    fit.equations.gram, fit.equations.upper = aligned(2, columns, columns)
    fit.equations.pivots, fit.equations.pulls = aligned(2, columns)
    (
        fit.equations.gradient,
        fit.equations.inverse_pivots,
        fit.equations.projections,
        fit.equations.step,
    ) = aligned(4, columns)
    fit.floor.scratch = np.zeros(128)
    fit.waves.guess = np.zeros((3, MAX_PHASE_DEGREE + 1))
    fit.waves.baseband = np.zeros(STRETCHES, np.complex128)


def _allocate_spectrum(fft: Fft, spectrum: Spectrum, settings: Settings) -> None:
    spectrum.grid = grid_size(settings.frame_length if settings.frequencies is None else 1)
    fft.takes_pairs = not settings.is_complex and settings.envelopes is None
    half = spectrum.grid // 2
    plan_fft(fft, half if fft.takes_pairs else spectrum.grid)
    spectrum.twiddles = aligned(4, (half + 1) * fft.takes_pairs, dtype=np.float32)
    angles = np.arange(spectrum.twiddles.shape[1]) * (TAU / spectrum.grid)
    spectrum.twiddles[0], spectrum.twiddles[1] = 0.5 * np.cos(angles), -0.5 * np.sin(angles)
    spectrum.points = spectrum.grid if settings.is_complex else half + 1
    spectrum.summits = aligned((spectrum.points + 1) // STRIDE + 1 + STRIDE, dtype=np.float32)
    written = spectrum.points if fft.takes_pairs else spectrum.grid
    # The first point, which follows a guard point, starts a cache line.
    spectrum.power = aligned(written + 3 * STRIDE, dtype=np.float32)[STRIDE - 1 :]


def _allocate_scout(fit: Fit, settings: Settings) -> None:
    # Odd, so that the tones at simple fractions of the sample rate do not alias to DC.
    stride = (settings.frame_length // SCOUT_LENGTH - 1) | 1
    is_free = settings.frequencies is None and settings.bands is None and settings.envelopes is None
    length, fit.scouting.scout = 0, np.empty(0, np.int64)
    if is_free and stride >= LEAST_STRIDE:
        length = (settings.frame_length - SCOUT_DELAYS[-1]) // stride
        scout = allocate(
            replace(settings, frame_length=length, fit_offset=False, search_band=None),
            halt=fit.effort.halt,
        )
        fit.scouting.stride, fit.scouting.scout = stride, fit.adopt(scout)
    fit.scouting.series = aligned(len(SCOUT_DELAYS), 2, length + 1)
    fit.scouting.omegas = np.zeros((fit.plan.capacity + 1, len(SCOUT_DELAYS)))
    fit.scouting.amplitudes = fit.scouting.omegas.astype(np.complex128)


def allocate(settings: Settings, planned: Fit | None = None, halt: Integers | None = None) -> Fit:
    """A new workspace. It shares the basis of `planned`, which is never written again."""
    fit = Fit()
    fit.effort.halt = np.zeros(1, np.int64) if halt is None else halt
    length, order = settings.frame_length, settings.max_order
    _copy_settings(fit.plan, fit.frame, settings)
    _copy_envelopes(fit.plan, settings)
    _allocate_refinement(fit)
    _allocate_spectrum(fit.fft, fit.spectrum, settings)
    _allocate_scout(fit, settings)
    fit.frame.series = aligned(2, 2, length + 2 * LANES)
    fit.frame.raw = fit.frame.series[RAW]
    fit.model.residual, fit.model.target, fit.model.kept_residual = aligned(
        3, 2, length + 2 * LANES
    )
    fit.frame.decoded = aligned(2 * PIECE)
    fit.frame.present = np.ones(length, np.bool_)
    fit.frame.rails = np.zeros(2, RAILS)
    fit.frame.filter, fit.floor.kept_filter, fit.floor.filter_scratch = np.zeros(
        (3, MAX_FILTER_ORDER + 1), np.complex128
    )
    fit.frame.filter[0] = 1
    fit.model.tones = np.zeros(fit.plan.capacity + 1, TONE)
    fit.table.snapshots = np.zeros(FIRST_ROW + order + 1, SNAPSHOT)
    fit.table.saved = np.zeros((len(fit.table.snapshots), fit.plan.capacity + 1), TONE)
    fit.table.thresholds = np.zeros(KEPT_THRESHOLDS, THRESHOLD)
    fit.table.likelihoods, fit.table.scores = np.zeros((2, order + 1))

    pairs = 0 if settings.frequencies is None else order + 1
    if planned is None:
        fit.given.basis, fit.given.triangle = (
            aligned(pairs, 2, length),
            np.zeros((2 * pairs, 2 * pairs)),
        )
        fit.given.needs_basis = pairs > 0
    else:
        fit.given.basis, fit.given.triangle = planned.given.basis, planned.given.triangle
    fit.given.filtered_basis = aligned(pairs * settings.adaptive, 2, length)
    fit.given.filtered_triangle = np.zeros_like(fit.given.triangle)
    return fit
