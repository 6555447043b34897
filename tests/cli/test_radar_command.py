import csv

import numpy as np
import pytest
from cli_tools import from_a_card, run

from servers import running_server
from tests.captures import capture_makers as make
from tonecount import example, radar
from tonecount_client import Client

CHIRPS = "--sample-rate 2.5M --slope 60e12 --start-frequency 77.4201G --chirp-period 92e-6"
RANGES, VELOCITIES, BEARINGS = np.array([[3.0, 2.0, 20.0], [7.5, 0.0, -35.0]]).T


def record_scene(folder, cubes=4):
    """The profile, and a board's bytes for a mover and a post."""
    profile = make.profile(folder)
    config = radar.Config.from_file(profile)
    scenes = [
        zip(RANGES + VELOCITIES * 0.05 * cube, VELOCITIES, BEARINGS, [34, 28], strict=True)
        for cube in range(cubes)
    ]
    samples = np.array([radar.simulate(config, each, seed=at) for at, each in enumerate(scenes)])
    return profile, make.board_bytes(100 * samples)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    profile, data = record_scene(folder)
    (folder / "adc_data.bin").write_bytes(data)
    packets = make.card_datagrams(data)
    del packets[15]  # in cube 1
    (folder / "lossy.pcap").write_bytes(make.packet_capture(packets))
    return folder / "adc_data.bin", folder / "lossy.pcap", ("--config", profile), packets


def check_targets(record):
    found = [[t["range_m"], t["velocity_mps"], t["bearing_deg"]] for t in record["targets"]]
    truth = np.c_[RANGES + VELOCITIES * 0.05 * record["frame"], VELOCITIES, BEARINGS]
    assert (abs(found - truth) < [0.03, 0.2, 1.5]).all()


def test_a_boards_files_give_its_targets_and_its_limits(capsys, scene):
    saved, _, config, _ = scene
    outcome = run(capsys, "radar", saved, *config, "--json", "--start", 1, "--frames", 2)
    assert [(each["frame"], each["time"]) for each in outcome.records] == [(1, 0.05), (2, 0.1)]
    for record in outcome.records:
        check_targets(record)
    assert "range: resolution 0.187 m, up to 9.59 m" in outcome.err


def test_the_limits_are_printed(capsys, tmp_path):
    cube, config, _ = example("radar").save(tmp_path)
    err = run(capsys, "radar", cube, "--config", config).err
    # From a sweep of 1.6 GHz in 128 samples, and 64 loops of 120 µs at 77 GHz.
    assert "range: resolution 0.0937 m, up to 12 m" in err
    assert "velocity: resolution 0.253 m/s, up to ±8.11 m/s" in err


def test_a_lost_packet_is_a_gap_that_the_ids_outlast(capsys, scene):
    _, lossy, config, _ = scene
    outcome = run(capsys, "radar", lossy, *config, "--csv", "--track")
    rows = [*csv.DictReader(outcome.out.splitlines())]
    assert [(row["frame"], row["id"], row["gap_code"]) for row in rows] == [
        *[("0", "0", ""), ("0", "1", ""), ("1", "", "lost")],
        *[(cube, target, "") for cube in "23" for target in "01"],
    ]
    assert "no result for 1 cube: packets were lost" in outcome.err


def test_the_csv_has_each_objects_track_even_while_it_coasts(capsys, tmp_path):
    config = radar.Config.from_file(profile := make.profile(tmp_path))
    scenes = [[(3 + 0.1 * cube, 2, 10, 30)] for cube in range(4)]
    cubes = [radar.simulate(config, each, seed=at) for at, each in enumerate([*scenes, []])]
    np.save(tmp_path / "a.npy", cubes)
    words = "radar", tmp_path / "a.npy", "--config", profile, "--csv", "--track", "--start", 1
    rows = [*csv.DictReader(run(capsys, *words).out.splitlines())]
    names = "id", "track_count", "track_id", "track_seen", "track_first_frame"
    assert [[row[name] for name in names] for row in rows] == [
        *[["0", "0", "", "", ""]] * 2,
        ["0", "1", "0", "1", "3"],
        ["", "1", "0", "0", "3"],
    ]
    assert [float(row["track_range_m"]) for row in rows[2:]] == pytest.approx([3.3, 3.4], abs=0.03)


def test_the_tables(capsys, scene):
    saved, lossy, config, _ = scene
    one = run(capsys, "radar", saved, *config, "--frames", 1, "--points").out
    assert one.startswith("2 targets  from 2 points")
    assert [line.split()[:2] for line in one.splitlines() if " 7.5" in line] == [["1", "7.50"]] * 2
    many = run(capsys, "radar", lossy, *config).out
    assert "no result: packets were lost" in many
    assert "Most often 2 targets: in 3 of 3 cubes" in many
    assert "3.00 → 3.30" in run(capsys, "radar", saved, *config, "--track").out


def test_the_live_card(scene):
    _, _, config, packets = scene
    words = "radar", "dca1000://127.0.0.1:0", *config, "--frames", 4
    first, gap, *rest = from_a_card(packets, *words).records
    assert (gap["first_frame"], gap["frames"], gap["code"]) == (1, 1, "lost")
    for record in first, *rest:
        check_targets(record)
    assert len(rest) == 2


def test_a_server_gives_the_same_targets_gaps_and_picture(capsys, scene, tmp_path):
    _, lossy, config, _ = scene
    words = "radar", lossy, *config, "--json", "--track", "--max-order", 9, "--plot"
    local = run(capsys, *words, tmp_path / "here.png").records
    with running_server() as server:
        remote = run(capsys, *words, tmp_path / "there.png", "--server", server.url).records
    assert remote == local
    assert (tmp_path / "here.png").read_bytes() == (tmp_path / "there.png").read_bytes()


def test_a_servers_events_are_timed_from_the_first_cube_that_is_sent(capsys, scene):
    saved, _, config, _ = scene
    words = "radar", saved, *config, "--json", "--start", 2, "--start-time", "2026-03-01T09:30Z"
    with running_server() as server, Client(server.url) as client:
        first, _ = run(capsys, *words, "--server", server.url).records
        (started,) = client.events(type="stream_started")
    assert started.time == first["utc"] == "2026-03-01T09:30:00.100000Z"


def test_the_simulated_scene_is_drawn(capsys, tmp_path):
    path = tmp_path / "scene.svg"
    outcome = run(capsys, "radar", "demo", "--frames", 3, "--track", "--json", "--plot", path)
    assert [each["target_count"] for each in outcome.records] == [4, 4, 4]
    assert all(words in path.read_text() for words in ("4 targets, in cube 2", "From above", "#0"))


def test_flags_stand_in_for_the_config_of_a_cube_that_was_saved_unsigned(capsys, tmp_path):
    made = example("radar")
    words = np.rint(100 * made.samples.astype(complex).view(float)) % 65536
    np.save(path := tmp_path / "a.npy", words.view(complex))
    flags = "--sample-rate 4M --slope 50e12 --start-frequency 77G --chirp-period 60e-6"
    (record,) = run(capsys, "radar", path, *flags.split(), "--transmitters", 2, "--json").records
    found = np.array(
        [[p["range_m"], p["velocity_mps"], p["bearing_deg"]] for p in record["points"]]
    )
    assert len(found) == len(made.truth)
    for truth in made.truth:
        assert (abs(found - truth[:3]) < [0.02, 0.05, 1.5]).all(axis=1).any()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["SAVED"], "give --config"),
        (["SAVED", "CONFIG", "--loops", "7"], "profile does not match the data"),
        (["SAVED", "CONFIG", "--seed", "1"], "--seed does not apply"),
        (["SAVED", "CONFIG", "--max-range", "-1"], "max_range"),
        (["SAVED", *CHIRPS.split(), "--loops", "8"], "give --receivers, --samples"),
        (["PROFILE", "CONFIG"], "holds no radar cubes"),
        (["demo", "CONFIG"], "--config does not apply"),
        (["udp://127.0.0.1:1"], "sends no cubes"),
    ],
)
def test_a_mistake_is_named(capsys, scene, words, message):
    saved, _, (_, profile), _ = scene
    meant = {"SAVED": saved, "PROFILE": profile, "CONFIG": f"--config={profile}"}
    status, out, err = run(capsys, "radar", *(meant.get(word, word) for word in words))
    assert (status, out) == (2, "")
    assert message in err.splitlines()[-1]
