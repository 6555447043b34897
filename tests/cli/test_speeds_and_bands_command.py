import csv

import httpx
import numpy as np
import pytest
import soundfile
from cli_tools import frequencies, run

import tonecount
from servers import running_server
from tonecount_client import Client

RATE = 16_000
RADAR = "--carrier", "24G"
HERTZ = 2 * 24e9 / 299_792_458  # for each m/s


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A car that speeds up from 10 to 12 m/s, and noise whose level turns at 11 Hz."""
    path, time = tmp_path_factory.mktemp("speeds"), np.arange(9 * RATE) / RATE
    noise = np.random.default_rng(0).normal(0, 0.05, len(time))
    car = 0.2 * np.cos(2 * np.pi * HERTZ * (10 * time + time**2 / 9))
    soundfile.write(path / "car.wav", car + noise, RATE)
    soundfile.write(path / "ship.wav", noise * (1 + 0.2 * np.cos(2 * np.pi * 11 * time)), RATE)
    return path


@pytest.fixture(scope="module")
def server():
    with running_server() as running:
        yield running


def test_a_tracks_row_has_its_median_its_range_and_its_duration(capsys, folder):
    words = "count", folder / "car.wav", *RADAR
    (row,) = csv.DictReader(run(capsys, *words, "--track-csv").out.splitlines())
    speeds = [float(row[f"velocity_mps{end}"]) for end in ("_low", "", "_high")]
    assert speeds == pytest.approx([10, 11, 12], abs=0.05)
    assert float(row["duration"]) == pytest.approx(9, abs=0.15)
    for unit, median, span in ("km/h", "39.6", "36.1 to 43.2"), ("knots", "21.4", "19.5 to 23.3"):
        heading, _, line = run(capsys, *words, "--track", "--speed-unit", unit).out.splitlines()[
            2:5
        ]
        assert f"speed ({unit})" in heading
        assert f" {median} " in line
        assert span in line


def test_speeds_follow_the_released_columns(capsys, folder):
    plain, more = (
        [
            *csv.DictReader(
                run(capsys, "count", folder / "car.wav", "--csv", *flags).out.splitlines()
            )
        ]
        for flags in ([], RADAR)
    )
    assert [*more[0]] == [*plain[0], "velocity_mps"]
    assert float(more[0]["velocity_mps"]) == pytest.approx(10, abs=0.02)
    assert "needs --carrier" in run(capsys, "count", folder / "car.wav", "--speed-unit", "km/h").err


def test_demodulation_has_long_frames_by_default_and_a_picture(capsys, folder):
    words = "count", folder / "ship.wav", "--demodulate", "2k,6k", "--center-frequency", "1M"
    records = run(capsys, *words, "--json", "--plot", folder / "a.svg").records
    assert [frequencies(each) for each in records] == [pytest.approx([11], abs=0.02)] * 2
    assert "absolute_frequency" not in records[0]["tones"][0]
    assert "residual" in (folder / "a.svg").read_text()


@pytest.mark.parametrize(
    ("name", "length", "options"),
    [
        ("car", 512, {"carrier": 24e9}),
        ("car", 8192, {"search_band": [1500, 2000], "carrier": 24e9}),
        ("ship", 2**15, {"demodulate": [2000, 6000]}),
    ],
)
def test_every_way_in_gives_the_same(capsys, folder, server, name, length, options):
    path = folder / f"{name}.wav"
    frames = tonecount.read(path, frame_length=length).frames()
    expected = tonecount.estimate_batch(frames, sample_rate=RATE, **options).to_dicts("tones")
    expected = [each["tones"] for each in expected]
    texts = {key: str(value) for key, value in (options | {"frame_length": length}).items()}
    flags = [word for key, text in texts.items() for word in (f"--{key.replace('_', '-')}", text)]
    for words in ["count", "--json"], ["stream", "--speed", 1e3, "--server", server.url]:
        records = run(capsys, words[0], path, *words[1:], *flags).records
        assert [each["tones"] for each in records] == expected
    reply = httpx.post(f"{server.url}/v1/batch", content=path.read_bytes(), params=texts).json()
    assert [each["tones"] for each in reply["results"]] == expected
    with Client(server.url) as client:
        result = client.estimate(frames[0], sample_rate=RATE, **options)
    assert result.to_dict()["tones"] == expected[0]
