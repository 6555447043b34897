"""A new tracker: its tables and its empty memory."""

import math
from functools import lru_cache

import numpy as np

from tonecount_kernels import layout
from tonecount_kernels.bearings.state import Aperture
from tonecount_kernels.bearings.workspace import allocate_aperture
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.compiler.memory import aligned
from tonecount_kernels.layout import Array, Floats
from tonecount_kernels.numerics.fft_plan import grid_size, plan_fft
from tonecount_kernels.numerics.scalars import TAU
from tonecount_kernels.tracks import state
from tonecount_kernels.tracks.detections import CURVATURE
from tonecount_kernels.tracks.floor import EDGE
from tonecount_kernels.tracks.layout import Plan
from tonecount_kernels.tracks.spectrum import TAPER_SHARES
from tonecount_kernels.tracks.state import Grid, Tracker

_EDGE_BINS = 2.0  # beside DC, and for real samples beside half the rate
_LEAK_MARGIN = 2.0  # a line that changes within the frame leaks more than a steady one
_FALSE_ARRIVAL = 1e-3  # the chance of fitting a second plane wave to a track that has one
_BAND_POINTS, _MOST_BANDS = 64, 16
_MOST_TENTATIVE = 64
_STRAY_PEAKS = 0.05  # a frame, that noise may offer as detections
_LOOKS_TO_CONFIRM = (
    2.5  # at least, so that one burst, which may straddle two frames, starts nothing
)
# Odds overshoot 1 when they get there, so births may add up to this much more than `false_tracks`.
_OVERSHOOT = 3.0


def _singles(*shape: int) -> Array:
    return aligned(*shape, dtype=np.float32)


def _watched(plan: Plan, grid: Grid) -> Array:
    bins = np.arange(grid.points) / grid.density
    bins = np.where(bins >= plan.frame_length / 2, bins - plan.frame_length, bins)
    is_edge = abs(bins) < _EDGE_BINS * (grid.shift == 0)
    if not plan.is_complex:
        is_edge |= bins > plan.frame_length / 2 - _EDGE_BINS / 2
    watched = np.where(is_edge, state.TONES_ONLY, state.WATCHED).astype(np.int8)
    if plan.bands is not None:
        is_inside = np.zeros(grid.points, bool)
        for low, high in plan.bands * (plan.frame_length / plan.sample_rate):
            margin = 0.5 / grid.density
            is_inside |= (bins - low + margin) % plan.frame_length <= high - low + 2 * margin
        watched[~is_inside] = state.UNWATCHED
    return watched


def _plan_grid(grid: Grid, plan: Plan) -> None:
    grid.length, grid.parts = plan.frame_length, 1 + plan.is_complex
    grid.size = grid_size(plan.frame_length)
    grid.points, grid.density = grid.size * grid.parts // 2, grid.size / grid.length
    grid.cell = LANES * (1 if grid.density < 2.9 else 2)
    grid.stride = plan.hop / plan.frame_length
    grid.look = min(grid.stride, 1.0)
    grid.sample_rate, grid.frame_rate = plan.sample_rate, plan.sample_rate / plan.hop
    grid.shift, grid.snr_gain = 0.0, 1.0
    grid.whole, grid.is_whole_complex = plan.frame_length, plan.is_complex
    if source := plan.source:
        seconds = plan.frame_length / plan.sample_rate
        grid.shift, grid.whole = source.shift * seconds, round(source.sample_rate * seconds)
        grid.snr_gain = source.noise_gain * (1 + source.is_complex) / grid.parts
        grid.is_whole_complex = source.is_complex
    grid.watched = _watched(plan, grid)


def _tukey(length: int, share: float) -> Floats:
    """With a mean of 1."""
    inside = np.minimum(np.arange(length) + 0.5, length - 0.5 - np.arange(length)) * 2 / length
    taper = np.sin(np.minimum(inside / max(share, 1e-9), 1) * np.pi / 2) ** 2
    return np.asarray(taper / taper.mean())


@lru_cache(maxsize=2)
def _taper_tables(length: int, size: int) -> tuple[Array, Array, Array, Array]:
    """The tapers, their gains, their widths and their leaks."""
    tapers = np.array([_tukey(length, share) for share in TAPER_SHARES])
    times = (np.arange(length) + 0.5) / length - 0.5
    widths = np.sqrt(CURVATURE / (TAU**2 * (tapers * times**2).mean(axis=1)))
    # The highest sidelobe from each point on, for a line up to half a point from its peak.
    response = abs(np.fft.rfft(tapers, 2 * size) / length) ** 2
    envelope = np.maximum.accumulate(response[:, ::-1], axis=1)[:, ::-1]
    leaks = np.hstack([np.ones((len(tapers), 1)), envelope[:, 1:-2:2]]) * _LEAK_MARGIN
    return tapers, 1 / (tapers**2).mean(axis=1), widths, np.maximum(leaks, 1e-18).astype(np.float32)


def _plan_spectrum(tracker: Tracker, plan: Plan) -> None:
    spectrum, grid = tracker.spectrum, tracker.grid
    tracker.fft.takes_pairs = not plan.is_complex
    plan_fft(tracker.fft, grid.points)
    spectrum.removes_offset = plan.fit_offset
    spectrum.taper = len(TAPER_SHARES) - 1
    tables = _taper_tables(grid.length, grid.size)
    spectrum.tapers, spectrum.gains, spectrum.widths, spectrum.leaks = tables
    spectrum.values = aligned(plan.channels, 2, grid.length + 2 * LANES)
    spectrum.twiddles = _singles(4, (grid.points + 1) * tracker.fft.takes_pairs)
    angles = np.arange(spectrum.twiddles.shape[1]) * (TAU / grid.size)
    spectrum.twiddles[0], spectrum.twiddles[1] = 0.5 * np.cos(angles), -0.5 * np.sin(angles)
    spectrum.series = _singles(plan.channels, 2, grid.points)
    spectrum.power = _singles(grid.points)


def _plan_floor(tracker: Tracker) -> None:
    floor, grid = tracker.floor, tracker.grid
    floor.average, floor.lately, floor.inverse = _singles(3, grid.points)
    floor.bridged, floor.extra, floor.whitened = _singles(3, grid.points)
    halves = 2 * grid.points // grid.cell
    floor.cells, floor.medians, floor.recent, floor.surges = _singles(4, halves + 2 * EDGE)
    floor.inverse[:] = floor.recent[:] = floor.gain = floor.lowest = floor.filling = 1.0
    floor.sums, floor.fit = np.zeros(halves + 1), np.zeros((3, halves))


def _plan_tracks(tracker: Tracker, plan: Plan) -> None:
    tracks, found, grid = tracker.tracks, tracker.detections, tracker.grid
    bins = max(int(np.count_nonzero(grid.watched)), 1) / grid.density
    births = _OVERSHOOT * plan.false_tracks
    tracker.faint.birth, tracker.faint.mass = (
        births / (bins * grid.density),
        _singles(2, grid.points + 2),
    )
    tracks.price = math.log(bins / min(0.25 * births, 0.01))
    tracks.cap = tracks.price / _LOOKS_TO_CONFIRM
    tracks.rarity = math.exp(-tracks.cap)
    tracks.most = plan.max_tracks
    tracks.least_share = 10 ** (-plan.dynamic_range_db / 10) if plan.dynamic_range_db else 0.0
    room = plan.max_tracks + _MOST_TENTATIVE
    tracks.table, tracks.affinity = np.zeros((room, state.TABLE_FIELDS)), np.zeros((room, room))
    tracks.table[:, state.SEAT] = np.arange(room)
    tracks.kin_tones = np.full((plan.max_tracks, layout.TONE_FIELDS), np.nan)
    tracks.kin_summary = np.zeros(layout.SUMMARY_FIELDS)
    tracks.kin_members, tracks.kin_labels = np.zeros((2, plan.max_tracks), np.int64)
    found.threshold = math.log(max(bins, 64) / _STRAY_PEAKS)
    found.table = np.zeros((room, state.DETECTION_FIELDS))
    found.peaks = np.zeros(grid.points, np.int64)
    found.litter, found.wakes = np.zeros((2, grid.points // grid.cell))


def _plan_channels(tracker: Tracker, plan: Plan) -> None:
    channels, count = tracker.channels, plan.channels
    channels.count, channels.freedom, channels.amplification = count, float(count), 1.0
    channels.states = np.zeros(count, np.int64)
    channels.covariance = np.eye(count, dtype=np.complex128) / count
    channels.factor = np.zeros_like(channels.covariance)
    channels.whitened = _singles(count, 2, tracker.grid.points * (count > 1))
    channels.variances = np.zeros(min(max(tracker.grid.points // _BAND_POINTS, 1), _MOST_BANDS))
    channels.spare = np.zeros((3, count), np.complex128)
    channels.signatures = np.zeros((len(tracker.tracks.table), count), np.complex128)


def allocate_directions(plan: Plan) -> Aperture:
    aperture = Aperture()
    allocate_aperture(aperture, plan.channels, plan.geometry, _FALSE_ARRIVAL, plan.max_tracks)
    aperture.sensors.gains[:] = plan.calibration / abs(plan.calibration).max()
    return aperture


def allocate(plan: Plan, first_id: int) -> Tracker:
    tracker = Tracker()
    _plan_grid(tracker.grid, plan)
    _plan_spectrum(tracker, plan)
    _plan_floor(tracker)
    _plan_tracks(tracker, plan)
    _plan_channels(tracker, plan)
    tracker.tracks.next_id = tracker.tracks.next_kin = first_id
    return tracker
