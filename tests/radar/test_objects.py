"""People and other objects, followed through cubes that are made from their motion."""

import json
import pickle

import numpy as np
import pytest

from benchmarks.radar import objects
from tonecount import radar

FINE = radar.DEMO_CONFIG.replace(loops=32, samples=64, transmitters=1, chirp_period=250e-6)


def followed(config, scene_at, cubes, **options):
    random = np.random.default_rng(1)
    stack = [radar.simulate(config, scene_at(0.1 * at), seed=random) for at in range(cubes)]
    scenes = radar.Detector(config, **options).detect_batch(np.array(stack))
    return radar.TargetTracker(config).update(scenes)


@pytest.mark.parametrize("kind", [kind for kind in objects.KINDS if "through" not in kind])
def test_each_thing_is_one_object(kind):
    config, things, scenes = objects.detected(kind, np.random.default_rng(3), 24)
    radar.TargetTracker(config).update(scenes)
    assert objects.share_followed(config, things, scenes) == 1


def test_an_objects_motion_is_known_across_the_beam_too():
    random, walks = np.random.default_rng(1), [(-1.5 + 1.5j, 0.3 + 0.9j), (3 + 4.5j, -0.7 - 0.4j)]
    things = [objects.walker(random, *walk) for walk in walks]
    cubes = objects.cubes(objects.ROOM, things, 20, random)
    scenes = radar.Detector(objects.ROOM, remove_static=True).detect_batch(cubes)
    for scene in [*radar.TargetTracker(objects.ROOM).update(scenes)][10:]:
        tracks = sorted(scene.tracks, key=lambda track: track.x_m)
        motions = [complex(track.vx_mps, track.vy_mps) for track in tracks]
        assert motions == pytest.approx([motion for _, motion in walks], abs=0.5)


@pytest.mark.parametrize("config", [objects.ROOM, objects.COARSE], ids=["61 GHz", "24 GHz"])
def test_no_limb_is_given_a_speed_beyond_the_limit(config):
    random, slow = np.random.default_rng(2), config.replace(frame_period=0.3)
    cubes = [objects.cubes(slow, objects.abreast(random), 10, random) for _ in range(12)]
    scenes = radar.Detector(config, remove_static=True).detect_batch(np.concatenate(cubes))
    assert max(abs(t.velocity_mps) for scene in scenes for t in scene.targets) < config.max_velocity


@pytest.mark.parametrize("speed", [0.6, -1.5, 3.5])
def test_a_fan_keeps_its_id_and_its_place(speed):
    scenes = followed(FINE, lambda time: [(4, speed, 20, 25)], 30)
    assert {target.id for scene in scenes for target in scene.targets} == {0}
    (track,) = scenes[29].tracks
    assert (track.range_m, track.velocity_mps) == pytest.approx((4, speed), abs=0.05)
    assert abs(speed) < 1 or np.hypot(track.vx_mps, track.vy_mps) < 0.1


@pytest.mark.parametrize("true_period", [0.02, 0.25])
def test_ids_last_where_the_cubes_period_is_not_stated(true_period):
    config, pace = FINE.replace(frame_period=None), true_period / 0.1
    scenes = followed(config, lambda time: [(2 + 1.2 * pace * time, 1.2, -10, 25)], 25)
    assert {target.id for scene in scenes for target in scene.targets} == {0}
    assert scenes[24].tracks[0].range_m == pytest.approx(2 + 1.2 * 24 * true_period, abs=0.1)


@pytest.mark.parametrize("period", [1e-9, 1e-3, 60, 1e9])
def test_any_period_gives_finite_tracks(period):
    scenes = followed(FINE.replace(frame_period=period), lambda time: [(3, 0, 10, 25)], 8)
    (track,) = scenes[7].tracks
    assert (track.id, track.range_m, track.bearing_deg) == pytest.approx((0, 3, 10), abs=1.5)


def test_an_object_coasts_while_it_is_hidden_and_then_ends():
    def scene_at(time):
        is_there = time < 0.75 or 1.15 < time < 1.45
        return [(2 + time, 1, 20, 25)] * is_there

    scenes = followed(FINE, scene_at, 27)
    seen = [[(track.id, track.seen) for track in scene.tracks] for scene in scenes]
    found, hidden = [[(0, True)]], [[(0, False)]]
    assert seen == [[]] * 2 + found * 6 + hidden * 4 + found * 3 + hidden * 10 + [[]] * 2
    assert scenes[11].tracks[0].range_m == pytest.approx(3.1, abs=0.05)


def test_the_assignment_is_the_best_for_all():
    """Each post moves most of the way to its neighbour's place, which a greedy match would take."""
    scenes = followed(
        FINE.replace(samples=256, chirp_period=300e-6),
        lambda time: [(3 + 0.3 * at + 0.2 * (time > 0.55), 0, 0, 30) for at in range(3)],
        7,
    )
    before, after = (sorted(scenes[at].targets, key=lambda t: t.range_m) for at in (5, 6))
    assert [each.id for each in before] == [each.id for each in after]
    assert len(scenes[6].tracks) == 3


def test_a_walker_whose_velocity_aliases_keeps_one_id():
    config = FINE.replace(chirp_period=1e-3, receivers=1, loops=16)
    assert config.max_velocity < 1
    scenes = followed(config, lambda time: [(2 + 1.4 * time, 1.4, 0, 15)], 25)
    assert {target.id for scene in scenes for target in scene.targets} == {0}
    (track,) = scenes[24].tracks
    assert (track.range_m, track.velocity_mps) == pytest.approx((5.36, 1.4), abs=0.1)
    assert (track.x_m, track.z_m, track.bearing_deg, track.vx_mps) == (None,) * 4


def test_tracks_survive_json_and_pickles():
    scenes = followed(FINE, lambda time: [(2 + time, 1, 20, 25)], 3)
    assert len(scenes[2].tracks) == 1
    assert radar.Scene.from_dict(json.loads(scenes.to_json()[2])) == scenes[2]
    assert pickle.loads(pickle.dumps(scenes))[2] == scenes[2]
    assert "tracks" not in radar.detect(radar.simulate(FINE, [], seed=0), FINE).to_dict()
