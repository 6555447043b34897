"""Allocating a `Fit` for some settings. Nothing is allocated after this."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.band.state import allocate_band
from tonecount_kernels.bearings.workspace import allocate_aperture
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.count.odds import SIGNS
from tonecount_kernels.count.readings import POINTS
from tonecount_kernels.count.weights import weight_table
from tonecount_kernels.fit.columns import LONG_BLOCK
from tonecount_kernels.fit.groups import LARGEST_GROUP
from tonecount_kernels.fit.model import HUGE
from tonecount_kernels.fit.spectrum import CHUNK
from tonecount_kernels.fit.state import (
    BLOCK,
    CARRIER,
    CHANNEL,
    LINE,
    MAX_DEGREE,
    MAX_FILTER_ORDER,
    MAX_RIVALS,
    MAX_TERMS,
    STRETCHES,
    UNKNOWN,
    Fit,
    Plan,
    Search,
    Spectrum,
)
from tonecount_kernels.layout import Array, Channels, Settings
from tonecount_kernels.noise.floor import SIDE
from tonecount_kernels.noise.levels import SHORTEST_WEIGHED
from tonecount_kernels.numerics.fft import CELL
from tonecount_kernels.numerics.fft_plan import grid_size, plan_cells, plan_fft
from tonecount_kernels.numerics.scalars import TAU
from tonecount_kernels.search.bends import MOST_BLOCKS
from tonecount_kernels.search.shapes import ANY

_ROOM = 5 * LANES  # past the end of a series, for loops that work in whole lanes
_SPARE_LINES = 16  # for those beyond max_order, outside the band, or yet to be merged
_KEPT_THRESHOLDS = 509
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 32, 2**14  # of a spectrogram

# A frame's ceiling of work, in FFTs of 0.3·N·log2 N operations for each channel.
_MOST_FFTS = 500
_SHORTEST_SCALED = 384  # samples: a shorter frame may take as much as this one


def _copy_settings(plan: Plan, settings: Settings, channels: Channels) -> None:
    rate, length = settings.sample_rate, settings.frame_length
    plan.channels, plan.sample_rate, plan.max_order = channels.count, rate, settings.max_order
    spare = _SPARE_LINES * (1 if settings.search_band is None else 2)
    affordable = length * (1 + settings.is_complex) // 6
    plan.capacity = max(settings.max_order, min(settings.max_order + spare, affordable))
    plan.rules = np.column_stack([np.array(settings.rules, np.float64), channels.rule_chances])
    plan.uses_auto = any(rule.kind == layout.RULE_AUTO for rule in settings.rules)
    plan.is_given = settings.frequencies is not None  # otherwise peaks come as a Poisson stream
    alarms = settings.false_alarm if plan.is_given else -math.log1p(-settings.false_alarm)
    plan.log_false_alarm, plan.weights = math.log(alarms), weight_table()
    plan.given_variance, plan.adaptive = settings.noise_variance or 0.0, settings.adaptive
    plan.candidates = np.zeros((0, 3))
    if settings.frequencies is not None:
        cycles = settings.frequencies / rate
        omegas = TAU * (cycles - np.rint(cycles))
        plan.candidates = np.column_stack([omegas, omegas, settings.frequencies])
    elif settings.bands is not None:
        plan.candidates = np.column_stack([settings.bands / rate * TAU, settings.bands[:, 0]])
    is_free = len(plan.candidates) == 0 and settings.envelopes is None
    plan.follows_changes = is_free and settings.rules[0].kind == layout.RULE_AUTO
    # A band's power is far from Gaussian, and its highest samples are no clicks.
    is_power = settings.source is not None and settings.source.stages[0].takes_power
    is_weighed = settings.noise_variance is None and length >= SHORTEST_WEIGHED and not is_power
    plan.follows_level = plan.follows_changes and is_weighed
    scaled = max(length, _SHORTEST_SCALED)
    work = 0.3 * scaled * math.log2(scaled) * max(settings.max_order / 8, 1)
    plan.most_work = _MOST_FFTS * work * channels.count * (1 + (channels.count - 1) / 64)
    decibels = settings.dynamic_range_db
    plan.weakest_ratio = 0.0 if decibels is None else 10 ** (-decibels / 20)
    plan.has_band = settings.search_band is not None
    low, high = settings.search_band or (-rate / 2 * settings.is_complex, rate / 2)
    plan.band_low, plan.band_high = low / rate * TAU, high / rate * TAU


def _copy_channels(fit: Fit, settings: Settings, channels: Channels) -> None:
    plan = fit.plan
    plan.channel_noise, plan.allows_covariance = channels.noise, channels.allows_covariance
    plan.is_joint, plan.calibration = settings.channels is not None, channels.calibration
    plan.delays, lines = channels.delays, settings.max_order
    allocate_aperture(fit.aperture, channels.count, channels.geometry, settings.false_alarm, lines)


def _copy_envelopes(plan: Plan, settings: Settings) -> None:
    length = settings.frame_length
    envelopes = np.empty((0, length), complex) if settings.envelopes is None else settings.envelopes
    power = np.abs(envelopes) ** 2
    plan.envelope_scales = np.sqrt(power.mean(axis=1))
    scaled = envelopes / plan.envelope_scales[:, np.newaxis]
    plan.envelopes = aligned(len(scaled), 2, length + _ROOM)
    plan.envelopes[:, 0, :length], plan.envelopes[:, 1, :length] = scaled.real, scaled.imag
    weights, time = power / power.sum(axis=1, keepdims=True), np.arange(length)
    centred = time - (weights * time).sum(axis=1, keepdims=True)
    plan.time_spreads = np.sqrt((weights * centred**2).sum(axis=1))


def _allocate_frame(fit: Fit, settings: Settings) -> None:
    frame, noise, channels = fit.frame, fit.noise, fit.plan.channels
    frame.frame_length, frame.parts = settings.frame_length, 1 + settings.is_complex
    frame.fit_offset, room = settings.fit_offset, settings.frame_length + _ROOM
    if source := settings.source:
        frame.cut_before = source.lead * settings.sample_rate
        whole = source.frame_length / source.sample_rate * settings.sample_rate
        frame.cut = whole - settings.frame_length
    frame.decoded = np.zeros(channels * frame.frame_length * frame.parts)
    frame.rows, frame.scratch = aligned(4, channels, 2, room), aligned(3, 2, room)
    frame.channels, frame.faults = np.zeros(channels, CHANNEL), np.zeros(channels, np.int64)
    frame.present, frame.roots, noise.is_click, noise.weights = aligned(4, room)
    frame.lost, noise.aside = np.zeros((2, 3), np.int64)
    frame.filter, noise.reflections = np.zeros((2, MAX_FILTER_ORDER + 2), complex)
    frame.filter[0] = 1
    noise.thresholds = np.zeros((_KEPT_THRESHOLDS, 5))
    noise.cells, noise.ranked = np.zeros((2, 2 * max(SIDE, channels, STRETCHES)))
    noise.roots, noise.counts, noise.levels = np.zeros((3, STRETCHES + 1))
    noise.is_cut, noise.column = np.zeros(STRETCHES + 1, np.int64), np.zeros(channels, complex)
    noise.mixing, noise.products, noise.lower = np.zeros((3, channels, channels), complex)


def _allocate_model(fit: Fit) -> None:
    model, equations, table, plan = fit.model, fit.equations, fit.table, fit.plan
    # Rivals, the best of them and their spares follow the lines, and each line has a backup.
    most = plan.capacity + plan.max_order  # the table's rows may come on top of held lines
    lines = 2 * (most + 2 + 3 * (MAX_RIVALS + 1))
    model.lines, model.members = np.zeros(lines, LINE), np.zeros(lines, np.int64)
    terms = MAX_TERMS * plan.follows_changes + 1
    model.amplitudes = np.zeros((lines, terms, plan.channels), complex)
    model.uniques, model.halt = np.zeros((lines, plan.channels)), np.zeros(1, np.int64)
    model.rss, equations.left = np.zeros((2, plan.channels))
    vectors = 2 * most + 4 + (LARGEST_GROUP + MAX_TERMS) * plan.follows_changes
    width = 2 * vectors + plan.channels + LANES
    equations.gram, equations.upper = aligned(2, 2 * vectors, width)
    equations.solution = aligned(max(2 * vectors, plan.channels), width)
    equations.curvature, equations.lower = np.zeros((2, 2 * vectors, 2 * vectors + 1))
    equations.unknowns = np.zeros(2 * vectors, UNKNOWN)
    equations.inverse_pivots, equations.pulls = aligned(2, 2 * vectors)
    equations.projections, equations.step = aligned(2, 2 * vectors)
    members = max(most, MAX_RIVALS) + 2
    equations.carriers, equations.sums = np.zeros(members, CARRIER), np.zeros((members, 2), complex)
    equations.carriers["omega"] = HUGE
    equations.tables = aligned(members, 2, BLOCK + 2 * LANES)
    equations.blocks = aligned(vectors, 2, LONG_BLOCK + MAX_FILTER_ORDER + 2 * LANES)
    equations.is_zero = np.zeros(vectors, np.int64)
    rows = plan.max_order + 2
    table.likelihoods, table.prices, table.scores, table.frequencies = np.zeros((4, rows))
    table.is_barred, table.refusals = np.zeros((2, rows), np.int64)
    table.omegas, table.values = np.zeros((rows, rows)), np.zeros(plan.channels, complex)
    table.signs, table.law = np.zeros((most + 2, len(SIGNS))), np.zeros(rows + 1)
    table.envelope = np.zeros((3, POINTS), complex)


def _allocate_spectrum(spectrum: Spectrum, plan: Plan, settings: Settings) -> None:
    spectrum.grid = grid_size(1 if plan.is_given else settings.frame_length)
    half, is_real = spectrum.grid // 2, not settings.is_complex
    has_complex_series = settings.is_complex or plan.channels > 1 or len(plan.envelopes) > 0
    plan_fft(spectrum.fft, spectrum.grid if has_complex_series else grid_size(1))
    plan_fft(spectrum.pairs, half if is_real else grid_size(1))
    spectrum.pairs.takes_pairs = True
    spectrum.twiddles = aligned(4, (half + 1) * is_real, dtype=np.float32)
    angles = np.arange(spectrum.twiddles.shape[1]) * (TAU / spectrum.grid)
    spectrum.twiddles[0], spectrum.twiddles[1] = 0.5 * np.cos(angles), -0.5 * np.sin(angles)
    spectrum.points = half + 1 if is_real else spectrum.grid
    # The first point, which follows a guard point, starts a cache line.
    powers = aligned(3, spectrum.grid + 4 * CHUNK, dtype=np.float32)
    spectrum.power, spectrum.single, spectrum.plain = powers[:, CHUNK - 1 :]
    spectrum.sums = aligned(spectrum.points // CHUNK + 1, dtype=np.float32)
    spectrum.peaks = np.zeros((3 * plan.capacity + 2, 2))


def _padded(rows: list[Array], dtype: type, *inner: int) -> Array:
    table: Array = np.zeros((len(rows), max(map(len, rows), default=0), *inner), dtype)
    for into, row in zip(table, rows, strict=True):
        into[: len(row)] = row
    return table


def _allocate_search(search: Search, plan: Plan, length: int) -> None:
    search.refused, search.gains = np.zeros((2 * plan.capacity, 2)), np.zeros(ANY + 1)
    search.blocks, search.basis = aligned(3, 2, MOST_BLOCKS), aligned(MAX_DEGREE + 1, MOST_BLOCKS)
    search.best_by_count = np.zeros(max(plan.capacity, MAX_RIVALS) + 1)
    search.bends = np.zeros(MAX_DEGREE + 1, complex)
    # A line is found nearly as well in segments of half or twice its length.
    longest = min((length // 4).bit_length() - 1, _LONGEST_SEGMENT.bit_length() - 1)
    sizes = [1 << bits for bits in range(longest, 0, -2) if 1 << bits >= _SHORTEST_SEGMENT]
    sizes = sizes[:4] * plan.follows_changes
    plans = [plan_cells(size) for size in sizes]
    search.lengths = np.array(sizes, np.int64)
    search.roots = _padded([roots for roots, _, _ in plans], np.complex64)
    search.stages = _padded([stages for _, stages, _ in plans], np.int64, 5)
    search.stage_counts = np.array([len(stages) for _, stages, _ in plans], np.int64)
    search.orders = _padded([order for _, _, order in plans], np.int64)
    windows = [np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2 for size in sizes]
    search.windows = _padded(windows, np.float64)
    search.cells = aligned(CELL * max(sizes, default=1), dtype=np.float32)
    search.powers = aligned(2 * length + LANES * max(sizes, default=1), dtype=np.float32)


def allocate(settings: Settings, planned: Fit | None = None, effort: float = 1.0) -> Fit:
    """A new workspace. It shares the basis of `planned`, which is never written again."""
    fit, chances = Fit(), (0.0,) * len(settings.rules)
    channels = settings.channels or Channels(
        1, layout.INDEPENDENT, False, chances, np.ones(1, complex), np.zeros(1)
    )
    _copy_settings(fit.plan, settings, channels)
    fit.plan.most_work *= effort
    _copy_channels(fit, settings, channels)
    _copy_envelopes(fit.plan, settings)
    _allocate_frame(fit, settings)
    allocate_band(fit.band, settings.source, channels.count)
    _allocate_model(fit)
    _allocate_spectrum(fit.spectrum, fit.plan, settings)
    _allocate_search(fit.search, fit.plan, settings.frame_length)
    is_plain = channels.count == 1 and not settings.adaptive and not fit.plan.weakest_ratio
    pairs, given = (settings.max_order + 1) * (fit.plan.is_given and is_plain), fit.given
    if planned is None:
        given.basis = aligned(pairs, 2, settings.frame_length)
        given.triangle, given.needs_basis = np.zeros((2 * pairs, 2 * pairs)), pairs > 0
    else:
        given.basis, given.triangle = planned.given.basis, planned.given.triangle
    return fit
