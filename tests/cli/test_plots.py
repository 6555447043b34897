"""What `--plot` draws, and where it may write."""

import pytest
from cli_tools import finish, run, start, tones

RAW = "--datatype", "rf32_le"
SAMPLES = tones([0.1], 256).astype("<f4").tobytes()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "words",
    [
        ["count", "./in.png", *RAW],
        ["count", "other.bin", "in.png", *RAW, "--joint"],
        ["count", "other.bin", *RAW, "--frequencies", "@in.png"],
        ["count", "symbolic.bin", *RAW],
        ["count", "pair.sigmf-meta"],
        ["radar", "in.png", "--config", "other.bin"],
        ["radar", "other.bin", "--config", "in.png"],
        ["radar", "folder"],
        ["simulate", "--scenario", "in.png"],
        ["tune", "--scenario", "in.png"],
    ],
)
def test_no_input_is_overwritten(capsys, tmp_path, words):
    for name in "in.png", "other.bin":
        (tmp_path / name).write_bytes(SAMPLES)
    (tmp_path / "folder").mkdir()
    (tmp_path / "symbolic.bin").symlink_to("in.png")
    for name in "pair.sigmf-data", "folder/radar.npy":
        (tmp_path / name).hardlink_to("in.png")
    status, out, err = run(capsys, *words, "--plot", tmp_path / "in.png")
    assert (status, out, (tmp_path / "in.png").read_bytes()) == (2, "", SAMPLES)
    assert "would overwrite the input" in err


def test_nor_is_the_file_behind_standard_input(tmp_path):
    (path := tmp_path / "in.png").write_bytes(SAMPLES)
    with path.open("rb") as file:
        status, _, err = finish(start("count", "-", *RAW, "--plot", path, stdin=file))
    assert (status, path.read_bytes()) == (2, SAMPLES)
    assert "would overwrite standard input" in err


def test_an_older_plot_is_overwritten(capsys, tmp_path):
    (tmp_path / "a.bin").write_bytes(SAMPLES)
    (tmp_path / "a.png").write_text("older")
    assert run(capsys, "count", "a.bin", *RAW, "--plot", "a.png").status == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
