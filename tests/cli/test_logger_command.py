"""What the command makes of recordings that lack samples or a rate."""

import numpy as np
import pytest
from cli_tools import frequencies, run, tones

from files.file_makers import save_sigmf

SURE = ("--false-alarm", 1e-9)


def test_absent_rows_in_every_frame_leave_the_tone_and_its_track(capsys, tmp_path):
    rows = np.c_[np.arange(8192) / 200, tones([31], 8192, 200)]
    np.savetxt(
        path := tmp_path / "a.csv", rows[np.arange(8192) % 97 != 50], "%.6f", ",", header="t,v"
    )
    records = run(capsys, "count", path, "--json", "--track", *SURE).records
    assert [frequencies(each) for each in records] == [pytest.approx([31], abs=0.01)] * 32
    assert [each["frequency"] for each in records[-1]["tracks"]] == pytest.approx([31], abs=0.02)


def test_a_joint_count_goes_on_when_a_channel_ends(capsys, tmp_path):
    samples = tones([0.13], 2048)[:, np.newaxis] + np.random.default_rng(2).normal(
        0, 0.05, (2048, 3)
    )
    samples[700:, 1] = np.nan
    np.save(path := tmp_path / "a.npy", samples)
    flags = ("--joint", "--frame-length", 256, *SURE)
    records = run(capsys, "count", path, "--json", *flags).records
    assert [frequencies(each) for each in records] == [pytest.approx([0.13], abs=1e-4)] * 8
    assert [each["channels"] for each in records[-1]["warnings"]] == [[1]]
    assert (
        run(capsys, "count", path, *flags, "--start", 1024, "--plot", tmp_path / "a.png").status
        == 0
    )


@pytest.mark.parametrize("flags", [["--json"], ["--json", "--track"], [], ["--frame-length", 128]])
def test_a_centre_with_no_rate_gives_no_absolute_frequency(capsys, tmp_path, flags):
    captures = [{"sample_start": 0, "frequency": 868e6}]
    path = save_sigmf(
        tmp_path, tones([0.2], 2048, iq=True).tobytes(), captures=captures, sample_rate=None
    )
    outcome = run(capsys, "count", path, *flags)
    assert outcome.status == 0
    assert "absolute" not in outcome.out
    assert "no absolute frequencies" in outcome.err
    assert "absolute" in run(capsys, "count", path, *flags, "--sample-rate", "1M").out
