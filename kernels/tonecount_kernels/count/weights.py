"""The signs' weights in each question's log-odds, from `python -m benchmarks.confidence fit`.

No kernel imports this, so a change needs no compiling.
"""

import numpy as np

from tonecount_kernels.count.odds import QUESTIONS, SIGNS
from tonecount_kernels.layout import Floats

WEIGHTS = {
    "steady_is_true": {
        "one": -5.87,
        "work": -2.09,
        "margin": 1.11,
        "first_margin": 2.76,
        "near": -17.63,
        "nearer": 11.2,
        "leak": -0.68,
        "slow": -7.71,
        "held": -2.69,
        "visits": -2.27,
        "fewer": -2.96,
    },
    "shaped_is_true": {
        "one": -1.96,
        "work": -1.47,
        "channels": -0.68,
        "margin": 1.64,
        "near": -4.06,
        "leak": -0.49,
        "slow": -3.2,
        "shape": -0.76,
        "held": -0.62,
    },
    "hides_another": {
        "one": -6.66,
        "short": 1.18,
        "work": 2.95,
        "margin": -0.51,
        "shape": 1.33,
        "more": 2.3,
    },
    "first_is_missed": {
        "one": -3.02,
        "short": 0.14,
        "filter": -0.05,
        "peak": 0.4,
        "peak_in_white": 0.5,
    },
    "one_is_missed": {
        "one": -8.4,
        "short": 1.73,
        "filter": 1.36,
        "work": 1.68,
        "peak_in_white": 0.43,
        "peak_among_weak": 1.3,
        "weakest": 0.5,
        "raised": 0.52,
    },
}


def weight_table() -> Floats:
    """[question, sign]."""
    return np.array([[WEIGHTS[each].get(sign, 0) for sign in SIGNS] for each in QUESTIONS], float)
