"""The kernels check no index, so a wrong one could pass every other test."""

import os
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parents[2]
SUITES = [
    "kernels/single/test_odd_frames.py",
    "kernels/numerics/test_fft.py",
    "kernels/auto/test_floor.py",
    "kernels/lines/test_envelopes.py",
    "kernels/auto/test_kinds.py::test_other_lengths",
    "core/test_json.py",
]


def test_the_awkward_cases_pass_with_every_index_checked():
    # This compiles the kernels once more, into a folder of their own in the cache.
    command = [sys.executable, "-m", "pytest", "-q", "-x", "-p", "no:cacheprovider"]
    run = subprocess.run(
        [*command, *(TESTS / suite for suite in SUITES)],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-4000:]
