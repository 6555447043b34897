"""Allocating a `Fit` for some settings. Nothing is allocated after this."""

import math
from dataclasses import replace

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.auto.floor import FAR
from tonecount_kernels.auto.scouting import LEAST_STRIDE, SCOUT_LENGTH
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.fit.state import (
    BLOCK,
    CARRIER,
    FIRST_ROW,
    KEPT_THRESHOLDS,
    NO_FREQUENCY,
    PIECE,
    PLAIN,
    RAILS,
    RAW,
    SCOUT_DELAYS,
    SNAPSHOT,
    STRIDE,
    TERM,
    THRESHOLD,
    TONE,
    WEIGHT_STRETCHES,
    Fit,
    Floor,
    Frame,
    Given,
    Lines,
    Model,
    Plan,
    Spectrum,
    Table,
    Waves,
)
from tonecount_kernels.layout import Integers, Settings
from tonecount_kernels.lines.state import LINE, allocate_baseband
from tonecount_kernels.noise.autoregression import MAX_FILTER_ORDER
from tonecount_kernels.noise.levels import SHORTEST_WEIGHED, allocate_levels
from tonecount_kernels.numerics.cholesky import allocate_equations
from tonecount_kernels.numerics.fft import Fft
from tonecount_kernels.numerics.fft_plan import grid_size, plan_fft
from tonecount_kernels.numerics.scalars import TAU

_ROOM = 3 * LANES  # past the end of a series, for loops that work in whole lanes
_SPARE_TONES = 16  # for skirts, and for tones beyond max_order or outside the band
_LINES_A_TONE = 6  # in the pool, which keeps each version of a line

# A frame's ceiling of work, in its own FFTs of 0.3·N·log2 N operations each.
_MOST_FFTS = 450
_SHORTEST_SCALED = 256  # samples: a shorter frame may take as much as this one


def _copy_settings(plan: Plan, frame: Frame, settings: Settings) -> None:
    rate = settings.sample_rate
    frame.frame_length = settings.frame_length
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
    is_free = is_searched and settings.bands is None and settings.envelopes is None
    plan.follows_changes = is_free and settings.rules[0].kind == layout.RULE_AUTO
    plan.follows_level = (
        plan.follows_changes
        and settings.noise_variance is None
        and settings.frame_length >= SHORTEST_WEIGHED
    )
    length = max(settings.frame_length, _SHORTEST_SCALED)
    plan.fft_work = 0.3 * length * math.log2(length) * max(settings.max_order / 8, 1)
    plan.most_work = _MOST_FFTS * plan.fft_work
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


def _allocate_frame(frame: Frame) -> None:
    room = frame.frame_length + _ROOM
    frame.series = aligned(3, 2, room)
    frame.raw, frame.decoded = frame.series[RAW], aligned(2 * PIECE)
    frame.present = np.ones(frame.frame_length, np.bool_)
    frame.rails = np.zeros(2, RAILS)
    frame.filter = np.zeros(MAX_FILTER_ORDER + 1, np.complex128)
    frame.weights, frame.stretch_weights = aligned(room), aligned(WEIGHT_STRETCHES)
    frame.filter[0] = frame.weights[:] = 1


def _allocate_model(model: Model, table: Table, plan: Plan, length: int) -> None:
    model.tones = np.zeros(plan.capacity + 1, TONE)
    model.residuals, model.target = aligned(2, 2, length + _ROOM), aligned(2, length + _ROOM)
    model.residual = model.residuals[PLAIN]
    table.snapshots = np.zeros(FIRST_ROW + plan.max_order + 1, SNAPSHOT)
    table.saved = np.zeros((len(table.snapshots), plan.capacity + 1), TONE)
    table.thresholds = np.zeros(KEPT_THRESHOLDS, THRESHOLD)
    table.likelihoods, table.scores, table.unsorted = np.zeros((3, plan.max_order + 1))


def _allocate_waves(waves: Waves, plan: Plan, columns: int) -> None:
    tones = plan.capacity + 1
    waves.members = np.zeros(tones, np.int64)
    waves.carriers, waves.terms = np.zeros(tones, CARRIER), np.zeros(tones, TERM)
    waves.carriers["omega"] = NO_FREQUENCY
    waves.blocks, waves.block = aligned(tones, 2, BLOCK + LANES), aligned(2, BLOCK + LANES)
    waves.ramp = np.arange(BLOCK + LANES, dtype=np.float64)
    waves.lane_bits = (np.arange(LANES) >> np.arange(3)[:, np.newaxis] & 1).astype(np.float64)
    waves.jacobian = aligned(columns if len(plan.envelopes) else 0, 2, BLOCK)


def _allocate_floor(floor: Floor, frame: Frame, model: Model) -> None:
    floor.cells, floor.ranked, floor.window = np.zeros((3, 2 * FAR + 2))
    floor.raw_weights = aligned(frame.frame_length)
    lattice = floor.lattice
    lattice.parts, lattice.length = frame.parts, frame.frame_length
    lattice.forward, lattice.backward = model.residual, model.target
    lattice.reflections = np.zeros(MAX_FILTER_ORDER + 1, np.complex128)


def _allocate_lines(lines: Lines, plan: Plan, frame: Frame) -> None:
    lines.pool = np.zeros(_LINES_A_TONE * plan.capacity * plan.follows_changes + 1, LINE)
    lines.is_subtracted, lines.is_wanted, lines.is_kept = np.zeros((3, len(lines.pool)), np.bool_)
    length = frame.frame_length * plan.follows_changes
    allocate_baseband(lines.base, lines.tracer, length, frame.parts, frame.filter, frame.weights)


def _allocate_given(given: Given, settings: Settings, planned: Fit | None) -> None:
    length = settings.frame_length
    pairs = 0 if settings.frequencies is None else settings.max_order + 1
    if planned is None:
        given.basis, given.triangle = aligned(pairs, 2, length), np.zeros((2 * pairs, 2 * pairs))
        given.needs_basis = pairs > 0
    else:
        given.basis, given.triangle = planned.given.basis, planned.given.triangle
    given.filtered_basis = aligned(pairs * settings.adaptive, 2, length)
    given.filtered_triangle = np.zeros_like(given.triangle)
    given.odd = aligned(2, (length + _ROOM) * (pairs > 0))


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
    _copy_settings(fit.plan, fit.frame, settings)
    _copy_envelopes(fit.plan, settings)
    columns = 4 + 3 * fit.plan.capacity  # the baseline's, and three for each tone
    _allocate_frame(fit.frame)
    _allocate_model(fit.model, fit.table, fit.plan, settings.frame_length)
    _allocate_waves(fit.waves, fit.plan, columns)
    allocate_equations(fit.equations, columns)
    _allocate_spectrum(fit.fft, fit.spectrum, settings)
    _allocate_floor(fit.floor, fit.frame, fit.model)
    _allocate_lines(fit.lines, fit.plan, fit.frame)
    allocate_levels(fit.levels, settings.frame_length * fit.plan.follows_level)
    _allocate_scout(fit, settings)
    _allocate_given(fit.given, settings, planned)
    return fit
