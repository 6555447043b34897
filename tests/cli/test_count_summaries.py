"""What `count` makes of sweeps, gaps, pings, slow lines and several files."""

import csv
import io
import subprocess

import numpy as np
import pytest
from cli_tools import finish, frequencies, run, start, tones

from files.file_makers import (
    binary_auxi,
    marked_stereo,
    paths,
    save,
    save_sigmf,
    touchstone,
    unmarked_pairs,
    wav_bytes,
)


@pytest.fixture
def count(capsys):
    return lambda *words: run(capsys, "count", *words)


def rows_under(text, heading):
    """The numbers in each row of the table whose heading starts so."""
    lines = text.partition(heading)[2].partition("\n\n")[0].splitlines()[2:]
    return [[float(word.replace(",", "")) for word in line.split()] for line in lines]


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


@pytest.fixture
def sweep(tmp_path):
    axis = 3e9 + 4e6 * np.arange(151)  # delays repeat every 250 ns
    through, back = paths([6.5, 23, 170], axis), paths([0, 9], axis, 1)
    matrices = np.array([[back, through / 9], [through, back]]).transpose(2, 0, 1)
    return save(tmp_path / "a.s2p", touchstone(axis, matrices, "DB", "MHz").encode())


@pytest.mark.parametrize(
    ("flags", "delays"),
    [
        ([], [0, 9]),
        (["--channel", "s21"], [6.5, 23, 170]),
        (["--channel", "S21", "--search-band", "0,15"], [6.5]),
        (["--channel", "S21", "--search-band", "150,200"], [170]),
        (["--channel", "S21", "--frequencies", "6.5,23,170,40"], [6.5, 23, 170]),
    ],
)
def test_a_sweeps_tones_are_delays(count, sweep, flags, delays):
    expected = pytest.approx(delays, abs=0.02)
    [record] = count(sweep, "--json", *flags).records
    assert [tone["delay_ns"] for tone in record["tones"]] == expected
    assert [row[0] for row in rows_under(count(sweep, *flags).out, "delay (ns)")] == expected
    rows = csv.DictReader(io.StringIO(count(sweep, "--csv", *flags).out))
    assert [float(row["delay_ns"]) for row in rows] == expected


def test_times_and_centres_follow_the_captures(count, tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 40, "frequency": 1e6},
        {"sample_start": 250, "global_index": 3290, "frequency": 2e6},
    ]
    path = save_sigmf(tmp_path, tones([0.2], 500, iq=True).tobytes(), captures=captures)
    records = count(path, "--json", "--frame-length", 100).records
    assert [each["first_sample"] for each in records] == [0, 100, 250, 350]
    assert [each["time"] for each in records] == pytest.approx([0, 0.1, 3.25, 3.35])
    absolute = [each["tones"][0]["absolute_frequency"] - 200 for each in records]
    assert absolute == pytest.approx([1e6, 1e6, 2e6, 2e6], abs=0.5)


def test_prefixes_and_absolute_frequencies(count, tmp_path):
    signal = tones([-310e3, 125e3], 700, 1.8e6, iq=True)
    path = save(tmp_path / "a.bin", signal.astype("<c8").tobytes())
    flags = (path, "--datatype", "fc32", "--sample-rate", "1.8M", "--center-frequency", "2.4GHz")
    [record] = count(*flags, "--json", "--frequencies", "-310k,0.125M").records
    assert [tone["absolute_frequency"] for tone in record["tones"]] == [2399.69e6, 2400.125e6]
    (tmp_path / "band.json").write_text("[0, 200000]", "utf-16")
    for band in ("0:200 kHz", f"@{tmp_path / 'band.json'}"):
        [record] = count(*flags, "--json", "--search-band", band).records
        assert frequencies(record) == pytest.approx([125e3], abs=50)
    outcome = count(*flags, "--frequencies", "2399.69M,2400.125M")
    assert outcome.status == 2
    assert "-310000" in outcome.err
    assert "M for mega" in count(path, "--sample-rate", "1.8m").err


@pytest.mark.parametrize(
    ("heading", "row", "hole"), [("t,v", "{t},{v}", ""), ("v", "{v}", '""'), ("v", "{v}", "nan")]
)
def test_a_few_missing_samples_are_left_out_with_a_warning(count, tmp_path, heading, row, hole):
    values = list(tones([0.07, 0.19], 600))
    values[77] = values[300] = values[301] = hole
    lines = [heading, *(row.format(t=n, v=value) for n, value in enumerate(values))]
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    outcome = count(path, "--json")
    [record] = outcome.records
    assert frequencies(record) == pytest.approx([0.07, 0.19], abs=1e-4)
    assert any("missing" in warning["message"] for warning in record["warnings"])
    assert "3 samples are missing" in outcome.err
    assert "3 samples are missing" in count(path, "--frame-length", 200, "--hop", 50).err


def test_several_files(count, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frequency in (("a.wav", 500), ("=b.wav", 900)):
        save(tmp_path / name, wav_bytes(tones([frequency], 400, 8000)))
    records = count("a.wav", "--json", "=b.wav").records
    assert [(each["file"], round(*frequencies(each))) for each in records] == [
        ("a.wav", 500),
        ("./=b.wav", 900),
    ]
    outcome = count("a.wav", "gone.wav", "=b.wav", "--csv")
    assert [row["file"] for row in csv.DictReader(io.StringIO(outcome.out))] == [
        "a.wav",
        "./=b.wav",
    ]
    assert outcome.status == 2
    assert "error: gone.wav: No such file" in outcome.err
    outcome = count("a.wav", "=b.wav", "--channel", 3)
    assert "error: =b.wav: there is no channel" in outcome.err
    assert count("a.wav", "=b.wav").out.count("1 tone  by auto") == 2


def lines_of(count, *words):
    return [*csv.DictReader(count(*words, "--line-csv").out.splitlines())]


def test_the_table_leads_with_lines_that_only_longer_frames_show(count, tmp_path):
    lines = [43.0, 49.5, 388.0]
    signal = noise(90_000) + 0.3 * tones(lines, 90_000, 4000, noise=0)
    path = save(tmp_path / "a.wav", wav_bytes(signal, 4000))
    out = count(path, "--plot", tmp_path / "a.svg").out
    assert out.startswith("3 lines")
    assert "Most often 0 tones" in out
    assert "try --frame-length auto" in out
    assert [row[0] for row in rows_under(out, "\nfrequency (Hz)")] == pytest.approx(lines, abs=0.02)
    assert "3 lines" in (tmp_path / "a.svg").read_text()
    for record in count(path, "--frame-length", "auto", "--json").records:
        assert frequencies(record) == pytest.approx(lines, abs=0.1)
    assert "only tonecount count" in count(path, "--hop", "auto").err


def test_the_table_gives_the_periods_of_close_slow_lines(count, tmp_path):
    periods = [27.55, 14.77, 14.52, 13.66]
    signal = tones([1 / each for each in periods], 12_000, noise=0.05)
    np.save(tmp_path / "a.npy", signal)
    rows = rows_under(count(tmp_path / "a.npy", "--sample-rate", 1).out, "period (s)")
    assert [row[1] for row in rows] == pytest.approx(periods, abs=2e-3)


@pytest.mark.parametrize("lines", [[], [700, 1900]])
def test_the_survey_adds_nothing_to_noise_or_to_plain_tones(count, tmp_path, lines):
    signal = 0.05 * noise(60_000, 3) + tones(lines, 60_000, 8000, noise=0)
    out = count(save(tmp_path / "a.wav", wav_bytes(signal))).out
    assert out.startswith(f"{len(lines)} lines")
    assert "--frame-length auto" not in out


def test_pings_are_one_line_with_their_times(count, tmp_path):
    rate, times = 250_000, [0.1024, 0.4096, 0.6963]
    signal = 0.02 * noise(200_000) + tones([9000], 200_000, rate, noise=0)
    for time in times:
        first = round(time * rate)
        signal[first : first + 2048] += tones([37_500], 2048, rate, noise=0)
    path = save(tmp_path / "a.wav", wav_bytes(signal, rate))
    _, pings = lines_of(count, path)
    assert float(pings["frequency"]) == pytest.approx(37_500, abs=10)
    assert [*map(float, pings["onsets"].split())] == pytest.approx(times, abs=0.001)
    assert "sounds at (s)  0.102  0.410  0.696" in count(path).out


def test_a_ping_that_repeats_is_no_set_of_steady_lines(count, tmp_path):
    signal = 0.002 * noise(120_000)
    for first in range(9000, 120_000, 30_000):
        signal[first : first + 500] += tones([30_000], 500, 300_000, noise=0)
    assert len(lines_of(count, save(tmp_path / "a.wav", wav_bytes(signal, 300_000)))) == 1


def stream(data, *flags):
    return finish(start("stream", "-", "--frame-length", 512, *flags, stdin=subprocess.PIPE), data)


def test_a_pipe_follows_the_rule_for_iq():
    signal = tones([-1500], 1024, 8000, iq=True)
    data = marked_stereo(np.c_[signal.real, signal.imag], binary_auxi(7_100_000))
    [tone] = stream(data).records[0]["tones"]
    assert tone["absolute_frequency"] == pytest.approx(7_098_500, abs=1)
    outcome = stream(wav_bytes(unmarked_pairs()["two lines"][0]))
    assert outcome.err.count("look like I and Q") == 1
