"""One cube of an FMCW radar."""

import io

import numpy as np

from tonecount.examples._example import Example, as_json
from tonecount.radar import DEMO_CONFIG, Reflector, simulate

_TRUTH = (
    Reflector(range_m=3.0, velocity_mps=-1.2, bearing_deg=-20.0, snr_db=28.0, phase=0.0),
    # These two share a range, and only their speeds and bearings part them.
    Reflector(range_m=6.5, velocity_mps=0.0, bearing_deg=-5.0, snr_db=35.0, phase=1.0),
    Reflector(range_m=6.5, velocity_mps=3.5, bearing_deg=30.0, snr_db=22.0, phase=2.0),
    Reflector(range_m=9.5, velocity_mps=-5.0, bearing_deg=12.0, snr_db=18.0, phase=3.0),
)


def make() -> Example:
    cube, file = simulate(DEMO_CONFIG, _TRUTH, seed=0).astype(np.complex64), io.BytesIO()
    np.save(file, cube)
    return Example(
        "radar",
        "one cube of a 77 GHz FMCW radar, with a post and three movers",
        cube,
        {"config": DEMO_CONFIG},
        _TRUTH,
        # Not radar.npy, which the readers take for an Infineon recording.
        {"radar-cube.npy": file.getvalue(), "radar-config.json": as_json(DEMO_CONFIG.given())},
    )
