"""WAV bodies and 24-bit samples, as libsndfile and the standard library write them."""

import io
import json
import struct
import wave

import numpy as np
import pytest
import soundfile
from wire import RAW, assert_problem, exchange, results_in, two_tones

from files.file_makers import kiwi_wav, padded_24_bits
from tonecount import InputError
from tonecount_cli.main import main
from tonecount_client import Client

RATE = 8000
TONES = [880, 2320]  # those of two_tones
WAV = {"Content-Type": "audio/wav"}
IQ = two_tones(1024, is_complex=True)
STEREO = np.column_stack([IQ.real, IQ.imag])


def wav(samples, subtype="PCM_16", form="WAV"):
    soundfile.write(buffer := io.BytesIO(), samples, RATE, subtype, format=form)
    return buffer.getvalue()


def with_chunk(body, name, content):
    chunk = name + struct.pack("<I", len(content)) + content
    return b"RIFF" + struct.pack("<I", len(body) - 8 + len(chunk)) + b"WAVE" + chunk + body[12:]


def tones(result, key="frequency"):
    return [tone[key] for tone in result["tones"]]


def near(values):
    return pytest.approx(values, abs=0.5)


@pytest.mark.parametrize("form", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ULAW"])
def test_every_encoding_gives_its_tones_in_hertz(http, form, subtype):
    result = http.post("/v1/estimate", content=wav(IQ.real, subtype, form), headers=WAV).json()
    assert tones(result) == near(TONES)
    assert tones(result, "amplitude") == pytest.approx([0.4, 0.3], abs=0.005)
    assert result["notes"] == ["sample rate 8 kS/s, from the header"]


@pytest.mark.parametrize(
    "media_type",
    ["audio/x-wav", "Audio/Wave; codec=1", "application/x-www-form-urlencoded", *RAW.values(), ""],
)
def test_a_wav_body_is_known_by_its_content(http, media_type):
    reply = http.post("/v1/estimate", content=wav(IQ.real), headers={"Content-Type": media_type})
    assert tones(reply.json()) == near(TONES)


@pytest.mark.parametrize(
    ("query", "expected", "note"),
    [
        ("", TONES, "(see channel, /v1/joint, iq=true)"),
        ("", TONES, "look like I and Q"),
        ("channel=right", TONES, "channel right"),
        ("iq=true&swap_iq=true", [-2320, -880], "I is channel right"),
        ("iq=true&sample_rate=16000", [1760, 4640], "in place of 8 kS/s"),
        ("iq=true&search_band=2000,3000", [2320], "I is channel left"),
    ],
)
def test_the_query_chooses_channels_and_rate_and_the_notes_say_so(http, query, expected, note):
    result = http.post(f"/v1/estimate?{query}", content=wav(STEREO)).json()
    assert tones(result) == near(expected)
    assert note in " ".join(result["notes"])
    assert "--" not in " ".join(result["notes"])


def test_a_receivers_recording_is_iq_at_its_centre_frequency(http):
    auxi = bytes(32) + struct.pack("<I", 7_100_000) + bytes(32)
    result = http.post("/v1/estimate", content=with_chunk(wav(STEREO), b"auxi", auxi)).json()
    assert tones(result, "absolute_frequency") == near([7_100_880, 7_102_320])


def test_a_kiwisdrs_blocks_are_joined_unless_some_were_dropped(http):
    iq = two_tones(8192, is_complex=True)
    result = http.post("/v1/estimate", content=kiwi_wav(iq)).json()
    assert tones(result) == near([1320, 3480])
    reply = http.post("/v1/batch", content=kiwi_wav(iq, dropped=[8, 9]))
    assert_problem(reply, 422, "body", "gap after 4,096 samples")


@pytest.mark.parametrize("shift", [0, 8])
def test_24_bits_in_four_bytes_keep_their_level(http, shift):
    body = padded_24_bits(np.rint(IQ.real[:, None] * 2**23).astype(np.int64) << shift)
    result = http.post("/v1/estimate", content=body).json()
    assert tones(result, "amplitude") == pytest.approx([0.4, 0.3], abs=0.005)


def test_a_batch_is_what_the_command_counts_in_the_file(http, tmp_path, capsys):
    signal = two_tones(3 * RATE + 5)
    (path := tmp_path / "sound.wav").write_bytes(wav(np.column_stack([signal, signal / 3])))
    assert main(["count", str(path), "--json", "--detail", "tones"]) == 0
    counted = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    reply = http.post("/v1/batch?detail=tones", content=path.read_bytes()).json()
    assert [each["tones"] for each in reply["results"]] == [each["tones"] for each in counted]
    assert reply["leftover_samples"] == len(signal) % 256
    assert "frames of 256 samples" in reply["notes"][-1]
    query = "frame_length=1000&hop=500&track=true"
    tracked = http.post(f"/v1/batch?{query}", content=path.read_bytes()).json()["results"]
    assert len(tracked) == 47
    assert sorted(track["frequency"] for track in tracked[-1]["tracks"]) == near(TONES)


def test_an_arrays_channels_stay_apart(http):
    places, speed = np.arange(4) * 0.25, 1500
    times = np.arange(1024)[:, None] / RATE + places * np.sin(np.radians(30)) / speed
    noise = np.random.default_rng(0).normal(0, 0.01, times.shape)
    body = wav(0.5 * np.cos(2 * np.pi * 1234 * times) + noise, "PCM_24")
    query = f"positions=0,0.25,0.5,0.75&wave_speed={speed}"
    assert tones(http.post(f"/v1/joint?{query}", content=body).json(), "bearing_deg") == near([30])
    batch = http.post("/v1/batch?channel_count=2&channel=1,4&frame_length=512", content=body).json()
    assert [tones(each, "channel_amplitudes") for each in batch["results"]] == [
        [pytest.approx([0.5, 0.5], abs=0.01)]
    ] * 2
    assert_problem(http.post("/v1/joint?channel_count=2", content=body), 422, "channel_count", "4")


def test_a_recording_that_was_cut_short_is_counted_with_a_note(http):
    result = http.post("/v1/estimate", content=wav(IQ.real)[:-501]).json()
    assert tones(result) == near(TONES)
    assert "cut short" in result["notes"][0]


@pytest.mark.parametrize(
    ("path", "body", "status", "field", "cause"),
    [
        ("estimate?datatype=ri16_le", wav(STEREO), 422, "datatype", "its own format"),
        ("estimate?channel=3", wav(STEREO), 422, "channel", "from 1 to 2"),
        ("estimate?iq=true", wav(IQ.real), 422, "iq", "two channels"),
        ("estimate?iq=perhaps", wav(STEREO), 422, "iq", "boolean"),
        ("estimate?sample_rate=0", wav(STEREO), 422, "sample_rate", "greater than"),
        ("estimate?max_ordr=2", wav(STEREO), 422, "max_ordr", "did you mean"),
        ("estimate", wav(STEREO)[:30], 422, "body", "not a readable sound file"),
        ("estimate", wav(STEREO[:0]), 422, "body", "no samples"),
        ("estimate", wav(STEREO * np.nan, "FLOAT"), 422, "samples", "NaN"),
        ("estimate", wav(STEREO, form="FLAC"), 422, "body", "does not start as a WAV"),
        ("estimate", wav(np.zeros(2**20 + 1)), 413, "samples", "shorter frames"),
        ("batch?frame_length=2048", wav(STEREO), 422, "frame_length", "too few"),
        ("radar", wav(STEREO), 415, "Content-Type", "application/json"),
    ],
    ids=lambda value: "body" if isinstance(value, bytes) else None,
)
def test_refusals_name_their_cause(http, path, body, status, field, cause):
    assert_problem(http.post(f"/v1/{path}", content=body, headers=WAV), status, field, cause)


def test_a_header_is_never_counted_as_raw_samples(http):
    reply = http.post("/v1/estimate?datatype=ri16_le", content=wav(IQ.real), headers=RAW)
    assert_problem(reply, 422, "datatype", "leave out datatype")
    assert_problem(http.post("/v1/estimate?iq=true", json={"samples": [0] * 8}), 422, "iq", "WAV")


def test_other_bytes_are_told_what_is_taken(http):
    for body in (wav(STEREO, form="AU"), wav(STEREO).replace(b"\0", b"")):  # as from curl -d
        assert_problem(http.post("/v1/batch", content=body), 400, "body", "--data-binary")


def test_a_compressed_body_that_would_fill_the_memory_is_refused(http):
    head, _, block = wav(np.zeros(320), "GSM610").partition(b"data")
    blocks = block[4:69] * 2**17
    body = head + b"data" + struct.pack("<I", len(blocks)) + blocks
    assert_problem(http.post("/v1/batch", content=body), 413, "body", "send a shorter part")


def test_24_bit_samples_come_in_every_way(service, http):
    with wave.open(io.BytesIO(wav(STEREO, "PCM_24"))) as file:
        data = file.readframes(len(STEREO))
    words = soundfile.read(io.BytesIO(wav(STEREO, "PCM_24")), dtype="int32")[0] >> 8
    options = {"datatype": "ci24_le", "sample_rate": RATE}
    posted = http.post("/v1/estimate", content=data, params=options).json()
    assert tones(posted) == near(TONES)
    assert tones(posted, "amplitude") == pytest.approx([0.4, 0.3], abs=0.005)
    pieces = [data[:1000], data[1000:], data]
    streamed = results_in(exchange(service, pieces, frame_length=1024, detail="tones", **options))
    assert [each["tones"] for each in streamed] == [posted["tones"]] * 2
    joint = http.post("/v1/joint?datatype=ri24_le&channel_count=2&sample_rate=8000", content=data)
    assert tones(joint.json()) == near(TONES)
    with Client(service.url) as client:
        assert client.estimate(words, **options).to_dict() == posted
        with pytest.raises(InputError, match="do not fit the 24 bits"):
            client.estimate(words << 8, **options)
