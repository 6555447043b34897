import tempfile

import numpy as np
import pytest

import tonecount
from cli.cli_tools import read, tones
from files.file_makers import (
    STEREO_MARKS,
    marked_stereo,
    rf64_header,
    save,
    unmarked_pairs,
    wav_bytes,
)

X, Y = tones([0.1], 300), tones([0.23], 300)
PAIRS = unmarked_pairs()


@pytest.mark.parametrize(
    ("name", "auxi", "is_iq", "center"), STEREO_MARKS, ids=range(len(STEREO_MARKS))
)
def test_what_marks_two_channels_as_iq(tmp_path, name, auxi, is_iq, center):
    reading = read(save(tmp_path / name, marked_stereo(np.c_[X, Y], auxi)))
    np.testing.assert_array_equal(reading.samples, X + 1j * Y if is_iq else (X + Y) / 2)
    assert reading.center == center


@pytest.mark.parametrize("kind", PAIRS)
def test_unmarked_channels_that_look_like_iq_get_a_note(tmp_path, kind):
    samples, is_iq = PAIRS[kind]
    path = save(tmp_path / "a.wav", wav_bytes(samples))
    assert ("look like I and Q" in read(path).notes) == is_iq
    assert "look like" not in read(path, "--average").notes
    np.savetxt(path := tmp_path / "a.csv", samples[:2000], "%.4f", ",", header="CH1,CH2")
    assert ("look like I and Q" in read(path).notes) == is_iq


@pytest.mark.parametrize("is_finished", [True, False])
def test_rf64_over_4_gib_is_read_in_place(tmp_path, monkeypatch, is_finished):
    length, words = 2**31 + 5000, (X * 2**15).astype("<i2")
    header = rf64_header(2 * length if is_finished else 0)
    with (path := tmp_path / "a.wav").open("wb") as file:  # a sparse file
        file.write(header)
        file.seek(len(header) + 2 * (length - len(words)))
        file.write(words.tobytes() + b"LIST\x04\0\0\0INFO" * is_finished)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "no such folder"))
    recording = tonecount.read(path, start=length - len(words))
    np.testing.assert_array_equal(recording.samples, words / 2**15)
    assert any("too small" in note for note in recording.notes) != is_finished
