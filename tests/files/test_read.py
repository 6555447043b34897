import argparse
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import tonecount
from cli.cli_tools import tones
from files.file_makers import save, wav_bytes
from tonecount import InputError
from tonecount.datatypes import DATATYPE_NAMES, Datatype
from tonecount.files._keywords import as_flags
from tonecount.files._opening import open_recording
from tonecount.files._recording import ReadingHints
from tonecount_cli.main import _build_parser

X, Y = tones([0.1], 300), tones([0.23], 300)
same = np.testing.assert_array_equal


@pytest.fixture
def stereo(tmp_path):
    return save(tmp_path / "a.wav", wav_bytes(np.c_[X, Y]))


def test_channels_are_rows_until_a_keyword_joins_them(stereo):
    recording = tonecount.read(stereo)
    same(recording.samples, [X, Y])
    assert (recording.sample_rate, recording.center_frequency) == (8000, None)
    assert recording.channel_names == ["left", "right"]
    assert tonecount.read(str(stereo), channel=2).channel_names == ["right"]
    same(tonecount.read(stereo, channel="right").samples, Y)
    same(tonecount.read(stereo, average=True).samples, (X + Y) / 2)
    tuned = tonecount.read(stereo, iq=True, swap_iq=True, sample_rate="2.4M", center_frequency=1e8)
    same(tuned.samples, Y + 1j * X)
    assert (tuned.sample_rate, tuned.center_frequency) == (2.4e6, 1e8)


def test_a_part_of_a_file_and_its_frames(stereo):
    recording = tonecount.read(stereo, start="5ms", frame_length=50, hop=20, frames=3)
    same(recording.samples, [X[40:130], Y[40:130]])
    same(recording.frames(), [[X[at : at + 50], Y[at : at + 50]] for at in (40, 60, 80)])
    same(recording.frame_times, np.array([40, 60, 80]) / 8000)
    assert recording.segments == [(0, 90, None)]


def test_a_short_channel_does_not_cut_the_others(tmp_path):
    path = save(tmp_path / "a.csv", b"a,b\n" + b"1.5,2.5\n-1,3\n" * 9 + b"4,\n")
    same(tonecount.read(path).samples[:, -1], [4, np.nan])


def test_every_flag_that_describes_a_file_is_a_keyword():
    [commands] = (
        each for each in _build_parser(["count"])._actions if each.nargs == argparse.PARSER
    )
    flags = {action.dest for action in commands.choices["count"]._actions}
    flags -= {"help", "file", "json", "csv", "detail", "all", "plot", "threads"}
    flags -= {"track_csv", "line_csv", "speed_unit"}
    options = {*tonecount.JointOptions.model_fields, *tonecount.tracks.TrackOptions.model_fields}
    flags -= options - {"sample_rate", "center_frequency", "channel_count", "channel_layout"}
    assert set(vars(as_flags({}))) == flags


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"samplerate": 1}, "did you mean 'sample_rate'"),
        ({"sample_rate": 0}, "sample_rate: input should be greater"),
        ({"sample_rate": "fast"}, "sample_rate: expected a number"),
        ({"center_frequency": np.inf}, "center_frequency: expected a number"),
        ({"channel_count": 1.5}, "channel_count: expected a whole number"),
        ({"layout": ["rows"]}, "layout: expected one of"),
        ({"iq": "no"}, "iq: expected one of False, True"),
        ({"start": -1}, "start: expected a number of samples"),
        ({"hop": "all"}, "only the frame length"),
        ({"iq": True, "average": True}, "contradict"),
        ({"swap_iq": True}, "swap_iq=True needs IQ samples; iq=True pairs"),
        ({"datatype": "cu8"}, "datatype does not apply to a sound file; add header_bytes"),
    ],
)
def test_errors_speak_of_keywords(stereo, keywords, message):
    with pytest.raises(InputError, match=message):
        tonecount.read(stereo, **keywords)


def test_json_is_refused_by_name(tmp_path):
    for encoding in ("utf-8", "utf-16"):
        text = '{\n"sample_rate": 8000,\n"samples": [\n' + "0.5,\n-1.5,\n" * 20 + "1]}"
        with pytest.raises(InputError, match="this is JSON"):
            tonecount.read(save(tmp_path / "a.json", text.encode(encoding)))


def test_a_plain_script_reads_without_heavy_imports_or_a_main_guard(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": X})
    (tmp_path / "script.py").write_text(
        "import multiprocessing, sys, tonecount\n"
        "multiprocessing.set_start_method('spawn')\n"
        "print({'numba', 'scipy', 'soundfile', 'sigmf', 'h5py'} & set(sys.modules))\n"
        "print(len(tonecount.read('a.mat').samples), 'numba' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert done.stdout == b"set()\n300 False\n", done.stderr


SPELLINGS = {
    **{"cs16": "<i2", "sc16": "<i2", "CS8": "i1", "fc32": "<f4", "cf32": "<f4", "cs16_be": ">i2"},
    **{"complex64": "<f4", "complex128": "<f8", "cint16": "<i2"},
}
REAL_SPELLINGS = {"s16": "<i2", "int16": "<i2", "S16_LE": "<i2", "s32be": ">i4", "float32": "<f4"}


@pytest.mark.parametrize(("name", "stored"), (SPELLINGS | REAL_SPELLINGS).items())
def test_datatypes_as_other_tools_spell_them(tmp_path, name, stored):
    values = np.arange(-4, 4).astype(stored)
    expected = values / (1.0 if "f" in stored else 2.0 ** (8 * values.itemsize - 1))
    expected = expected[::2] + 1j * expected[1::2] if name in SPELLINGS else expected
    same(
        tonecount.read(save(tmp_path / "a.bin", values.tobytes()), datatype=name).samples, expected
    )


def test_a_hint_never_changes_a_datatypes_kind_or_width():
    def hint(name):
        with pytest.raises(InputError) as caught:
            Datatype.parse(name)
        return str(caught.value).partition("did you mean ")[2].strip("'?")

    assert [hint(name) for name in ("cs16", "ci16_el", "cu8_le", "complex64", "RF64_BE")] == [
        *("ci16_le", "ci16_le", "cu8", "cf32_le", "rf64_be"),
    ]
    for name in ("cf16_le", "s24_le", "ci64", "int64", "complex32", "float", "f8", "c16", "cx16"):
        assert hint(name) == ""
    assert all(hint(name.upper()) == name for name in DATATYPE_NAMES)


@pytest.mark.parametrize(("lanes", "receivers"), [(2, 1), (2, 2), (2, 4), (4, 4)])
def test_a_radar_capture_in_lane_order(tmp_path, lanes, receivers):
    cube = np.random.default_rng(3).integers(-900, 900, (5, receivers, 6, 2))
    if lanes == 2:
        words = [
            row[pair + n][part]
            for chirp in cube
            for row in chirp
            for pair in (0, 2, 4)
            for part in (0, 1)
            for n in (0, 1)
        ]
    else:
        words = [
            row[n][part] for chirp in cube for n in range(6) for part in (0, 1) for row in chirp
        ]
    path = save(tmp_path / "adc_data_Raw_0.bin", np.array([*words, 1, 2], "<i2").tobytes())
    recording = tonecount.read(path, lanes=lanes, frame_length=6, channel_count=receivers, start=6)
    same(recording.frames(), np.squeeze(cube[1:] @ [1, 1j]) / 2**15)
    assert any("left out 4 bytes" in note for note in recording.notes)
    assert any("needs lanes" in note for note in tonecount.read(path, datatype="cs16").notes)
    with pytest.raises(InputError, match="needs frame_length"):
        tonecount.read(path, lanes=lanes)


@pytest.mark.parametrize("stored", ["i1", "u1", ">i2", "u2", "i4", "f2", "f4", "c8"])
def test_a_files_datatype_holds_its_samples_exactly(tmp_path, stored):
    np.save(tmp_path / "a.npy", (X * 100 + 50).astype(stored))
    with open_recording(str(tmp_path / "a.npy"), ReadingHints()) as file:
        samples, datatype = file.read(0, 300)[:, 0], Datatype.parse(file.datatype)
    same(datatype.decode(datatype.encode(samples)), samples)
