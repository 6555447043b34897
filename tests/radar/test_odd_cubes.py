"""Awkward shapes and values. Run with NUMBA_BOUNDSCHECK=1, these check every index."""

import json

import numpy as np
import pytest

from tonecount import radar


def odd_values(shape, random):
    loop, _, sample = np.indices(shape)
    hiss = random.standard_normal((*shape[:2], 2 * shape[2])).view(complex)
    yield 0 * hiss
    yield 0 * hiss + 5
    yield hiss * 1e-35
    yield hiss * 1e30
    yield hiss**5
    yield (loop + sample == 0) + 0j
    yield (-1.0) ** (loop + sample) + 0j
    yield np.exp(0.05j * (sample**2 + loop**2)) + 0.01 * hiss
    edges = [(-0.499, 0.001), (0.499, -0.002), (0.01, 0.499), (0.3, 0.2), (0.301, 0.203)]
    yield 0.1 * hiss + sum(np.exp(2j * np.pi * (a * loop + b * sample)) for a, b in edges)


@pytest.mark.parametrize(
    "shape", [(1, 1, 8), (2, 2, 9), (3, 6, 17), (13, 2, 31), (8, 40, 8), (300, 1, 12), (20, 4, 70)]
)
@pytest.mark.parametrize("slope", [1e9, 3e15])
def test_every_result_is_well_formed(shape, slope):
    random = np.random.default_rng(shape)
    config = {"sample_rate": 1e6, "slope": slope, "start_frequency": 6e10, "chirp_period": 1e-4}
    config["transmitters"] = 2 - shape[1] % 2
    limited = {"max_order": 2, "remove_static": shape[0] > 1, "dynamic_range_db": 20}
    for options in {"false_alarm": 0.5}, limited:
        detector = radar.Detector(config, **options)
        for index, values in enumerate(odd_values(shape, random)):
            for cube in values, values.real:
                scene = detector(cube)
                json.dumps(scene.to_dict(), allow_nan=False)
                assert sum(target.point_count for target in scene.targets) == scene.count
                assert all(point.range_m >= 0 for point in scene.points)
                assert scene.count == 0 or index > 1
                assert np.isfinite(radar.range_doppler_map(cube, config).power_db).all()
