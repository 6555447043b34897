"""Planning for one kind of cube, and the memory in which a thread works on it."""

import math

import numpy as np

from tonecount_kernels.bearings.workspace import allocate_aperture
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.layout import MAX_ARRIVALS, Array
from tonecount_kernels.numerics.fft import CELL
from tonecount_kernels.radar import layout, tables
from tonecount_kernels.radar.intake import PROBES
from tonecount_kernels.radar.layout import Settings
from tonecount_kernels.radar.state import (
    MAX_MEMBERS,
    MAX_PATCH_BLOCKS,
    MAX_PATCH_ROWS,
    MAX_TERMS,
    POINT,
    SEED,
    Patch,
    Plan,
    Radar,
    Stills,
)
from tonecount_kernels.radar.transforms import strips_of

_LEAKAGE_METRES = 0.2  # of circuit and air between a board's transmitter and its receivers
_UNCOUNTED = 32  # room for points that are fitted but not counted, besides as many as max_order
# Of the false alarms: those of the search, and those of splitting each point by its bearings.
_SEARCH_SHARE, _SPLIT_SHARE = 0.85, 0.02
_LEAST_APERTURE = 2e-3  # wavelengths
# The mean chirp is surveyed where it is long enough to part a ring from echoes, and the loops are
# enough to show the noise. More echoes than these would fit any clutter.
_SURVEYED_SAMPLES, _SURVEYED_LOOPS = 48, 4
_BINS_AN_ECHO, _MOST_ECHOES = 3, 64


def _singles(*shape: int) -> Array:
    return aligned(*shape, dtype=np.float32)


def _plan(plan: Plan, settings: Settings) -> None:
    for name in Plan._fields.keys() & {*vars(settings), "channels"}:
        setattr(plan, name, getattr(settings, name))
    loops, samples = settings.loops, settings.samples
    plan.bins = samples if settings.is_complex else (samples + 1) // 2
    plan.blocks, plan.still_row = strips_of(plan.bins), loops // 2
    plan.twist_rate = math.pi / 2 * settings.sweep
    nearest = settings.min_range + settings.range_bias if settings.min_range else 0.0
    furthest = (settings.max_range or math.inf) + settings.range_bias
    plan.nearest = min(max(nearest / settings.range_bin, 0), plan.bins + 1)
    plan.furthest = min(max(furthest / settings.range_bin, 0), plan.bins)
    plan.leakage_bins = max(min(_LEAKAGE_METRES / settings.range_bin, samples / 16), 1)
    plan.counts_leakage = settings.min_range is not None
    decibels = settings.dynamic_range_db
    plan.dynamic_range = 0.0 if decibels is None else 10 ** (-decibels / 10)
    places = settings.geometry.positions
    plan.squints = np.linalg.norm(places - places.mean(axis=0), axis=1) * settings.sweep
    searched = max(plan.furthest - plan.nearest, 2)
    plan.prices = tables.prices(
        plan.channels, loops, searched, _SEARCH_SHARE * settings.false_alarm
    )
    plan.medians, plan.cuts, plan.kept_means = tables.gamma_levels(plan.channels)
    plan.range_table, plan.doppler_table = map(tables.dirichlet_table, (samples, loops))


def _allocate_cube(radar: Radar, sweep: float) -> None:
    plan, cube, transforms = radar.plan, radar.cube, radar.transforms
    loops, samples, channels = plan.loops, plan.samples, plan.channels
    rows, columns = tables.plan_transforms(transforms, loops, samples, plan.bins, sweep)
    axes = (
        transforms.to_doppler,
        transforms.to_range,
        transforms.fine_doppler,
        transforms.fine_range,
    )
    transforms.cells, transforms.spare = _singles(2, max(axis.size for axis in axes) * CELL)
    transforms.tile = _singles(LANES * CELL)
    strips, padded_loops = strips_of(samples), strips_of(loops) * LANES
    transforms.turned = _singles(strips_of(rows), strips * LANES * CELL)
    transforms.plane = _singles(plan.blocks, padded_loops * CELL)
    cube.time = _singles(channels, strips, padded_loops * CELL)
    cube.bursts = np.zeros((channels, strips, loops), bool)
    cube.burst_powers = np.zeros((strips, loops))
    cube.residual = _singles(plan.blocks, loops * channels * CELL)
    cube.power, cube.bar = _singles(2, plan.blocks, loops * LANES)
    cube.fine, cube.fine_rows, cube.fine_columns = (
        _singles(strips_of(rows), columns * LANES),
        rows,
        columns,
    )
    cube.plain = _singles(loops, plan.blocks * LANES)
    cube.strip = _singles(2, (plan.blocks + 2) * LANES)
    cube.channel_scales = np.ones(channels)


def _allocate_stills(stills: Stills, plan: Plan) -> None:
    is_surveyed = plan.samples >= _SURVEYED_SAMPLES and plan.loops >= _SURVEYED_LOOPS
    echoes = min(plan.bins // _BINS_AN_ECHO, _MOST_ECHOES) * (is_surveyed > plan.remove_static)
    width = plan.blocks * CELL
    stills.mask, stills.powers = _singles(2, plan.blocks * LANES)
    stills.mask[1 : plan.bins] = 1
    stills.basis = tables.ring_basis(plan.samples, plan.bins) if echoes else _singles(0, width)
    stills.shares = np.zeros((len(stills.basis), 2), np.complex64)
    stills.rest, stills.ring = _singles(2, plan.channels, width)
    stills.places, stills.gains = np.zeros((2, echoes))
    stills.amplitudes = np.zeros((echoes, plan.channels), complex)
    stills.slips = np.zeros((echoes, plan.channels))
    stills.waves = _singles(echoes, 4, width)


def _allocate_patch(patch: Patch, channels: int) -> None:
    size, unknowns, cells = MAX_MEMBERS, 3 * MAX_MEMBERS, MAX_PATCH_ROWS * MAX_PATCH_BLOCKS
    patch.members, patch.blocks = np.zeros(size, np.int64), np.zeros(MAX_PATCH_BLOCKS, np.int64)
    patch.places, patch.saved, patch.pulls = np.zeros((3, size, 3))
    patch.is_free, patch.is_crowded = np.zeros((2, size), bool)
    patch.data, patch.rest = _singles(2, channels + 1, cells * CELL)
    patch.waves = _singles(size, 4, cells * CELL)
    patch.gram, patch.lower, patch.products = np.zeros((3, size, size), complex)
    patch.amplitudes = np.zeros((channels, size), complex)
    patch.shadows = np.zeros((unknowns, size), complex)
    patch.unknowns = np.zeros((unknowns, 2), np.int64)
    patch.curvature, patch.curvature_lower = np.zeros((2, unknowns, unknowns))
    patch.step, patch.scratch = np.zeros((2, unknowns))
    patch.complex_scratch = np.zeros(size, complex)


def allocate(settings: Settings) -> Radar:
    radar = Radar()
    plan, floor, points = radar.plan, radar.floor, radar.points
    _plan(plan, settings)
    _allocate_cube(radar, settings.sweep)
    _allocate_stills(radar.stills, plan)
    _allocate_patch(radar.patch, plan.channels)
    room, width = 2 * plan.max_order + _UNCOUNTED, plan.blocks * LANES
    floor.noise, floor.sums, floor.counts = np.zeros((3, plan.samples + 1))
    floor.levels, floor.clutter = np.zeros((2, plan.bins))
    floor.inverse, floor.weights = _singles(width), _singles(2, width)
    floor.scratch = np.zeros(max(PROBES, plan.samples, plan.channels, room * MAX_ARRIVALS))
    points.records, radar.cube.seeds = np.zeros(room, POINT), np.zeros(room, SEED)
    radar.cube.peaks = np.zeros(room, SEED)
    points.amplitudes = np.zeros((room, plan.channels), complex)
    points.slips = np.zeros((room, plan.channels))
    points.range_factors = _singles(MAX_TERMS + 1, width)
    points.doppler_factors, points.doppler_slopes = _singles(2, MAX_TERMS + 1, plan.loops + LANES)
    points.coefficients = np.zeros(MAX_TERMS)
    points.singles = np.zeros(2 * plan.channels, np.complex64)
    geometry, chance = settings.geometry, _SPLIT_SHARE * settings.false_alarm
    allocate_aperture(radar.aperture, plan.channels, geometry, chance, 0)
    radar.aperture.has_places = bool(np.ptp(geometry.positions, axis=0).max() > _LEAST_APERTURE)
    radar.found = np.zeros((room * MAX_ARRIVALS, layout.TARGET_FIELDS))
    radar.halt = np.zeros(1, np.int64)
    return radar
