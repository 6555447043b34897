"""The kernels check no index, so a wrong one could pass every other test."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[2]
SUITES = {
    "one channel": [
        "kernels/count/test_odd_frames.py",
        "kernels/fit/test_spectrum.py",
        "kernels/fit/test_envelopes.py",
        "kernels/noise/test_floor.py",
        "kernels/search/test_kinds.py::test_other_lengths",
        "core/test_json.py",
        "core/test_narrow_bands.py::test_the_stage_is_a_plain_convolution",
        "core/test_narrow_bands.py::test_every_field_is_in_the_frames_own_terms",
        "core/test_narrow_bands.py::test_an_array_keeps_its_bearings_and_phases",
        "core/test_narrow_bands.py::test_demodulation_finds_the_rate_and_the_depth",
    ],
    "joint": [
        "joint/test_joint_interface.py",
        "joint/test_joint_bearings.py",
        "joint/test_joint_directions.py::test_an_array_tells_the_angles_that_it_can",
        "joint/test_joint_directions.py::test_aliases_are_listed_and_harmonics_settle_them",
        "joint/test_joint_directions.py::test_channels_that_depend_on_each_other",
        "kernels/count/test_odd_arrays.py",
    ],
    "tracks": ["tracks/test_track_inputs.py"],
    "array tracks": ["tracks/test_track_arrays.py"],
    "radar": ["radar/test_odd_cubes.py"],
}
PAST_THE_END = """
import numpy
from benchmarks.kernel_calls import uncached_entry_point
from tonecount_kernels.compiler import kernel
from tonecount_kernels.compiler.lanes import lane_sum, load
read = kernel(lambda values: {read})
uncached_entry_point(lambda values: read(values))(numpy.zeros(64)[:16])
"""


def run_checked(*arguments):
    """The checked kernels have folders of their own in the cache, which scripts/test fills."""
    return subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1"},
        cwd=TESTS.parent,
        capture_output=True,
        text=True,
    )


@pytest.mark.parametrize("read", ["values[16]", "lane_sum(load(values, 9))"])
def test_the_check_sees_a_read_past_the_end(read):
    assert "IndexError" in run_checked("-c", PAST_THE_END.format(read=read)).stderr


@pytest.mark.parametrize("estimator", SUITES)
def test_the_awkward_cases_keep_every_index_in_bounds(estimator):
    """Their own assertions are left to their plain run, so that a wrong count hides no index."""
    suites = (TESTS / suite for suite in SUITES[estimator])
    run = run_checked("-m", "pytest", "-q", "--tb=line", "-p", "no:cacheprovider", *suites)
    report = run.stdout[-4000:] + run.stderr[:1000]
    assert run.returncode in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED), report
    assert " passed" in run.stdout, report
    assert "IndexError" not in run.stdout, report
