"""Counts over several channels, against simulation and a plain least-squares twin."""

import numpy as np
import pytest
from scipy import optimize

import tonecount
from benchmarks.arrays.signals import FAULTS, apart, noise, tones
from tonecount import estimate_joint, estimate_joint_batch

PLAIN = {"false_alarm": 0.01, "fit_offset": False, "noise_model": "white"}
THREE = [0.1, 0.2, 0.31]
both_kinds = pytest.mark.parametrize("is_complex", [True, False])


@pytest.fixture
def rng():
    return np.random.default_rng(16)


def three(rng, is_complex=True, db=20, **more):
    return tones(rng, THREE, db, is_complex=is_complex) + noise(rng, is_complex=is_complex, **more)


def frequencies(result):
    return [tone.frequency for tone in result.tones]


def codes(result):
    return [warning.code for warning in result.warnings]


def least_squares(x, cycles):
    """Each channel's complex amplitudes at sample 0, and the residual."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(x.shape[1]), cycles))
    basis = waves if np.iscomplexobj(x) else np.hstack([waves.real, -waves.imag])
    found = np.linalg.lstsq(basis, x.T, rcond=None)[0]
    residual = x - (basis @ found).T
    return found if np.iscomplexobj(x) else found[: len(cycles)] + 1j * found[
        len(cycles) :
    ], residual


def likelihood(x, cycles, channel_noise):
    residual = least_squares(x, cycles)[1] if len(cycles) else x
    products = residual @ residual.conj().T
    products = products if channel_noise == "correlated" else np.diag(np.diag(products))
    return -x.shape[1] * (1 if np.iscomplexobj(x) else 0.5) * np.linalg.slogdet(products)[1]


@both_kinds
@pytest.mark.parametrize("channel_noise", ["independent", "correlated"])
@pytest.mark.parametrize("criterion", ["auto", "bic"])
def test_the_fit_and_its_table_are_those_of_maximum_likelihood(
    rng, is_complex, channel_noise, criterion
):
    x = three(rng, is_complex, 30, correlation=0.5 * (channel_noise == "correlated"), spread_db=8)
    result = estimate_joint(
        x, criterion=criterion, channel_noise=channel_noise, fit_offset=False, noise_model="white"
    )
    assert result.count == 3 == min(result.orders, key=lambda row: row.score).order
    best = optimize.minimize(
        lambda bins: -likelihood(x, bins / 256, channel_noise), np.array(THREE) * 256
    )
    assert likelihood(x, frequencies(result), channel_noise) > -best.fun - 0.06
    # Every row of auto's table has the chosen row's covariance, and its search stops sooner.
    heard, tolerance = x, 0.05 if criterion == "auto" else 1e-4
    if criterion == "auto" and channel_noise == "correlated":
        residual = least_squares(x, frequencies(result))[1]
        heard = np.linalg.solve(np.linalg.cholesky(residual @ residual.conj().T), x)
        # The search measured that covariance before its last step.
        channel_noise, tolerance = "independent", 0.015 * result.orders[3].log_likelihood
    for row in result.orders[:4]:
        expected = likelihood(heard, row.frequencies, channel_noise)
        expected -= likelihood(heard, [], channel_noise)
        assert row.log_likelihood == pytest.approx(expected, abs=tolerance)
    for tone, expected in zip(result.tones, least_squares(x, frequencies(result))[0], strict=True):
        found = np.array(tone.channel_amplitudes) * np.exp(1j * np.array(tone.channel_phases))
        np.testing.assert_allclose(found, expected, 3e-3 if criterion == "auto" else 1e-4)
        assert tone.amplitude == pytest.approx(np.sqrt(np.mean(abs(found) ** 2)))
        assert tone.phase == tone.channel_phases[0]
    np.testing.assert_allclose(result.channel_noise_variances, np.logspace(0, 0.8, 8), 0.35)


@both_kinds
@pytest.mark.parametrize("channels", [2, 12])
@pytest.mark.parametrize("kind", [{"correlation": 0.9}, {"spread_db": 20}])
def test_noise_raises_alarms_at_the_stated_rate(rng, is_complex, channels, kind):
    frames = noise(rng, channels, 96, is_complex, 1500, **kind)
    alarms = estimate_joint_batch(frames, **PLAIN | {"false_alarm": 0.05}).count > 0
    assert 0.55 < alarms.mean() / 0.05 < 1.5


@both_kinds
def test_the_stated_spread_of_a_frequency_is_the_real_one(rng, is_complex):
    frames = [three(rng, is_complex, 15) for _ in range(300)]
    batch = estimate_joint_batch(frames, false_alarm=1e-6)
    errors = (batch.frequency[:, :3] - THREE) / batch.frequency_std[:, :3]
    assert 0.85 < errors.std() < 1.15
    assert np.median(batch.snr_db[:, :3]) == pytest.approx(
        15 - 10 * np.log10(256 if is_complex else 128), abs=0.4
    )
    assert sum(bool(result.warnings) for result in batch) <= 1


@both_kinds
def test_a_line_has_its_times_and_each_channels_own_amplitude(rng, is_complex):
    time, gains = np.arange(1024), np.array([3, 1j, -2, 0.5 + 0.5j])
    lines = gains[:, None] * np.exp(0.2j * np.pi * time) * (time >= 400)
    lines = lines + 2 * np.exp(2j * np.pi * (0.3 * time + 1e-6 * (time - 511.5) ** 2))
    x = (lines if is_complex else lines.real) + 0.1 * noise(rng, 4, 1024, is_complex)
    switched, drifting = estimate_joint(x).tones
    assert (switched.start, switched.stop) == (pytest.approx(400, abs=3), None)
    np.testing.assert_allclose(switched.channel_amplitudes, abs(gains), 0.05)
    assert switched.channel_phases[1] == pytest.approx(np.pi / 2, abs=0.1)
    assert drifting.drift_rate == pytest.approx(2e-6, rel=0.05)


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_channel_is_named_and_does_not_spoil_the_count(rng, name):
    (code, spoil), right = FAULTS[name], 0
    for channel in [*range(8)] * 3:
        x = three(rng, db=13)
        x[channel] = spoil(rng, x[channel])
        result = estimate_joint(x)
        named = [w for w in result.warnings if (w.code, w.channels) == (code, (channel,))]
        right += result.count == 3 and len(named) == 1 and f"channel {channel}" in named[0].message
    assert right >= 22


def test_clipping_in_every_channel_is_the_frames_warning(rng):
    x = np.clip(tones(rng, [0.031], 50, is_complex=False) + noise(rng, is_complex=False), -20, 20)
    result = estimate_joint(x)
    assert "clipping" in codes(result)
    assert "clipping_channel" not in codes(result)
    assert result.family_count == 1


@both_kinds
def test_identical_noise_free_and_extreme_channels(rng, is_complex):
    clean, x = tones(rng, THREE, 20, is_complex=is_complex), three(rng, is_complex)
    single = clean.astype(np.complex64 if is_complex else np.float32)
    repeated = np.tile(x[0], (8, 1)), np.tile(clean[0], (8, 1)), np.vstack([x, x[:1]])
    for samples in clean, single, np.round(100 * clean), *repeated, x * 1e140, x * 1e-200:
        result = estimate_joint(samples)
        assert frequencies(result) == pytest.approx(THREE, abs=1e-3)
        is_copied = samples is repeated[0] or samples is repeated[2]
        assert [each.code for each in result.warnings] == ["copied_channel"] * is_copied
    assert frequencies(estimate_joint(clean)) == pytest.approx(THREE, abs=1e-9)
    for samples in 0 * x, 0 * x + 3, np.tile(noise(rng, 1, 256, is_complex), (8, 1)):
        assert estimate_joint(samples).count == 0


def test_a_real_tone_at_half_the_sample_rate_counts_once(rng):
    for _ in range(10):
        x = rng.uniform(1, 2, (8, 1)) * np.cos(np.pi * np.arange(256)) + noise(
            rng, is_complex=False
        )
        (tone,) = estimate_joint(x).tones
        assert tone.frequency == pytest.approx(0.5, abs=1e-3)
        assert 1 < tone.amplitude < 2.2


@both_kinds
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"frequencies": [0.2, 0.1, 0.31, 0.4]}, THREE),
        ({"bands": [[0.09, 0.11], [0.15, 0.25], [0.3, 0.32], [0.4, 0.45]]}, THREE),
        ({"search_band": [0.15, 0.35]}, THREE[1:]),
        ({"search_band": [0.15, 0.35], "criterion": "bic"}, THREE[1:]),
        ({"noise_variance": 1}, THREE),
        ({"dynamic_range_db": 15}, THREE[:2]),
        ({"dynamic_range_db": 15, "criterion": "map"}, THREE[:2]),
        ({"max_order": 1}, THREE[:1]),
    ],
)
def test_the_options_of_one_channel(rng, is_complex, options, expected):
    result = estimate_joint(three(rng, is_complex, [40, 30, 18]), **options)
    assert frequencies(result) == pytest.approx(expected, abs=1e-3)
    assert min(result.orders, key=lambda row: row.score).order == result.count
    assert ("max_order_reached" in codes(result)) == ("max_order" in options)


def test_the_papers_criteria_decide_on_the_joint_likelihood(rng):
    names = ["pmep-ir", "pmep-i", "pmep-c", "gic", "bic", "map", "nadler", "eef", "gmdl", "nmdl"]
    assert estimate_joint(three(rng), compare=names).comparison == dict.fromkeys(names, 3)
    assert estimate_joint(three(rng), min_order=5).count == 5
    for name, penalty in ("aic", 17), ("bic", 8.5 * np.log(512)), ("map", 9.5 * np.log(512)):
        assert estimate_joint(three(rng), criterion=name).orders[2].penalty == pytest.approx(
            2 * penalty
        )
    alarms = estimate_joint_batch(
        noise(rng, frames=600), criterion="nadler", params={"alpha": 0.05}
    )
    assert 0.015 < np.mean(alarms.count > 0) < 0.09


def test_independent_noise_that_is_not_gets_a_warning(rng):
    x = three(rng, correlation=0.9)
    assert "correlated_noise" in codes(estimate_joint(x, channel_noise="independent"))
    assert codes(estimate_joint(x)) == []


def test_missing_samples_are_left_out_of_every_channel(rng):
    x = three(rng, db=45)
    x[2, 100:130] = np.nan
    result = tonecount.JointEstimator().estimate(x, allow_missing=True)
    assert frequencies(result) == pytest.approx(THREE, abs=1e-4)
    assert [(w.code, w.start, w.stop) for w in result.warnings] == [("samples_set_aside", 100, 130)]
    assert "(30 from sample 100 to 130), because they were missing or" in result.warnings[0].message


def test_a_hopeless_frame_ends_and_says_so(rng):
    wander = np.exp(0.1j * rng.standard_normal((20, 1024)).cumsum(axis=1))
    x = tones(rng, apart(rng, 20, 1024, 20), 70, 4, 1024, envelopes=wander)
    result = estimate_joint(x + noise(rng, 4, 1024), noise_model="white")
    assert {"max_order_reached", "coloured_residual"} <= set(codes(result))
    assert result.count == 8


def test_tones_that_run_together_count_once_with_a_true_amplitude(rng):
    ramps = 1 + 0.5 * noise(rng, 8, 1) * np.linspace(-1, 1, 256)
    result = estimate_joint(3 * ramps * np.exp(0.5j * np.arange(256)) + 0.1 * noise(rng))
    assert max(tone.amplitude for tone in result.tones) < 5
    assert result.count <= 2
