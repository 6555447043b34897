"""Speeds against echoes made from path lengths, residuals against the noise that was added."""

import json
import pickle

import numpy as np
import pytest
import soundfile

import tonecount
from tonecount import Estimator, InputError, JointEstimator, radar
from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun, frame_view

RATE, N, LIGHT = 48_000, 2048, 299_792_458
TIME = np.arange(N) / RATE


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def echo(carrier, speed, wave_speed, tuned, time=TIME):
    """From a target that starts 3 m away: a wave that arrives at t met it at `met`."""
    met = (wave_speed * time - 3) / (wave_speed + speed)
    delay = 2 * (3 + speed * met) / wave_speed
    return np.exp(2j * np.pi * ((carrier - tuned) * time - carrier * delay))


@pytest.mark.parametrize("speed", [-12.0, 7.0])
@pytest.mark.parametrize(
    ("options", "tuned", "iq"),
    [
        ({"carrier": 24.125e9}, 24.125e9, True),
        ({"carrier": 24.125e9}, 24.125e9, False),
        ({"carrier": 10e9, "center_frequency": 10e9 - 5000}, 10e9 - 5000, True),
        ({"carrier": 18e3, "wave_speed": 343}, 0, False),
        ({"carrier": 40e3, "wave_speed": 343}, 40e3, True),
    ],
)
def test_a_speed_is_that_of_the_target(options, tuned, iq, speed):
    samples = echo(options["carrier"], speed, options.get("wave_speed", LIGHT), tuned)
    samples = (samples if iq else samples.real) + 0.01 * noise(0, N)
    batch = tonecount.estimate_batch([samples] * 3, sample_rate=RATE, **options)
    expected = abs(speed) if tuned and not iq else speed
    assert [tone.velocity_mps for tone in batch[0].tones] == pytest.approx([expected], abs=2e-3)
    assert batch.velocity_mps[2, 0] == json.loads(batch.to_json()[2])["tones"][0]["velocity_mps"]
    assert pickle.loads(pickle.dumps(batch))[1] == batch[1]


def test_tracks_and_arrays_have_speeds_and_the_carrier_sets_the_wavelength():
    time, places = np.arange(20 * 256) / RATE, np.arange(4) * 0.015
    lead = places[:, np.newaxis] * np.sin(np.radians(-20)) / 1500
    samples = echo(40e3, 5, 1500, 0, time + lead) * np.exp(-2j * np.pi * 40e3 * time)
    options = {"sample_rate": RATE, "carrier": 40e3, "wave_speed": 1500, "positions": places}
    samples += 0.02 * noise(1, 4, 2 * len(time)).view(complex)
    tracking = tonecount.track(samples, 256, **options)
    (line,), table = tracking.tracks, tracking.to_table()
    assert (line.velocity_mps[-1], line.bearing_deg[-1]) == pytest.approx((5, -20), abs=0.1)
    assert table["velocity_mps"].tolist() == line.velocity_mps.tolist()
    assert table["time"].tolist() == pytest.approx(line.frames * 256 / RATE)
    assert "elevation_deg" not in table


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"carrier": 24e9}, "give sample_rate"),
        ({"sample_rate": RATE, "wave_speed": 343}, "give carrier or positions"),
        ({"sample_rate": RATE, "carrier": 0}, "carrier"),
    ],
)
def test_options_that_give_no_speed_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Estimator(**options)


def test_without_a_carrier_there_is_no_speed():
    batch = tonecount.estimate_batch([np.cos(0.9 * np.arange(64))])
    assert batch[0].tones[0].velocity_mps is None
    assert "velocity_mps" not in batch.to_dicts()[0]["tones"][0]
    assert np.isnan(batch.velocity_mps).all()


def cosine(frequency, amplitude=1.0):
    return amplitude * np.cos(2 * np.pi * frequency * TIME + 1)


STEP = np.where(TIME < 0.02, 1, 4.0)
KINDS = {
    "steady": (cosine(1000) + cosine(7000, 3) + 5, 1),
    "sweep and decay": (cosine(1000 + 9000 * TIME) + cosine(9000, 4) * np.exp(-60 * TIME), 1),
    "ping": (cosine(5000, 3) * (abs(TIME - 0.025) < 0.005) + cosine(1000), 1),
    "trend": (cosine(5000) + 90 * TIME, 1),
    "window": (cosine(5000) + cosine(5100), np.hanning(N)),
    "gain step": (cosine(5000) + cosine(9000), STEP),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("channels", [1, 3])
def test_the_residual_is_the_noise(kind, channels):
    lines, gain = KINDS[kind]
    added = 0.05 * (noise(2, channels, N) + noise(3, N)) * gain * 1e40
    samples = 1e40 * lines * gain * np.array([[1], [-0.5], [2]])[:channels] + added
    estimator = JointEstimator(sample_rate=RATE) if channels > 1 else Estimator(sample_rate=RATE)
    samples, added = (samples, added) if channels > 1 else (samples[0], added[0])
    left = estimator.residual(samples)
    assert (left.shape, left.dtype) == (samples.shape, float)
    assert np.mean((left - added) ** 2) < 0.03 * added.var()
    assert estimator(samples).noise_variance == pytest.approx(left.var(), rel=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"max_order": 1},
        {"dynamic_range_db": 6},
        {"search_band": (0, 6000)},
        {"frequencies": [1000], "criterion": "bic"},
        {"max_order": 1, "criterion": "map"},
    ],
)
def test_a_tone_that_is_not_counted_stays_in_the_residual(options):
    other = cosine(9000, 0.3) + 0.01 * noise(4, N)
    left = Estimator(sample_rate=RATE, **options).residual(cosine(1000) + other)
    assert np.mean((left - other) ** 2) < 1e-4


def test_what_max_order_leaves_is_in_the_noise_variance():
    estimator, samples = Estimator(sample_rate=RATE, max_order=1), cosine(1000) + cosine(9000, 0.3)
    assert estimator(samples + 0.01 * noise(5, N)).noise_variance == pytest.approx(0.0451, rel=0.02)


@pytest.mark.parametrize(
    "name",
    ["mains/reference", "drone/propeller", "dtmf/microphone", "ft8/band", "traffic/one_away"],
)
def test_residuals_of_recordings_have_the_stated_variance(shared_data, name):
    recording, estimator = tonecount.read(shared_data / f"{name}.wav"), Estimator()
    frames = recording.frames()[:: len(recording.frames()) // 25]
    stated = estimator.estimate_batch(frames).noise_variance
    ratios = [estimator.residual(frame).var() for frame in frames[stated > 0]] / stated[stated > 0]
    assert np.mean((ratios > 0.8) & (ratios < 1.25)) > 0.9


def test_a_batch_as_a_table():
    frames = np.array([cosine(1000) + cosine(5000), np.zeros(N), np.full(N, np.nan), cosine(2000)])
    run = FrameRun(10, 10 * N, 4, frames.tobytes(), Datatype.parse("rf64_le"), N, N)
    table = Estimator(sample_rate=RATE).estimate_batch(run, skip_invalid=True).to_table()
    assert {column.shape for column in table.values()} == {(5,)}
    assert table["frame"].tolist() == [10, 10, 11, 12, 13]
    assert table["time"] == pytest.approx(table["frame"] * N / RATE)
    assert table["count"].tolist() == [2, 2, 0, -1, 1]
    assert table["frequency"] == pytest.approx([1000, 5000, np.nan, np.nan, 2000], nan_ok=True)
    assert {"confidence", "tone_confidence", "warnings"} < table.keys()
    overlapping = tonecount.estimate_batch(frame_view(cosine(1000), 512, 128), sample_rate=RATE)
    assert overlapping.to_table(hop=128)["time"][1] == 128 / RATE
    assert len(tonecount.estimate_batch(np.empty((0, 64))).to_table()["frequency"]) == 0


def test_an_arrays_table_has_a_column_for_each_channel():
    frames = cosine(1000) * np.array([[[1], [2]]]) + 0.01 * noise(6, 3, 2, N)
    table = tonecount.estimate_joint_batch(frames).to_table()
    assert table["channel_amplitude_1"] == pytest.approx([2] * 3, abs=0.01)


def test_scenes_as_a_table():
    config = radar.Config(
        sample_rate=2e6, slope=3e13, start_frequency=77e9, chirp_period=1e-4, frame_period=0.1
    )
    beat = 2 * 3e13 * 4 / LIGHT / 2e6
    cubes = np.exp(2j * np.pi * beat * np.arange(64)) + 0.1 * noise(7, 3, 16, 1, 128).view(complex)
    table = radar.Detector(config).detect_batch(cubes).to_table()
    assert table["time"] == pytest.approx([0, 0.1, 0.2])
    assert table["range_m"] == pytest.approx([4] * 3, abs=0.01)


def test_what_read_returns_brings_its_rate(tmp_path):
    samples = 0.3 * np.tile(cosine(3000), 4) + 0.01 * noise(8, 4 * N)
    soundfile.write(tmp_path / "one.wav", samples, RATE)
    soundfile.write(tmp_path / "two.wav", np.c_[samples, samples[::-1]], RATE)
    one, two = (tonecount.read(tmp_path / f"{name}.wav") for name in ("one", "two"))
    assert tonecount.estimate(one).tones[0].frequency == pytest.approx(3000, abs=0.01)
    assert tonecount.estimate(one, sample_rate=16).tones[0].frequency == pytest.approx(1, abs=1e-4)
    assert tonecount.estimate_joint(two).tones[0].frequency == pytest.approx(3000, abs=0.01)
    assert tonecount.track(one).tracks[0].frequency[-1] == pytest.approx(3000, abs=1)
    with pytest.raises(InputError, match="has 2 channels"):
        tonecount.estimate(two)


def test_no_frame_spans_a_recordings_gap(tmp_path):
    time = np.r_[0:2000, 3000:5000] / 100
    rows = np.c_[time, np.cos(2 * np.pi * 12.3 * time) + 0.1 * noise(9, 4000)]
    np.savetxt(tmp_path / "log.csv", rows, "%.4f", ",", header="time,z", comments="")
    recording = tonecount.read(tmp_path / "log.csv")
    (line,) = tonecount.track(recording, 100).tracks
    assert line.times[-1] == pytest.approx(49)
    assert not ((line.times >= 20) & (line.times < 30)).any()
    with pytest.raises(InputError, match="2 segments"):
        tonecount.estimate(recording)
