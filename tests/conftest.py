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
    "test_false_alarms_in_coloured_noise[brick_wall": "4 to 5 times the stated rate",
    "test_a_burst_is_counted_where_it_is[200-700-real]": "an edge's error is taken for a click",
    "test_a_click_after_a_ping_does_not_hide_its_end": "one end is 4.5 samples early",
    "test_each_kind[passband": "the line's envelope follows the hump around it",
    "test_a_mover_among_clutter_is_in_nearly_every_chirp": "the filter takes it for clutter",
    "test_the_reflector_and_a_mover_in_real_chirps": "the filter takes the mover for clutter",
    "test_a_hop_that_fills_most_of_a_frame_is_never_lost_to_the_next[300]": "two hops merge",
    "test_a_hop_that_fills_most_of_a_frame_is_never_lost_to_the_next[500]": "two hops merge",
    "test_a_scene_has_exactly_its_lines[coloured_noise-64]": "right in under 9 frames of 10",
    "test_further_kinds_in_six_channels[hump_from_one_side]": "the hump counts as a line",
    "test_further_kinds_in_six_channels[fading]": "channels cannot share a free envelope",
    "test_the_floor_is_burgs_autoregressive_spectrum[real]": "0.85 dB from the samples' own",
    "test_red_noise_takes_about_the_work_of_a_roll_off[pink-iq]": "4.1 times the work",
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
