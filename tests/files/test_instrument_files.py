"""LabVIEW, UFF and COMTRADE, written here as their specifications lay them out."""

import struct
import sys

import numpy as np
import pytest

import tonecount
from files.file_makers import save
from tonecount import InputError

same, close = np.testing.assert_array_equal, np.testing.assert_allclose
X, Y = np.round(np.random.default_rng(8).normal(size=(2, 601)), 4)


def lvm_segment(channels, x_columns, start=0.0, clock=0.0, has_header=True):
    """`channels` has the values and the step of each, by its name."""
    gap = "\t\t" if x_columns == "Multi" else "\t"
    count = len(channels)
    tags = {
        "Channels": [count],
        "Samples": [len(values) for values, _ in channels.values()],
        "Date": ["2025/03/01"] * count,
        "Time": [f"10:{int(clock // 60):02}:{clock % 60:022.19f}"] * count,
        "X_Dimension": ["Time"] * count,
        "X0": [f"{start:.16E}"] * count,
        "Delta_X": [f"{step:.6f}" for _, step in channels.values()],
        "***End_of_Header***": [],
        "X_Value": [("\tX_Value\t" if x_columns == "Multi" else "\t").join(channels) + "\tComment"],
    }
    lines = ["\t", *(f"{tag}\t{gap.join(map(str, row))}" for tag, row in tags.items())] * has_header
    for n in range(max(tags["Samples"])):
        row = []
        for values, step in channels.values():
            is_there = n < len(values)
            if x_columns == "Multi" or not row:
                row.append(f"{start + n * step:.6f}" if is_there and x_columns != "No" else "")
            row.append(f"{values[n]:.6f}" if is_there else "")
        lines.append("\t".join(row) + "\tvalve 2 open" * (n == 5))
    return "\n".join(lines) + "\n"


@pytest.fixture
def lvm(tmp_path):
    def save_and_read(*segments, marks="\t.", **keywords):
        text = "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n"
        text = (text + "".join(segments)).translate(str.maketrans("\t.", marks))
        return tonecount.read(
            save(tmp_path / "a.txt", text.replace("\n", "\r\n").encode()), **keywords
        )

    return save_and_read


every_x = pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])


@every_x
@pytest.mark.parametrize("marks", ["\t.", "\t,", ",."])
@pytest.mark.parametrize("timed_by", ["start", "clock"])
def test_labview_segments_join_until_one_is_late(lvm, x_columns, marks, timed_by):
    segments = [
        lvm_segment(
            {"a": (X[at : at + 200], 1 / 1024), "b": (Y[at : at + 200], 1 / 1024)},
            x_columns,
            **{timed_by: time},
        )
        for at, time in ((0, 0), (200, 200 / 1024), (400, 400 / 1024), (401, 75))
    ]
    recording = lvm(*segments, marks=marks, frame_length=200)
    same(recording.samples, [np.r_[X[:600], X[401:]], np.r_[Y[:600], Y[401:]]])
    assert (recording.sample_rate, recording.channel_names) == (1024, ["a", "b"])
    assert [each.start for each in recording.segments] == [0, 600]
    close(recording.frame_times, [0, 200 / 1024, 400 / 1024, 75], atol=1e-5)


@every_x
def test_labview_channels_keep_their_own_rates(lvm, x_columns):
    def channels(at):
        return {
            "fast": (X[300 * at :][:300], 0.01),
            "none": ([], 1),
            "slow": (Y[75 * at :][:75], 0.04),
        }

    segments = [lvm_segment(channels(at), x_columns, 3.0 * at) for at in (0, 1)]
    for name, samples, rate in (("fast", X[:600], 100), ("slow", Y[:150], 25)):
        recording = lvm(*segments, channel=name)
        same(recording.samples, samples)
        assert (recording.sample_rate, len(recording.segments)) == (rate, 1)
    with pytest.raises(InputError, match="channel 'none' holds no numbers"):
        lvm(*segments, channel="none")


def test_labview_with_one_header_special_blocks_and_other_parts(lvm):
    first = lvm_segment({"a": (X[:300], 0.002)}, "One")
    special = "***Start_Special***\nPacket_Notes\n1\t2\n***End_Special***\n"
    again = lvm_segment({"a": (X[300:600], 0.002)}, "One", has_header=False)
    other = lvm_segment({"b": (Y, 0.000977)}, "No")
    recording = lvm(special, first, special, again, other)
    same(recording.frames(), X[:600].reshape(2, 300))
    assert any("only part 1 of 2" in note for note in recording.notes)
    second = lvm(first, other, variable=2)
    same(second.samples, Y)
    assert any("sure only to 0.05%" in note for note in second.notes)


def test_labviews_step_of_one_gives_way_to_a_logged_time(lvm):
    recording = lvm(lvm_segment({"Time (s)": (np.arange(601) / 40, 1), "v": (X, 1)}, "One"))
    same(recording.samples, X)
    assert recording.sample_rate == 40


def uff_set(values, name="NONE", node=1, step=1 / 4096, function=1, is_binary=False, times=None):
    kind = 5 if np.iscomplexobj(values) else 2
    numbers = np.c_[times, values].ravel() if times is not None else values.view(float)
    axis = f"{17 if function == 1 else 18:10}    0    0    0 {'NONE':20} {'NONE':20}"
    header = [name, *["NONE"] * 4]
    header += [f"{function:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{-3:4} {'NONE':10}{0:10}{0:4}"]
    header += [
        f"{kind:10}{len(values):10}{times is None:10}{0:13.5E}{step:13.5E}{0:13.5E}",
        *[axis] * 4,
    ]
    title = "    58"
    if is_binary:
        body = numbers.astype("<f4").tobytes()
        title += f"b{1:6}{2:6}{11:12}{len(body):12}{0:6}{0:6}{0:12}{0:12}"
    else:
        rows = (
            "".join(f"{each:13.5E}" for each in numbers[at : at + 6])
            for at in range(0, len(numbers), 6)
        )
        body = "".join(row + "\n" for row in rows).encode()
    return "\n".join(["    -1", title, *header, ""]).encode() + body + b"    -1\n"


@pytest.mark.parametrize("is_binary", [False, True])
def test_uff_time_histories_are_channels(tmp_path, is_binary):
    sets = [
        b"    -1  \n   151\nmodel\n    -1\n",
        uff_set(X, node=4, is_binary=is_binary),
        uff_set(X + 1j * Y, function=4, step=0.5),
        uff_set(Y[:400], node=12, is_binary=is_binary),
    ]
    recording = tonecount.read(save(tmp_path / "export.txt", b"".join(sets)))
    close(recording.samples, [X, np.r_[Y[:400], np.full(201, np.nan)]], rtol=1e-6)
    assert (recording.sample_rate, recording.channel_names) == (4096, ["4-Z", "12-Z"])
    assert "left out 1 other function, such as spectra" in recording.notes


def test_uff_with_other_rates_and_listed_times(tmp_path):
    listed = uff_set(np.delete(Y, 9), "listed", times=np.delete(np.arange(601) / 50, 9))
    path = save(tmp_path / "a.uff", uff_set(X + 1j * Y, "iq", step=1 / 51200) + listed)
    recording = tonecount.read(path, channel="iq")
    same(recording.samples, X + 1j * Y)
    assert recording.sample_rate == 51200
    recording = tonecount.read(path, channel="listed")
    same(recording.samples, np.r_[Y[:9], np.nan, Y[10:]])
    assert recording.sample_rate == 50


def test_uff_that_cannot_be_counted_is_named(tmp_path, monkeypatch):
    whole = uff_set(X)
    for content, message in (
        (uff_set(X, function=9), "UFF.* no time history"),
        (whole[:3000], "UFF.* no whole data set"),
        (whole[: -8 - 14 - 79] + b"    -1\n", "should hold 601 values, and has 594"),
    ):
        with pytest.raises(InputError, match=message):
            tonecount.read(save(tmp_path / "a.uff", content))
    monkeypatch.setitem(sys.modules, "pyuff", None)
    with pytest.raises(InputError, match=r"UFF\) needs pyuff, of the extra \[uff\]"):
        tonecount.read(save(tmp_path / "a.uff", whole))


WORDS = np.rint(np.c_[X, Y][:600] * 1000).astype(int)
AMPERES = (WORDS * [0.25, 2] + [1, 0]).T


def comtrade_pair(form, rates="1\n4800,600", missing=None):
    lines = ["Süd,relay 4,1999", "3,2A,1D"]
    lines += ["1,IA,A,,A,0.25,1,0,-32767,32767,1,1,P", "2,IB,B,,A,2,0,0,-32767,32767,1,1,P"]
    lines += ["1,trip,,,0", "50", rates, *["01/03/2025,10:00:00.000000"] * 2, form, "1", ""]
    data = b""
    for n, (a, b) in enumerate(WORDS.tolist()):
        if form == "ASCII":
            first = missing if n == 9 and missing is not None else a
            data += f"{n + 1},{round(n * 1e6 / 4800)},{first},{b},0\r\n".encode()
        else:
            value = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[form]
            data += struct.pack(f"<II2{value}H", n + 1, round(n * 1e6 / 4800), a, b, 0)
    return "\n".join(lines).replace("\n", "\r\n").encode("cp1252"), data


@pytest.mark.parametrize("form", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize("rates", ["1\n4800,600", "0\n0,600", "2\n4800,100\n4800,600"])
def test_comtrade_by_any_of_its_files(tmp_path, form, rates):
    configuration, data = comtrade_pair(form, rates)
    marks = (
        f"--- file type: {each} ---\r\n".encode() for each in ("CFG", "INF", "HDR", f"DAT {form}")
    )
    joined = b"".join(map(bytes.__add__, marks, (configuration, b"", b"", data)))
    for path in [
        save(tmp_path / name, content)
        for name, content in (("a.CFG", configuration), ("a.DAT", data), ("b.cff", joined))
    ]:
        recording = tonecount.read(path)
        close(recording.samples, AMPERES)
        assert (recording.sample_rate, recording.channel_names) == (4800, ["IA", "IB"])


@pytest.mark.parametrize("missing", ["", " 99999"])
def test_comtrade_with_two_rates_a_missing_value_and_an_early_end(tmp_path, missing):
    configuration, data = comtrade_pair("ASCII", "2\n4800,400\n1200,700", missing)
    save(tmp_path / "a.dat", data)
    first = tonecount.read(path := save(tmp_path / "a.cfg", configuration), channel="IA")
    close(first.samples, np.r_[AMPERES[0, :9], np.nan, AMPERES[0, 10:400]])
    second = tonecount.read(path, variable=2)
    close(second.samples, AMPERES[:, 400:])
    assert (first.sample_rate, second.sample_rate) == (4800, 1200)
    assert any("promises 700 samples and there are 600" in note for note in second.notes)


def test_half_a_comtrade_record_names_the_other_half(tmp_path):
    configuration, data = comtrade_pair("ASCII")
    with pytest.raises(InputError, match=r"COMTRADE.*bring a\.dat"):
        tonecount.read(save(tmp_path / "a.cfg", configuration))
    with pytest.raises(InputError, match=r"COMTRADE, whose b\.cfg is missing"):
        tonecount.read(save(tmp_path / "b.dat", data))


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        (b"10,1875,n/a,5,0", "has 'n/a' where a number belongs"),
        (b"10.0,1875,4,5,0", "has '10.0' where a whole number belongs"),
        (b"10;1875;4;5;0", "has too few values between commas"),
        (b"10,1875,4", "has too few values between commas"),
    ],
)
def test_a_damaged_row_of_comtrade_is_named(tmp_path, row, fault):
    configuration, data = comtrade_pair("ASCII")
    rows = data.splitlines()
    save(tmp_path / "a.dat", b"\r\n".join([*rows[:9], row, *rows[10:]]))
    with pytest.raises(InputError, match=f"row 10 of the samples {fault}"):
        tonecount.read(save(tmp_path / "a.cfg", configuration))


def test_comtrade_in_one_file_is_not_asked_for_a_second(tmp_path):
    configuration, _ = comtrade_pair("ASCII")
    with pytest.raises(InputError, match="no line such as '--- file type: DAT"):
        tonecount.read(save(tmp_path / "a.cff", b"--- file type: CFG ---\r\n" + configuration))
