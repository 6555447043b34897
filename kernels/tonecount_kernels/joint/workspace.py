"""Allocating all that a thread needs for one kind of frame."""

import math

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.bearings.state import allocate_aperture
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.joint.layout import JointSettings
from tonecount_kernels.joint.state import CHANNEL, KEPT_PRICES, SLOT, TONE, Joint, Plan
from tonecount_kernels.lines.state import LINE, allocate_baseband
from tonecount_kernels.noise.autoregression import MAX_FILTER_ORDER
from tonecount_kernels.noise.levels import SHORTEST_WEIGHED, allocate_levels
from tonecount_kernels.numerics.fft_plan import grid_size, plan_fft
from tonecount_kernels.numerics.scalars import TAU

_SPARE_TONES = 16  # beyond max_order: the uncounted, and those that a line will stand for
_MOST_FFTS = 800  # for each channel, and for each 8 of max_order
_SHORTEST_SCALED, _FEWEST_SCALED = 256, 4  # samples and channels: less work gets as much time
_LINES_A_TONE = 3
_WINDOW_POINTS = 512


def _copy_settings(plan: Plan, settings: JointSettings) -> None:
    plan.channels, plan.length = settings.channels, settings.frame_length
    plan.parts, plan.sample_rate = 1 + settings.is_complex, settings.sample_rate
    plan.first, plan.max_order = int(settings.fit_offset), settings.max_order
    roomy = min(plan.max_order + _SPARE_TONES, plan.length * plan.parts // 4 - plan.first)
    plan.capacity = plan.first + max(roomy, plan.max_order)
    chances = [1.0 if chance is None else chance for chance in settings.rule_chances]
    plan.rules = np.column_stack([np.array(settings.rules, float), chances])
    plan.is_given = settings.frequencies is not None
    alarms = settings.false_alarm if plan.is_given else -math.log1p(-settings.false_alarm)
    plan.log_false_alarm = math.log(alarms)
    plan.given_variance, plan.adaptive = settings.noise_variance or 0.0, settings.adaptive
    plan.channel_noise, plan.allows_covariance = settings.channel_noise, settings.allows_covariance
    to_omega = TAU / settings.sample_rate
    plan.candidates = np.zeros((0, 3))
    if settings.frequencies is not None:
        cycles = settings.frequencies / settings.sample_rate
        omegas = TAU * (cycles - np.rint(cycles))
        plan.candidates = np.column_stack([omegas, omegas, settings.frequencies])
    elif settings.bands is not None:
        plan.candidates = np.column_stack([settings.bands * to_omega, settings.bands[:, 0]])
    plan.follows_changes = not len(plan.candidates) and settings.rules[0].kind == layout.RULE_AUTO
    plan.follows_level = (
        plan.follows_changes and not plan.given_variance and plan.length >= SHORTEST_WEIGHED
    )
    decibels = settings.dynamic_range_db
    plan.weakest_ratio = 0.0 if decibels is None else 10 ** (-decibels / 20)
    plan.has_band = settings.search_band is not None
    plan.band_low, plan.band_high = -math.pi * settings.is_complex, math.pi
    if settings.search_band is not None:
        plan.band_low, plan.band_high = (edge * to_omega for edge in settings.search_band)
    plan.calibration, plan.has_positions = settings.calibration, settings.positions is not None
    plan.wavelength, plan.wave_speed = settings.wavelength or 0.0, settings.wave_speed or 0.0
    plan.center_frequency = settings.center_frequency or 0.0
    plan.most_work = _most_work(settings)


def _most_work(settings: JointSettings) -> float:
    length = max(settings.frame_length, _SHORTEST_SCALED)
    channels = max(settings.channels, _FEWEST_SCALED) * (1 + settings.channels / 64)
    return _MOST_FFTS * 0.3 * length * math.log2(length) * channels * max(settings.max_order / 8, 1)


def _allocate_frame(joint: Joint, room: int) -> None:
    frame, channels, length = joint.frame, joint.plan.channels, joint.plan.length
    frame.decoded = np.zeros(channels * length * joint.plan.parts)
    frame.raw, frame.series, joint.model.residual = aligned(3, channels, 2, room)
    frame.channels, frame.faults = np.zeros(channels, CHANNEL), np.zeros(channels, np.int64)
    frame.times, frame.present, frame.weights, frame.roots = aligned(4, room)
    frame.times[:length] = (2 * np.arange(length) + 1) / length - 1
    frame.weights[:length] = 1
    frame.aside = np.zeros(3, np.int64)
    frame.taps, frame.reflections = np.zeros((2, channels + 1, MAX_FILTER_ORDER + 1), complex)
    frame.taps[:, 0] = 1
    lattice = joint.lattice
    frame.scratch, lattice.forward, lattice.backward, joint.lines.target = aligned(4, 2, room)
    lattice.parts, lattice.length = joint.plan.parts, length
    lattice.reflections = np.zeros(MAX_FILTER_ORDER + 1, complex)
    allocate_levels(joint.levels, length * joint.plan.follows_level)


def _allocate_model(joint: Joint, room: int) -> None:
    model, noise, plan = joint.model, joint.noise, joint.plan
    tones, channels = plan.capacity, plan.channels
    columns = tones * (3 - plan.parts)
    model.tones, model.saved = np.zeros(tones + 1, TONE), np.zeros((2, tones), TONE)
    model.saved_sizes, model.slots = np.zeros(2, np.int64), np.zeros(tones, SLOT)
    model.waves, model.sums = aligned(tones, 2, room), aligned(2 * tones, 2, channels)
    model.gram, model.lower = np.zeros((2, columns, columns), complex)
    model.firsts, model.seconds = aligned(2, columns, 2, columns)
    model.projections, model.amplitudes, model.whitened = aligned(3, columns, 2, channels)
    model.row, model.column = aligned(2, 2, channels), np.zeros((2, columns), complex)
    model.curvature, model.curvature_lower = np.zeros((2, tones, tones))
    model.step = np.zeros(tones)
    noise.products, noise.trial, noise.lower = np.zeros((3, channels, channels), complex)
    noise.unmixing, noise.inverse_deviations = aligned(channels, 2, channels), aligned(channels)
    noise.column, noise.prices = np.zeros(channels, complex), np.zeros((KEPT_PRICES, 5))


def allocate(settings: JointSettings) -> Joint:
    joint = Joint()
    plan, spectrum, table, lines = joint.plan, joint.spectrum, joint.table, joint.lines
    _copy_settings(plan, settings)
    joint.effort.halt = np.zeros(1, np.int64)
    _allocate_frame(joint, plan.length + 4 * LANES)
    _allocate_model(joint, plan.length + 4 * LANES)
    spectrum.grid = grid_size(plan.length)
    plan_fft(joint.fft, spectrum.grid)
    spectrum.power, spectrum.single = aligned(2, spectrum.grid, dtype=np.float32)
    spectrum.window, spectrum.refused = np.zeros(_WINDOW_POINTS), np.zeros(2 * plan.capacity)
    spectrum.peaks = np.zeros((2, 2 * plan.capacity + 1))
    table.likelihoods, table.prices, table.scores = np.zeros((3, plan.max_order + 1))
    table.is_out_of_range = np.zeros(plan.max_order + 1, np.int64)
    table.omegas = np.zeros((plan.max_order + 1, plan.capacity + 1))
    table.frequencies = np.zeros(plan.capacity)
    lines.pool = np.zeros(_LINES_A_TONE * plan.capacity * plan.follows_changes, LINE)
    length, no_filter = plan.length * plan.follows_changes, np.ones(1, complex)
    allocate_baseband(lines.base, lines.tracer, length, plan.parts, no_filter, joint.frame.weights)
    positions = np.zeros((0, 2)) if settings.positions is None else settings.positions
    allocate_aperture(joint.aperture, positions, settings.false_alarm, settings.shortest_wavelength)
    return joint
