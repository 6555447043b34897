"""The examples, counted with default options, give the truth that they were made from."""

import json
import shlex

import numpy as np
import pytest

import tonecount
from tonecount import InputError, radar
from tonecount.captures import read_cubes
from tonecount.files import read_positions
from tonecount_cli.main import main


def assert_close(found, truth, **tolerances):
    for name, tolerance in tolerances.items():
        values, true_values = ([getattr(each, name) for each in side] for side in (found, truth))
        assert values == pytest.approx(true_values, abs=tolerance), name


def test_a_survey_finds_the_lines_of_the_hum():
    hum = tonecount.example("hum")
    lines = tonecount.survey(hum.samples, **hum.options).lines
    assert_close(lines, hum.truth, frequency=0.02, amplitude=0.002, start=0.2, stop=0.2, harmonic=0)
    sources = {(line.family, true.source) for line, true in zip(lines, hum.truth, strict=True)}
    assert len(sources) == len({line.family for line in lines}) == 3
    assert min(line.duty for line in lines) > 0.95


def test_a_joint_count_finds_the_echoes_of_the_sonar():
    sonar = tonecount.example("sonar")
    tones = tonecount.estimate_joint(sonar.samples, **sonar.options).tones
    assert_close(tones, sonar.truth, frequency=0.2, amplitude=0.003, start=0.01, stop=0.01)
    assert_close(tones, sonar.truth, bearing_deg=1, velocity_mps=0.05)


def test_the_detector_finds_the_reflectors_of_the_radar():
    cube = tonecount.example("radar")
    targets = radar.detect(cube.samples, **cube.options).targets
    targets = sorted(targets, key=lambda each: (round(each.range_m, 1), each.velocity_mps))
    assert_close(targets, cube.truth, range_m=0.01, velocity_mps=0.02, bearing_deg=1, snr_db=1)


@pytest.mark.parametrize("name", ["hum", "sonar"])
def test_a_sound_file_holds_the_very_samples(name, tmp_path):
    made = tonecount.example(name)
    sound, *tables, truth = tonecount.example(name).save(tmp_path / "new" / "folder")
    recording = tonecount.read(sound)
    assert np.array_equal(recording.samples, made.samples)
    assert recording.sample_rate == made.options["sample_rate"]
    assert json.loads(truth.read_text()) == [line._asdict() for line in made.truth]
    for table in tables:
        assert np.array_equal(read_positions(table), made.options["positions"])


def test_the_radar_files_hold_the_very_cube(tmp_path):
    made = tonecount.example("radar")
    cube, config, _ = made.save(tmp_path)
    capture = read_cubes(cube, config)
    assert np.array_equal(capture.cubes, [made.samples])
    assert capture.config == made.options["config"]


def test_the_command_suggests_commands_that_count_the_truth(tmp_path, capsys):
    assert main(["example", "--folder", str(tmp_path / "with a space")]) == 0
    lines = capsys.readouterr().out.splitlines()
    commands = [shlex.split(line)[2:] for line in lines if line.startswith("  try:")]
    for command, count in zip(commands, ["7 lines", "3 tones", "4 targets"], strict=True):
        assert main(command) == 0
        assert capsys.readouterr().out.startswith(count)


def test_a_file_with_other_contents_is_replaced_only_on_request(tmp_path, capsys):
    command, own = ["example", "hum", "--folder", str(tmp_path)], tmp_path / "hum-truth.json"
    own.write_text("mine")
    assert main(command) == 2
    assert f"{own} exists, with other contents" in capsys.readouterr().err
    assert {path: path.read_text() for path in tmp_path.iterdir()} == {own: "mine"}
    assert main([*command, "--overwrite"]) == 0
    assert own.read_text() != "mine"
    assert main(command) == 0


@pytest.mark.parametrize("name", ["hum.wav", "", None, ["hum"]])
def test_an_unknown_name_is_told_the_known_ones(name):
    with pytest.raises(InputError, match="choose from hum, sonar, radar"):
        tonecount.example(name)


def test_a_bad_folder_is_named(tmp_path):
    hum, file = tonecount.example("hum"), tmp_path / "file"
    file.touch()
    for folder, cause in (file, "is a file"), (file / "in", "cannot write"), (3, "expected a path"):
        with pytest.raises(InputError, match=cause) as raised:
            hum.save(folder)
        assert raised.value.field == "folder"
