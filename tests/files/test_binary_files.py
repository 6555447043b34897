import struct
import tarfile
import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from cli.cli_tools import read, tones
from files.file_makers import save, save_sigmf, wav_bytes
from tonecount import InputError
from tonecount.datatypes import DATATYPE_NAMES, Datatype
from tonecount.files._opening import open_recording
from tonecount.files._recording import ReadingHints

X, Y = tones([0.1], 300), tones([0.23], 300)
IQ = X + 1j * Y
seeded = settings(max_examples=35, deadline=None, derandomize=True, database=None)
same = np.testing.assert_array_equal


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.wav", "PCM_24"), ("a.flac", "PCM_16"), ("a.aiff", "FLOAT")]
)
def test_sound_files_are_known_by_their_content(tmp_path, name, subtype):
    soundfile.write(tmp_path / name, np.c_[X, Y], 22050, subtype)
    path = (tmp_path / name).rename(tmp_path / "no ending")
    assert read(path).rate == 22050
    np.testing.assert_allclose(read(path).samples, (X + Y) / 2, atol=1e-4)
    np.testing.assert_allclose(read(path, "--channel", "right").samples, Y, atol=1e-4)
    np.testing.assert_allclose(read(path, "--iq", "--start", 9).samples, IQ[9:], atol=1e-4)


@pytest.mark.parametrize("claimed", [0, 100, 9000, 2**31 - 1, 2**32 - 1])
def test_a_wrong_length_in_a_wav_header_loses_nothing(tmp_path, claimed):
    words = (X * 2**15).astype("<i2")
    content = wav_bytes(words)
    reading = read(
        save(tmp_path / "a.wav", content[:40] + struct.pack("<I", claimed) + content[44:])
    )
    same(reading.samples, words / 2**15)
    assert "header" in reading.notes.splitlines()[0]


def test_a_chunk_after_the_samples_is_no_sample(tmp_path):
    content = wav_bytes(X) + b"LIST" + struct.pack("<I", 40) + b"INFO" + bytes(36)
    same(read(save(tmp_path / "a.wav", content)).samples, X)


def test_flac_without_a_length_is_read_to_its_end(tmp_path):
    signal = tones([0.1], 10_000)
    soundfile.write(path := tmp_path / "a.flac", signal, 8000)
    content = bytearray(path.read_bytes())
    content[22:26] = bytes(4)  # the total in STREAMINFO
    np.testing.assert_allclose(read(save(path, content)).samples, signal, atol=1e-4)


def test_raw_samples_take_what_their_name_says(tmp_path):
    path = save(tmp_path / "g001_433.92M_250k.cu8", bytes([0, 128, 192, 255] * 4 + [7]))
    reading = read(path)
    same(reading.samples[:2], [-1, 0.5 + 127j / 128])
    assert (reading.rate, reading.center) == (250e3, 433.92e6)
    assert "left out 1 byte" in reading.notes
    path = save(
        tmp_path / "gqrx_20250101_120000_145000000_96000_fc.raw", IQ.astype("<c8").tobytes()
    )
    assert read(path)[1:3] == (96e3, 145e6)
    with pytest.raises(InputError, match="--datatype"):
        read(path.rename(tmp_path / "capture.iq"))


@seeded
@given(st.sampled_from(DATATYPE_NAMES), st.integers(1, 3), st.integers(0, 40), st.integers(0, 9))
def test_raw_and_sigmf_agree_with_the_sigmf_package(tmp_path_factory, name, count, start, header):
    folder, datatype = tmp_path_factory.getbasetemp(), Datatype.parse(name)
    data = datatype.encode(IQ if datatype.is_complex else X)
    path = save_sigmf(folder, data, name, [{"sample_start": 0}], num_channels=count)
    expected = sigmf.fromfile(path).read_samples().reshape(-1, count)[start:, -1]
    flags = ("--channel", count, "--start", start)
    np.testing.assert_allclose(read(path, *flags).samples, expected, atol=1e-6)
    raw = save(folder / "a.bin", bytes(header) + data)
    flags += ("--datatype", name, "--channel-count", count, "--header-bytes", header)
    np.testing.assert_allclose(read(raw, *flags).samples, expected, atol=1e-6)


def test_sigmf_captures_split_only_where_the_recording_breaks(tmp_path):
    captures = [
        {"sample_start": 0, "frequency": 1e6, "header_bytes": 4},
        {"sample_start": 50, "frequency": 1e6, "header_bytes": 4},
        {"sample_start": 100, "frequency": 2e6, "datetime": "2025-01-01T00:00:00Z"},
        {"sample_start": 150, "frequency": 2e6, "datetime": "2025-01-01T00:00:00.05Z"},
        {"sample_start": 200, "frequency": 2e6, "datetime": "2025-01-01T00:00:09Z"},
        {"sample_start": 250, "frequency": 2e6, "global_index": 999},
    ]
    data = b"head" + IQ[:50].tobytes() + b"head" + IQ[50:].tobytes() + b"end"
    reading = read(save_sigmf(tmp_path, data, captures=captures, trailing_bytes=3))
    same(reading.samples, IQ)
    assert reading.segments == [(0, 100, 1e6), (100, 200, 2e6), (200, 250, 2e6), (250, 300, 2e6)]


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_sigmf_archives(tmp_path, ending):
    path = save_sigmf(tmp_path, IQ.tobytes(), captures=[{"sample_start": 0, "frequency": 5e6}])
    sigmf.fromfile(path).tofile(tmp_path / f"packed{ending}")
    reading = read(tmp_path / f"packed{ending}")
    same(reading.samples, IQ)
    assert (reading.rate, reading.center) == (1e3, 5e6)


def test_sigmf_by_any_of_its_names_and_in_any_encoding(tmp_path):
    path = save_sigmf(tmp_path, IQ.tobytes(), num_channels="1")
    text = path.read_text().replace('"1.2.0"', '"1.2.0", "core:author": "Zoë"')
    for encoding, name in (("utf-8-sig", "a"), ("utf-16", "a.sigmf-data"), ("cp1252", path.name)):
        path.write_text(text, encoding)
        same(read(tmp_path / name).samples, IQ)
    path.unlink()
    with pytest.raises(InputError, match=r"a\.sigmf-meta is missing.*--datatype"):
        read(tmp_path / "a.sigmf-data")
    same(read(tmp_path / "a.sigmf-data", "--datatype", "cf64_le").samples, IQ)


CUBE = np.random.default_rng(2).normal(size=(3, 20, 32))
WORDS = (X * 2000).astype(np.int16)
ARRAYS = {
    "big-endian": (X.astype(">f8"), [], X, 300),
    "a column": (IQ[:, None], [], IQ, 300),
    "int16": (WORDS, [], WORDS / 2**15, 300),
    "uint8": (np.array([0, 128, 255, 64], np.uint8), [], [-1, 0, 127 / 128, -0.5], 4),
    "int64": (WORDS.astype(np.int64), [], WORDS, 300),
    "offset binary": ((WORDS + 2.0**15).astype(np.uint16), [], WORDS / 2**15, 300),
    "wrapped": (WORDS.view(np.uint16), [], WORDS / 2**15, 300),
    "wrapped floats": (WORDS.view(np.uint16) * (1 + 1j), [], WORDS * (1 + 1j), 300),
    "not wrapped": (WORDS.view(np.uint16) * 1.0, ["--no-signed"], WORDS.view(np.uint16), 300),
    "pairs": (np.c_[X, Y], ["--iq"], IQ, 300),
    "pairs in rows": (np.array([X, Y]), ["--iq"], IQ, 300),
    "time and value": (np.c_[np.arange(300) / 50, X], [], X, 300),
    "records": (np.rec.fromarrays([Y, X], names="q,i"), [], IQ, 300),
    "frames": (CUBE[0], [], CUBE[0].ravel(), 32),
    "frames in columns": (CUBE[0], ["--layout", "frame-columns"], CUBE[0].T.ravel(), 20),
    "channels in rows": (CUBE[0], ["--layout", "channel-rows", "--channel", 3], CUBE[0, 2], 32),
    "a cube in Fortran order": (np.asfortranarray(CUBE), [], CUBE.ravel(), 32),
    "frames of pairs": (np.stack([CUBE[0], CUBE[1]], -1), ["--iq"], CUBE[0] + 1j * CUBE[1], 32),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_each_kind_of_array(tmp_path, kind):
    array, flags, samples, frame_length = ARRAYS[kind]
    np.save(tmp_path / "a.npy", array)
    reading = read(tmp_path / "a.npy", *flags)
    same(reading.samples, np.ravel(samples))
    assert reading.frame_length == frame_length


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.c_[X, Y], "--iq"),
        (np.array([{"x": 1}]), "Python objects"),
        (np.array(["1", "2"]), "not numbers"),
        (np.zeros((0, 3)), "empty"),
        (np.full(9, np.nan), "no numbers"),
    ],
)
def test_arrays_that_are_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npy")


def test_no_frame_reaches_across_two_rows(tmp_path):
    np.save(tmp_path / "a.npy", CUBE[0, :18])
    segments = read(tmp_path / "a.npy", "--frame-length", 20, "--start", 40).segments
    assert [segment[:2] for segment in segments[:2]] == [(40, 64), (64, 96)]
    for length in (33, 64):
        with pytest.raises(InputError, match="longer than the 32"):
            read(tmp_path / "a.npy", "--frame-length", length)


def save_version_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value).T
            kind = array.dtype.name if array.dtype.kind == "i" else "double"
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=["4", "5", "7.3", "npz"])
def variables(request, tmp_path):
    def save_and_read(named, *flags):
        path = tmp_path / ("a.npz" if request.param == "npz" else "a.mat")
        if request.param == "npz":
            np.savez_compressed(path, **named)
        elif request.param == "7.3":
            save_version_73(path, named)
        else:
            scipy.io.savemat(path, named, format=request.param)
        return read(path, *flags)

    return save_and_read


def test_variables_give_the_samples_and_their_settings(variables):
    reading = variables({"Fs": 48000, "fc": 2.4e9, "gain": 3.0, "z": IQ})
    same(reading.samples, IQ)
    assert (reading.rate, reading.center) == (48000, 2.4e9)
    reading = variables({"t": np.arange(300) / 250, "I": X, "Q": Y})
    same(reading.samples, IQ)
    assert reading.rate == 250
    assert variables({"A": X, "Tinterval": 8e-9}).rate == 125e6
    frames = variables({"m": CUBE[0]}, "--layout", "frame-columns")
    same(frames.samples, CUBE[0].T.ravel())


def test_several_variables_need_a_choice(variables):
    with pytest.raises(InputError, match=r"--variable from a \(.*300.*, b "):
        variables({"a": X, "b": Y})
    same(variables({"a": X, "b": Y}, "--variable", "b").samples, Y)
    same(variables({"a": X, "b": Y}, "--variable", "a,b", "--iq").samples, IQ)


def test_matlab_structs_integers_and_matrices(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"capture": {"data": WORDS, "fs": 100, "note": "text"}})
    same(read(path).samples, WORDS / 2**15)
    assert read(path).rate == 100
    scipy.io.savemat(path, {"m": CUBE[0]})
    with pytest.raises(InputError, match=r"20 × 32.*--layout"):
        read(path)


def test_matlab_doubles_that_are_stored_as_bytes_are_not_scaled(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"x": np.array([3, 200, 7, 90], np.uint8)})
    content = bytearray(path.read_bytes())
    content[144] = 6  # the array's class becomes double, as MATLAB itself writes it
    same(read(save(path, content)).samples, [3, 200, 7, 90])


def test_a_matlab_file_with_an_unknown_data_type_is_a_message(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"x": X})
    content = bytearray(path.read_bytes())
    content[176] = 8  # a reserved type
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        read(save(path, content))


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    save(folder / "a.wav", wav_bytes(WORDS))
    soundfile.write(folder / "a.flac", X, 8000)
    np.save(folder / "a.npy", np.c_[np.arange(40) / 9, X[:40]])
    np.savez(folder / "a.npz", x=X[:20], fs=9)
    save_version_73(folder / "a.mat", {"x": X[:20]})
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("run/x", data=X[:20]).attrs["fs"] = 8
    rows = np.c_[np.arange(1, 9), np.tile(X[:8, None], 8)]
    np.savetxt(folder / "a.s2p", rows, "%.3f", header="MHz S RI R 50")
    save(folder / "a.sigmf-collection", b'{"collection": {"core:streams": [{"name": "a"}]}}')
    np.savetxt(folder / "a.csv", np.c_[np.arange(30) / 8, X[:30]], "%.3f", ",", header="fs=8\nt,x")
    meta = save_sigmf(folder, IQ.tobytes(), captures=[{"sample_start": 0}, {"sample_start": 99}])
    with tarfile.open(folder / "b.sigmf", "w") as tar:
        for path in (meta, folder / "a.sigmf-data"):
            tar.add(path, path.name)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        "a.wav",
        "a.flac",
        "a.npy",
        "a.npz",
        "a.mat",
        "a.csv",
        "a.sigmf-meta",
        "b.sigmf",
        "a.h5",
        "a.s2p",
        "a.sigmf-collection",
    ],
)
@seeded
@given(
    edits=st.lists(st.tuples(st.integers(0, 400), st.binary(max_size=3)), max_size=3),
    kept=st.just(1.0) | st.floats(0, 1),
)
def test_a_damaged_file_gives_samples_or_a_message(originals, name, edits, kept):
    intact = (originals / name).read_bytes()
    content = bytearray(intact[: int(kept * len(intact))])
    for at, replacement in edits:
        content[at : at + len(replacement)] = replacement
    try:
        outcome = read(save(originals / name, content)).samples.dtype.name
    except InputError as error:
        outcome = "message" if str(error) else None
    finally:
        save(originals / name, intact)
    assert outcome in ("float64", "complex128", "message")


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.npy", "a.npz", "a.mat", "a.csv", "b.sigmf"])
def test_names_in_capitals_and_in_other_scripts(originals, tmp_path, name):
    copy = save(tmp_path / f"测量 é (2) {name.upper()}", (originals / name).read_bytes())
    same(read(copy).samples, read(originals / name).samples)


@pytest.mark.parametrize("name", ["a.cf32", "a.npy", "a.sigmf-meta"])
def test_a_large_file_is_not_loaded(tmp_path, name):
    length = 2**27  # a gigabyte, in a sparse file
    if name == "a.npy":
        np.lib.format.open_memmap(tmp_path / name, "w+", np.complex64, (length,))
    else:
        save_sigmf(tmp_path, b"", "cf32_le")
        with (tmp_path / name.replace("meta", "data")).open("wb") as file:
            file.truncate(8 * length)
    tracemalloc.start()
    with open_recording(str(tmp_path / name), ReadingHints()) as recording:
        assert recording.read(length - 9, length).shape == (9, 1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**25
