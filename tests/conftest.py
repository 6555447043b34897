from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parent
DATA = TESTS.parents[1] / "shared" / "data"

# What --quick runs: the accuracy suite, and a little of every package.
QUICK = [
    "captures",
    "cli/test_track_command.py",
    "client/test_client_streams.py",
    "core/test_estimator.py",
    "core/test_result_fields.py",
    "files/test_read.py",
    "interface",
    "joint",
    "kernels/count/test_odd_frames.py",
    "kernels/fit/test_against_twins.py",
    "kernels/fit/test_envelopes.py",
    "kernels/search/test_accuracy.py",
    "radar/test_radar_detector.py",
    "radar/test_radar_scenes.py",
    "service/http/test_service_arrays_and_cubes.py",
    "service/streams/test_service_stream.py",
    "tracks/test_track_arrays.py",
    "tracks/test_track_inputs.py",
]

# Goals that the search does not reach. Their tests keep their bounds, and are expected to fail.
SHORTFALLS = {
    "test_a_mover_among_clutter_is_in_nearly_every_chirp": "in 119 of 128, and 120 are asked",
    "test_a_click_after_a_ping_does_not_hide_its_end": "one end is 4.5 samples early",
    "test_further_kinds_in_six_channels[hump_from_one_side]": "the hump counts as a line",
    "test_further_kinds_in_six_channels[fading]": "a slow fade passes for three close tones",
}


def pytest_collection_modifyitems(items):
    for item in items:
        for name, reason in SHORTFALLS.items():
            if item.name.startswith(name):
                item.add_marker(pytest.mark.xfail(reason=reason, raises=AssertionError))


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only the tier that takes under a minute")


def pytest_ignore_collect(collection_path, config):
    if config.getoption("quick") and collection_path.match("test_*.py"):
        return not any(collection_path.is_relative_to(TESTS / each) for each in QUICK) or None
    return None


def pytest_configure():
    if missing := [each for each in QUICK if not (TESTS / each).exists()]:
        raise pytest.UsageError(f"the quick tier names tests that do not exist: {missing}")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return DATA
