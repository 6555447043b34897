"""Directions in space and on faulty arrays, for sound made from the lengths of its paths."""

import json

import numpy as np
import pytest

from benchmarks.arrays import fields
from benchmarks.arrays.directions import copied, swapped, without_mean
from benchmarks.arrays.fields import OPTIONS, RATE, SPEED, codes, heard, sound, strongest, turn
from benchmarks.arrays.rooms import LINE8_OPTIONS, LINE8_SOUNDING, line8
from tonecount import Estimate, JointEstimator, estimate_joint, estimate_joint_batch, track

LINE, RING, WALL, CUBE = fields.line(), fields.ring(), fields.grid(4, 2), fields.cube()
UPRIGHT = LINE[:, ::-1]
ROOF = RING + np.outer(RING[:, 1], [0, 0, 0.4])
TOWED = LINE + np.outer(np.sin(np.arange(8) / 2), [0, 0.01, 0])


@pytest.fixture
def rng():
    return np.random.default_rng(23)


def count(samples, places, **options):
    return estimate_joint(samples, positions=places, **OPTIONS, **options)


@pytest.mark.parametrize(
    ("places", "truth", "told"),
    [
        (RING, (-130, 55), (-130, 55)),
        (RING[:, :2], (20, 10), (20, 10)),
        (RING, (75, -30), (75, 30)),
        (ROOF, (160, 20), (160, 20)),
        (WALL, (-35, -25), (-35, -25)),
        (WALL, (150, 10), (30, 10)),
        (WALL[:, [1, 0, 2]], (100, 40), (100, 40)),
        (CUBE, (115, -60), (115, -60)),
        (CUBE + 50, (-179, 80), (-179, 80)),
        (LINE, (-40, 0), (-40, None)),
        (LINE + np.outer(np.arange(8), [0, 0, 0.01]), (25, 0), (25, None)),
        (TOWED, (140, 0), (140, None)),
        (UPRIGHT, (70, -35), (None, -35)),
    ],
)
def test_an_array_tells_the_angles_that_it_can(rng, places, truth, told):
    in_space = np.pad(places, ((0, 0), (0, 3 - places.shape[1])))
    result = count(heard(rng, in_space, 2100, *truth, db=70), places)
    (tone,) = result.tones
    (arrival,) = tone.arrivals
    for each in tone, arrival:
        assert (each.bearing_deg, each.elevation_deg) == pytest.approx(told, abs=0.2)
        assert [each.bearing_std_deg is None, each.elevation_std_deg is None] == [
            angle is None for angle in told
        ]
    assert tone.array_fit == pytest.approx(1, abs=1e-5)
    assert Estimate.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result


@pytest.mark.parametrize("places", [RING, WALL, CUBE], ids=["ring", "wall", "cube"])
def test_the_direction_and_the_fit_are_those_of_a_fine_search(rng, places):
    gains = 1 + 0.15 * rng.standard_normal((8, 2)).view(complex)
    wave = np.exp(2j * np.pi * 2000 / SPEED * places @ fields.towards(25, 35))[:, np.newaxis]
    samples = 100 * gains * wave * np.exp(2j * np.pi * 2000 / RATE * np.arange(512))
    (tone,) = count(samples + rng.standard_normal((8, 1024)).view(complex), places).tones
    grid = np.reshape(np.meshgrid(np.arange(5, 45, 0.1), np.arange(15, 55, 0.1)), (2, -1))
    waves = np.exp(2j * np.pi * 2000 / SPEED * places @ fields.towards(*grid))
    values = (gains * wave)[:, 0]
    shares = abs(values.conj() @ waves) ** 2 / (8 * np.sum(abs(values) ** 2))
    assert (tone.bearing_deg, tone.elevation_deg) == pytest.approx(
        grid[:, shares.argmax()], abs=0.3
    )
    assert tone.array_fit == pytest.approx(shares.max(), abs=0.003)


def test_a_ring_reaches_the_bound_in_both_angles(rng):
    frames = [heard(rng, RING, 2000, 40, 45, db=30) for _ in range(200)]
    batch = estimate_joint_batch(frames, positions=RING, **OPTIONS)
    # Each channel's phase has a variance of 1/(2·SNR), and at 45° both angles turn it alike.
    bound = np.degrees((8 * 1e3 * (2 * np.pi * 2000 / SPEED * 0.07) ** 2 / 2) ** -0.5)
    for angle, truth in ("bearing", 40), ("elevation", 45):
        spread = np.sqrt(np.nanmean((getattr(batch, f"{angle}_deg")[:, 0] - truth) ** 2))
        assert 0.85 < spread / bound < 1.15
        assert 0.85 < getattr(batch, f"{angle}_std_deg")[:, 0].mean() / spread < 1.25


@pytest.mark.parametrize(("places", "elevation"), [(LINE, 0), (RING, 0), (RING, 50), (LINE[:2], 0)])
def test_the_stated_spread_covers_errors_of_phase(rng, places, elevation):
    late = [fields.phase_errors(rng, 4, 2000, len(places)) for _ in range(150)]
    frames = [heard(rng, places, 2000, 30, elevation, db=45, late=each) for each in late]
    batch = estimate_joint_batch(frames, positions=places, **OPTIONS)
    assert np.mean(abs(batch.bearing_deg[:, 0] - 30) < 3 * batch.bearing_std_deg[:, 0]) > 0.93
    if places is RING:
        errors = abs(batch.elevation_deg[:, 0] - elevation)
        assert np.mean(errors < 3 * batch.elevation_std_deg[:, 0]) > 0.93


def test_two_arrivals_on_a_wall(rng):
    places = fields.grid(4, 3)
    paths = [
        sound(rng, places, 2800, *each, db=db) for each, db in (((-20, 15), 45), ((25, -30), 40))
    ]
    (tone,) = count(sum(paths) + rng.standard_normal((12, fields.LENGTH)), places).tones
    found = [[each.bearing_deg, each.elevation_deg] for each in tone.arrivals]
    assert np.allclose(found, [[-20, 15], [25, -30]], atol=1)


@pytest.mark.parametrize("bearing", [-55, -30, 0, 15])
@pytest.mark.parametrize("frequency", [1500, 3000])
def test_a_near_source_is_one_arrival(rng, bearing, frequency):
    paths = np.linalg.norm(LINE - LINE.mean(axis=0) - fields.towards(bearing), axis=1)
    times = np.arange(1024) / RATE - paths[:, np.newaxis] / SPEED
    samples = 30 * np.cos(2 * np.pi * frequency * times) / paths[:, np.newaxis]
    (arrival,) = count(samples + rng.standard_normal(times.shape), LINE).tones[0].arrivals
    assert arrival.bearing_deg == pytest.approx(bearing, abs=1)


def test_quiet_channels_are_no_better_among_echoes(rng):
    """Two neighbours are 30 dB quieter than the rest, and an echo turns their phases apart."""
    late = np.array([0, 0, 0, 0, 25, -30, 0, 0]) / 360 / 3000
    noise = rng.standard_normal((8, 1024)) * np.where(late, 0.03, 1)[:, np.newaxis]
    (tone,) = count(sound(rng, LINE, 3000, 20, db=60, late=late) + noise, LINE).tones
    assert tone.bearing_deg == pytest.approx(20, abs=1)


def test_channels_that_sample_late(rng):
    late = np.arange(8) / (8 * RATE)
    samples = heard(rng, LINE, [900, 2900], -20, db=60, late=late + 1e-4, length=8 * 1024)
    assert abs(count(samples, LINE).tones[0].bearing_deg + 20) > 3
    result = count(samples, LINE, channel_delays=late)
    assert [tone.bearing_deg for tone in result.tones] == pytest.approx([-20, -20], abs=0.1)
    tracks = track(samples, 1024, positions=LINE, channel_delays=late, **OPTIONS).tracks
    assert [each.bearing_deg[-1] for each in tracks] == pytest.approx([-20, -20], abs=0.1)

    together = np.cos(2 * np.pi * 900 * (np.arange(512) / RATE + 1e-4 + late[:, np.newaxis]) + 1)
    (tone,) = estimate_joint(together, sample_rate=RATE, channel_delays=late + 1e-4).tones
    assert [tone.phase, *tone.channel_phases] == pytest.approx([1] * 9, abs=1e-6)


def test_aliases_are_listed_and_harmonics_settle_them(rng):
    places = fields.line(6, 0.2)
    alone = count(heard(rng, places, 3600, 50, db=40), places)
    sines = np.sin(np.radians(50)) - np.arange(4) * SPEED / 3600 / 0.2
    expected = sorted(np.degrees(np.arcsin(sines)), key=abs)
    (tone,) = alone.tones
    assert [tone.bearing_deg, *tone.ambiguous_bearings_deg] == pytest.approx(expected, abs=0.2)
    assert codes(alone) == ["ambiguous_bearing"]

    family = heard(rng, places, 900 * np.arange(2, 6), 50, length=12 * 1024)
    result = count(family[:, :1024], places)
    assert codes(result) == []
    tracks = track(family, 1024, positions=places, **OPTIONS).tracks
    assert [tone.bearing_deg for tone in result.tones] == pytest.approx([50] * 4, abs=1)
    assert [each.bearing_deg[-1] for each in tracks] == pytest.approx([50] * 4, abs=1)
    assert np.isnan([each.ambiguous_bearings_deg[-1] for each in tracks]).all()


def test_another_source_settles_nothing(rng):
    places = fields.line(6, 0.2)
    result = count(heard(rng, places, 700, 50) + sound(rng, places, 2345, 50), places)
    assert [len(tone.ambiguous_bearings_deg) for tone in result.tones] == [0, 2]


@pytest.mark.parametrize(
    ("spoil", "size", "error", "low", "high"),
    [(swapped, 1, 0, 0.88, 1), (None, 0.5, 0, 1, 1), (None, 1, 3, 0, 0.01)],
)
def test_a_wrong_geometry_is_warned_of(rng, spoil, size, error, low, high):
    estimator, raised = JointEstimator(positions=size * RING, **OPTIONS), []
    for bearing in rng.uniform(-180, 180, 200):
        samples = heard(rng, RING, 1800, bearing, late=fields.phase_errors(rng, error, 1800))
        raised.append(
            "poor_array_fit" in codes(estimator(spoil(rng, samples) if spoil else samples))
        )
    assert low <= np.mean(raised) <= high


@pytest.mark.parametrize("db", [25, 60])
@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize(
    ("spoil", "code", "named"),
    [(copied, "copied_channel", 2), (without_mean, "dependent_channels", 8)],
)
def test_channels_that_depend_on_each_other(rng, spoil, code, named, rounded, db):
    samples = 50 * spoil(rng, heard(rng, LINE, 2500, 33, db=db, length=8 * 1024))
    samples = np.round(samples) if rounded else samples
    result = count(samples[:, :1024], LINE)
    assert [(each.code, len(each.channels)) for each in result.warnings] == [(code, named)]
    assert result.tones[0].bearing_deg == pytest.approx(33, abs=1)
    (line,) = track(samples, 1024, positions=LINE, **OPTIONS).tracks
    assert line.bearing_deg[-1] == pytest.approx(33, abs=1)


def test_one_signal_in_every_channel_has_no_bearing(rng):
    result = count(np.tile(heard(rng, LINE, 2500, 33)[0], (8, 1)), LINE)
    assert (result.tones[0].bearing_deg, codes(result)) == (None, ["copied_channel"])


def test_a_loud_source_of_noise_is_no_wrong_wire(rng):
    samples = heard(rng, LINE, 2500, 33, db=45) + 300 * rng.standard_normal(1024)
    result = count(samples, LINE)
    assert (codes(result), result.tones[0].bearing_deg) == ([], pytest.approx(33, abs=0.5))


def test_the_real_line_of_microphones(shared_data):
    samples = line8(shared_data / "line8")[:, : LINE8_SOUNDING * 2048]
    frames = samples.reshape(8, -1, 2048).swapaxes(0, 1)
    results = [*estimate_joint_batch(frames, **LINE8_OPTIONS)]
    near = [sum(abs(tone.frequency - 4035) < 100 for tone in each.tones) for each in results]
    assert np.mean(np.equal(near, 1)) >= 0.95  # its ripples are no tones
    tones = [*map(strongest, results)]
    errors = abs(turn([tone.bearing_deg for tone in tones], 20))
    assert np.mean(errors < 5) >= 0.95
    assert np.mean(errors < [3 * tone.bearing_std_deg for tone in tones]) >= 0.95
    tracks = track(samples[:, : 12 * 2048], 2048, **LINE8_OPTIONS).tracks
    (line,) = (each for each in tracks if abs(np.median(each.frequency) - 4035) < 100)
    assert line.bearing_deg == pytest.approx(20, abs=5)
