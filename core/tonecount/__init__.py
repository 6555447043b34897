"""Count the sinusoids in a frame of samples.

>>> import numpy as np, tonecount
>>> time = np.arange(800) / 8000
>>> samples = np.cos(2 * np.pi * 697 * time) + np.cos(2 * np.pi * 1209 * time)
>>> tonecount.estimate(samples, sample_rate=8000).count
2

Importing this package loads no numba: the kernels are loaded by the first estimate.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from tonecount import (
    criteria,
    datatypes,
    examples,
    files,
    framing,
    joint,
    limits,
    options,
    radar,
    tracks,
)
from tonecount._batch import Batch
from tonecount._errors import InputError, LimitError
from tonecount._estimator import Estimator, estimate, estimate_batch, warm_up
from tonecount._halt import Halt, Halted
from tonecount._results import Advisory, Arrival, Detail, Estimate, Order, Tone, Track
from tonecount._results.smoothing import Smoother
from tonecount._spectrum import Spectrum
from tonecount.examples import Example, example
from tonecount.files import Recording, read
from tonecount.joint import (
    JointBatch,
    JointEstimator,
    JointOptions,
    estimate_joint,
    estimate_joint_batch,
)
from tonecount.options import Options
from tonecount.surveys import Line, Survey, survey
from tonecount.tracks import Tracker, track

if TYPE_CHECKING:
    from tonecount import analysis

__version__ = "0.2.0"
__all__ = [
    "Advisory",
    "Arrival",
    "Batch",
    "Detail",
    "Estimate",
    "Estimator",
    "Example",
    "Halt",
    "Halted",
    "InputError",
    "JointBatch",
    "JointEstimator",
    "JointOptions",
    "LimitError",
    "Line",
    "Options",
    "Order",
    "Recording",
    "Smoother",
    "Spectrum",
    "Survey",
    "Tone",
    "Track",
    "Tracker",
    "analysis",
    "criteria",
    "datatypes",
    "estimate",
    "estimate_batch",
    "estimate_joint",
    "estimate_joint_batch",
    "example",
    "examples",
    "files",
    "framing",
    "joint",
    "limits",
    "options",
    "radar",
    "read",
    "survey",
    "track",
    "tracks",
    "warm_up",
]


def __getattr__(name: str) -> ModuleType:
    # The analysis needs SciPy's slow imports, which a stream never does.
    if name == "analysis":
        return importlib.import_module("tonecount.analysis")
    raise AttributeError(f"module 'tonecount' has no attribute {name!r}")
