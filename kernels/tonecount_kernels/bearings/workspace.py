"""What follows from an array's places, and the memory for fitting waves to it."""

import math

import numpy as np

from tonecount_kernels.bearings import state
from tonecount_kernels.bearings.state import HORIZON, LINE, PLANE, SPHERE, Aperture, Sensors
from tonecount_kernels.compiler.lanes import LANES
from tonecount_kernels.layout import MAX_ARRIVALS, Floats, Geometry

_STRAIGHT = 1e-3  # of its length: an array no thicker than this is a line
_FLAT = 0.02  # of its width: one no thicker than this cannot tell its two sides apart
_ROUNDING = 1e-9
_X, _Y, _UP = np.eye(3)


def _principal_axes(places: Floats) -> Floats:
    """In rows, the longest first."""
    return np.linalg.eigh(places.T @ places)[1].T[::-1].copy()


def _facing(normal: Floats) -> Floats:
    """The front of a line or a plane: up if that is nearer, or else towards +y, or else +x."""
    if abs(normal[2]) > math.hypot(normal[0], normal[1]):
        return np.asarray(normal * np.sign(normal[2]))
    return np.asarray(normal * np.sign(normal[1] if abs(normal[1]) > _ROUNDING else normal[0]))


def _line_axes(along: Floats) -> Floats:
    """Its broadside is level."""
    across = np.cross(_UP, along)
    length = np.linalg.norm(across)
    broadside = _facing(across / length) if length > _ROUNDING else _Y
    return np.array([along, broadside, np.cross(along, broadside)])


def _plan_shapes(aperture: Aperture, positions: Floats) -> None:
    places = positions - positions.mean(axis=0)
    unit = places / (abs(places).max() or 1.0)
    axes, plan = _principal_axes(unit), _principal_axes(unit * [1, 1, 0])
    length, width, depth = np.ptp(unit @ axes.T, axis=0)
    long, wide, _ = np.ptp(unit @ plan.T, axis=0)
    aperture.is_upright = bool(abs(axes[0, 2]) > math.sqrt(0.5))
    aperture.narrow = LINE if aperture.is_upright or wide <= _STRAIGHT * long else HORIZON
    aperture.wide = SPHERE if depth > _FLAT * width else PLANE
    if width <= _STRAIGHT * length:
        aperture.wide = aperture.narrow
    axes[2] = _facing(axes[2])
    line = _line_axes(axes[0] if aperture.is_upright else plan[0])
    aperture.axes = np.array([line, np.eye(3), axes, axes])
    aperture.places = aperture.axes @ places.T
    aperture.extents = np.ptp(aperture.places, axis=2)
    is_wall = aperture.wide == PLANE and abs(axes[2, 2]) < math.sqrt(0.5)
    aperture.front = (axes[2] if is_wall else line[1] if aperture.narrow == LINE else _Y).copy()
    aperture.moments = axes * aperture.places[SPHERE].std(axis=1)[:, np.newaxis]


def _allocate_sensors(sensors: Sensors, channels: int) -> None:
    sensors.count, sensors.states = channels, np.zeros(channels, np.int64)
    sensors.gains, sensors.relation = np.ones((2, channels), complex)
    sensors.covariance = np.eye(channels, dtype=complex)
    sensors.factors, sensors.shares = np.zeros((2, channels, channels), complex), np.zeros(channels)


def allocate_aperture(
    aperture: Aperture, channels: int, geometry: Geometry | None, false_alarm: float, lines: int
) -> None:
    """For so many `lines` in a frame. Without a geometry, only its sensors are of use."""
    _allocate_sensors(aperture.sensors, channels)
    aperture.has_places, aperture.rarity = geometry is not None, -math.log(false_alarm)
    if geometry is None:
        geometry, lines = Geometry(np.zeros((1, 3)), np.zeros(1), 1.0), 0
    _plan_shapes(aperture, geometry.positions)
    aperture.wavelength, aperture.wave_speed = geometry.wavelength, geometry.wave_speed
    aperture.center_frequency, aperture.delays = geometry.center_frequency, geometry.delays
    aperture.sharpness = np.zeros(3)

    most, unknowns = MAX_ARRIVALS, 2 * MAX_ARRIVALS
    aperture.amplitudes, aperture.responses = np.zeros((2, channels), complex)
    aperture.values, aperture.residual, aperture.spare = np.zeros((3, channels), complex)
    aperture.arrivals = np.zeros((most, state.ENERGY + 1))
    aperture.aims, aperture.trial = np.zeros((most + 1, most, 3)), np.zeros((most, 3))
    aperture.pulls, aperture.step, aperture.misfits = np.zeros((3, unknowns))
    aperture.waves, aperture.slopes = np.zeros((2, unknowns, channels), complex)
    aperture.gram, aperture.lower, aperture.shadows = np.zeros((3, unknowns, most), complex)
    aperture.strengths = np.zeros(most, complex)
    matrices = np.zeros((3, unknowns, unknowns))
    aperture.curvature, aperture.damped, aperture.curvature_lower = matrices
    aperture.beam = np.zeros(state.MOST_POINTS * aperture.has_places + LANES)
    aperture.lane_aims = np.zeros((3, LANES))
    aperture.lanes = np.zeros((2, (channels + most) * LANES))
    aperture.lobes = np.zeros((state.MOST_LOBES + 1, state.RANK + 1))
    aperture.choices = np.zeros((lines, state.MOST_LOBES, state.PATH + 3))
    aperture.choice_counts = np.zeros(lines, np.int64)
    aperture.blurs, aperture.loudness = np.zeros((2, lines))
    aperture.scores = np.zeros(state.MOST_LOBES)
