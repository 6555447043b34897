"""An array's lines and a radar's cubes, for every way into the service, and a slow compiler."""

from itertools import pairwise

import numpy as np

from tonecount import radar

ARRAY = {"sample_rate": 1000, "positions": [0, 0.5, 1, 1.5], "wavelength": 1}
LINES = {110.0: 20.0, 290.0: -35.0}  # Hz, and bearings
CONFIG = radar.DEMO_CONFIG.replace(loops=16, samples=32, receivers=2)
CUBE_SAMPLES = 16 * 4 * 32


def channels(samples, seed=0):
    """`LINES` at the four antennas of `ARRAY`: IQ, in weak noise and within ±1."""
    rng, time = np.random.default_rng(seed), np.arange(samples) / 1000
    places = np.array(ARRAY["positions"])[:, None]
    signal = 0.03 * (rng.normal(size=(4, samples)) + 1j * rng.normal(size=(4, samples)))
    for frequency, bearing in LINES.items():
        signal += 0.2 * np.exp(
            2j * np.pi * (frequency * time + places * np.sin(np.radians(bearing)))
        )
    return signal


def relay_of_lines(frames, length=64, seed=0):
    """Real samples: a line throughout, one in the first third, and another in the last."""
    time = np.arange(frames * length)
    third = time // (len(time) / 3)
    lines = (
        np.cos(0.7 * time) + (third == 0) * np.cos(1.5 * time) + (third == 2) * np.cos(2.4 * time)
    )
    return 0.3 * lines + 0.05 * np.random.default_rng(seed).normal(size=len(time))


def cubes(count):
    """A post at 3 m, and a walker who leaves from 7 m at 1.5 m/s."""
    scenes = ([(3.0, 0.0, -20.0, 30.0), (7 + 0.15 * k, 1.5, 25.0, 25.0)] for k in range(count))
    return np.array([radar.simulate(CONFIG, each, seed=k) for k, each in enumerate(scenes)], "<c8")


def pairs(array):
    return np.stack([array.real, array.imag], axis=-1).tolist()


def unplaced(results):
    """A stream's results as a batch's."""
    places = "frame", "first_sample"
    return [{key: each[key] for key in each if key not in places} for each in results]


def in_blocks(data, seed=0, longest=3000):
    cuts = np.cumsum(np.random.default_rng(seed).integers(1, longest, 4 * len(data) // longest + 4))
    edges = [0, *cuts[cuts < len(data)].tolist(), len(data)]
    return [data[start:stop] for start, stop in pairwise(edges)]


def compiler_waiting_for(gate):
    """A prelude for a server or a worker, whose compiler runs until the file `gate` exists."""
    wait = f"import os, time\nwhile not os.path.exists({str(gate)!r}): time.sleep(0.02)"
    return (
        "from tonecount_service._work import programs\n"
        "programs.programs.is_compiled = lambda name: False\n"
        f"programs._CHILD = programs._CHILD.replace('programs.load(sys.argv[1])', {wait!r})"
    )
