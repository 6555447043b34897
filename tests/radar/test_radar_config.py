import json

import numpy as np
import pytest

from tonecount import InputError, radar

PROFILE = """\
% a comment
sensorStop
flushCfg
dfeDataOutputMode 1
channelCfg 15 7 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 60 100 6 64 0 0 50 1 200 4000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 48 0 40 1 0
sensorStart
"""
SHAPE = {
    "start_frequency_Hz": 60_000_000_000,
    "end_frequency_Hz": 62_000_000_000,
    "sample_rate_Hz": 2_000_000,
    "num_samples_per_chirp": 64,
    "num_chirps_per_frame": 32,
    "chirp_repetition_time_s": 4e-4,
    "frame_repetition_time_s": 0.05,
    "rx_antennas": [1, 2, 3],
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **changes):
        (tmp_path / "config.json").write_bytes(text.encode(encoding))
        return radar.Config.from_file(tmp_path / "config.json", **changes)

    return read


def infineon(**changes):
    return json.dumps({"device_config": {"fmcw_single_shape": SHAPE | changes}})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_ti_profile(read, encoding):
    config = read(PROFILE.replace("\n", " \r\n"), encoding)
    assert (config.sample_rate, config.slope, config.start_frequency) == (4e6, 50e12, 60.3e9)
    assert (config.chirp_period, config.frame_period) == pytest.approx((164e-6, 0.04))
    assert (config.shape, config.transmitters) == ((48, 8, 200), 2)
    assert config.positions == pytest.approx(-2.5e-3 * np.arange(8))
    assert (config.is_complex, config.q_first, config.interleaved) == (True, True, False)
    assert read(json.dumps(config.given())) == config


def test_the_limits_agree_with_the_visualizers(shared_data):
    limits = radar.Config.from_file(shared_data / "radar" / "xwr18xx.cfg").limits()
    assert list(limits.values()) == pytest.approx([0.044, 9.02, 0.13, 1, 15], rel=0.05)


def test_the_channels_follow_the_order_of_the_chirps(read):
    three = PROFILE.replace("frameCfg 0 1", "chirpCfg 2 2 0 0 0 0 0 2\nframeCfg 0 2")
    config = read(three)
    across, _, up = np.divide(config.positions, 2.5e-3).T
    assert -across == pytest.approx([0, 1, 2, 3, 4, 5, 6, 7, 2, 3, 4, 5])
    assert up == pytest.approx([0] * 8 + [1] * 4)
    (point,) = radar.detect(radar.simulate(config, [(5, 1, -35)], seed=1), config).points
    assert (point.range_m, point.velocity_mps, point.bearing_deg) == pytest.approx(
        (5, 1, -35), abs=0.3
    )


def test_other_ti_modes(read):
    assert read(PROFILE.replace("0 0 4\n", "0 0 1\n")).shape == (96, 4, 200)
    real = read(PROFILE.replace("adcCfg 2 1", "adcCfg 2 0").replace("-1 0 1 1 1", "1 1 0 1"))
    assert (real.is_complex, real.q_first, real.interleaved) == (False, False, True)
    assert real.max_range == read(PROFILE).max_range / 2
    places = np.arange(8) / 500
    assert read("% Platform:xWR29xx_AOP\n" + PROFILE, positions=places).positions[7] == 0.014


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Mode 1", "Mode 3", "advanced frame"),
        ("Mode 1", "Mode 2", "continuous"),
        ("sensorStart", "bpmCfg -1 1 0 1", "bpmCfg"),
        ("0 0 4\n", "0 0 5\n", "send at once"),
        ("1 1 0 0", "1 1 1 0", "several profiles"),
        ("1 1 0 0", "1 1 0 5", "vary in frequency"),
        ("frameCfg 0 1", "frameCfg 0 2", "chirp 2"),
        ("15 7", "15 1", "leaves off"),
        ("15 7 0", "7 3 0\nchirpComnCfg 8", "xWRL"),
        ("a comment", "Platform:xWR29xx_AOP", "give --board.*give positions"),
        ("sensorStart", "compRangeBiasAndRxChanPhase 0" + " 1 .1 -.9 0 .8 .2 -1 0" * 3, "--board"),
        ("sensorStart", "compRangeBiasAndRxChanPhase 0 1 0 1 0", "holds 2 channels"),
        ("sensorStart", "antPhaseRot" + " 0" * 12, "is 0"),
        ("0 0 4\n", "0 0 5\nddmPhaseShiftAntOrder 0 2 3 1\n", "Doppler-division"),
        ("adcCfg 2 1", "adcCfg 2 3", "adcCfg 2 3"),
        (" 50 1 200", " 5,0 1 200", "line 8: profileCfg"),
        (" 1 200 4000 0 0 30", "", "needs 11 numbers"),
        (" 4000 ", " 4 ", "longer than chirp_period"),
        ("frameCfg", "%frameCfg", "no frameCfg"),
    ],
)
def test_a_profile_is_refused_by_name(read, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(PROFILE.replace(old, new))


def test_an_infineon_recording(read, tmp_path):
    config = read(infineon())
    assert config == radar.Config.from_file(tmp_path) == read(infineon(rx_antennas=[1.0, 2, 3]))
    sampled = 32 / (32 + 3.1)  # of the sweep, which starts before the samples do
    assert config.bandwidth == pytest.approx(2e9 * sampled)
    assert config.start_frequency + config.bandwidth == pytest.approx(62e9)
    board = config.replace(positions=[[2.5e-3, 0, 0], [0, 0, 2.5e-3], [0, 0, 0]])
    cube = np.rint(2048 + 3 * radar.simulate(board, [(1.1, -0.8, 25, 30, None, 20)], seed=2))
    (point,) = radar.detect(cube.astype(np.uint16), config).points
    assert (point.range_m, point.velocity_mps) == pytest.approx((1.1, -0.8), abs=0.01)
    assert (point.bearing_deg, point.elevation_deg) == pytest.approx((25, 20), abs=2)
    level = read(infineon(rx_antennas=[1, 3]))
    assert level.positions == [0, -2.5e-3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (infineon(mimo_mode="tdm"), "mimo_mode"),
        (infineon(end_frequency_Hz=59e9), "falls"),
        (infineon(sample_rate_Hz="fast"), "sample_rate_Hz"),
        (infineon(rx_antennas=[1, 4]), "give positions"),
        ('{"device_config": {"fmcw_sequence": {}}}', "fmcw_sequence"),
        ('{"slop": 1}', "did you mean 'slope'"),
        ('{"slope": 1}', "sample_rate: field required"),
        ("{", "not valid JSON"),
        ("// a comment\n{}", "not valid JSON"),
        ("", "empty"),
        ("<ConfigList/>", "XML"),
    ],
)
def test_other_files_are_refused_by_name(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_options_as_text():
    texts = {"remove_static": "yes", "max_order": "9", "calibration": "[1,0],[0,1]"}
    assert radar.Options.from_text(texts) == radar.Options(
        remove_static=True, max_order=9.0, calibration=np.array([1, 1j])
    )
