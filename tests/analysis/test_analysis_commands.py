import json
import sys

import pytest

from tonecount import analysis
from tonecount.analysis import Scenario
from tonecount_cli.main import main


@pytest.fixture
def run(capsys):
    def call(line, *more, status=0):
        try:
            assert main([*line.split(), *map(str, more)]) == status
        except SystemExit as stop:
            if stop.code != status:
                raise
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return call


def test_tune_alone_runs_the_papers_scenario(run):
    table = run("tune")
    assert "SNR -4 dB" in table
    assert "kappa=0.243" in table
    assert "kappa=3.05" in table


def test_simulate_alone_runs_the_papers_scenario(run):
    rows = [line.split() for line in run("simulate --trials 300").splitlines()]
    assert next(row[-1] for row in rows if row[:2] == ["pmep-ir", "-4"]) == "1.78e-03"
    assert next(row[-1] for row in rows if row[:2] == ["auto", "0"]) == "-"


def test_flags_build_the_scenario_that_the_library_would(run):
    document = json.loads(
        run(
            "simulate --frame-length 64 --sample-rate 8e3 --frequencies -900,400,2000 --iq "
            "--amplitudes 2,1 --unknown-noise --frequency-error -5 --snr-db -6:-3:3 --seed 2 "
            "--criterion gic --params upsilon=2 --trials 500 --json"
        )
    )
    scenario = Scenario(
        frame_length=64,
        sample_rate=8000,
        frequencies=[-900, 400, 2000],
        amplitudes=[2, 1],
        is_complex=True,
        noise_known=False,
        frequency_error=-5,
    )
    for snr_db, result in zip([-6, -3], document["results"], strict=True):
        question = scenario.at_snr(snr_db), "gic", {"upsilon": 2}
        assert result == {
            "snr_db": snr_db,
            **analysis.simulate(*question, trials=500, seed=2).to_dict(),
            "predicted": analysis.predict(*question).to_dict(),
        }


def test_the_json_of_tune_is_a_scenario_file(run, tmp_path):
    path = tmp_path / "tuned.json"
    path.write_text(run("tune --criterion pmep-i --tones 2 --snr-db -5 --json"), "utf-16")
    (tuning,) = json.loads(path.read_bytes())["results"]
    line = "simulate --criterion pmep-i --trials 10 --json --params"
    again = json.loads(run(line, json.dumps(tuning["params"]), "--scenario", path))
    assert again["results"][0]["predicted"]["abridged_error"] == tuning["abridged_error"]


def test_noise_alone_can_be_simulated(run):
    document = json.loads(run("simulate --tones 0 --criterion aic --trials 2000 --json"))
    assert document["results"][0]["abridged_error"]["value"] == pytest.approx(0.135, abs=0.03)


@pytest.mark.parametrize("line", ["simulate --trials 200", "tune --criterion pmep-ir,gic"])
def test_plots_are_written(run, tmp_path, line):
    run(line, "--plot", tmp_path / "errors.svg")
    assert "pmep-ir" in (tmp_path / "errors.svg").read_text()


def test_a_missing_matplotlib_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert 'pip install "matplotlib>=' in run("tune --plot", status=2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate --criterion pmep_ir", "did you mean 'pmep-ir'"),
        ("simulate --criterion rrt", "unknown noise only"),
        ("simulate --params kappa=1", "one criterion"),
        ("simulate --snr-db 5:0:1", "FIRST:LAST:STEP"),
        ("simulate --frequencies 0.1,0.2", "needs --frame-length"),
        ("simulate --criterion bic --false-alarm 0.1", "auto only"),
        ("simulate --scenario missing.json", "cannot read missing.json"),
        ("tune --criterion eef", "can be tuned"),
        ("tune --tones 2 --amplitudes 1,2", "contradict"),
        ("tune --plot missing/tune.png", "no folder"),
        ("tune --plot tune.docx", ".png"),
    ],
)
def test_bad_input_is_one_clear_line(run, line, cause):
    message = run(line, status=2)
    assert cause in message
    assert message.count("\n") == 1
