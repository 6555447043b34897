"""The public recordings, against the rates and the tones that their sources document."""

import numpy as np
import pytest
from cli_tools import read, run, strongest

RATES = {
    "dtmf/clean8k.wav": 8000,
    "dtmf/microphone.wav": 8000,
    "dtmf/stereo.wav": 44100,
    "mains/reference.wav": 400,
    "nbiot/uplink.sigmf-meta": 640e3,
    "scope/keysight_scope_1.csv": 100e3,
    "scope/rigol_DS1052E.csv": 500e6,
    "scope/rigol_DS1102E-D.csv": 500e3,
    "scope/rigol_DS2072A-1.csv": 200e3,
    "scope/scopy_Lab1_Sine_1kHz.csv": 1e6,
}
REFUSED = {
    "line8/*.dat": "--datatype",
    "*5S*": "too few samples to count a tone: 5",
    "nmr/fid.txt": "give --iq",
    "*.cfg": "more numbers than the others",
    "*.pcap": "packet capture",
}


@pytest.fixture
def count(capsys, shared_data):
    return lambda name, *flags: run(capsys, "count", shared_data / name, "--json", *flags).records


def test_every_file_is_counted_or_refused_with_its_cause(count, capsys, shared_data):
    paths = sorted(shared_data.glob("*/*"))
    assert len(paths) > 20
    for path in paths:
        if cause := next((cause for name, cause in REFUSED.items() if path.match(name)), None):
            assert cause in run(capsys, "count", path).err
            continue
        [record] = count(path, "--frames", 1, "--max-order", 1)
        if name := next((name for name in RATES if path.match(name)), None):
            assert record["sample_rate"] == RATES[name]


@pytest.mark.parametrize(
    ("name", "flags", "frequency", "tolerance"),
    [
        ("wav/test-44100Hz-2ch-32bit-float-be.wav", [], 440, 0.01),
        ("wav/test-48000Hz-2ch-64bit-float-le-wavex.wav", [], 440, 0.01),
        ("wav/test-44100Hz-le-1ch-4bytes-rf64.wav", [], 1000, 0.1),
        ("wav/test-44100Hz-be-1ch-4bytes.wav", [], 1000, 0.1),
        ("wav/test-8000Hz-le-2ch-1byteu.wav", [], 1000, 0.1),
        ("scope/scopy_Lab1_Sine_1kHz.csv", [], 1000.003, 0.05),
        ("scope/rigol_DS1102E-D.csv", [], 4150, 60),
        ("scope/rigol_DS2072A-1.csv", [], 1000, 10),
        ("mains/reference.wav", ["--frames", 1], 50, 0.1),
        ("mat/testcomplex_4.2c_SOL2.mat", [], 0.125, 1e-6),
        ("mat/testcomplex_7.4_GLNX86.mat", [], 0.125, 1e-6),
    ],
)
def test_the_strongest_tone(count, name, flags, frequency, tolerance):
    [record] = count(name, *flags)
    assert strongest(record)["frequency"] == pytest.approx(frequency, abs=tolerance)


def test_nbiot_hops_have_absolute_frequencies(count):
    flags = ("--start", 30363, "--frame-length", 800, "--hop", 896, "--frames", 32)
    found = [strongest(record) for record in count("nbiot/uplink", *flags)]
    hops = (np.array([tone["absolute_frequency"] for tone in found]) - 832344126 - 21016) / 3750
    np.testing.assert_allclose(hops, np.rint(hops), atol=0.05)


def test_the_radar_frame_is_read_as_signed_chirps(shared_data):
    chirps = read(shared_data / "radar/simple_frame_1.npy").samples.reshape(128, 128)
    assert np.abs(chirps).max() < 1000
    moving = np.abs(np.fft.fft(chirps - chirps.mean(axis=0))).mean(axis=0)
    assert abs(moving.argmax() - 40) <= 1


def test_marples_sequence_is_iq(shared_data):
    spectrum = np.abs(np.fft.fft(read(shared_data / "marple/marple64.csv").samples, 1000))
    assert 190 <= spectrum.argmax() <= 220


def test_matlab_73_reads_like_matlab_7(shared_data):
    for name in ("testhdf5_7.4_GLNX86.mat", "testdouble_7.4_GLNX86.mat"):
        np.testing.assert_allclose(
            read(shared_data / "mat" / name).samples, np.arange(9) * np.pi / 4
        )
