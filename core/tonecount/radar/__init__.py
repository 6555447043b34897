"""From an FMCW radar's raw samples to targets: range, velocity and bearing.

>>> from tonecount import radar
>>> cube = radar.simulate(radar.DEMO_CONFIG, [radar.Reflector(4.0, 1.5, 20.0)], seed=1)
>>> [round(target.range_m, 1) for target in radar.detect(cube, radar.DEMO_CONFIG).targets]
[4.0]

Importing this package loads no numba: the kernels are loaded by the first detection.
"""

from tonecount.radar._config import Config
from tonecount.radar._detector import Detector, detect, warm_up
from tonecount.radar._map import RangeDopplerMap, range_doppler_map
from tonecount.radar._options import Options
from tonecount.radar._results import Point, Scene, Target, TargetTrack
from tonecount.radar._scenes import Scenes
from tonecount.radar._simulation import DEMO_CONFIG, Reflector, demo_cubes, simulate
from tonecount.radar._tracker import TargetTracker

__all__ = [
    "DEMO_CONFIG",
    "Config",
    "Detector",
    "Options",
    "Point",
    "RangeDopplerMap",
    "Reflector",
    "Scene",
    "Scenes",
    "Target",
    "TargetTrack",
    "TargetTracker",
    "demo_cubes",
    "detect",
    "range_doppler_map",
    "simulate",
    "warm_up",
]
