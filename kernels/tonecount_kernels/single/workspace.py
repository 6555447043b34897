"""Allocating a `Fit` for some settings. Nothing is allocated after this."""

import math
from dataclasses import replace

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.auto import scouting
from tonecount_kernels.auto.tracing import STRETCHES
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.fit import state
from tonecount_kernels.fit.state import BLOCK, TAU, Fit
from tonecount_kernels.layout import Settings
from tonecount_kernels.numerics.fft_plan import grid_size, plan_fft

_SPARE_TONES = 16  # for skirts, and for tones beyond max_order or outside the band
_SHAPED_TONES = 6  # that can take every shape term; many more can drift or decay


def _copy_settings(fit: Fit, settings: Settings) -> None:
    rate = settings.sample_rate
    fit.full_length = fit.frame_length = settings.frame_length
    fit.channels = 2 if settings.is_complex else 1
    fit.sample_rate = rate
    fit.max_order = settings.max_order
    spare = _SPARE_TONES * (1 if settings.search_band is None else 2)
    affordable = settings.frame_length * fit.channels // 6
    fit.capacity = max(settings.max_order, min(settings.max_order + spare, affordable))
    fit.rules = np.array(settings.rules, np.float64)
    fit.uses_auto = any(rule.kind == layout.RULE_AUTO for rule in settings.rules)
    is_searched = settings.frequencies is None  # then peaks come as a Poisson stream
    alarms = -math.log1p(-settings.false_alarm) if is_searched else settings.false_alarm
    fit.log_false_alarm = math.log(alarms)
    fit.given_variance = settings.noise_variance or 0.0
    fit.adaptive = settings.adaptive
    fit.fit_offset = settings.fit_offset
    range_db = settings.dynamic_range_db
    fit.weakest_ratio = 0.0 if range_db is None else 10 ** (-range_db / 20)
    fit.has_band = settings.search_band is not None
    low, high = settings.search_band or (-rate / 2 * settings.is_complex, rate / 2)
    fit.band_low, fit.band_high = low / rate * TAU, high / rate * TAU
    fit.bands = np.empty((0, 2)) if settings.bands is None else settings.bands / rate * TAU
    given = np.empty(0) if settings.frequencies is None else settings.frequencies
    cycles = given / rate
    fit.given = np.column_stack([given, (cycles - np.rint(cycles)) * TAU])


def _copy_envelopes(fit: Fit, settings: Settings) -> None:
    length = settings.frame_length
    if settings.envelopes is None:
        fit.envelopes = np.empty((0, 2, length))
        fit.envelope_scales = fit.time_spreads = np.empty(0)
        return
    power = np.abs(settings.envelopes) ** 2
    fit.envelope_scales = np.sqrt(power.mean(axis=1))
    scaled = settings.envelopes / fit.envelope_scales[:, np.newaxis]
    fit.envelopes = np.stack([scaled.real, scaled.imag], axis=1)
    weights, time = power / power.sum(axis=1, keepdims=True), np.arange(length)
    centred = time - (weights * time).sum(axis=1, keepdims=True)
    fit.time_spreads = np.sqrt((weights * centred**2).sum(axis=1))


def _allocate_refinement(fit: Fit) -> None:
    tones = fit.capacity + 1
    columns = 4 + 3 * fit.capacity + _SHAPED_TONES * state.MAX_SHAPE_TERMS
    span = BLOCK + state.MAX_FILTER_ORDER
    fit.members, fit.parents = np.zeros((2, tones), np.int64)
    fit.carriers = np.zeros(tones, state.CARRIER)
    fit.carriers["omega"] = state.NO_FREQUENCY
    fit.terms = np.zeros(tones, state.TERM)
    fit.tables = aligned(tones, 2, span)
    fit.ramp = np.arange(span, dtype=np.float64)
    fit.lane_bits = (np.arange(LANES) >> np.arange(3)[:, np.newaxis] & 1).astype(np.float64)
    fit.legendre = aligned(state.MAX_PHASE_DEGREE + 1, span)
    fit.legendre[0] = 1
    fit.block = aligned(2, 2, span + LANES)
    fit.jacobian = aligned(columns, 2, BLOCK)
    fit.columns = np.zeros(columns, state.COLUMN)
    fit.gram, fit.upper = aligned(2, columns, columns)
    fit.pivots, fit.pulls = aligned(2, columns)
    fit.gradient, fit.inverse_pivots, fit.projections, fit.step = aligned(4, columns)
    fit.scratch = np.zeros(128)
    fit.guess = np.zeros((3, state.MAX_PHASE_DEGREE + 1))
    fit.baseband = np.zeros(STRETCHES, np.complex128)


def _allocate_spectrum(fit: Fit, settings: Settings) -> None:
    fit.grid = grid_size(settings.frame_length if settings.frequencies is None else 1)
    fit.fft_takes_pairs = not settings.is_complex and settings.envelopes is None
    half = fit.grid // 2
    plan_fft(fit, half if fit.fft_takes_pairs else fit.grid)
    fit.twiddles = aligned(4, (half + 1) * fit.fft_takes_pairs, dtype=np.float32)
    angles = np.arange(fit.twiddles.shape[1]) * (TAU / fit.grid)
    fit.twiddles[0], fit.twiddles[1] = 0.5 * np.cos(angles), -0.5 * np.sin(angles)
    fit.points = fit.grid if settings.is_complex else half + 1
    fit.summits = aligned((fit.points + 1) // state.STRIDE + 1 + state.STRIDE, dtype=np.float32)
    written = fit.points if fit.fft_takes_pairs else fit.grid
    # The first point, which follows a guard point, starts a cache line.
    fit.power = aligned(written + 3 * state.STRIDE, dtype=np.float32)[state.STRIDE - 1 :]


def _allocate_scout(fit: Fit, settings: Settings) -> None:
    # Odd, so that the tones at simple fractions of the sample rate do not alias to DC.
    stride = (settings.frame_length // scouting.SCOUT_LENGTH - 1) | 1
    is_free = settings.frequencies is None and settings.bands is None and settings.envelopes is None
    length, fit.scout = 0, np.empty(0, np.int64)
    if is_free and stride >= scouting.LEAST_STRIDE:
        length = (settings.frame_length - state.SCOUT_DELAYS[-1]) // stride
        scout = allocate(replace(settings, frame_length=length, fit_offset=False, search_band=None))
        fit.scout_stride, fit.scout = stride, fit.adopt(scout)
    fit.scout_series = aligned(len(state.SCOUT_DELAYS), 2, length + 1)
    fit.scouted_omegas = np.zeros((fit.capacity + 1, len(state.SCOUT_DELAYS)))
    fit.scouted_amplitudes = fit.scouted_omegas.astype(np.complex128)


def allocate(settings: Settings, planned: Fit | None = None) -> Fit:
    """A new workspace. It shares the basis of `planned`, which is never written again."""
    fit = Fit()
    length, order = settings.frame_length, settings.max_order
    _copy_settings(fit, settings)
    _copy_envelopes(fit, settings)
    _allocate_refinement(fit)
    _allocate_spectrum(fit, settings)
    _allocate_scout(fit, settings)
    fit.series = aligned(2, 2, length + 2 * LANES)
    fit.raw = fit.series[state.RAW]
    fit.residual, fit.target, fit.kept_residual = aligned(3, 2, length + 2 * LANES)
    fit.decoded = aligned(2 * state.PIECE)
    fit.rails = np.zeros(2, state.RAILS)
    fit.filter, fit.kept_filter, fit.filter_scratch = np.zeros(
        (3, state.MAX_FILTER_ORDER + 1), np.complex128
    )
    fit.filter[0] = 1
    fit.tones = np.zeros(fit.capacity + 1, state.TONE)
    fit.snapshots = np.zeros(state.FIRST_ROW + order + 1, state.SNAPSHOT)
    fit.saved = np.zeros((len(fit.snapshots), fit.capacity + 1), state.TONE)
    fit.thresholds = np.zeros(state.KEPT_THRESHOLDS, state.THRESHOLD)
    fit.likelihoods, fit.scores = np.zeros((2, order + 1))

    pairs = 0 if settings.frequencies is None else order + 1
    if planned is None:
        fit.basis, fit.triangle = aligned(pairs, 2, length), np.zeros((2 * pairs, 2 * pairs))
        fit.needs_basis = pairs > 0
    else:
        fit.basis, fit.triangle = planned.basis, planned.triangle
    fit.filtered_basis = aligned(pairs * settings.adaptive, 2, length)
    fit.filtered_triangle = np.zeros_like(fit.triangle)
    return fit
