"""Counts and estimates, against scenes that are known and against a slow twin."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.radar.scenes import CONFIG, EIGHT, KINDS, LARGE, bins, pair, scattered
from tonecount import radar
from tonecount.radar import Reflector

REAL = CONFIG.replace(is_complex=False, receivers=3)


def share_right(config, scene, trials=40, spoil=None, **options):
    random, detector = np.random.default_rng(1), radar.Detector(config, **options)
    right = 0
    for _ in range(trials):
        reflectors = scene(config, random)
        cube = radar.simulate(config, reflectors, seed=random)
        right += detector(spoil(cube, random) if spoil else cube).count == len(reflectors)
    return right / trials


def at(*levels):
    return partial(scattered, levels=levels)


def codes(scene):
    return [warning.code for warning in scene.warnings]


@pytest.mark.parametrize("name", KINDS)
def test_the_count_is_right(name):
    assert share_right(*KINDS[name], false_alarm=0.01) >= (0.85 if "10 dB" in name else 0.92)


@pytest.mark.parametrize(
    "config",
    [
        REAL,
        CONFIG.replace(receivers=1),
        CONFIG.replace(loops=61, samples=97, transmitters=3, receivers=2),
        CONFIG.replace(loops=16, samples=200, is_complex=False),
    ],
    ids=["real", "one channel", "prime sizes", "few loops"],
)
def test_any_shape_is_counted(config):
    assert share_right(config, at(17, 25, 45), 20) >= 0.95


@pytest.mark.parametrize("noise", [True, False])
def test_very_strong_movers_count_once(noise):
    random = np.random.default_rng(2)
    for _ in range(5):
        cube = radar.simulate(EIGHT, scattered(EIGHT, random, [70] * 3), seed=random, noise=noise)
        scene = radar.detect(cube, EIGHT)
        assert (scene.count, codes(scene)) == (3, [])


def sloping(cube, random):
    """Noise as behind a receiver's filters, and not periodic over a chirp."""
    loops, channels, samples = cube.shape
    frequency = np.arange(4 * samples) / (4 * samples)
    decibels = -6 * np.exp(-frequency / 0.15) - 10 * np.exp(-(((frequency - 0.9) / 0.05) ** 2))
    hiss = random.standard_normal((loops, channels, 8 * samples)).view(complex)
    return np.fft.ifft(hiss * 10 ** (decibels / 20))[..., :samples]


@pytest.mark.parametrize(
    ("changes", "spoil"),
    [
        ({}, None),
        ({"receivers": 1}, None),
        ({"is_complex": False}, None),
        ({"loops": 1, "samples": 200}, None),
        ({}, sloping),
    ],
)
def test_noise_alone_keeps_the_false_alarm_rate(changes, spoil):
    config = CONFIG.replace(**{"loops": 32, "samples": 64} | changes)
    alarms = 1 - share_right(config, at(), 1000, spoil, false_alarm=0.05)
    assert 0.5 < alarms / 0.05 < 2


@pytest.mark.parametrize("share", [0.5, 0.95])
def test_noise_that_the_channels_share_keeps_the_false_alarm_rate(share):
    def mixed(cube, random):
        common = random.standard_normal((len(cube), 1, 128)).view(complex)
        return cube * (1 - share) ** 0.5 + common * (share / 2) ** 0.5

    config = EIGHT.replace(loops=32, samples=64)
    assert 1 - share_right(config, at(), 400, mixed, false_alarm=0.02) < 0.05


def test_phase_noise_is_not_counted():
    def jitter(cube, random):
        return cube * np.exp(0.02j * random.standard_normal((len(cube), 1, 1)))

    assert share_right(CONFIG, lambda *_: [Reflector(3.01, 0, 20, 60)], 30, jitter) >= 0.9


def off_the_maximum(config, truth, seed):
    """In deviations, from the maximum that a general optimiser finds on the samples themselves."""
    cube = radar.simulate(config, [truth], seed=seed)
    (point,) = radar.detect(cube, config).points
    found = np.array([point.range_m, point.velocity_mps])
    spreads = np.array([point.range_std_m, point.velocity_std_mps])

    def misfit(offsets):
        tried = Reflector(*(found + offsets * spreads), phase=0)
        wave = radar.simulate(config.replace(receivers=1), [tried], noise=False)
        return -np.sum(abs(np.sum(cube * wave.conj(), axis=(0, 2))) ** 2)

    return minimize(misfit, [0, 0], method="Powell", tol=1e-3).x


def test_the_fit_is_near_the_likelihoods_maximum():
    config = CONFIG.replace(loops=32, samples=48)
    truths = scattered(config, np.random.default_rng(3), [28] * 12)
    offsets = [off_the_maximum(config, truth, seed) for seed, truth in enumerate(truths)]
    assert np.sqrt(np.mean(np.square(offsets))) < 0.5  # which would add 12% to the error


@pytest.mark.parametrize("config", [EIGHT, REAL], ids=["IQ", "real"])
def test_the_spreads_and_levels_are_honest(config):
    random, errors = np.random.default_rng(4), []
    for _ in range(30):
        truth = sorted(scattered(config, random, [25] * 6))
        scene = radar.detect(radar.simulate(config, truth, seed=random), config)
        assert scene.noise_variance == pytest.approx(1, rel=0.06)
        for true in truth:
            p = min(
                scene.points, key=lambda p: np.hypot(p.range_m - true[0], p.velocity_mps - true[1])
            )
            found = np.array([p.range_m, p.velocity_mps, p.bearing_deg, p.snr_db])
            errors.append(
                (found - true[:4]) / (p.range_std_m, p.velocity_std_mps, p.bearing_std_deg, 1)
            )
            assert complex(p.y_m, p.x_m) == pytest.approx(
                p.range_m * np.exp(1j * np.radians(found[2]))
            )
    assert np.sqrt(np.mean(np.square(errors), axis=0))[:3] == pytest.approx([1, 1, 1], abs=0.25)
    assert abs(np.mean(errors, axis=0)[3]) < 0.2


@pytest.mark.parametrize("config", [LARGE, EIGHT.replace(loops=16)], ids=["by range", "by phase"])
@pytest.mark.parametrize("velocity", [-8.0, 6.5])
def test_an_aliased_velocity_is_unfolded(config, velocity):
    assert abs(velocity) > config.max_velocity
    (point,) = radar.detect(radar.simulate(config, [(3, velocity, 20, 25)], seed=5), config).points
    assert (point.velocity_mps, point.bearing_deg) == pytest.approx((velocity, 20), abs=0.5)


def test_doppler_without_motion_counts_once():
    loop, channel, sample = np.ogrid[:64, :4, :128]
    tone = 3 * np.exp(2j * np.pi * (0.41 * loop + 0.1 * channel + 0.303 * sample))
    (point,) = radar.detect(tone + radar.simulate(CONFIG, [], seed=6), CONFIG).points
    assert point.velocity_mps == pytest.approx(0.41 * 64 * bins(CONFIG)[1], abs=0.01)
    assert point.bearing_deg == pytest.approx(np.degrees(np.arcsin(0.2)), abs=0.1)


def test_a_still_pair_is_split():
    def still(config, random):
        first, _ = pair(config, random, 0, (25, 25))
        return [
            (first.range_m, 0, 10, 25),
            (first.range_m + 0.5 * config.range_resolution, 0, 0, 25),
        ]

    assert share_right(CONFIG, still, 20) >= 0.9


@pytest.mark.parametrize("config", [CONFIG, REAL], ids=["IQ", "real"])
@pytest.mark.parametrize("decibels", [13, 40])
def test_bursts_are_set_aside(config, decibels):
    def interfered(cube, random):
        for loop in random.choice(len(cube), 5):
            start, run = random.integers(100), np.arange(random.integers(8, 28))
            burst = 10 ** (decibels / 20) * np.exp(1j * (0.1 * run**2 + random.uniform(0, 7)))
            cube[loop, :, start + run] += (burst if config is CONFIG else 1.4 * burst.real)[:, None]
        assert codes(radar.detect(cube, config)) == ["samples_set_aside"]
        return cube

    assert share_right(config, at(15, 22, 50), 15, interfered) >= 0.9


def test_unequal_and_dead_channels():
    gains = np.array([1, 10j, -1, 0.3, 1j, 1, 1e-9, 2])
    cube = radar.simulate(EIGHT, [(2, 1, -30, 15)], seed=7) * gains[:, None]
    scene = radar.detect(cube, EIGHT, calibration=gains)
    assert (scene.count, codes(scene)) == (1, ["dead_channel"])
    assert scene.points[0].bearing_deg == pytest.approx(-30, abs=2)


def test_positions_in_a_plane_see_behind():
    places = 1.5e-3 * np.array([[0, 0], [1, 0], [0, 1], [1.1, 1.2]])
    config = CONFIG.replace(positions=places)
    (point,) = radar.detect(radar.simulate(config, [(2, 1, 140)], seed=8), config).points
    assert point.bearing_deg == pytest.approx(140, abs=3)
