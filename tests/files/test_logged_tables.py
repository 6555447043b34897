"""Loggers' tables: absent rows, pauses, several clocks and rates, and headers that come again."""

import numpy as np
import pytest

import tonecount
from tonecount import InputError

same, close = np.testing.assert_array_equal, np.testing.assert_allclose
ROWS = np.arange(900)
X, Y = np.round(np.random.default_rng(4).normal(size=(2, 3000)), 4)
KEPT = np.flatnonzero((np.random.default_rng(5).random(900) > 0.15) | (ROWS % 899 == 0))


@pytest.fixture
def table(tmp_path):
    def save_and_read(*parts, **keywords):
        (path := tmp_path / "log.csv").write_text("".join(parts))
        return tonecount.read(path, **keywords)

    return save_and_read


def lines(template, *columns):
    return "".join(template.format(*row) + "\n" for row in zip(*columns, strict=True))


def only(values, rows):
    return np.where(np.isin(np.arange(len(values)), rows), values, np.nan)


def jitter(steps, count=900):
    return np.random.default_rng(6).uniform(-steps, steps, count)


# A heading, the form of a row, each row's time, and the rate.
CLOCKS = {
    "seconds": ("Time (s),x\n", "{:.6f},{}", ROWS / 80, 80),
    "no digit to spare": ("t,x\n", "{:.2f},{}", ROWS / 100, 100),
    "rounded": ("t,x\n", "{:.3f},{}", ROWS / 360, 360),
    "unnamed": ("", "{:.4f} {}", ROWS / 250, 250),
    "since 1970": ("timestamp,x\n", "{:.0f},{}", 1.7e12 + 20 * ROWS, 50),
    "seconds since 1970": ("time,x\n", "{:.3f},{}", 1.7e9 + ROWS / 200, 200),
    "jittery nanoseconds": ("time,x\n", "{:.0f},{}", 1.7e18 + 5e6 * (ROWS + jitter(0.25)), 200),
    "an index": ("sample,x\n", "{},{}", ROWS + 1, None),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_absent_rows_are_missing_samples(table, kind):
    heading, form, times, rate = CLOCKS[kind]
    for kept in (KEPT, np.delete(ROWS, 500), np.delete(ROWS, range(300, 340))):
        recording = table(heading, lines(form, times[kept], X[kept]))
        same(recording.samples, only(X[:900], kept))
        assert recording.sample_rate == (rate and pytest.approx(rate, rel=2e-4))
        assert any(f"{900 - len(kept)} row" in note for note in recording.notes)
    overruled = table(heading, lines(form, times[KEPT], X[KEPT]), sample_rate=7, start=50)
    same(overruled.samples, only(X[:900], KEPT)[50:])


@pytest.mark.parametrize("kind", [*CLOCKS][:-1])
@pytest.mark.parametrize("steps", [10.5, 300, 1e6 + 0.4])
@pytest.mark.parametrize("kept", [ROWS, np.delete(ROWS, [7, 100, 101, 700])], ids=["all", "most"])
def test_a_pause_is_a_gap(table, kind, steps, kept):
    heading, form, times, rate = CLOCKS[kind]
    if kind in ("no digit to spare", "rounded") and steps == 10.5:
        steps = 100  # the digits would hide half a step
    times = times + (ROWS >= 450) * steps * np.ptp(times) / 899
    recording = table(heading, lines(form, times[kept], X[kept]))
    same(recording.frames(), only(X[:900], kept).reshape(2, 450))
    assert recording.sample_rate == pytest.approx(rate, rel=2e-4)
    close(recording.frame_times, [0, (450 + steps) / rate], rtol=3e-4, atol=0.6 / rate)
    assert any("1 gap" in note for note in recording.notes)


def test_a_pause_shows_through_a_coarse_clock_and_a_given_rate(table):
    seconds = np.arange(3000) // 50 + 600 * (np.arange(3000) >= 1500)
    coarse = table("time,x\n", lines("{},{}", seconds, X))
    assert [each.start for each in coarse.segments] == [0, 1500]
    assert coarse.sample_rate == pytest.approx(50, rel=3e-3)
    # A host stamps each packet of 100 rows as it comes.
    stamps = (
        ROWS // 100
        + (ROWS % 100 + jitter(0.45)) * 1e-5
        + np.repeat(jitter(0.1, 9), 100)
        + 60 * (ROWS >= 500)
    )
    bursts = table("time,x\n", lines("{:.6f},{}", stamps, X[:900]), sample_rate=100)
    assert [each.start for each in bursts.segments] == [0, 500]


def test_a_scrap_before_a_pause_does_not_shorten_the_frames(table):
    recording = table("t,x\n", lines("{},{}", ROWS + 1000 * (ROWS >= 6), X[:900]))
    same(recording.frames(), [X[6:900]])


@pytest.mark.parametrize(
    "steps",
    [np.random.default_rng(7).integers(5, 16, 900), np.random.default_rng(7).exponential(10, 900)],
    ids=["whole", "random"],
)
def test_times_on_no_grid_are_refused(table, steps):
    with pytest.raises(InputError, match=r"not evenly spaced.*sample_rate"):
        table("t (ms),x\n", lines("{:g},{}", steps.cumsum(), X[:900]))


SECOND_CLOCKS = {
    "time,seconds_elapsed": (1.7e18 + 1e7 * ROWS, 0.14 + ROWS / 100),
    "time,elapsed (s)": (52_000 + 10 * ROWS, ROWS / 100),
    "host_time,device_ms": (1.7e9 + (ROWS + jitter(0.45).cumsum()) / 100, 10 * ROWS),
    "t (s),uptime": (ROWS / 100, np.rint(9000 + 10 * ROWS + jitter(4))),
    "t (s),a": (ROWS / 100, 31 + 327.68 * ROWS),
    "t (s),packet": (ROWS / 100, ROWS // 4 % 64),
    "t (s),nsec": (ROWS / 100, ROWS % 100 * 10**7),
}


@pytest.mark.parametrize("heading", SECOND_CLOCKS)
def test_a_second_clock_is_no_signal(table, heading):
    recording = table(f"{heading},z\n", lines("{:.4f},{:.4f},{}", *SECOND_CLOCKS[heading], X[:900]))
    same(recording.samples, X[:900])
    assert recording.sample_rate == pytest.approx(100)


@pytest.mark.parametrize(
    ("name", "values"),
    [("angle", 3 * ROWS + np.sin(ROWS) / 20), ("latency (ms)", X[:900]), ("T", ROWS // 300 + 20.5)],
)
def test_a_signal_that_resembles_a_clock_stays(table, name, values):
    recording = table(f"time (s),{name},z\n", lines("{},{:.4f},{}", ROWS / 100, values, Y[:900]))
    close(recording.samples, [values, Y[:900]], atol=1e-4)


def cells(values):
    return ["" if np.isnan(each) else each for each in values]


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("is_ragged", [False, True])
def test_a_slow_channel_costs_no_rows_and_has_its_own_rate(table, separator, is_ragged):
    slow = only(Y[:900], ROWS[1::5])
    text = "t,fast,slow\n" + lines("{},{},{}", ROWS / 100, X[:900], cells(slow))
    text = (text.replace(",\n", "\n") if is_ragged else text).replace(",", separator)
    same(table(text).samples, [X[:900], slow])
    for channel, samples, rate in (("fast", X[:900], 100), ("slow", Y[1:900:5], 20)):
        recording = table(text, channel=channel)
        same(recording.samples, samples)
        assert recording.sample_rate == rate


def test_sensors_that_take_turns(table):
    rows = [(n / 100, f"{X[n]},") for n in range(600)]
    rows += [(0.0031 + n / 37, f",{Y[n]}") for n in range(222)]
    text = "t,a,b\n" + lines("{:.6f},{}", *zip(*sorted(rows), strict=True))
    for channel, samples, rate in (("a", X[:600], 100), ("b", Y[:222], 37)):
        recording = table(text, channel=channel)
        same(recording.samples, samples)
        assert recording.sample_rate == rate


def test_each_channel_beside_its_own_time(table):
    short = ROWS[:300]
    columns = ROWS / 100, X[:900], cells(only(ROWS / 30, short)), cells(only(Y[:900], short))
    text = "t1 (s),a,t2 (s),b\n" + lines("{},{},{},{}", *columns)
    assert [table(text, channel=each).sample_rate for each in "ab"] == [100, 30]
    same(table(text, channel="b").samples, Y[:300])
    with pytest.raises(InputError, match="a and b differ in sample rate"):
        table(text)


@pytest.mark.parametrize(
    "filled", [range(300), range(1990), range(2500), range(2200, 3000)], ids=str
)
@pytest.mark.parametrize("is_first", [False, True])
def test_a_channel_that_starts_or_ends_apart_costs_the_other_nothing(table, filled, is_first):
    order = slice(None, None, -1 if is_first else 1)
    signals = [X, only(Y, filled)][order]
    text = "t,a,b\n" + lines("{},{},{}", range(3000), *map(cells, signals))
    same(table(text).samples, signals)
    same(table(text, joint=True).samples, signals)
    average = table(text, average=True)
    close(average.samples, np.nanmean(signals, axis=0))
    assert {filled.start, filled.stop} <= {end for each in average.segments for end in each[:2]}
    assert any("go on without it" in note for note in average.notes)


def test_an_empty_channel_is_named_with_its_file(table, tmp_path):
    text = "t,a,b,c\n" + lines("{},{},,{}", ROWS, X[:900], Y[:900])
    assert "the column 'b' is left out, as it holds no samples" in table(text).notes
    with pytest.raises(InputError, match=r"log\.csv: channel 'b' holds no numbers"):
        table(text, channel="b")
    with pytest.raises(InputError, match=r"log\.csv: the column 'v' holds no numbers"):
        table("t,v\n", lines("{},NaN", ROWS))
    np.save(tmp_path / "a.npy", np.c_[X, X * np.nan, Y])
    with pytest.raises(InputError, match=r"a\.npy: channel '2' holds no numbers"):
        tonecount.read(tmp_path / "a.npy", joint=True)


HEADER = "Logger 7\nStarted,2025-03-0{} 10:00\nSamples,300\nRate,100\n{}\n"


@pytest.mark.parametrize(
    ("offsets", "starts", "times"),
    [
        ((0, 3, 6), [0], [0, 3, 6]),
        ((0, 3, 6.205), [0, 600], [0, 3, 6.205]),
        ((0, 0, 0), [0, 300, 600], [0, 3, 6]),
    ],
    ids=["going on", "after a pause", "from 0"],
)
def test_a_header_that_comes_again_is_no_samples(table, offsets, starts, times):
    parts = [
        HEADER.format(at + 1, "t,x")
        + lines("{:.3f},{}", offset + ROWS[:300] / 100, X[300 * at :][:300])
        for at, offset in enumerate(offsets)
    ]
    recording = table(*parts, frame_length=300)
    same(recording.samples, X[:900])
    assert [each.start for each in recording.segments] == starts
    close(recording.frame_times, times)


@pytest.mark.parametrize(("names", "form"), [("x", "{}"), (",x", ",{}"), ("# x", "{}")])
def test_with_no_time_a_header_is_a_gap_of_unknown_length(table, names, form):
    header = HEADER.format(1, names) if form != "{}" else f"{names}\n"
    recording = table(header, lines(form, X[:2500]), header, lines(form, X[2500:]))
    same(recording.samples, X)
    assert [each.start for each in recording.segments] == [0, 2500]


@pytest.mark.parametrize("change", [("Rate,100", "Rate,200"), ("n,x", "n,y")])
def test_another_table_below_is_refused(table, change):
    part = HEADER.format(1, "n,x") + lines("{},{}", ROWS, X[:900])
    with pytest.raises(InputError, match=r"line 9\d\d starts a table of other columns or rates"):
        table(part, part.replace(*change))


def test_a_message_among_the_rows_takes_no_place(table):
    parts = [lines("{},{}", ROWS[each] / 100, X[each]) for each in np.split(ROWS, 2)]
    recording = table("t,x\n", parts[0], "battery low\n", parts[1])
    same(recording.samples, X[:900])
    assert any("1 row with no time (line 452" in note for note in recording.notes)


def wrapped(values, width):
    return "".join(
        "".join(f"{each:15.6E}" for each in values[at : at + width]) + "\n"
        for at in range(0, len(values), width)
    )


@pytest.mark.parametrize(
    ("preamble", "values"),
    [("Station 4\nNPTS=  903, DT= .0050 SEC\n", X[:903]), ("", np.sin(np.arange(903) / 4))],
    ids=["by its count", "by its course"],
)
def test_one_signal_along_the_lines_is_not_made_channels(table, preamble, values):
    with pytest.raises(InputError, match=r"5 on each.*layout wrapped"):
        table(preamble, wrapped(values, 5))
    close(table(preamble, wrapped(values, 5), layout="wrapped").samples, values, atol=1e-6)


@pytest.mark.parametrize("delay", [0, 0.1, 0.5, 2])
def test_an_arrays_unnamed_channels_stay_channels(table, delay):
    channels = np.sin(0.8 * ROWS[:, np.newaxis] + delay * np.arange(5)) + jitter(0.05, (900, 5))
    close(table(wrapped(channels.ravel(), 5)).samples, channels.T, atol=1e-6)


FOREIGN = {
    "XML": '<?xml version="1.0"?>\n<trace>\n',
    "JCAMP": "##TITLE= water\n##JCAMP-DX= 5.01\n##XYDATA= (X++(Y..Y))\n",
    "SPICE": "Title: rc\nPlotname: Transient Analysis\nFlags: real\nNo. Variables: 2\n",
    "VCD": "$timescale 1ns $end\n$enddefinitions $end\n",
    "SAC": wrapped(np.full(70, -12345.0), 5) + ("    -12345" * 5 + "\n") * 8 + "ANMO    -12345\n",
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_refused_by_name(table, name):
    with pytest.raises(InputError, match=f"this is .*{name}.*not read"):
        table(FOREIGN[name], wrapped(X, 4))


def test_a_slow_first_column_and_a_total_below(table):
    slow = only(Y[:900], ROWS[::4])
    same(
        table("slow,fast,t\n", lines("{},{},{}", cells(slow), X[:900], ROWS)).samples,
        [slow, X[:900]],
    )
    summed = table("t,x\n", lines("{},{}", ROWS, X[:900]), f"{ROWS.sum()},{X[:900].sum()}\n")
    same(summed.samples, X[:900])
    assert any("left out 1 row" in note for note in summed.notes)


@pytest.mark.parametrize(("heading", "power"), [("", 1), ("epoch,x,y\n", 3)])
def test_an_uneven_clock_in_the_first_column_is_not_counted(table, heading, power):
    times = np.random.default_rng(9).exponential(0.01, 3000).cumsum() ** power
    text = heading + lines("{:.9f},{},{}", times, X, Y)
    with pytest.raises(InputError, match="not evenly spaced"):
        table(text)
    same(table(text, sample_rate=100, channel=1).samples, X)


def test_an_uneven_clocks_refusal_shows_the_step_and_names_an_even_stamp(table):
    arrivals, stamps = 1.7e9 + (ROWS + jitter(0.45)) / 100, 1.7e9 + ROWS / 100
    text = "time,header.stamp,x\n" + lines("{:.6f},{:.2f},{}", arrivals, stamps, X[:900])
    with pytest.raises(InputError, match=r"from 17\d{8}\.\d+ to .*header\.stamp, which is even"):
        table(text)
    assert table(text, time_column="header.stamp").sample_rate == 100


def test_a_joint_count_says_that_the_last_channel_is_empty(table):
    text = "t,a,b,c\n" + lines("{},{},{},", ROWS / 100, X[:900], Y[:900])
    assert "the column 'c' is left out, as it holds no samples" in table(text, joint=True).notes


def test_an_empty_channel_beside_two_clocks_is_named(table):
    with pytest.raises(InputError, match="the column 'x' holds no numbers"):
        table("time,millis,x\n" + lines("{},{},", ROWS / 100, 10 * ROWS))
