import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import grimp
import pytest

import tonecount
import tonecount_kernels
from tonecount_kernels.compiler import cache
from tonecount_kernels.count import engine as count
from tonecount_kernels.json import writer
from tonecount_kernels.radar import engine as radar
from tonecount_kernels.tracks import engine as tracks

PACKAGE = Path(tonecount_kernels.__file__).parent
PROGRAMS = {
    "count": count.PROGRAM,
    "json": writer.PROGRAM,
    "tracks": tracks.PROGRAM,
    "array tracks": tracks.ARRAY_PROGRAM,
    "radar": radar.PROGRAM,
}
MODULES = {name: next(iter(each.entry_points)).__module__ for name, each in PROGRAMS.items()}
ROOTS = "TONECOUNT_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"


def folder_of(program):
    """As a new process would choose it."""
    return cache.cache_folder.__wrapped__(MODULES[program])


@pytest.fixture
def roots(tmp_path, monkeypatch):
    """The cache's three places, in their order, all empty and writable."""
    for name in ROOTS:
        monkeypatch.setenv(name, str(tmp_path / name))
    return tmp_path / ROOTS[0], tmp_path / ROOTS[1], tmp_path / ROOTS[2] / "tonecount"


def hold(root, program):
    folder = root / cache._fingerprint(MODULES[program])
    folder.mkdir(parents=True)
    for function in PROGRAMS[program].entry_points:
        (folder / f"{MODULES[program].rpartition('.')[2]}.{function.__name__}-entry.1.nbc").touch()


def block(root, program):
    """A file in the folder's place stops even the superuser, as a read-only volume would."""
    root.mkdir(parents=True, exist_ok=True)
    (root / cache._fingerprint(MODULES[program])).touch()


def run(code, **environment):
    command = [sys.executable, "-c", code]
    env = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout


def test_a_second_process_does_not_compile():
    tonecount.warm_up()
    code = (
        "import tonecount; tonecount.warm_up(print);"
        "from tonecount_kernels.count import engine; from tonecount_kernels.json import writer;"
        "all = engine.PROGRAM.entry_points | writer.PROGRAM.entry_points;"
        "print({(len(f.stats.cache_hits), len(f.stats.cache_misses)) for f in all})"
    )
    assert run(code) == "{(1, 0)}\n"


@pytest.mark.parametrize(
    ("source", "users"),
    [
        ("search/procedure.py", {"count"}),
        ("radar/fitting.py", {"radar"}),
        ("json/text.py", {"json"}),
        ("tracks/association.py", {"tracks", "array tracks"}),
        ("tracks/directions.py", {"array tracks"}),
        ("compiler/pipeline.py", set(PROGRAMS)),
    ],
)
def test_a_change_recompiles_only_the_programs_that_use_it(
    tmp_path, monkeypatch, roots, source, users
):
    copy = shutil.copytree(PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    before = {program: folder_of(program) for program in PROGRAMS}
    (copy / source).write_text((copy / source).read_text() + "\n")
    assert {program for program in PROGRAMS if folder_of(program) != before[program]} == users


def test_a_programs_sources_are_the_modules_that_it_imports():
    graph = grimp.build_graph("tonecount_kernels", cache_dir=None)
    for program, module in MODULES.items():
        assert {each.__module__ for each in PROGRAMS[program].entry_points} == {module}
        paths = (path.relative_to(PACKAGE.parent) for path in cache.sources_of(module))
        found = {".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in paths}
        imported = graph.find_upstream_modules(module) | {module}
        assert imported <= found
        assert all(graph.find_children(package) for package in found - imported)


def test_a_new_program_goes_to_the_first_root_that_can_be_written(roots):
    block(roots[0], "radar")
    assert (folder_of("count").parent, folder_of("radar").parent) == roots[:2]


def test_each_program_comes_from_the_first_root_that_holds_it(roots):
    hold(roots[1], "count")
    hold(roots[2], "count")
    hold(roots[2], "radar")
    found = [folder_of(program).parent for program in ("count", "radar", "tracks")]
    assert found == [roots[1], roots[2], roots[0]]


def test_a_temporary_folder_for_one_program_hides_no_other(tmp_path, monkeypatch, roots):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(os, "environ", dict(os.environ))
    hold(roots[0], "count")
    for root in roots:
        block(root, "radar")
    assert folder_of("radar").parent not in roots
    assert folder_of("count").parent == roots[0]


def test_a_program_compiles_without_the_others(tmp_path):
    code = "from tonecount_kernels.json.writer import PROGRAM; PROGRAM.load(print)"
    places = dict.fromkeys(ROOTS, tmp_path)
    assert "Compiling the JSON kernels" in run(code, **places)
    assert {file.name.partition(".")[0] for file in tmp_path.rglob("*.nbc")} == {"text"}
    assert run(code, **places) == ""


def test_a_temporary_folder_serves_where_no_cache_can_be_made(tmp_path):
    (tmp_path / "file").touch()
    blocked = tmp_path / "file" / "cache"
    places = dict.fromkeys(ROOTS, blocked)
    code = f"import {cache.__name__} as cache; print(cache.cache_folder({MODULES['json']!r}))"
    assert Path(run(code, TMPDIR=tmp_path, **places).strip()).parents[1] == tmp_path


def test_importing_the_library_loads_no_numba():
    assert run("import sys, tonecount; print('numba' in sys.modules)") == "False\n"


def test_a_long_compile_says_how_far_it_has_come(tmp_path):
    code = (
        "from tonecount_kernels.compiler import progress; progress.REPORT_SECONDS = 0.02;"
        "from tonecount_kernels.json.writer import PROGRAM; PROGRAM.load(print)"
    )
    first, *between, last = run(code, **dict.fromkeys(ROOTS, tmp_path)).splitlines()
    assert str(tmp_path) in first
    assert all(line.startswith("Still compiling the JSON kernels: ") for line in between)
    counts = [int(each) for each in re.findall(r"(\d+) functions so far", "".join(between))]
    assert counts == sorted(counts)
    assert counts[-1] > counts[0]
    assert re.fullmatch(r"The JSON kernels took \d+ s\.", last)
