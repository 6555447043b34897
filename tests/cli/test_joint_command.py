import csv
import json
import re

import numpy as np
import pytest
import soundfile
from cli_tools import finish, from_a_card, run, start

from benchmarks.arrays import fields
from tests.captures.capture_makers import board_bytes, card_datagrams

RATE, SPEED = 8000, 1500.0
POSITIONS = 0.5 * np.arange(4)
SOURCES = {500.0: 25.0, 1200.0: -40.0}  # bearings by frequency
ARRAY = "--joint", "--positions", ",".join(map(str, POSITIONS)), "--wave-speed", SPEED


def hydrophones(length, *, iq=False, sources=SOURCES):
    """[channels, samples]"""
    lead = np.outer(POSITIONS, np.sin(np.radians([*sources.values()]))) / SPEED
    time = np.arange(length) / RATE + lead[..., np.newaxis]
    waves = 0.1 * np.exp(2j * np.pi * np.array([*sources])[:, np.newaxis] * time).sum(axis=1)
    waves += np.random.default_rng(2).normal(0, 0.02, (4, 2 * length)).view(complex)
    return waves if iq else waves.real


def check_bearings(records, frames):
    assert len(records) == frames
    for record in records:
        found = [[tone["frequency"], tone["bearing_deg"]] for tone in record["tones"]]
        assert np.allclose(found, [*SOURCES.items()], atol=2)


def write_sigmf(stem, samples):
    samples.T.astype("<c8").tofile(f"{stem}.sigmf-data")
    header = {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:version": "1.2.0"}
    header["core:num_channels"] = len(samples)
    meta = {"global": header, "captures": [{"core:sample_start": 0}], "annotations": []}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(meta))


def write_input(kind, folder):
    """The words that name a file of two frames of 512."""
    real, iq, path = hydrophones(1024), hydrophones(1024, iq=True), folder / f"a.{kind}"
    pairs = np.ascontiguousarray(iq.T).view(float)
    rate = "--sample-rate", RATE
    if kind in ("wav", "iq.wav"):
        path = folder / "a.wav"
        soundfile.write(path, real.T if kind == "wav" else pairs, RATE)
        return path, *["--iq"] * (kind != "wav")
    if kind == "sigmf-meta":
        write_sigmf(folder / "a", iq)
        return (path,)
    if kind == "sigmf-collection":
        for at, row in enumerate(iq):
            write_sigmf(folder / f"rx{at}", row[np.newaxis])
        streams = [{"name": f"rx{at}", "hash": ""} for at in range(4)]
        path.write_text(
            json.dumps({"collection": {"core:version": "1.2.0", "core:streams": streams}})
        )
        return (path,)
    if kind == "csv":
        names = ",".join(f"rx{at}_{part}" for at in range(4) for part in "IQ")
        np.savetxt(path, pairs, delimiter=",", header=names, comments="")
        return path, *rate
    blocks = real.reshape(4, 2, 512).swapaxes(0, 1)
    if kind.endswith("npy"):
        np.save(path, {"rows.npy": real, "columns.npy": real.T, "frames.npy": blocks}[kind])
        return path, *rate
    (blocks if kind == "blocks" else real.T).astype("<f4").tofile(path)
    return path, *rate, "--datatype", "rf32_le", "--channel-count", 4, "--channel-layout", kind


@pytest.mark.parametrize(
    "kind",
    [
        *("wav", "iq.wav", "sigmf-meta", "sigmf-collection", "csv"),
        *("rows.npy", "columns.npy", "frames.npy", "interleaved", "blocks"),
    ],
)
def test_every_kind_of_file_gives_the_bearings_counted_or_replayed(capsys, tmp_path, kind):
    words = *write_input(kind, tmp_path), *ARRAY, "--frame-length", 512, "--json"
    check_bearings(run(capsys, "count", *words).records, 2)
    check_bearings(run(capsys, "stream", *words, "--speed", 1000).records, 2)


def test_a_file_for_each_channel_is_one_array(capsys, tmp_path):
    paths = [tmp_path / f"{number}.dat" for number in range(4)]
    for path, row in zip(paths, hydrophones(1024), strict=True):
        row.astype("<f4").tofile(path)
    words = *paths, *ARRAY, "--datatype", "rf32_le", "--sample-rate", RATE, "--frame-length", 512
    check_bearings(run(capsys, "count", *words, "--json").records, 2)
    check_bearings(run(capsys, "stream", *words, "--json", "--speed", 1000).records, 2)


def test_files_of_whole_arrays_are_counted_one_by_one(capsys, tmp_path):
    (path,) = write_input("wav", tmp_path)
    check_bearings(run(capsys, "count", path, path, *ARRAY, "--json").records, 2)


def test_elevations_and_delays_from_tables_to_every_output(capsys, tmp_path):
    places, late = fields.ring(), 1e-5 * np.arange(8)
    samples = fields.heard(
        np.random.default_rng(3), places, 2000, -120, 40, db=50, length=2**13, late=late
    )
    soundfile.write(path := tmp_path / "a.wav", samples.T / 100, fields.RATE, "FLOAT")
    np.savetxt(table := tmp_path / "a.txt", 1000 * places[:, ::-1], header="z_mm y_mm x_mm")
    words = "count", path, "--joint", "--positions", f"@{table}", "--wave-speed", fields.SPEED
    words += "--channel-delays", ",".join(map(str, late))
    tracked = *words, "--track", "--frame-length", 1024
    *_, tone, track = csv.DictReader(run(capsys, *tracked, "--csv").out.splitlines())
    found = [tone["bearing_deg"], tone["elevation_deg"], track["track_elevation_deg"]]
    assert [*map(float, found)] == pytest.approx([-120, 40, 40], abs=0.3)
    for flags in words, (*words, "--frame-length", 1024), tracked:
        assert re.search(r"elevation.*\+(40\.|39\.9)", run(capsys, *flags).out, re.S)
    run(capsys, *tracked, "--plot", tmp_path / "a.svg")
    assert "Bearing-time record" in (tmp_path / "a.svg").read_text()


def test_a_cards_capture_of_every_receiver(capsys, tmp_path):
    chirps = hydrophones(1024, iq=True).reshape(4, 2, 512).swapaxes(0, 1)
    (path := tmp_path / "adc_data.bin").write_bytes(board_bytes(2**15 * chirps))
    flags = "--lanes", 2, "--channel-count", 4, "--swap-iq", "--frame-length", 512, "--json"
    check_bearings(run(capsys, "count", path, *ARRAY, *flags, "--sample-rate", RATE).records, 2)
    words = "stream", "dca1000://127.0.0.1:0", *ARRAY, *flags, "--sample-rate", RATE, "--frames", 2
    check_bearings(from_a_card(card_datagrams(path.read_bytes()), *words).records, 2)


def test_a_pipe_in_blocks(tmp_path):
    path, *flags = write_input("blocks", tmp_path)
    with path.open("rb") as pipe:
        process = start("stream", "-", *flags, *ARRAY, "--frame-length", 512, stdin=pipe)
        check_bearings(finish(process).records, 2)


@pytest.mark.parametrize("text", ["1.0 0\n0.5 0\n0 0\n", '# bow\nx;y\n"1";0;\n0,5;0;\n;;\n0;0;'])
def test_some_channels_with_positions_from_a_file(capsys, tmp_path, text):
    (places := tmp_path / "places.txt").write_text(text)
    flags = "--joint", "--channel", "3,2,1", "--positions", f"@{places}", "--wave-speed", SPEED
    check_bearings(run(capsys, "count", *write_input("wav", tmp_path), *flags, "--json").records, 1)


def test_the_tables_the_rows_and_the_plot_have_the_bearings(capsys, tmp_path):
    words = "count", *write_input("wav", tmp_path), *ARRAY
    rows = [*csv.DictReader(run(capsys, *words, "--csv").out.splitlines())]
    assert [float(row["bearing_deg"]) for row in rows] == pytest.approx([25, -40], abs=1)
    assert [*map(float, rows[0]["channel_amplitudes"].split())] == pytest.approx([0.1] * 4, 0.05)
    shown = [f"{float(row['bearing_deg']):+.1f}" for row in rows]
    table = run(capsys, *words, "--plot", tmp_path / "one.svg").out
    assert all(each in table and each in (tmp_path / "one.svg").read_text() for each in shown)
    summary = run(capsys, *words, "--frame-length", 256, "--plot", tmp_path / "many.svg").out
    assert "at +25°" in summary
    assert "Bearing-time record" in (tmp_path / "many.svg").read_text()


def test_a_wave_speed_gives_no_bearing_without_a_rate(capsys, tmp_path):
    status, _, err = run(capsys, "count", write_input("rows.npy", tmp_path)[0], *ARRAY)
    assert status == 2
    assert "give --sample-rate" in err.splitlines()[-1]


def test_a_warning_names_a_channel_as_the_file_does(capsys, tmp_path):
    samples = hydrophones(1024)
    samples[2] = 0.25
    np.savetxt(tmp_path / "a.csv", samples.T, delimiter=",", header="bow,mid,aft,tail", comments="")
    (record,) = run(capsys, "count", tmp_path / "a.csv", "--joint", "--json").records
    (warning,) = record["warnings"]
    assert (record["count"], warning["channels"]) == (2, [2])
    assert "(channel aft)" in warning["message"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--positions", "0,1,2,3"], "--positions needs --joint"),
        (
            ["--joint", "--positions", "0,1", "--wavelength", 2],
            "for 2 channels, but the input has 4",
        ),
        (["--joint", "--average"], "contradict"),
        (["--joint", "--iq", "--channel", "1,2,3"], "there are 3"),
        (["--false-tracks", "1e-3"], "--false-tracks needs --track"),
    ],
)
def test_a_mistake_is_named(capsys, tmp_path, flags, message):
    status, _, err = run(capsys, "count", *write_input("wav", tmp_path), *flags)
    assert status == 2
    assert message in err.splitlines()[-1]
