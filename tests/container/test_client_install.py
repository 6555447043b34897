"""The client-only install: a Python that sees only what clients/pyproject.toml installs."""

import importlib.metadata
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import soundfile
from packaging.requirements import Requirement

from tests.servers import clean_environment, running_server

ROOT = Path(__file__).resolve().parents[2]
FULL, LIGHT = (
    tomllib.loads((folder / "pyproject.toml").read_text()) for folder in (ROOT, ROOT / "clients")
)
TONE = np.exp(2j * np.pi * 1250 / 8000 * np.arange(1024)).astype("<c8")


def link_distribution(name, site):
    distribution = importlib.metadata.distribution(name)
    for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
        if not (site / top).exists():
            (site / top).symlink_to(distribution.locate_file(top))
    for needed in map(Requirement, distribution.requires or ()):
        if needed.marker is None or needed.marker.evaluate({"extra": ""}):
            link_distribution(needed.name, site)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    project, wheel = LIGHT["project"], LIGHT["tool"]["hatch"]["build"]["targets"]["wheel"]
    for requirement in project["dependencies"]:
        link_distribution(Requirement(requirement).name, site)
    for source, name in (
        {each: each for each in wheel["packages"]} | wheel["force-include"]
    ).items():
        (site / name).symlink_to(ROOT / "clients" / source)
    (record := site / f"tonecount-{project['version']}.dist-info").mkdir()
    (record / "METADATA").write_text(f"Name: tonecount\nVersion: {project['version']}\n")

    def run(*words, data=b""):
        command = [sys.executable, "-S", "-P", *map(str, words)]
        env = clean_environment({"PYTHONPATH": str(site)})
        done = subprocess.run(command, input=data, env=env, capture_output=True, timeout=600)
        return done.returncode, done.stdout.decode(), done.stderr.decode()

    return run


@pytest.fixture(scope="module")
def server():
    with running_server() as running:
        yield running


def test_it_keeps_step_with_the_full_install():
    full, light = FULL["project"], LIGHT["project"]
    assert light["version"] == f"{full['version']}+client"
    assert all(light[key] == full[key] for key in ("name", "requires-python", "scripts", "license"))
    assert set(light["dependencies"]) < set(full["dependencies"])
    assert light["optional-dependencies"].items() <= full["optional-dependencies"].items()


def test_the_client_counts_on_a_server(python, server):
    program = f"""
import importlib.util, numpy, tonecount_client
assert not any(map(importlib.util.find_spec, ["numba", "scipy", "fastapi", "tonecount_service"]))
with tonecount_client.Client({server.url!r}) as client:
    print(round(client.estimate(numpy.cos(0.9 * numpy.arange(64))).tones[0].frequency * 1000))
"""
    assert python("-c", program) == (0, "143\n", "")


@pytest.mark.parametrize("source", ["pipe", "file"])
def test_a_source_streams_to_a_server(python, server, tmp_path, source):
    TONE.tofile(path := tmp_path / "capture.bin")
    words = ["-m", "tonecount_cli", "stream", "-" if source == "pipe" else path]
    words += ["--datatype", "cf32_le", "--sample-rate", 8000, "--frame-length", 512]
    status, out, err = python(*words, "--server", server.url, data=TONE.tobytes())
    assert status == 0, err
    found = [json.loads(line)["tones"][0]["frequency"] for line in out.splitlines()]
    assert found == pytest.approx([1250, 1250])


def test_cubes_and_arrays_stream_to_a_server(python, server, tmp_path):
    words = ["-m", "tonecount_cli", "radar", "demo", "--frames", 1, "--json"]
    status, out, err = python(*words, "--server", server.url)
    assert status == 0, err
    assert json.loads(out)["target_count"] == 4
    words = ["-m", "tonecount_cli", "stream", "-", "--datatype", "cf32_le", "--channel-count", 2]
    words += ["--joint", "--track", "--server", server.url]
    status, out, err = python(*words, data=TONE.repeat(2).tobytes())
    assert status == 0, err
    assert json.loads(out)["tones"][0]["channel_amplitudes"] == pytest.approx([1, 1], 1e-3)


def test_every_source_and_the_live_table_load(python):
    program = """
import importlib, pkgutil, tonecount_cli._output.live, tonecount_cli._output.scenes
import tonecount_cli._sources as sources
for module in pkgutil.walk_packages(sources.__path__, sources.__name__ + "."):
    print(importlib.import_module(module.name).__name__)
"""
    status, out, err = python("-c", program)
    assert (status, err) == (0, "")
    assert "dca1000" in out


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["serve"], "has no `tonecount serve`"),
        (["simulate"], "has no `tonecount simulate`"),
        (["count", "tone.wav"], "has no `tonecount count`"),
        (["stream", "radar"], "give --server"),
        (["radar", "demo"], "give --server"),
        (["stream", "tone.wav", "--server", "127.0.0.1:1"], "pip install soundfile"),
    ],
)
def test_what_needs_more_says_so(python, tmp_path, monkeypatch, words, advice):
    monkeypatch.chdir(tmp_path)
    soundfile.write("tone.wav", TONE.real, 8000)
    status, _, err = python("-m", "tonecount_cli", *words)
    assert status == 2
    assert "Traceback" not in err
    assert advice in err.splitlines()[-1]
    assert "`pip install .`" in err.splitlines()[-1]


def test_the_examples_need_no_more(python, tmp_path):
    status, _, err = python("-m", "tonecount_cli", "example", "--folder", str(tmp_path))
    assert status == 0, err
    assert (tmp_path / "hum.wav").exists()


def test_the_help_marks_what_is_left_out(python):
    status, out, _ = python("-m", "tonecount_cli", "--help")
    assert status == 0
    lines = {line.split()[0]: line for line in out.splitlines() if line.strip()}
    assert all("client-only" in lines[name] for name in ("count", "serve", "tune"))
    assert "live source" in lines["stream"]
