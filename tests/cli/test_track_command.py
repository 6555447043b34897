import csv
import json
import re

import numpy as np
import pytest
import soundfile
from cli_tools import run, tones
from rich.console import Console, Group
from test_joint_command import ARRAY, hydrophones

import tonecount
from servers import running_server
from tonecount.files._frames import Framing
from tonecount_cli._output.live import of_frames

RATE, LENGTH = 8000, 256


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """A line that no frame counts, and from 1.6 s to 3.2 s a strong one that rises."""
    time = np.arange(200 * LENGTH) / RATE
    samples = np.random.default_rng(4).normal(0, 0.05, len(time))
    samples += 0.011 * np.cos(2 * np.pi * 700 * time)
    samples += 0.1 * np.cos(2 * np.pi * (1840 + 50 * time) * time) * (abs(time - 2.4) < 0.8)
    soundfile.write(path := tmp_path_factory.mktemp("tracks") / "a.wav", samples, RATE, "DOUBLE")
    return path, samples


def test_a_file_a_replay_and_the_library_give_the_same_tracks(capsys, recording):
    path, samples = recording
    counted = run(capsys, "count", path, "--track", "--json").records
    replayed = run(capsys, "stream", path, "--track", "--speed", 1000).records
    assert [each["tracks"] for each in counted] == [each["tracks"] for each in replayed]
    expected = tonecount.track(samples, LENGTH, sample_rate=RATE)
    assert [len(each["tracks"]) for each in counted] == expected.count.tolist()
    assert len(expected.tracks) == 2


def test_each_track_has_a_row_and_a_line_in_the_plot(capsys, recording, tmp_path):
    out = run(capsys, "count", recording[0], "--track", "--plot", tmp_path / "a.svg").out
    rows = [re.findall(r"-?[\d.]+", line.replace(",", "")) for line in out.splitlines()[4:6]]
    weak, strong = sorted(([*map(float, row)] for row in rows), key=lambda row: row[3])
    assert [weak[1] + weak[2], weak[3]] == pytest.approx([6.4, 700], 0.03)
    assert strong[1:3] == pytest.approx([1.6, 1.6], abs=0.2)
    assert strong[3:6] == pytest.approx([2080, 2000, 2160], abs=25)
    assert "a.wav: 2 tracks" in (tmp_path / "a.svg").read_text()


def test_the_csv_adds_a_row_for_each_living_track(capsys, recording):
    plain, tracked = (
        [*csv.DictReader(run(capsys, "count", recording[0], "--csv", *flag).out.splitlines())]
        for flag in ([], ["--track"])
    )
    assert [*tracked[0]][: len(plain[0]) - 2] == [*plain[0]][:-2]  # the chances come last
    assert [r["frequency"] for r in tracked if r["frequency"]] == [
        r["frequency"] for r in plain if r["frequency"]
    ]
    found = [float(r["track_frequency"]) for r in tracked if r["frame"] == "90" and r["track_id"]]
    assert sorted(found) == pytest.approx([700, 2130], abs=15)


def test_the_live_table_lists_them(capsys, recording):
    record = run(capsys, "count", recording[0], "--track", "--json").records[90]
    subject = of_frames(Framing(LENGTH, LENGTH, RATE), tracked=True)
    Console(width=100).print(Group(*subject.view(record)))
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], subject.count(record)) == ("2 tracks", 2)
    assert [line.split()[:2] for line in lines[3:5]] == [
        [str(track["id"]), f"{track['frequency']:,.0f}"] for track in record["tracks"]
    ]


def test_an_id_outlasts_a_gap_but_not_a_retune(capsys, tmp_path):
    samples = tones([1000], 70 * LENGTH, RATE, iq=True).astype("<c8")
    np.delete(samples, np.s_[20 * LENGTH : 30 * LENGTH]).tofile(tmp_path / "a.sigmf-data")
    captures = [
        {"core:sample_start": at * LENGTH, "core:global_index": true * LENGTH, "core:frequency": hz}
        for at, true, hz in ((0, 0, 1e6), (20, 30, 1e6), (40, 50, 2e6))
    ]
    header = {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:version": "1.2.0"}
    meta = {"global": header, "captures": captures, "annotations": []}
    (path := tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    for words in ["count"], ["stream", "--speed", 1000]:
        records = run(capsys, *words, path, "--track", "--json", "--frame-length", LENGTH).records
        births, ids = {}, {}
        for record in records:
            for track in record.get("tracks", ()):
                assert track["first_frame"] == births.setdefault(track["id"], record["frame"])
                ids.setdefault(round(track["absolute_frequency"], -2), set()).add(track["id"])
        assert ids == {1_001_000: {0}, 2_001_000: {1}}


def test_a_server_gives_the_same_joint_tones_and_tracks(capsys, tmp_path):
    samples = hydrophones(32 * LENGTH)
    samples[1] = 0.25
    soundfile.write(tmp_path / "a.wav", samples.T, RATE)
    words = "stream", tmp_path / "a.wav", *ARRAY, "--track", "--max-tracks", 5, "--speed", 1000
    local = run(capsys, *words).records
    with running_server() as server:
        assert run(capsys, *words, "--server", server.url).records == local
    assert len(local[-1]["tracks"]) == 2
    assert "(channel 2)" in local[-1]["warnings"][0]["message"]


def test_joint_tracks_have_bearings(capsys, tmp_path):
    soundfile.write(tmp_path / "a.wav", hydrophones(32 * LENGTH).T, RATE)
    words = "count", tmp_path / "a.wav", *ARRAY, "--track"
    last = run(capsys, *words, "--json").records[-1]
    found = sorted([track["frequency"], track["bearing_deg"]] for track in last["tracks"])
    assert np.allclose(found, [[500, 25], [1200, -40]], atol=2)
    assert "bearing (°)" in run(capsys, *words, "--plot", tmp_path / "a.svg").out
    assert "bearing (°)" in (tmp_path / "a.svg").read_text()
