"""The textbook tracker: CFAR detections, fed to Stone Soup's global nearest neighbour.

Stone Soup comes from PyPI. Without it, `is_installed` is false and the benchmark leaves it out.
"""

import importlib.util
from collections import defaultdict
from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
from scipy.ndimage import convolve1d

is_installed = importlib.util.find_spec("stonesoup") is not None

_GUARD, _TRAINING = 2, 16  # bins on each side
_SPREAD = 0.3  # bins, of a detection
_SWERVE, _FASTEST = 0.05, 1.0  # the standard deviations of a change of rate, and of a new one
_GATE = 3.5  # standard deviations
_HITS, _TRIAL, _PATIENCE = 4, 2, 15  # to confirm; and misses that end a trial, and a track


def detect(frame, rate):
    """Cell-averaging CFAR on an untapered FFT, with `rate` false alarms in a frame: bins."""
    is_complex = np.iscomplexobj(frame)
    power = abs(np.fft.fft(frame)) ** 2
    window = np.r_[np.ones(_TRAINING), np.zeros(2 * _GUARD + 1), np.ones(_TRAINING)]
    chance = rate / (len(frame) if is_complex else len(frame) // 2)
    level = convolve1d(power, window, mode="wrap") * (chance ** (-1 / window.sum()) - 1)
    left, right = np.roll(power, 1), np.roll(power, -1)
    peaks = np.flatnonzero((power > level) & (power > left) & (power >= right))
    side = np.sqrt(np.maximum(left, right)[peaks])
    shifts = np.sign(right - left)[peaks] * side / (side + np.sqrt(power[peaks]))
    bins = np.fft.fftfreq(len(frame), 1 / len(frame))[peaks] + shifts
    return bins if is_complex else bins[bins > 0]


def _tracker(scans):
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.deleter.time import UpdateTimeStepsDeleter
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.initiator.simple import MultiMeasurementInitiator
    from stonesoup.measures import Mahalanobis
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.tracker.simple import MultiTargetTracker
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    model = LinearGaussian(2, (0,), np.array([[_SPREAD**2]]))
    updater, predictor = KalmanUpdater(model), KalmanPredictor(ConstantVelocity(_SWERVE**2))
    associator = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), _GATE))
    initiator = MultiMeasurementInitiator(
        prior_state=GaussianState([0, 0], np.diag([0, _FASTEST**2])),
        measurement_model=model,
        deleter=UpdateTimeStepsDeleter(_TRIAL + 1),
        data_associator=associator,
        updater=updater,
        min_points=_HITS,
    )
    times = (datetime(2000, 1, 1) + timedelta(seconds=k) for k in range(len(scans)))
    detections = (
        (time, {Detection([[each]], timestamp=time, measurement_model=model) for each in scan})
        for time, scan in zip(times, scans, strict=True)
    )
    deleter = UpdateTimeStepsDeleter(_PATIENCE + 1)
    return MultiTargetTracker(initiator, deleter, detections, associator, updater)


def track(samples, frame_length=256, sample_rate=1.0, false_detections=0.5):
    """As `tonecount.track`, with `count`, and each track's `id`, `frames` and `frequency`."""
    frames = samples[: len(samples) // frame_length * frame_length].reshape(-1, frame_length)
    count, points = [], defaultdict(list)
    for frame, (_, living) in enumerate(_tracker([detect(x, false_detections) for x in frames])):
        count.append(len(living))
        for each in living:
            points[each.id].append((frame, each.state_vector[0, 0] * sample_rate / frame_length))
    columns = (np.array(each).T for each in points.values())
    tracks = [SimpleNamespace(id=k, frames=at, frequency=f) for k, (at, f) in enumerate(columns)]
    return SimpleNamespace(count=np.array(count), tracks=tracks)
