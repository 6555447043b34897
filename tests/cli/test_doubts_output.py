"""A count that leaves a clear peak out is marked wherever it is shown."""

import csv

import numpy as np
import pytest
from cli_tools import run

import tonecount

TIME = np.arange(4096)
# The third tone, for which max_order leaves no room, starts halfway.
SAMPLES = np.cos(0.5 * TIME) + np.cos(1.1 * TIME) + 0.3 * np.cos(2 * TIME) * (TIME >= 2048)
SAMPLES += np.random.default_rng(0).normal(scale=0.01, size=len(TIME))


@pytest.fixture
def count(tmp_path, capsys):
    np.save(path := tmp_path / "tones.npy", SAMPLES)
    return lambda *flags: run(
        capsys, "count", path, "--frame-length", 1024, "--max-order", 2, *flags
    )


def test_the_table_marks_unsure_frames(count):
    out = count("--all").out
    assert [line.split()[2] for line in out.splitlines()[1:5]] == ["2", "2", "2?", "2?"]
    assert "Unsure (?) in 2 of 4 frames" in out
    assert "unexplained_peak, in 2 frames" in out


def test_one_frame_has_its_confidence_and_each_orders_probability(count):
    assert "by auto, confidence 9" in count("--frames", 1).out
    out = count("--frames", 1, "--start", 2048).out
    assert ("unsure: confidence 0%" in out, "probability" in out) == (True, True)
    assert "confidence" not in count("--frames", 1, "--criterion", "bic").out


def test_csv_has_both_chances_last(count):
    rows = list(csv.DictReader(count("--csv").out.splitlines()))
    assert list(rows[0])[-2:] == ["confidence", "tone_confidence"]
    batch = tonecount.estimate_batch(SAMPLES.reshape(4, -1), max_order=2)
    assert [float(row["confidence"]) for row in rows] == np.repeat(batch.confidence, 2).tolist()
    assert [float(row["tone_confidence"]) for row in rows] == batch.tone_confidence.ravel().tolist()


def test_the_plot_has_the_chances(count, tmp_path):
    assert count("--frames", 1, "--start", 2048, "--plot", tmp_path / "a.svg").status == 0
    picture = (tmp_path / "a.svg").read_text()
    assert ("unsure: 0%" in picture, "probability" in picture) == (True, True)
