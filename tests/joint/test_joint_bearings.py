"""Bearings and arrivals, against the truth, the Cramér-Rao bound and a real radar."""

import numpy as np
import pytest

from benchmarks.arrays.signals import line, noise, plane_waves, steering, tones
from tonecount import estimate_joint, estimate_joint_batch

LINE = {"positions": line(8), "wavelength": 1.0, "fit_offset": False, "false_alarm": 1e-4}
RING = 0.55 * np.array([[np.sin(a), np.cos(a)] for a in np.arange(7) * 2 * np.pi / 7])


@pytest.fixture
def rng():
    return np.random.default_rng(61)


def arriving(rng, places, bearings, db=30, strengths=1):
    gains = (steering(places, bearings) * strengths).sum(axis=1, keepdims=True)
    return gains * tones(rng, [0.1], db, 1) + noise(rng, len(places))


@pytest.mark.parametrize(
    ("places", "bearing"),
    [
        (line(2), 25),
        (np.array([0, 0.4, 1.3, 2.9]), -62),
        (np.outer(line(6), [0.8, 0.6]), -20),
        (np.array([[0, 0], [0.5, 0], [0, 0.5]]) * 0.8, -130),
        (RING, 179.9),
        (RING + 100, 75),
    ],
)
def test_a_noise_free_wave_has_its_exact_bearing(places, bearing):
    x = 3 * steering(places, [bearing]) * np.exp(0.7j * np.arange(64))
    (tone,) = estimate_joint(x, positions=2 * places, wavelength=2).tones
    (arrival,) = tone.arrivals
    assert (arrival.bearing_deg, arrival.amplitude) == pytest.approx((bearing, 3), abs=1e-5)
    assert (tone.bearing_deg, tone.bearing_std_deg) == (
        arrival.bearing_deg,
        arrival.bearing_std_deg,
    )


@pytest.mark.parametrize("is_complex", [True, False])
def test_bearings_reach_the_bound_and_state_their_spread(rng, is_complex):
    waves = [steering(line(8), [35]) * tones(rng, [0.2], 15, 1) for _ in range(400)]
    frames = (waves if is_complex else 2 * np.real(waves)) + noise(rng, 8, 256, is_complex, 400)
    batch = estimate_joint_batch(frames, **LINE)
    slopes = 2 * np.pi * line(8) * np.cos(np.radians(35))
    bound = np.degrees((2 * 10**1.5 * 8 * slopes.var()) ** -0.5)
    spread = np.sqrt(np.mean((batch.bearing_deg[:, 0] - 35) ** 2))
    assert 0.85 < spread / bound < 1.15
    assert 0.85 < batch.bearing_std_deg[:, 0].mean() / spread < 1.15


def test_coherent_arrivals_are_counted_and_errors_of_phase_are_not(rng):
    pairs = estimate_joint_batch(
        [plane_waves(rng, line(8), [4, 16], 25) for _ in range(100)], **LINE
    )
    assert np.mean(pairs.arrival_count[:, 0] == 2) >= 0.95
    lone = estimate_joint_batch(
        [plane_waves(rng, line(8), [10], 40, 3) for _ in range(300)], **LINE
    )
    assert np.mean(lone.arrival_count[:, 0] == 1) >= 0.97
    assert 0.75 < lone.bearing_std_deg[:, 0].mean() / lone.bearing_deg[:, 0].std() < 1.3


def test_arrivals_come_strongest_first(rng):
    x = arriving(rng, line(8), [-40, 0, 25], 45, [0.3j, 0.1, -1])
    arrivals = estimate_joint(x, **LINE).tones[0].arrivals
    assert [a.bearing_deg for a in arrivals] == pytest.approx([25, -40, 0], abs=0.7)
    assert [a.amplitude / arrivals[0].amplitude for a in arrivals] == pytest.approx(
        [1, 0.3, 0.1], abs=0.01
    )


@pytest.mark.parametrize(
    ("spacing", "bearing", "reported"),
    [(1, 20, 20), (0.7, 50, -41.5), (0.7, 5, None), (0.5, 60, None)],
)
def test_wide_spacing_is_warned_of_where_it_matters(rng, spacing, bearing, reported):
    places = line(8, spacing)
    result = estimate_joint(arriving(rng, places, [bearing]), positions=places, wavelength=1)
    assert [w.code for w in result.warnings] == ["ambiguous_bearing"] * (reported is not None)
    assert result.tones[0].bearing_deg == pytest.approx(reported or bearing, abs=0.5)


@pytest.mark.parametrize("center", [None, 3000.0])
def test_each_tone_has_its_own_wavelength_in_sonar(rng, center):
    places, time, x = line(8, 0.2), np.arange(512) / 2000, noise(rng, 8, 512)
    for hertz, bearing in (-700, -30), (400, 50):
        phases = steering(places * ((center or 0) + hertz) / 1500, [bearing])
        x += 10 * phases * np.exp(2j * np.pi * hertz * time)
    result = estimate_joint(
        x, sample_rate=2000, positions=places, wave_speed=1500, center_frequency=center
    )
    assert [tone.bearing_deg for tone in result.tones] == pytest.approx([-30, 50], abs=1)


def test_calibration_is_divided_out(rng):
    gains, x = rng.uniform(0.5, 2, 8) * np.exp(6j * rng.random(8)), arriving(rng, line(8), [-15])
    plain = estimate_joint(x, **LINE)
    for calibration in gains, [[gain.real, gain.imag] for gain in gains]:
        result = estimate_joint(gains[:, None] * x, calibration=calibration, **LINE)
        assert result.tones[0].bearing_deg == pytest.approx(plain.tones[0].bearing_deg, abs=1e-4)
        assert result.tones[0].channel_phases == pytest.approx(
            plain.tones[0].channel_phases, abs=1e-4
        )
        assert result.channel_noise_variances == pytest.approx(plain.channel_noise_variances, 1e-4)


def test_a_jammer_and_a_dead_channel_leave_the_bearing(rng):
    x = arriving(rng, line(8), [10], 20) + steering(line(8), [-30]) * 30 * noise(rng, 1)
    x[3] = 0
    (tone,) = estimate_joint(x, **LINE).tones
    assert tone.bearing_deg == pytest.approx(10, abs=4 * tone.bearing_std_deg)
    assert (len(tone.arrivals), tone.channel_amplitudes[3]) == (1, 0)
    assert tone.bearing_std_deg < 0.5


def test_one_live_channel_gives_no_bearing(rng):
    x = arriving(rng, line(8), [10]) * (np.arange(8) == 3)[:, None]
    (tone,) = estimate_joint(x, **LINE).tones
    assert (tone.bearing_deg, tone.arrivals) == (None, [])


def test_the_reflector_and_a_mover_in_real_chirps(shared_data):
    stored = np.load(shared_data / "radar/two_transmitters.npy")
    i, q = (part.astype(np.uint16).view(np.int16) for part in (stored.real, stored.imag))
    cube = i + 1j * q
    for frames, metres, bearing in (cube, 5.21, 2), (cube - cube.mean(axis=0), 2.94, 7):
        batch = estimate_joint_batch(
            frames, sample_rate=2.5e6, max_order=16, positions=line(8), wavelength=1
        )
        is_near = abs(batch.frequency % 2.5e6 * 299_792_458 / 120e12 - metres) < 0.08
        strongest = np.where(is_near, batch.amplitude, 0).argmax(axis=1)
        assert is_near.any(axis=1).mean() > 0.9
        assert np.median(batch.bearing_deg[np.arange(128), strongest]) == pytest.approx(
            bearing, abs=1.5
        )
