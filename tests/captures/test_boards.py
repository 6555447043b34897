"""Boards' files, end to end. Echoes go by their paths from each transmitter to each receiver."""

import json
import pickle

import numpy as np
import pytest
from capture_makers import board_bytes

from benchmarks.arrays.fields import towards
from tonecount import InputError, radar
from tonecount.captures import read_cubes
from tonecount_cli.main import main

PROFILE = """\
channelCfg 15 7 0
adcCfg 2 1
adcbufCfg -1 0 0 1 1
profileCfg 0 60 30 5 40 0 0 70 1 64 2000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
chirpCfg 2 2 0 0 0 0 0 2
frameCfg 0 2 8 0 50 1 0
"""
LUA = """\
--[[ ar1.FrameConfig(0, 0, 1, 1, 1, 0, 0, 1)
]]
local IDLE = 30 -- µs
CHIRP = {SLOPE = 2 * 35, SAMPLES = 2^6}
WriteToLog("ar1.ProfileConfig(1) -- ", "green")
ar1.ChanNAdcConfig(1, 1, 1, 1, 1, 1, 1, 2, 1, 0)
ar1.DataPathConfig(513, 1216644097, 0)
if (ar1.ProfileConfig(0, 60, IDLE, 5, (IDLE + 10), 0, 0, 0, 0, 0, 0,
    CHIRP.SLOPE, 0, CHIRP.SAMPLES, 2000, 0, 0, unknown_gain) == 0) then print("ok") end
ar1.ChirpConfig(0, 0, 0, 0, 0, 0, 0, 1, 0, 0)
ar1.ChirpConfig(1, 1, 0, 0, 0, 0, 0, 0, 0, 1)
ar1.ChirpConfig(2, 2, 0, 0, 0, 0, 0, 0, 1, 0)
ar1.FrameConfig(0, 2, frames_asked_for(), 8, 50, 0, 0, 1)
"""
# Transmitters, then receivers, as millimetres across and up; and the receivers' signs.
ISK = [(0, 0), (-5, 2.5), (-10, 0)], [(0, 0), (-2.5, 0), (-5, 0), (-7.5, 0)], (1, 1, 1, 1)
AOP = [(0, 5), (-5, 0), (0, 0)], [(0, 0), (0, 2.5), (2.5, 0), (2.5, 2.5)], (1, -1, 1, -1)
ODS = (
    [(0, 4.852), (-4.852, 4.852), (-4.852, 0)],
    [(0, 0), (0, -2.426), (-2.426, -2.426), (-2.426, 0)],
    (1, -1, -1, 1),
)
TRUTH = 1.8, -25, 12


def studio_json(**changes):
    still = dict.fromkeys(["startFreqVar_MHz", "freqSlopeVar_KHz_usec", "idleTimeVar_usec"], 0)
    still |= {"adcStartTimeVar_usec": 0, "profileId": 0}
    chirps = [
        {"rlChirpCfg_t": {"chirpStartIdx": at, "chirpEndIdx": at, "txEnable": mask, **still}}
        for at, mask in enumerate(["0x1", "0x4", "0x2"])
    ]
    profile = {"profileId": 0, "startFreqConst_GHz": 60, "freqSlopeConst_MHz_usec": 70}
    profile |= {"idleTimeConst_usec": 30, "adcStartTimeConst_usec": 5, "rampEndTime_usec": 40}
    frame = {"chirpStartIdx": 0, "chirpEndIdx": 2, "numLoops": 8, "framePeriodicity_msec": 50}
    radio = {
        "rlChanCfg_t": {"rxChannelEn": "0xF", "txChannelEn": "0x7"},
        "rlAdcOutCfg_t": {"fmt": {"b2AdcBits": 2, "b2AdcOutFmt": 1}},
        "rlProfiles": {"rlProfileCfg_t": profile | {"numAdcSamples": 64, "digOutSampleRate": 2e3}},
        "rlChirps": chirps,
        "rlFrameCfg_t": frame,
    }
    return json.dumps({"mmWaveDevices": {"rfConfig": radio | changes}})


def recorded(board, gains=1, bias=0, start=60e9):
    """`gains` are by antenna: [transmitter, receiver]."""
    sending, receiving = (np.insert(np.divide(each, 1000), 1, 0, axis=1) for each in board[:2])
    where = TRUTH[0] * towards(*TRUTH[1:])
    out, back = (np.linalg.norm(where - a + a.mean(axis=0), axis=1) for a in (sending, receiving))
    delays = (out[:, np.newaxis] + back + 2 * bias)[..., np.newaxis] / 299_792_458
    chirps = np.exp(2j * np.pi * (start + 70e12 * (5e-6 + np.arange(64) / 2e6)) * delays)
    chirps = (chirps * np.multiply(gains, board[2])[..., np.newaxis])[[0, 2, 1]].reshape(12, 64)
    return 300 * chirps + np.random.default_rng(0).normal(0, 100, (8, 12, 128)).view(complex)


@pytest.fixture
def read(tmp_path):
    def read(data, text, **keywords):
        data = data if isinstance(data, bytes) else board_bytes(data, q_first=False)
        (tmp_path / "adc.bin").write_bytes(data)
        (tmp_path / "setup").write_text(text, "utf-8")
        capture = read_cubes(tmp_path / "adc.bin", tmp_path / "setup", **keywords)
        return radar.detect(capture.cubes[0], pickle.loads(pickle.dumps(capture.config)))

    return read


def assert_true(scene):
    (target,) = scene.targets
    assert target.range_m == pytest.approx(TRUTH[0], abs=0.003)
    assert (target.bearing_deg, target.elevation_deg) == pytest.approx(TRUTH[1:], abs=0.4)
    assert (scene.count, scene.warnings) == (1, [])


ODS_PLACES = """\
antGeometry0 0 0 -1 -1 -2 -2 -3 -3 -2 -2 -3 -3
antGeometry1 0 -1 -1 0 0 -1 -1 0 -2 -3 -3 -2
antPhaseRot 1 -1 -1 1 1 -1 -1 1 1 -1 -1 1
"""


@pytest.mark.parametrize(
    ("board", "text", "name"),
    [
        (ISK, PROFILE, None),
        (ISK, LUA, None),
        (ISK, studio_json(), None),
        (AOP, studio_json(), "AWR6843-AOP"),
        (AOP, "% Platform:xWR68xx_AOP\n" + PROFILE, None),
        (AOP, PROFILE + "compRangeBiasAndRxChanPhase 0" + " -1 0 1 0" * 6, None),
        (ODS, PROFILE + "compRangeBiasAndRxChanPhase 0" + " 1 0 -1 0 -1 0 1 0" * 3, None),
        (ODS, PROFILE + ODS_PLACES, "iwr6843isk-ods"),
        (ODS, LUA, "iwr6843ods"),
    ],
    ids=range(9),
)
def test_a_board_gives_the_true_direction(read, board, text, name):
    assert_true(read(recorded(board), text, board=name))


def test_the_profiles_calibration_is_applied(read):
    random = np.random.default_rng(1)
    gains = random.uniform(0.8, 1.2, (3, 4)) * np.exp(1j * random.uniform(-1, 1, (3, 4)))
    factors = " ".join(f"{part:.5f}" for part in (1 / gains).ravel().view(float))
    text = f"{PROFILE}compRangeBiasAndRxChanPhase 0.09 {factors}"
    assert_true(read(recorded(ISK, gains, 0.09), text))


def test_samples_of_twelve_bits(read):
    words = np.frombuffer(board_bytes(recorded(ISK), q_first=False), "<u2")
    for kept in 0xFFF, 0xFFFF:
        assert_true(read((words & kept).tobytes(), PROFILE.replace("adcCfg 2", "adcCfg 0")))


def test_a_reordered_file_of_four_lanes(read):
    """Each instant has every receiver's I and Q in turn."""
    words = np.rint(recorded(ISK).reshape(-1, 4, 64).mT.copy().view(float)).astype("<i2")
    assert_true(read(words.tobytes(), PROFILE, reordered=True, lanes=4))


def test_the_package_of_antennas_at_77_ghz(read):
    half_wave = 299_792_458 / 78.45e6 / 2  # in millimetres, at the middle of the chirp
    sending, receiving = [(0, 2), (0, 1), (0, 0)], [(0, 0), (1, 0), (2, 0), (3, 0)]
    board = half_wave * np.array(sending), half_wave * np.array(receiving), (1, 1, 1, 1)
    text = "% Platform:xWR18xx_AOP\n" + PROFILE.replace("profileCfg 0 60", "profileCfg 0 77")
    assert_true(read(recorded(board, start=77e9), text))


def test_a_reordered_file_names_its_flag(read, tmp_path, capsys):
    data = np.rint(recorded(AOP).view(float)).astype("<i2").tobytes()
    assert "--reordered" in read(data, PROFILE).warnings[0].message
    files = str(tmp_path / "adc.bin"), "--config", str(tmp_path / "setup")
    assert main(["radar", *files, "--reordered", "--board", "iwr6843aop", "--json"]) == 0
    assert_true(radar.Scene.from_dict(json.loads(capsys.readouterr().out)))


@pytest.mark.parametrize(
    ("text", "keywords", "cause"),
    [
        (PROFILE + "lvdsStreamCfg -1 1 1 0", {}, "lvdsStreamCfg"),
        (PROFILE, {"board": "iwr9"}, "not one of"),
        (PROFILE, {"positions": np.arange(12) * 2.5}, "millimetres"),
        (PROFILE.replace("adcCfg 2 1", "adcCfg 2 0"), {"reordered": True}, "IQ samples"),
        (PROFILE, {"board": "awr1843aop"}, "cannot chirp at 61 GHz"),
        (PROFILE.replace("40 0 0 70", "40 0 8192 70"), {}, "txPhaseShifter"),
        (LUA.replace("0, 0, 0, 0, 0, 0,\n", "0, 0, 0, 0, 45, 0,\n"), {}, "txPhaseShifter"),
        (studio_json().replace('"numAdc', '"txPhaseShifter": "0x20", "numAdc'), {}, "txPhaseSh"),
        (LUA.replace("1216644097", "1216644150"), {}, "data path"),
        (LUA.replace("30 --", "30\nif slow then IDLE = 90 end --"), {}, "'IDLE' has no single"),
        (LUA + "ar1.FrameConfig(0, 2, 1, 9, 50, 0, 0, 1)", {}, "differing values"),
        (LUA + "ar1.AdvanceFrameConfig(4)", {}, "AdvanceFrameConfig"),
        (LUA + "ar1.LVDSLaneConfig(0, 1, 0, 0, 0, 1, 0, 0)", {}, "1 LVDS lanes"),
        (LUA.replace("ar1.Chirp", "-- ar1.Chirp"), {}, "never calls ar1.ChirpConfig"),
        (studio_json(waveformType="advancedFrameChirp"), {}, "advancedFrameChirp"),
        (studio_json(rlBpmChirps=[{"rlBpmChirpCfg_t": {"constBpmVal": "0xC"}}]), {}, "rlBpm"),
        (studio_json(rlFrameCfg_t={}), {}, "lacks chirpStartIdx"),
    ],
    ids=range(17),
)
def test_what_cannot_be_read_is_refused_by_name(read, text, keywords, cause):
    with pytest.raises(InputError, match=cause):
        read(bytes(range(256)) * 96, text, **keywords)
