"""The examples' samples in other files, against the truth that they were made from."""

import numpy as np
import pytest
import soundfile
from cli_tools import frequencies, run, strongest

from tonecount import example

HUM = example("hum")
RATE, MAINS = HUM.options["sample_rate"], [50, 100, 150, 250, 350]


@pytest.fixture
def first_second(capsys):
    flags = "--json", "--frame-length", "1s", "--frames", 1
    return lambda *words: run(capsys, "count", *words, *flags).records[0]


def test_amplitudes_keep_the_files_units(first_second, tmp_path):
    whole_numbers, _ = HUM.save(tmp_path)
    soundfile.write(floats := tmp_path / "floats.wav", 3 * HUM.samples, RATE, "FLOAT")
    volts = np.c_[np.arange(RATE) / RATE, 230 * HUM.samples[:RATE]]
    np.savetxt(table := tmp_path / "a.csv", volts, "%.6f", ",", header="t (s),u (V)", comments="")
    for path, gain in (whole_numbers, 1), (floats, 3), (table, 230):
        found = strongest(first_second(path))["amplitude"]
        assert found == pytest.approx(gain * HUM.truth[0].amplitude, rel=0.03)


def test_a_stereo_files_channels(first_second, tmp_path):
    """The pump runs in the right one only."""
    seconds = HUM.samples.reshape(-1, RATE)
    soundfile.write(path := tmp_path / "stereo.wav", seconds[[0, 10]].T, RATE)
    for choice, expected in (
        (["--channel", "left"], MAINS),
        (["--channel", 2], [*MAINS, 437]),
        ([], [*MAINS, 437]),
    ):
        record = first_second(path, "--dynamic-range-db", 20, *choice)
        assert frequencies(record) == pytest.approx(expected, abs=0.2)
