"""When a file says that its first sample was taken, and what the commands make of it."""

import csv
import io
import json
import struct
from datetime import UTC, datetime, timedelta

import httpx
import numpy as np
import pytest
from file_makers import save, save_sigmf, wav_bytes, with_chunk

import tonecount
from servers import running_server
from tests.cli.cli_tools import run
from tonecount_client import Client

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
SAMPLES = 0.5 * np.cos(0.9 * np.arange(2048))


def bext(date, time, samples):
    return bytes(320) + struct.pack("<10s8sQH", date, time, samples, 1) + bytes(254)


def broadcast_wav(folder, *fields):
    return save(folder / "take.wav", with_chunk(wav_bytes(SAMPLES), b"bext", bext(*fields)))


def retuned(folder):
    """Its second capture, at another frequency, starts 10 s after the first."""
    captures = [
        {"sample_start": 0, "frequency": 1e6, "datetime": "2026-03-01T12:00:00Z"},
        {"sample_start": 1024, "frequency": 2e6, "datetime": "2026-03-01T12:00:10Z"},
    ]
    data = SAMPLES.astype(complex).tobytes()
    return save_sigmf(folder, data, captures=captures, sample_rate=1024)


@pytest.mark.parametrize(
    ("fields", "seconds"),
    [
        ((b"2026-03-01", b"12:00:00", 43_200 * 8000 + 2000), 0.25),
        ((b"2026_03_01", b"12.00.07", 0), 7),
        ((b"2026-03-01", b"", 43_200 * 8000), 0),
        ((b"2026-03-01", b"00:00:00", 80_000 * 8000), 36_800),
        ((b"2026-03-02", b"00:00:01", 86_399 * 8000), 43_199),  # saved just after midnight
        ((b"2026-03-01", b"12:00:00", 2**63), 0),
        ((b"", b"", 43_200 * 8000), None),
        ((b"0000-00-00", b"00:00:00", 0), None),
    ],
)
def test_broadcast_wav(tmp_path, fields, seconds):
    found = tonecount.read(broadcast_wav(tmp_path, *fields)).start_time
    assert found == (None if seconds is None else NOON + timedelta(seconds=seconds))


def test_a_bext_chunk_after_the_samples(tmp_path):
    chunk = bext(b"2026-03-01", b"12:00:00", 0)
    data = wav_bytes(SAMPLES) + b"bext" + struct.pack("<I", len(chunk)) + chunk
    recording = tonecount.read(save(tmp_path / "late.wav", data))
    assert (recording.start_time, len(recording.samples)) == (NOON, 2048)


def test_sigmf(tmp_path):
    path = retuned(tmp_path)
    assert tonecount.read(path).start_time == NOON
    assert tonecount.read(path, start=1536).start_time == NOON + timedelta(seconds=10.5)
    given = tonecount.read(path, start_time="2020-01-01T01:00+01:00")
    assert given.start_time == datetime(2020, 1, 1, tzinfo=UTC)
    assert "in place of 2026-03-01T12:00:00.000000Z, from the metadata" in "".join(given.notes)

    captures = [{"sample_start": 512, "datetime": "2026-03-01T12:00:00.123456789Z"}]
    late = save_sigmf(tmp_path, bytes(2**14), captures=captures, sample_rate=1024)
    assert tonecount.read(late).start_time == NOON + timedelta(microseconds=123_457 - 500_000)


def test_a_real_recording(shared_data):
    found = tonecount.read(shared_data / "nbiot" / "uplink.sigmf-meta", frames=1).start_time
    assert found == datetime(2025, 11, 15, 17, 34, 32, 232_000, UTC)


def test_the_library_times_a_recordings_frames_and_tracks(tmp_path):
    read = tonecount.read(broadcast_wav(tmp_path, b"2026-03-01", b"12:00:00", 0), frame_length=400)
    options = {"sample_rate": read.sample_rate, "start_time": read.start_time}
    expected = [f"2026-03-01T12:00:00.{50_000 * frame:06}Z" for frame in range(5)]
    batch = tonecount.estimate_batch(read.frames(), **options)
    assert [*batch.utc] == [each.utc for each in batch] == expected
    assert [json.loads(each)["utc"] for each in batch.to_json()] == expected
    assert (batch[-1].utc, sorted({*batch.to_table()["utc"]})) == (expected[-1], expected)
    pairs = np.stack([read.frames(), read.frames()[::-1]], axis=1)
    assert [each.utc for each in tonecount.estimate_joint_batch(pairs, **options)] == expected
    tracked = tonecount.track(np.cos(0.9 * np.arange(4000)), 800, 400, **options)
    assert ([*tracked.utc[:5]], tracked.to_table()["utc"][-1]) == (expected, tracked.utc[-1])
    assert [*tonecount.track(read, 400).utc] == expected

    assert tonecount.estimate_batch(read.frames()).utc is None
    with pytest.raises(tonecount.InputError, match="start_time needs sample_rate"):
        tonecount.estimate_batch(read.frames(), start_time=NOON)


def seconds_in(records):
    return [(datetime.fromisoformat(each["utc"]) - NOON).total_seconds() for each in records]


def test_count_gives_each_frame_its_time(tmp_path, capsys):
    flags = "count", retuned(tmp_path), "--frame-length", 512
    assert seconds_in(run(capsys, *flags, "--json").records) == [0, 0.5, 10, 10.5]
    rows = [*csv.DictReader(io.StringIO(run(capsys, *flags, "--csv", "--start", 512).out))]
    assert (list(rows[0])[-1], sorted({*seconds_in(rows)})) == ("utc", [0.5, 10, 10.5])

    np.save(plain := tmp_path / "plain.npy", SAMPLES)
    assert "utc" not in run(capsys, "count", plain, "--json", "--sample-rate", 10).out
    assert "needs --sample-rate" in run(capsys, "count", plain, "--start-time", "now").err


def test_a_replay_and_an_upload_keep_the_files_time(tmp_path, capsys):
    flags = "stream", retuned(tmp_path), "--frame-length", 256, "--start", 256, "--speed", 1000
    with running_server() as server, Client(server.url) as client:
        for place in (), ("--server", server.url, "--hold", 0):
            results = [each for each in run(capsys, *flags, *place).records if "count" in each]
            assert seconds_in(results) == [0.25, 0.5, 0.75, 10, 10.25, 10.5, 10.75]
        changes = client.events(type="count_changed")
        assert seconds_in({"utc": each.time} for each in changes) == [0.25, 10]

        body = broadcast_wav(tmp_path, b"2026-03-01", b"12:00:00", 0).read_bytes()
        reply = httpx.post(f"{server.url}/v1/batch?frame_length=1000", content=body).json()
        assert seconds_in(reply["results"]) == [0, 0.125]
        asked = client.estimate_batch(SAMPLES, frame_length=1000, sample_rate=8000, start_time=NOON)
        assert [each.utc for each in asked] == [each["utc"] for each in reply["results"]]
