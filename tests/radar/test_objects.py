"""People and other objects, followed through cubes that are made from their motion."""

import json
import pickle

import numpy as np
import pytest

from tonecount import radar

FINE = radar.DEMO_CONFIG.replace(loops=32, samples=64, transmitters=1, chirp_period=250e-6)
COARSE = FINE.replace(start_frequency=24e9, slope=15e12, chirp_period=1.1e-3, receivers=3)
# Metres behind the trunk, m/s of swing, and dB: the trunk, the head, the arms and the legs.
BODY = [
    (0, 0.1, 0),
    (0.1, -0.1, -5),
    (-0.15, 0.5, -9),
    (0.15, -0.5, -11),
    (0.3, 1, -8),
    (-0.2, -1, -8),
]


def echo(place, motion, level):
    distance = np.hypot(*place)
    return distance, np.dot(place, motion) / distance, np.degrees(np.arctan2(*place)), level


def person(start, motion, time, level):
    """With the echo that goes to and fro twice."""
    heading, place = np.divide(motion, np.hypot(*motion)), start + np.multiply(motion, time)
    parts = [
        echo(
            place + heading * (behind + swing * np.sin(6 * time) / 6),
            motion + heading * swing * np.cos(6 * time),
            level + down,
        )
        for behind, swing, down in BODY
    ]
    distance, velocity, bearing, _ = parts[0]
    return [*parts, (2 * distance, 2 * velocity, bearing, level - 17)]


def followed(config, scene_at, cubes, **options):
    random = np.random.default_rng(1)
    stack = [radar.simulate(config, scene_at(0.1 * at), seed=random) for at in range(cubes)]
    scenes = radar.Detector(config, **options).detect_batch(np.array(stack))
    return radar.TargetTracker(config).update(scenes)


@pytest.mark.parametrize("config", [FINE, COARSE], ids=["77 GHz", "24 GHz"])
def test_each_person_is_one_object(config):
    walks = [((-1.5, 1.5), (0.3, 0.9)), ((3, 4.5), (-0.6, -0.5))]
    scenes = followed(
        config,
        lambda time: [*person(*walks[0], time, 38), *person(*walks[1], time, 33)],
        25,
        remove_static=True,
    )
    for cube in range(8, 25):
        tracks = scenes[cube].tracks
        assert [(t.id, t.first_frame, t.seen) for t in tracks] == [(0, 2, True), (1, 2, True)]
        for track, (start, motion) in zip(tracks, walks, strict=True):
            place = start + np.multiply(motion, 0.1 * cube)
            assert (track.x_m, track.y_m) == pytest.approx(place, abs=0.35)
            assert (track.vx_mps, track.vy_mps) == pytest.approx(motion, abs=0.6)
        assert all(abs(each.velocity_mps) < config.max_velocity for each in scenes[cube].targets)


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
