"""Echoes that are made from the lengths of their paths, not by the radar's own simulator."""

import numpy as np
import pytest

from benchmarks.arrays.fields import grid, towards
from tonecount import radar

LIGHT, HALF = 299_792_458, 0.00245
CHIRPS = {"sample_rate": 2e6, "slope": 60e12, "start_frequency": 60e9, "chirp_period": 1e-4}
TRANSMITTERS = np.array([[0, 0, 0], [0, 0, 2 * HALF]])
RECEIVERS = grid(3, 2, HALF)
PLACES = (TRANSMITTERS[:, np.newaxis] + RECEIVERS).reshape(-1, 3)


def echoes(targets, transmitters=TRANSMITTERS, receivers=RECEIVERS):
    """Each target is a range, a velocity, a bearing and an elevation."""
    fast, turns = np.arange(64) / CHIRPS["sample_rate"], len(transmitters)
    starts = (np.arange(32 * turns) - 16 * turns).reshape(32, turns, 1, 1) * CHIRPS["chirp_period"]
    cube = np.random.default_rng(0).normal(0, 0.1, (32, turns, len(receivers), 128)).view(complex)
    for distance, velocity, *direction in targets:
        where = (distance + velocity * (starts + fast))[..., np.newaxis] * towards(*direction)
        path = np.linalg.norm(where - transmitters[:, np.newaxis, np.newaxis], axis=-1)
        path = path + np.linalg.norm(where - receivers[:, np.newaxis], axis=-1)
        cube += np.exp(
            2j * np.pi * (CHIRPS["start_frequency"] + CHIRPS["slope"] * fast) * path / LIGHT
        )
    return cube.reshape(32, -1, 64)


@pytest.mark.parametrize(("step", "is_stated"), [(HALF, True), (-HALF, True), (-HALF, False)])
def test_positions_are_physical_places(step, is_stated):
    receivers = grid(4, 1, step)
    config = radar.Config(**CHIRPS, positions=receivers[:, 0] if is_stated else None)
    (target,) = radar.detect(echoes([(3, 0.5, 25, 0)], TRANSMITTERS[:1], receivers), config).targets
    assert (target.bearing_deg, target.x_m) == pytest.approx((25, 1.27), abs=0.2)
    assert (target.elevation_deg, target.z_m) == (None, None)


def test_a_plane_of_antennas_gives_elevations():
    config = radar.Config(**CHIRPS, transmitters=2, positions=PLACES)
    scene = radar.detect(echoes([(3, 2, -20, 15)]), config)
    for echo in scene.points[0], *scene.targets:
        assert (echo.bearing_deg, echo.elevation_deg) == pytest.approx((-20, 15), abs=0.3)
        assert [echo.x_m, echo.y_m, echo.z_m] == pytest.approx(3 * towards(-20, 15), abs=0.03)
    assert radar.Scene.from_dict(scene.to_dict()) == scene


def test_echoes_above_each_other_are_two_targets_with_their_own_ids():
    config = radar.Config(
        **CHIRPS, transmitters=2, positions=PLACES, loops=32, receivers=6, samples=64
    )
    tracker = radar.TargetTracker(config)
    for stronger in 0, 1:
        levels = np.roll([40, 36], stronger)
        pair = [
            radar.Reflector(3, 1, 10, db, None, up)
            for db, up in zip(levels, (-25, 30), strict=True)
        ]
        targets = tracker.update(radar.detect(radar.simulate(config, pair, seed=1), config)).targets
        found = sorted((each.id, each.elevation_deg) for each in targets)
        assert np.allclose(found, [(0, -25), (1, 30)], atol=1)
