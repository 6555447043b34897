"""What `--plot` draws, and where it may write."""

from itertools import combinations

import numpy as np
import pytest
from cli_tools import finish, run, start, tones
from matplotlib.figure import Figure

import tonecount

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


@pytest.fixture
def panels(capsys, monkeypatch):
    """Counts, and returns the picture's panels by their names."""
    figures, save = [], Figure.savefig

    def keep(figure, *args, **options):
        figures.append(figure)
        save(figure, *args, **options)

    def count(*words):
        assert run(capsys, "count", *words, "--plot", "out.png").status == 0
        figures[-1].draw_without_rendering()  # to measure texts at the figure's own resolution
        return {axes.get_label(): axes for axes in figures[-1].axes}

    monkeypatch.setattr(Figure, "savefig", keep)
    return count


def test_a_family_has_one_colour_in_both_panels(panels):
    # The first family stops early, so the frame that is shown numbers the second one 0.
    samples = tones([410, 820, 1230, 1777], 16_000, 8000)
    samples[:4000] += tones([150, 300], 4000, 8000, noise=0)
    np.save("a.npy", samples)
    drawn = panels("a.npy", "--sample-rate", 8000)
    spectrum, lines = (
        [text.get_color() for text in sorted(drawn[name].texts, key=place)]
        for name, place in [("spectrum", lambda t: t.get_position()), ("time", lambda t: t.xy[1])]
    )
    assert spectrum == lines[2:]
    assert [lines.index(colour) for colour in lines] == [0, 0, 2, 2, 2, 5]


def test_close_tones_each_have_a_label(panels):
    sound, positions, _ = tonecount.example("sonar").save()
    drawn = panels(sound, "--joint", "--positions", f"@{positions}", "--wave-speed", 1500)
    labels = drawn["spectrum"].texts
    kilohertz = [float(each.get_text().split()[0]) for each in labels]
    assert kilohertz == pytest.approx([2.976, 3, 3.016], abs=5e-4)
    boxes, panel = [each.get_window_extent() for each in labels], drawn["spectrum"].bbox
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(panel.contains(*corner) for box in boxes for corner in box.corners())
