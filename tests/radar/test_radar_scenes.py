"""Whole scenes: clutter, the options, grouping, warnings, ids, and real recordings."""

import json

import numpy as np
import pytest

from benchmarks.radar.scenes import BOARD, EIGHT, load_recording, scattered
from tonecount import example, radar

SCENE = [(0.05, 0, 0, 65), (1.0, 2, -20, 50), (2.5, 0, 10, 40), (4.0, -1, 30, 30), (5.5, 3, 0, 20)]


def codes(scene):
    return [warning.code for warning in scene.warnings]


@pytest.mark.parametrize(
    ("options", "ranges"),
    [
        ({}, [1.0, 2.5, 4.0, 5.5]),
        ({"min_range": 0}, [0.05, 1.0, 2.5, 4.0, 5.5]),
        ({"min_range": 1.2, "max_range": 5}, [2.5, 4.0]),
        ({"remove_static": True}, [1.0, 4.0, 5.5]),
        ({"dynamic_range_db": 15}, [1.0, 2.5]),
        ({"max_order": 3}, [1.0, 2.5, 4.0]),
    ],
)
def test_the_options_choose_the_points(options, ranges):
    scene = radar.detect(radar.simulate(EIGHT, SCENE, seed=1), EIGHT, **options)
    assert [point.range_m for point in scene.points] == pytest.approx(ranges, abs=0.005)
    assert codes(scene) == ["max_order_reached", "unexplained_peak"] * ("max_order" in options)
    assert min(scene.orders, key=lambda order: order.score).order == scene.count


@pytest.mark.parametrize("is_complex", [True, False])
def test_a_clear_peak_with_no_point_is_named(is_complex):
    config = EIGHT.replace(is_complex=is_complex)
    cube = radar.simulate(config, [(1, 2, -20, 50), (2.2, -1.5, 10, 30), (2.8, 0, 0, 22)], seed=2)
    detector = radar.Detector(config, max_order=1)
    scenes = detector.unpack(detector.pack(detector.detect_batch(cube[np.newaxis])), 1)
    warning = scenes[0].warnings[-1]
    assert warning.code == "unexplained_peak"
    assert warning.range_m == pytest.approx(2.2, abs=config.range_resolution)
    assert warning.velocity_mps == pytest.approx(-1.5, abs=config.velocity_resolution)
    assert radar.Scene.from_dict(json.loads(scenes.to_json("count")[0])).warnings[-1] == warning
    for options in {"max_range": 2}, {"dynamic_range_db": 15}:
        assert codes(radar.detect(cube, config, max_order=1, **options)) == ["max_order_reached"]


def test_right_scenes_leave_no_peak_unexplained():
    random, detector = np.random.default_rng(8), radar.Detector(EIGHT)
    for _ in range(30):
        truth = scattered(EIGHT, random, random.uniform(12, 65, 8))
        assert codes(detector(radar.simulate(EIGHT, truth, seed=random))) == []


def test_clutter_has_a_floor_of_its_own():
    random = np.random.default_rng(2)
    clutter = [(random.uniform(0, 6.2), 0, random.uniform(-60, 60), 25) for _ in range(300)]
    cube = radar.simulate(EIGHT, [*clutter, (3, 0, 5, 55), (2, 0.3, -10, 15)], seed=random)
    points = radar.detect(cube, EIGHT).points
    assert [point.range_m for point in points] == pytest.approx([3, 2], abs=0.02)


def test_extended_objects_are_one_target_each():
    random = np.random.default_rng(3)
    centres = [(3, 1, 20, 35), (3, -1, -15, 30), (5, 1, 20, 25)]
    parts = [
        np.add(c, random.normal(size=4) * (0.08, 0.15, 1, 1)) for c in centres for _ in range(6)
    ]
    cube = radar.simulate(EIGHT, parts, seed=random)
    scene = radar.detect(cube, EIGHT)
    assert scene.target_count == 3
    for number, (target, centre) in enumerate(zip(scene.targets, centres, strict=True)):
        points = [point for point in scene.points if point.target == number]
        assert (target.range_m, target.velocity_mps) == pytest.approx(centre[:2], abs=0.2)
        assert (target.target, target.point_count) == (number, len(points))
        assert target.range_extent_m == pytest.approx(np.ptp([point.range_m for point in points]))
        assert 10 ** (target.snr_db / 10) == pytest.approx(
            sum(10 ** (p.snr_db / 10) for p in points)
        )
    apart = radar.detect(cube, EIGHT, group_distance=0)
    assert apart.target_count == apart.count


def test_a_crowd_keeps_its_strongest_points():
    random = np.random.default_rng(4)
    crowd = scattered(EIGHT, random, [45] * 10 + [25] * 140)
    scene = radar.detect(radar.simulate(EIGHT, crowd, seed=random), EIGHT, max_order=20)
    assert codes(scene) == ["max_order_reached", "unexplained_peak"]
    found = sorted(point.range_m for point in scene.points[:10])
    assert found == pytest.approx(sorted(each.range_m for each in crowd[:10]), abs=0.005)


def test_uncounted_points_meet_the_ceiling_of_work():
    random = np.random.default_rng(5)
    crowd = [each for each in scattered(EIGHT, random, [65] * 80) if each.range_m < 5.5]
    scene = radar.detect(radar.simulate(EIGHT, crowd, seed=5), EIGHT, max_order=4, min_range=5.7)
    assert "work_limit" in codes(scene)


def misread_lanes(cube):
    return (
        cube.view(float).reshape(-1, 2, 2).swapaxes(1, 2).ravel().view(complex).reshape(cube.shape)
    )


@pytest.fixture(params=["two_transmitters.npy", "simple_frame_1.npy", "demo"])
def capture(request):
    if request.param == "demo":
        return next(radar.demo_cubes()), radar.DEMO_CONFIG
    request.getfixturevalue("shared_data")
    cube = load_recording(request.param)
    return cube, BOARD.replace(transmitters=cube.ndim - 1)


def test_misread_samples_are_named(capture):
    cube, config = capture

    def causes(cube):
        return set(codes(radar.detect(cube, config))) - {"max_order_reached", "unexplained_peak"}

    assert causes(cube) == set()
    assert causes(1j * cube.conj()) == {"iq_swapped"}
    assert causes(misread_lanes(cube)) == {"lanes_misread"}
    assert "unsigned_samples" in causes((np.rint(cube.view(float)) % 65536).view(complex))


def test_a_swap_is_named_without_leakage():
    near = [(0.4 + 0.2 * k, k - 4, 0, 25) for k in range(8)]
    assert codes(radar.detect(radar.simulate(EIGHT, near, seed=6).conj(), EIGHT)) == ["iq_swapped"]


def test_the_two_movers_of_a_real_cube(shared_data):
    cube = load_recording("two_transmitters.npy")
    away, towards = radar.detect(cube, BOARD, remove_static=True).targets[:2]
    assert (away.range_m, away.velocity_mps) == pytest.approx((2.94, 0.6), abs=0.06)
    assert (towards.range_m, towards.velocity_mps) == pytest.approx((2.95, -0.65), abs=0.15)
    assert (away.bearing_deg, towards.bearing_deg) == pytest.approx((7, -13), abs=2)
    reflector, *others = radar.detect(cube, BOARD).targets
    assert (reflector.range_m, reflector.velocity_mps) == pytest.approx((5.21, 0), abs=0.02)
    assert reflector.bearing_deg == pytest.approx(2, abs=1)
    assert all(2.5 < each.range_m < 6 for each in others)  # no leakage, from either end


def test_a_real_cube_of_one_channel(shared_data):
    config = BOARD.replace(transmitters=1, samples=128)
    targets = radar.detect(load_recording("simple_frame_1.npy"), config).targets[:2]
    places = [target.range_m / config.range_resolution for target in targets]
    assert places == pytest.approx([40, 107], abs=1)


def test_one_channel_gives_ranges_and_no_bearings():
    made = example("radar")
    config = made.options["config"].replace(transmitters=1, receivers=1, chirp_period=120e-6)
    targets = radar.detect(made.samples[:, :1], config).targets
    assert sorted(each.range_m for each in targets[:2]) == pytest.approx([3, 6.5], abs=0.03)
    assert {(each.bearing_deg, each.x_m) for each in targets} == {(None, None)}


def test_the_map_peaks_at_the_target():
    cube = radar.simulate(EIGHT, [(4, -2, 0, 40), (1, 0, 0, 50)], seed=7)
    whole = radar.range_doppler_map(cube, EIGHT, remove_static=True)
    small = radar.range_doppler_map(cube, EIGHT, remove_static=True, ranges=50, velocities=32)
    assert (whole.power_db.shape, small.power_db.shape) == ((64, 128), (32, 43))
    assert whole.power_db.max() == small.power_db.max() == pytest.approx(36, abs=2)
    for each in whole, small:
        row, column = np.unravel_index(each.power_db.argmax(), each.power_db.shape)
        assert (each.range_m[column], each.velocity_mps[row]) == pytest.approx((4, -2), abs=0.17)


def test_targets_keep_their_ids():
    config, cubes = radar.DEMO_CONFIG, np.array([*radar.demo_cubes(40)])
    detector, tracker = radar.Detector(config), radar.TargetTracker(config, first_id=10)
    scenes = [*tracker.update(detector.detect_batch(cubes[:20]))]
    scenes += tracker.update(detector.detect_batch(cubes[25:]), 25)  # five are lost
    assert {tuple(target.id for target in scene.targets) for scene in scenes} == {(10, 11, 12, 13)}
    assert tracker.can_resume(30)
    assert tracker.update(detector(cubes[30]), 30) == scenes[25]
    assert [target.id for target in tracker.update(detector(cubes[0]), 99).targets] == [
        14,
        15,
        16,
        17,
    ]


def test_targets_that_pass_each_other_keep_their_ids():
    config = EIGHT.replace(frame_period=0.1)
    tracker = radar.TargetTracker(config)
    for step in range(20):
        pair = [(2 + 0.1 * step, 1, 0, 20 + step), (4 - 0.1 * step, -1, 0, 30.5)]
        scene = tracker.update(radar.detect(radar.simulate(config, pair, seed=step), config))
        assert {round(each.velocity_mps): each.id for each in scene.targets} == {-1: 0, 1: 1}
