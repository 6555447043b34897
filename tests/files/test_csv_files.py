import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cli.cli_tools import read
from tonecount import InputError

N = 120
X = np.round(np.sin(0.9 * np.arange(N) + 1) * 3, 4)
Y = np.round(np.cos(0.4 * np.arange(N)) * 2, 4)
IQ = X + 1j * Y


def rows(template, step=1e-3, first=0.0, count=N):
    return "".join(
        template.format(n=n, t=first + n * step, x=X[n % N], y=Y[n % N]) + "\n"
        for n in range(count)
    )


def beside(settings, template, step):
    lines = rows(template, step, -0.01).splitlines()
    padded = [*settings, *[",,"] * (N - len(settings))]
    return "".join(f"{left},{right}\n" for left, right in zip(padded, lines, strict=True))


def commas(text):
    return text.replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def save_and_read(text, *flags):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(path, *flags)

    return save_and_read


KINDS = {
    "one bare column": (rows("{x}"), None, X),
    "one named column": ("my signal\n" + rows("{x}"), None, X),
    "one row": (",".join(map(str, X)), None, X),
    "bare time": (rows("{t:.3f},{x}"), 1000, X),
    "bare index": (rows("{n},{x}"), None, X),
    "pandas": (",value\n" + rows("{n},{x}"), None, X),
    "pandas series": (",0\n" + rows("{n},{x}"), None, X),
    "savetxt": ("# t x\n" + rows("{t:.18e} {x:.18e}"), 1000, X),
    "savetxt complex": (rows(" ({x:.6e}{y:+.6e}j)"), None, IQ),
    "matlab complex": ("t,z\n" + rows("{t:g},{x}{y:+}i"), 1000, IQ),
    "aligned": ("Time (ms)   Volts (V)\n" + rows("{t:9.2f} {x:10.4f}", 0.25), 4000, X),
    "milliseconds": ("time_ms,x\n" + rows("{t:g},{x}", 2), 500, X),
    "whole milliseconds": ("Time [ms],x\n" + rows("{n},{x}"), 1000, X),
    "microseconds in cp1252": (("t (µs),x\n" + rows("{n},{x}")).encode("cp1252"), 1e6, X),
    "time last": ("x,Time (s)\n" + rows("{x},{t:g}"), 1000, X),
    "a signal named T": ("T,Time (s)\n" + rows("{x},{t:g}"), 1000, X),
    "units in cells": ("a,b\n" + rows("{t:g} ms,{x} V", 2), 500, X),
    "clock": ("when,x\n" + rows("2025-03-01T12:00:{t:06.3f}Z,{x}", 0.01), 100, X),
    "local clock": ("when;x\n" + rows("1 Mar 2025 01:00:{t:05.2f} PM;{x}", 0.25), 4, X),
    "epoch ms": ("timestamp,x\n" + rows("{t:.0f},{x}", 20, 1.7e12), 50, X),
    "epoch s": ("timestamp,x\n" + rows("{t:.3f},{x}", 0.004, 1.7e9), 250, X),
    "labels beside": ("id,x\n" + rows("probe,{x}"), None, X),
    "im before re": ("Im,Re\n" + rows("{y},{x}"), None, IQ),
    "i and q": ("Time (s),ch1_I,ch1_Q\n" + rows("{t:g},{x},{y}"), 1000, IQ),
    "index named i": ("i,x\n" + rows("{n},{x}"), None, X),
    "german": ("Zeit [s];Spannung [V]\n" + commas(rows("{t:.3f};{x}")), 1000, X),
    "quoted decimal commas": ("t,x\n" + commas(rows('"{t:.3f}","{x}"')), 1000, X),
    "one column of decimal commas": (commas(rows("{x}")), None, X),
    "spaces and decimal commas": (commas(rows("{t:.3f} {x}")), 1000, X),
    "excel separator line": ("sep=;\nt;x\n" + rows("{t:g};{x}"), 1000, X),
    "accountant": ("x\n" + "".join(f"({-x})\n" if x < 0 else f"{x}\n" for x in X), None, X),
    "trailing minus": ("x\n" + "".join(f"{-x}-\n" if x < 0 else f"{x}\n" for x in X), None, X),
    "typographic": (rows("{x}").replace("-", "−").replace("1", "１"), None, X),
    "footer": ("t,x\n" + rows("{t:g},{x}") + "\nMean,0.1\nEnd of file\n", 1000, X),
    "comments inside": (rows("{t:g},{x}").replace("0.05,", "# mark 1\n0.05,"), 1000, X),
    "rate in a comment": ("# Sample rate: 2.5 kHz\n" + rows("{x}"), 2500, X),
    "rate in words": ("# sampling frequency 250 Hz\n" + rows("{n} {x}"), 250, X),
    "rate above": ("Sample Rate (kHz),48\n" + rows("{n},{x}"), 48000, X),
    "rate with thousands": ("Abtastung;a\nfs;48.000\n" + commas(rows("{n};{x}")), 48000, X),
    "rate settles the unit": ("fs,500\ntime,x\n" + rows("{t:g},{x}", 2), 500, X),
    "decimated export": ("Sample Rate,1GSa/s\nSecond,Volt\n" + rows("{t:g},{x}"), 1000, X),
    "increment below": (
        "X,CH2,Start,Increment,\nSequence,Volt,-1e-3,4.000000e-06\n" + rows("{n},{x:e},"),
        250e3,
        X,
    ),
    "increment in the heading": ("CH1V,t0 =-5e-03, tInc = 1.6e-06,\n" + rows("{x:e},,"), 625e3, X),
    "settings on the left": (
        beside(
            ["Record Length,1.2e2,Points", "Sample Interval,2e-4,s", "Source,CH1,", "Yzero,0,"],
            "{t:.9f},{x},",
            2e-4,
        ),
        5000,
        X,
    ),
    "time for each channel": (rows("{t:g},{x},,{t:g},{y}"), 1000, X),
    "settings on the right": (
        "t,x,,Probe,10\n" + rows("{t:g},{x}").replace("\n", ",,Gain,2\n", 3),
        1000,
        X,
    ),
    "segment table": (
        "Scope,1,Waveform\nSegments,1,SegmentSize,120\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,01-Jan-2020 10:00:00,0\nTime,Ampl\n" + rows("{t:g},{x}", 1e-9),
        1e9,
        X,
    ),
    "interval by channel": (
        "Record Length,Analog:120\nSample Interval,CH1:0.0000020000\nSource,CH1\n" + rows("{x}"),
        5e5,
        X,
    ),
    "units in brackets": ("Time,Channel A\n(us),(V)\n\n" + rows("{t:.8f},{x}", 0.5), 2e6, X),
    "units after in": ("in s,C1 in V\n" + rows("{t:E},{x:E}", 8e-7), 1.25e6, X),
    "indented samples": (
        '"BlockSize",120\n"HResolution",1e-5\n"HOffset",-0.5\n"Points",120\n' + rows(",{x}"),
        1e5,
        X,
    ),
    "empty first rows": ("x-axis,1\nsecond,Volt\n-2e-3,\n-1e-3,\n" + rows("{t:g},{x}"), 1000, X),
    "numbers in the preamble": ("1,2\n3,4\n5,6\n7,8\nt,x\n" + rows("{t:g},{x}"), 1000, X),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_its_samples_and_rate(table, kind):
    text, rate, samples = KINDS[kind]
    reading = table(text)
    np.testing.assert_allclose(reading.samples, samples)
    assert reading.rate == rate


@pytest.mark.parametrize(
    ("rate", "form"), [(44100, ".4f"), (44100, ".5f"), (48000, ".4g"), (360, ".3f"), (3e6, ".3e")]
)
def test_rounded_times_still_give_the_rate(table, rate, form):
    reading = table("time,x\n" + rows(f"{{t:{form}}},{{x}}", 1 / rate, count=5000))
    assert reading.rate == pytest.approx(rate, rel=2e-5)


REFUSALS = {
    "two bare columns": (rows("{x},{y}"), "--iq"),
    "an uneven clock": (
        "t,x\n" + "".join(f"{n + n * n / 99:.3f},{x}\n" for n, x in enumerate(X)),
        "--sample-rate",
    ),
    "two sweeps": ("t,x\n" + 2 * rows("{t:g},{x}"), "not evenly spaced"),
    "falling time": ("t,x\n" + rows("{t:g},{x}", -1e-3), "does not rise"),
    "unknown unit": ("Time (ticks),x\n" + rows("{n},{x}"), "'ticks'.*--sample-rate"),
    "spreadsheet days": ("time,x\n" + rows("{t:.9f},{x}", 1 / 86400, 45000), "days"),
    "a spectrum": ("Frequency (Hz),dB\n" + rows("{t:g},{x}", 10), "spectrum"),
    "one number or two": ("12,5\n13,25\n11,5\n14,75\n12,5\n", "--decimal"),
    "thousands or decimals": ("a;b\n" + "1,234;2,500\n987;1,100\n" * 9, "--decimal"),
    "a matrix": (rows(",".join(["{x}"] * 40)), "--layout"),
    "only a heading": ("time,x\n", "no rows of numbers"),
    "only time": ("Time (s)\n" + rows("{t:g}"), "no column of samples"),
    "a workbook": (b"PK\x03\x04" + bytes(99), "save it as CSV"),
    "not text": (bytes(range(16)) * 99, "--datatype"),
}


@pytest.mark.parametrize("kind", REFUSALS)
def test_an_ambiguous_file_names_the_cause(table, kind):
    text, message = REFUSALS[kind]
    with pytest.raises(InputError, match=message):
        table(text)


def test_each_flag_settles_its_ambiguity(table):
    np.testing.assert_array_equal(table(REFUSALS["two bare columns"][0], "--iq").samples, IQ)
    uneven = table(REFUSALS["an uneven clock"][0], "--sample-rate", 1000)
    np.testing.assert_array_equal(uneven.samples, X)
    assert "taken as evenly spaced" in uneven.notes
    pairs = REFUSALS["one number or two"][0]
    assert table(pairs, "--decimal", "comma").samples[1] == 13.25
    assert table(pairs, "--decimal", "point", "--channel", 2).samples[1] == 25
    grouped = REFUSALS["thousands or decimals"][0]
    assert table(grouped, "--decimal", "point").samples[0] == 1234
    assert table(grouped, "--decimal", "comma").samples[0] == 1.234
    assert table(REFUSALS["a matrix"][0], "--layout", "frame-columns").frame_length == N
    assert table(rows("{x},{n}"), "--time-column", 2).rate == 1
    ramp = table(rows("{t:g},{x}"), "--time-column", "none", "--channel", 1)
    assert (ramp.rate, ramp.samples[1]) == (None, 1e-3)
    np.testing.assert_array_equal(table("7\n8\n" + rows("{x}"), "--skip-lines", 2).samples, X)


@pytest.mark.parametrize("cell", ["", "n/a", "NaN", "#DIV/0!", "∞", "about 1.5", "1,5", "1e999"])
@pytest.mark.parametrize("row", [1, 70, 2500])
def test_a_bad_cell_keeps_its_place_and_names_its_line(table, cell, row):
    lines = rows("{t:g},{x}", count=max(N, row + 9)).splitlines()
    lines[row] = f"{row / 1000},{cell}"
    reading = table("t,x\n" + "\n".join(lines))
    assert np.flatnonzero(np.isnan(reading.samples)).tolist() == [row]
    assert f"line {row + 2}, column 2" in reading.notes


def test_what_is_left_out_is_said(table):
    assert "left out 2 rows at the start" in table(KINDS["empty first rows"][0]).notes
    assert "left out 2 rows at the end (line 123" in table(KINDS["footer"][0]).notes
    assert "line 3" in table(rows("{x}").replace("\n", "\n\n", 2).replace("\n\n", "\n", 1)).notes
    assert "column 1 is ignored" in table("a,b\n" + rows("{x} apples,{y}")).notes


def test_a_slow_signal_in_the_first_column_is_not_taken_for_time(table):
    slow = np.sin(np.arange(400) / 260)
    reading = table("a,b\n" + "".join(f"{value},1\n" for value in slow))
    np.testing.assert_array_equal(reading.samples, slow)


def test_channels_go_by_name_or_number(table):
    text = "Time (s),CH1 (V),CH2 (V)\n" + rows("{t:g},{x},{y}")
    for name in ("2", "ch2", "CH2 (V)"):
        np.testing.assert_array_equal(table(text, "--channel", name).samples, Y)
    np.testing.assert_allclose(table(text, "--average").samples, (X + Y) / 2)
    np.testing.assert_array_equal(table(text, "--iq", "--channel", "2,1").samples, Y + 1j * X)
    np.testing.assert_array_equal(table(text, "--iq", "--swap-iq").samples, Y + 1j * X)
    with pytest.raises(InputError, match=r"no channel '0'.*CH1 \(V\), CH2"):
        table(text, "--channel", 0)


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 999),
    count=st.integers(20, 90) | st.just(2100),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    cell=st.sampled_from(["{}", '"{}"', " {}"]),
    trailing=st.booleans(),
    preamble=st.lists(st.sampled_from([[], ["Capture é"], ["Gain", 2.5], ["Date", "1/2/2025"]])),
    unit=st.sampled_from([("s", 1), ("ms", 1e3), ("µs", 1e6)]),
    rate=st.sampled_from([50, 8000, 44100, 2.5e6]),
    scale=st.sampled_from([1e-7, 1, 1e4]),
)
def test_any_spelling_of_a_table_reads_the_same(
    tmp_path_factory,
    seed,
    count,
    marks,
    encoding,
    line_end,
    cell,
    trailing,
    preamble,
    unit,
    rate,
    scale,
):
    samples = np.random.default_rng(seed).normal(0, scale, count)
    body = [[(n - 7) / rate * unit[1], float(x)] for n, x in enumerate(samples)]
    text = line_end.join(
        marks[0].join(cell.format(str(each).replace(".", marks[1])) for each in row)
        + marks[0] * trailing
        for row in [*preamble, [f"Time ({unit[0]})", "Level"], *body]
    )
    path = tmp_path_factory.getbasetemp() / "spelling.csv"
    path.write_bytes(text.encode(encoding))
    reading = read(path)
    np.testing.assert_array_equal(reading.samples, samples)
    assert reading.rate == rate
