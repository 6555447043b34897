"""Positions, gains and delays as people type them, and arrays with a file for each channel."""

import numpy as np
import pytest
import soundfile

from tonecount import InputError, files
from tonecount.files._per_channel.values import read_channel_table

X = [0, 0.25, 1.5]
XY = [[0, 0], [0.25, -2], [1.5, 1]]
XYZ = [[0, 0, 0], [0.25, -2, 0.5], [1.5, 1, -3]]


@pytest.fixture
def read(tmp_path):
    def written(text, option="positions", encoding="utf-8"):
        (path := tmp_path / "table.txt").write_bytes(text.encode(encoding))
        return (
            files.read_positions(path)
            if option == "positions"
            else read_channel_table(path, option)
        )

    return written


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("0\n0.25\n1.5\n", X),
        ("0, 0.25, 1.5", X),
        ("0 0.25 1.5\n", X),
        ("0;0,25;1,5", X),
        ("0\n0,25\n1,5", X),
        ("x\n0,0\n0,25\n1,5", X),
        ("Position (mm)\n0\n250\n1500", X),
        ("# places in cm\n0\n25\n150", X),
        ("# about 25 cm apart\n0\n0.25\n1.5", X),
        ("# mics in line\n# as they lay (in air)\n0\n0.25\n1.5", X),
        ("0 cm\n25 cm\n1.5 m", X),
        ("channel,x\n1,0\n2,0.25\n3,1.5", X),
        ("mic,offset\n2,1.5\n0,0\n1,0.25", X),
        ("1,125;0\n2;0\n3;0\n4;0", [[1.125, 0], [2, 0], [3, 0], [4, 0]]),
        ("#,x\n1,0\n2,0.25\n3,1.5", X),
        ("0:0,0.25:-2,1.5:1", XY),
        ("0,0\r\n0.25,-2\r\n1.5,1\r\n\r\n", XY),
        ("0\t0\n0,25\t−2\n1,5\t1", XY),
        ("0 0\n0,25 -2\n1,5 1", XY),
        ("y,x\n0,0\n-2,0.25\n1,1.5", XY),
        ("# y x\n0 0\n-2 0.25\n1 1.5", XY),
        ("Array 7, laid in 2024\n\nx_cm,y_m\n0,0\n25,-2\n150,1", XY),
        ("x;y\ncm;cm\n0;0\n25;-200\n150;100", XY),
        ("x (cm)  y (cm)\n0 0\n25 -200\n150 100", XY),
        ("x,0,0.25,1.5\ny,0,-2,1", XY),
        ("| x | y |\n|---|---|\n| 0 | 0 |\n| 0.25 | -2 |\n| 1.5 | 1 |", XY),
        ("across,ahead\n0,0\n0.25,-2\n1.5,1", XY),
        ('"PosX","PosY","gain","note"\n0,0,1,"bow, port"\n0.25,-2,1.1,\n1.5,1,0.9,aft', XY),
        (",x,y\n0,0,0\n1,0.25,-2\n2,1.5,1", XY),
        ("H1;0;0;0\nH2;0,25;-2;0,5\nH3;1,5;1;-3", XYZ),
        ("1 0 0 0\n2 0.25 -2 0.5\n3 1.5 1 -3", XYZ),
        ("name,Depth [m],North,East\nA,0,0,0\nB,-0.5,-2,0.25\nC,3,1,1.5", XYZ),
        ("[[0, 0, 0], [0.25, -2, 0.5], [1.5, 1, -3]]", XYZ),
        ('[{"y": 0, "x": 0}, {"y": -2, "x": 0.25}, {"y": 1, "x": 1.5}]', XY),
        ('{"positions": ["0", "0.25", "1.5"]}', X),
        ('{"x_mm": [0, 250, 1500]}', X),
        ('{"unit": "cm", "positions": [0, 25, 150]}', X),
        ("z\n0\n1", [[0, 0, 0], [0, 0, 1]]),
        ("0,0\n1,0\n2,0.0", [[0, 0], [1, 0], [2, 0]]),
        ("x,y\n0,0\n0,5\n1,0", [[0, 0], [0, 5], [1, 0]]),
    ],
)
def test_a_table_gives_its_places(read, text, places):
    found = read(text)
    assert np.shape(found) == np.shape(places)
    assert np.allclose(found, places)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_whatever_saved_it(read, encoding):
    assert read("x [µm]\n0\n250000", encoding=encoding) == pytest.approx(X[:2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n0,5\n1,0\n1,5", "two numbers, or one with a decimal comma"),
        ("0 0.0\n1 0.5\n2 1.0", "may be x, or the channels' numbers"),
        ("lat,lon\n54.1,10.2\n54.2,10.2", "'lat' is not read"),
        ("radius,angle\n0.1,0\n0.1,90", "'radius' is not read"),
        ("x (cubits),y\n0.5,0\n1,0", "unit in 'x .cubits.' is not known"),
        ("x_wavelengths\n0\n0.5", "is not known"),
        ("x,y\n0.5,0\n1,n/a\n2,0", "line 3: expected a number, got 'n/a'"),
        ("x,y\nn/a,0\n1.5,0\n2,0", "line 2: expected a number"),
        ("x\nn/a\n1.5\n2", "line 2: expected a number"),
        ("x,y\n0.5,0\n1\n2,0", "line 3: expected a number"),
        ("x,y\n0.5,0\n1,0,5\n2,0", "line 3 has more cells"),
        ("x;y\n750;0\n1,250;0", "may group thousands"),
        ("x,y\n#N/A,0\n1.5,0\n2,0", "line 2: expected a number"),
        ("x,x\n0.5,0\n1,0", "two columns"),
        ("0 0.5 1 1.5 2\n0 0 0 0 0", "5 columns"),
        ("x,y\n", "no rows of numbers"),
        ("[0, 1,]", "not valid JSON"),
        ("[[0, 1], [null, 2]]", "expected a number"),
        ("[0, NaN]", "expected a number"),
    ],
)
def test_a_doubt_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_gains_and_delays(read):
    assert read("im,re\n0,1\n0.5,0.75", "calibration") == [[1, 0], [0.75, 0.5]]
    with pytest.raises(InputError, match="'phase' is not read"):
        read("gain,phase\n1,0\n0.9,12", "calibration")
    assert read("ch;delay (µs)\n1;0\n2;2,5", "channel_delays") == pytest.approx([0, 2.5e-6])


def test_files_side_by_side(tmp_path):
    samples = np.random.default_rng(0).uniform(-1, 1, (3, 500))
    paths = [tmp_path / f"mic{number}.wav" for number in (1, 10, 2)]
    for path, row in zip(paths, samples, strict=True):
        soundfile.write(path, row, 8000, "DOUBLE")
    recording = files.read(paths)
    assert (recording.samples == samples).all()
    assert (recording.channel_names, recording.sample_rate) == (["mic1", "mic10", "mic2"], 8000)
    assert any("not that of their numbers" in note for note in recording.notes)
    with pytest.raises(InputError, match="given twice"):
        files.read([paths[0], paths[0]])
    soundfile.write(paths[2], samples[2], 16000)
    with pytest.raises(InputError, match=r"mic2\.wav differ in sample rate"):
        files.read(paths)


@pytest.mark.parametrize(("rule", "late"), [("", 0), ("-,-\n", 0), ("---,---\n", 0), ("", 0.002)])
def test_tables_side_by_side_keep_their_rows_together(tmp_path, rule, late):
    values, paths = np.arange(40) % 7, [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, under, start in zip(paths, ("", rule), (0, late), strict=True):
        rows = (f"{start + at / 1000:.3f},{value}\n" for at, value in enumerate(values))
        path.write_text(f"time,volts\n{under}{''.join(rows)}")
    recording = files.read(paths)
    assert np.array_equal(recording.samples, [values, values])
    assert any("start 0.002 later" in note for note in recording.notes) == bool(late)
