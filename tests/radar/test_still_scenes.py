"""Desks and rooms behind a receiver's filters, clutter, and the samples' offset and scale."""

import numpy as np
import pytest

from benchmarks.radar.scenes import BOARD, CONFIG, load_recording
from tonecount import radar

ROOM = CONFIG.replace(loops=24, samples=160)
DESK = CONFIG.replace(loops=16, samples=80, receivers=3, is_complex=False, slope=200e12)


def furniture(config, random, count):
    """In bins: at least 3 apart, and clear of the ring."""
    bins = config.samples // (2 - (config.is_complex is not False))
    places = 7 + 3 * random.choice((bins - 14) // 3, count, replace=False)
    return np.sort(places) + random.random() + random.uniform(0, 0.3, count)


def behind_filters(config, random, places, levels, more=()):
    """With leakage, which rings in filters whose corner lies at 1.5 bins."""
    step = config.range_resolution
    scene = [
        (place * step, 0, random.uniform(-45, 45), level)
        for place, level in zip(places, levels, strict=True)
    ]
    corner = 1.5 * config.sample_rate / config.samples
    scene += [(0.4 * step, 0, 0, 80), *more]
    return radar.simulate(config, scene, seed=random, high_pass=corner)


@pytest.mark.parametrize(("config", "count"), [(ROOM, 25), (DESK, 4)], ids=["room", "desk"])
def test_reflectors_behind_a_ring_are_counted(config, count):
    random, detector, right = np.random.default_rng(1), radar.Detector(config), 0
    for _ in range(20):
        places = furniture(config, random, count)
        scene = detector(behind_filters(config, random, places, random.uniform(24, 55, count)))
        found = np.sort([point.range_m for point in scene.points]) / config.range_resolution
        right += len(found) == count and np.allclose(found, places, 0, 0.2) and not scene.warnings
    assert right >= 18


def test_reflectors_on_a_cluttered_desk_are_a_target_each():
    random, detector = np.random.default_rng(2), radar.Detector(DESK)
    step, extra = DESK.range_resolution, 0
    for _ in range(10):
        weak = [(at * step, 0, random.uniform(-60, 60), 18) for at in random.uniform(3, 39, 60)]
        places = np.array([11, 19, 28]) + random.uniform(-1, 1, 3)
        targets = detector(behind_filters(DESK, random, places, [58, 50, 44], weak)).targets
        assert [each.range_m / step for each in targets[:3]] == pytest.approx(places, abs=0.3)
        extra += len(targets) - 3
    assert extra <= 5


def test_without_a_ring_a_near_reflector_counts():
    config = ROOM.replace(slope=1e12)
    near = np.array([2.2, 4.4]) * config.range_resolution
    cube = radar.simulate(config, [(near[0], 0, 10, 40), (near[1], 0, -20, 30)], seed=3)
    assert [p.range_m for p in radar.detect(cube, config).points] == pytest.approx(near, rel=0.02)


@pytest.mark.parametrize(
    ("offset", "scale", "kind"),
    [(2**19, 1, np.float32), (2**40, 1, float), (0, 1e-60, float), (2**19, 1e20, float)],
)
def test_an_offset_or_a_scale_loses_nothing(offset, scale, kind):
    cube = radar.simulate(DESK, [(0.3, 0, 10, 22), (0.6, 1, -20, 20)], seed=4)
    scene = radar.detect(((cube + offset) * scale).astype(kind), DESK)
    assert sorted(point.range_m for point in scene.points) == pytest.approx([0.3, 0.6], abs=0.005)
    assert scene.noise_variance / scale**2 == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("max_order", [32, 64, 256])
def test_a_real_reflector_is_a_target_whatever_the_limits(shared_data, max_order):
    cube = load_recording("two_transmitters.npy")
    for limit in None, 22, 26, 30, 45:
        targets = radar.detect(cube, BOARD, max_order=max_order, dynamic_range_db=limit).targets
        (found,) = (
            each for each in targets if abs(each.range_m - 4.39) + abs(each.velocity_mps) < 0.05
        )
        assert found.snr_db == pytest.approx(41, abs=2)
        assert all(abs(each.velocity_mps) < BOARD.max_velocity for each in targets)
