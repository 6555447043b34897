import csv
import io
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from cli_tools import finish, frequencies, run, start, tones

import tonecount


@pytest.fixture
def count(capsys):
    return lambda *words: run(capsys, "count", *words)


@pytest.fixture
def short(tmp_path):
    soundfile.write(path := tmp_path / "short.wav", tones([697, 1209], 800, 8000), 8000, "DOUBLE")
    return path


@pytest.fixture
def long(tmp_path):
    signal = np.r_[tones([440], 5120, 8000), tones([440, 1500], 7780, 8000)]
    soundfile.write(path := tmp_path / "long.wav", signal, 8000, "DOUBLE")
    return path


def test_version_and_help(capsys):
    assert finish(start("--version")).out == f"tonecount {tonecount.__version__}\n"
    assert "stream" in run(capsys).err
    assert finish(start("count", "--help", env={"PYTHONIOENCODING": "ascii"})).status == 0
    for command in ("count", "stream"):
        text = run(capsys, command, "--help").out
        assert all(f"--{name.replace('_', '-')}" in text for name in tonecount.Options.model_fields)


def test_a_short_file_is_one_frame_with_the_librarys_result(count, short):
    outcome = count(short, "--json")
    expected = tonecount.estimate(soundfile.read(short)[0], sample_rate=8000).to_dict()
    place = {"frame": 0, "first_sample": 0, "time": 0, "sample_rate": 8000}
    assert outcome.records == [expected | place]
    assert frequencies(expected) == pytest.approx([697, 1209], abs=0.2)
    assert "8 kS/s, from the header" in outcome.err


def test_one_frames_table_shows_the_tones_and_the_reason(count, short):
    lines = count(short, "--compare", "bic").out.splitlines()
    assert lines[0].startswith("2 tones  by auto  (bic ")
    assert [round(float(line.split()[0].replace(",", ""))) for line in lines[4:6]] == [697, 1209]
    assert [line.split()[0] for line in lines if "lowest score" in line] == ["2"]


def test_a_long_file_is_framed_and_summarised(count, long):
    outcome = count(long, "--false-alarm", 1e-6)
    assert "50 frames of 256 samples (32 ms), leaving 100 samples over" in outcome.err
    rows = [line.split() for line in outcome.out.splitlines()]
    assert [row[:3] for row in rows[8:10]] == [["0-19", "0.00", "1"], ["20-49", "0.64", "2"]]
    assert "Most often 2 tones: in 30 of 50 frames" in outcome.out
    assert [round(float(row[0].replace(",", ""))) for row in rows[4:6]] == [440, 1500]
    assert len(count(long, "--all").out.partition("\n\n")[0].splitlines()) == 51


def test_framing_flags_in_samples_or_time(count, long):
    flags = ("--start", "0.5s", "--frame-length", "50ms", "--hop", 1200, "--frames", 3)
    records = count(long, "--json", "--detail", "count", *flags).records
    assert [(each["first_sample"], each["time"], each["count"]) for each in records] == [
        (4000, 0.5, 1),
        (5200, 0.65, 2),
        (6400, 0.8, 2),
    ]
    assert "tones" not in records[0]


def test_csv_holds_what_json_holds(count, long):
    flags = (long, "--frames", 22, "--compare", "bic", "--center-frequency", 1e6)
    rows = list(csv.DictReader(io.StringIO(count(*flags, "--csv").out)))
    assert [
        (int(row["frame"]), float(row["absolute_frequency"]), int(row["count_bic"])) for row in rows
    ] == [
        (record["frame"], 1e6 + frequency, record["comparison"]["bic"])
        for record in count(*flags, "--json").records
        for frequency in frequencies(record)
    ]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--search-band", "-100,100"], [-50]),
        (["--search-band", "-1e2,1e2", "--swap-iq"], [50]),
        (
            ["--frequencies", "-50,200", "--criterion", "pmep-ir", "--params", "kappa=.2"],
            [-50, 200],
        ),
        (["--bands", "-60:-40", "--no-fit-offset"], [-50]),
        (["--search-band", "[150, 250]", "--fit-offset", "false"], [200]),
    ],
)
def test_estimator_flags_take_negative_numbers_and_lists(count, tmp_path, flags, expected):
    np.save(tmp_path / "a.npy", tones([-50, 200], 256, 1000, iq=True))
    [record] = count(tmp_path / "a.npy", "--json", "--sample-rate", "1e3", *flags).records
    assert frequencies(record) == pytest.approx(expected, abs=0.1)


def test_an_option_can_come_from_a_file(count, short, tmp_path):
    (tmp_path / "known").write_text("697\n1209\n")
    [record] = count(short, "--json", "--frequencies", f"@{tmp_path / 'known'}").records
    assert frequencies(record) == [697, 1209]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max-ordre", "3"], "did you mean --max-order?"),
        (["--max-order", "many"], "max_order"),
        (["--criterion", "pmep"], "did you mean"),
        (["--frame-length", "801"], "longer than the 800"),
        (["--frame-length", "0"], "--frame-length must be from 4"),
        (["--hop", "0"], "--hop"),
        (["--start", "1s"], "past the last"),
        (["--start", "-1"], "a number of samples"),
        (["--swap-iq"], "needs IQ"),
        (["--iq"], "two channels"),
        (["--datatype", "cu8"], "does not apply to a sound file"),
        (["--plot", "out.txt"], ".png"),
        (["--plot", "no/such/out.png"], "no folder"),
    ],
)
def test_bad_flags_end_in_one_line_that_names_the_cause(count, short, flags, message):
    outcome = count(short, *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err.splitlines()[-1]


def test_files_that_cannot_be_opened(count, tmp_path):
    (tmp_path / "empty.wav").touch()
    for name, message in (("none", "No such file"), (".", "directory"), ("empty.wav", "is empty")):
        outcome = count(tmp_path / name)
        assert outcome.status == 2
        assert message in outcome.err


def test_many_bad_values_are_a_gap_among_many_frames_and_an_error_in_one(count, tmp_path):
    cells = [str(value) for value in tones([0.1], 256)]
    cells[100:128] = ["\x1b[2Joops"] + ["NaN"] * 27
    (path := tmp_path / "a.csv").write_text("\n".join(cells))
    outcome = count(path, "--start", 64, "--frame-length", 100)
    assert outcome.status == 2
    assert "line 101" in outcome.err.splitlines()[-1]
    assert "\x1b" not in outcome.err
    outcome = count(path, "--json", "--frame-length", 64)
    assert [each.get("code") for each in outcome.records] == [None, "invalid", None, None]
    assert "no result for 1 frame" in outcome.err


def test_a_pipe_in_and_a_reader_that_leaves(long):
    process = start(
        "count", "-", "--json", "--hop", 16, "--frequencies", "440,900", stdin=subprocess.PIPE
    )
    process.stdin.write(long.read_bytes())
    process.stdin.close()
    assert process.stdout.readline().startswith(b'{"frame":0,')
    process.stdout.close()
    with process:
        assert b"Error" not in process.stderr.read()
    assert process.returncode == 141


def test_the_compile_message_goes_to_standard_error(count, short, monkeypatch):
    monkeypatch.setattr(tonecount, "warm_up", lambda on_compile: on_compile("compiling"))
    outcome = count(short, "--json")
    assert "compiling\n" in outcome.err
    assert len(outcome.records) == 1


def test_plots(count, short, long, tmp_path):
    assert count(short, "--plot", tmp_path / "one.png").status == 0
    assert (tmp_path / "one.png").read_bytes().startswith(b"\x89PNG")
    named = long.rename(long.with_name("$a_$.wav"))  # not mathematics
    assert "the clearest with 2 tones" in count(named, "--plot", tmp_path / "many.svg").err
    picture = (tmp_path / "many.svg").read_text()
    assert all(text in picture for text in ("$a_$.wav: 2 tones", "Why 2", "2 lines"))


def test_a_missing_extra_names_its_install_command(count, short, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert f'{sys.executable} -m pip install "matplotlib>=' in count(short, "--plot", "a.png").err
