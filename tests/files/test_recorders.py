"""Sound as particular recorders write it."""

import numpy as np
import pytest
import soundfile

import tonecount
from cli.cli_tools import tones
from files.file_makers import SPLIT_NUMBERS, kiwi_wav, padded_24_bits, save, wav_bytes
from tonecount import InputError

X = tones([0.03], 3000)
IQ = tones([0.11], 20 * 512, iq=True)
WORDS = np.rint(np.c_[X, -X[::-1]] * 2**23).astype(np.int64)
close = np.testing.assert_allclose
# MATLAB's files have their own reader, and an SD2's header is in a second file.
FORMATS = sorted(soundfile.available_formats().keys() - {"RAW", "MAT4", "MAT5", "SD2"})


@pytest.mark.parametrize("form", FORMATS)
def test_all_of_libsndfile_is_known_by_its_content(tmp_path, form):
    path = tmp_path / {"MP3": "a.mp3", "MPC2K": "a.snd"}.get(form, "recording.1")
    soundfile.write(path, X, 8000, format=form)
    expected, rate = soundfile.read(path, len(X))
    recording = tonecount.read(path, start=40)
    close(recording.samples[: len(X) - 40], expected[40:], atol=1e-6)
    assert recording.sample_rate == rate


@pytest.mark.parametrize("subtype", ["GSM610", "G721_32", "IMA_ADPCM"])
def test_codecs_that_cannot_seek(tmp_path, subtype):
    soundfile.write(path := tmp_path / "a.wav", X, 8000, subtype)
    close(tonecount.read(path, start=900).samples[:2000], soundfile.read(path, 2900)[0][900:])


@pytest.mark.parametrize("name", ["a.bin", "a.raw", "a.snd"])
@pytest.mark.parametrize("start", [b"\xff\xfb\x90\x00", b"\2\4"])
def test_raw_samples_do_not_pass_for_sound(tmp_path, name, start):
    with pytest.raises(InputError, match="For raw samples give datatype"):
        tonecount.read(save(tmp_path / name, start + np.random.default_rng(0).bytes(9000)))


@pytest.mark.parametrize("claimed", [None, 0, 2**31])
@pytest.mark.parametrize(
    "stored", [WORDS, WORDS % 2**24, WORDS << 8], ids=["signed", "zeros", "high"]
)
def test_24_bits_in_four_bytes(tmp_path, stored, claimed):
    content = padded_24_bits(stored, claimed) + b"LIST\x10\0\0\0INFOISFT\4\0\0\0rec\0" * (
        claimed is None
    )
    recording = tonecount.read(save(tmp_path / "a.wav", content), start=7)
    np.testing.assert_array_equal(recording.samples, WORDS[7:].T / 2**23)


@pytest.mark.parametrize("shift", [0, 8])
@pytest.mark.parametrize("words", [WORDS[:200], np.r_[0 * WORDS, WORDS[:9]]], ids=["short", "late"])
def test_24_bits_in_four_bytes_need_no_long_sound(tmp_path, words, shift):
    recording = tonecount.read(save(tmp_path / "a.wav", padded_24_bits(words << shift)))
    np.testing.assert_array_equal(recording.samples, words.T / 2**23)


def test_a_kiwisdr_gives_its_samples_centre_and_true_rate(tmp_path):
    content = kiwi_wav(IQ, true_rate=12_001.2, first_second=604_799.5)
    recording = tonecount.read(save(tmp_path / "20250607T081500Z_9996000_roof_iq.wav", content))
    close(recording.samples, IQ, atol=3e-5)
    assert (recording.sample_rate, recording.segments) == (12_001.2, [(0, len(IQ), 9.996e6)])
    unfixed = tonecount.read(save(tmp_path / "a.wav", kiwi_wav(IQ, 12_001.2, age=255)[:-1001]))
    close(unfixed.samples, IQ[:-251], atol=3e-5)
    assert (unfixed.sample_rate, unfixed.notes[0]) == (12_000, "the last block was cut short")


def test_a_kiwisdrs_dropped_blocks_are_a_gap(tmp_path):
    path = save(tmp_path / "a.wav", kiwi_wav(IQ, dropped=[8, 9, 10, 11]))
    close(tonecount.read(path, frame_length=4096).frame_times, [0, 12 * 512 / 12_000], atol=1e-8)
    damaged = kiwi_wav(IQ)
    with pytest.raises(InputError, match="stop alternating after 1,024 samples"):
        tonecount.read(save(path, damaged[:3000] + damaged[3004:]))


@pytest.mark.parametrize(("name", "center"), SPLIT_NUMBERS)
def test_a_name_never_gives_part_of_a_number(tmp_path, name, center):
    recording = tonecount.read(save(tmp_path / f"{name}.wav", wav_bytes(np.c_[X, X])))
    assert recording.center_frequency == center
    assert any("one number or two" in note for note in recording.notes) == (center is None)
