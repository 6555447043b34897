"""Families, switching times and warnings with places, as the command shows them."""

import csv
import re

import numpy as np
import pytest
from cli_tools import run, tones

from tonecount import Estimate, Tone
from tonecount.files._frames import Framing
from tonecount_cli._output import tables
from tonecount_cli._output.plots import frames as plot
from tonecount_cli._records import general_message

RATE = 8000
FREQUENCIES = [233, 466, 699, 1234.5]


@pytest.fixture
def count(capsys, tmp_path):
    def command(frames, *flags, missing=()):
        samples = tones(FREQUENCIES, 1024 * frames, RATE)
        samples[[*missing]] = np.nan
        np.save(path := tmp_path / "shaft.npy", samples)
        outcome = run(capsys, "count", path, "--sample-rate", RATE, "--frame-length", 1024, *flags)
        assert outcome.status == 0, outcome.err
        return outcome

    return command


def printed(renderable):
    console = tables.console()
    with console.capture() as capture:
        console.print(renderable)
    return capture.get()


def test_the_table_of_one_frame(count):
    headline, _, heading, _, *rows = count(1).out.splitlines()
    assert headline.startswith("4 tones in 2 families")
    assert heading.split()[-2:] == ["family", "harmonic"]
    assert [" ".join(row.split()[-2:]) for row in rows[:4]] == ["0 1", "0 2", "0 3", "1 1"]


def test_the_table_of_many_frames(count):
    out = count(12).out
    assert re.search(r"0-11 .* 4 .* in 2 families", out)
    assert "Most often 2 families: in 12 frames" in out
    assert re.findall(r"(\d) × 233\b", out) == ["1", "2", "3"]


def test_csv(count):
    rows = [*csv.DictReader(count(1, "--csv").out.splitlines())]
    assert [*rows[0]][-7:-2] == ["start", "stop", "family", "harmonic", "family_count"]
    assert [",".join([*row.values()][-7:-2]) for row in rows] == [
        ",,0,1,2",
        ",,0,2,2",
        ",,0,3,2",
        ",,1,1,2",
    ]


def test_switching_times_are_shown_only_where_there_are_any():
    framing = Framing(1024, 1024, RATE)
    steady, ping = Tone(500, 1, 0, 20, 0.1), Tone(900, 1, 0, 20, 0.1, start=0.0125, family=1)
    values = Estimate(2, [steady, ping]).to_dict()["tones"]
    heading, _, _, last = printed(tables.tone_table(values, framing)).splitlines()
    assert (heading.split()[-2:], last.split()[-1]) == (["start", "(s)"], "0.0125")
    assert "start" not in printed(tables.tone_table(values[:1], framing))
    values[1] |= {"stop": 0.1, "harmonic": 3}
    caption = plot._caption(values[1], plot._Scale("frequency", "Hz"), RATE)
    assert caption == "900 Hz (×3)\nfrom 12.5 ms to 100 ms"


def test_a_result_from_a_server_of_the_first_release():
    tone = {"frequency": 5, "amplitude": 1, "phase": 0, "snr_db": 9, "frequency_std": 0.1}
    tone |= {"drift_rate": None, "decay_rate": None}
    record = {"count": 2, "tones": [tone, tone], "criterion": "auto", "comparison": {}}
    assert tables.headline(record).plain == "2 tones  by auto"
    assert "family" not in printed(tables.tone_table(record["tones"], Framing(64, 64, RATE)))


def test_missing_samples_are_placed_summed_up_and_plotted(count, tmp_path):
    first, whole, last = count(3, "--json", missing=[80, 90, 2448]).records
    (warning,) = (each for each in first["warnings"] if each["code"] == "missing_samples")
    assert (warning["start"], warning["stop"], whole["warnings"]) == (0.01, 0.01125, [])
    assert "(2 from 0.01 to 0.01125 s)" in warning["message"]
    assert general_message(warning) == general_message(last["warnings"][-1])
    assert count(3, missing=[80, 2448]).out.count("missing_samples, in 2 frames") == 1

    count(1, "--plot", picture := tmp_path / "one.svg", missing=[80])
    assert all(words in picture.read_text() for words in ("missing_samples", "family 0: 233"))


def test_a_sweep_is_plotted_against_delay(capsys, tmp_path):
    hertz = np.linspace(1e9, 2e9, 201)
    echo = 0.3 * np.exp(-2j * np.pi * hertz * 7e-9) + tones([], 201, iq=True, noise=1e-5)
    rows = np.column_stack([hertz, echo.real, echo.imag])
    np.savetxt(path := tmp_path / "cable.s1p", rows, header="Hz S RI R 50")
    assert run(capsys, "count", path, "--plot", picture := tmp_path / "cable.svg").status == 0
    assert all(f"<!-- {words} -->" in picture.read_text() for words in ("delay", "7 ns"))
