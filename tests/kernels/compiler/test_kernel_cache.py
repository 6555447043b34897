import os
import shutil
import subprocess
import sys
from pathlib import Path

import tonecount
import tonecount_kernels

FOLDER = "from tonecount_kernels.compiler.cache import cache_folder; print(cache_folder())"


def run(code, **environment):
    command = [sys.executable, "-c", code]
    env = os.environ | {name: str(value) for name, value in environment.items()}
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout


def test_a_second_process_does_not_compile():
    tonecount.warm_up()
    code = (
        "import tonecount; tonecount.warm_up(print);"
        "from tonecount_kernels.single import engine; from tonecount_kernels.json import writer;"
        "all = engine.PROGRAM.entry_points | writer.PROGRAM.entry_points;"
        "print({(len(f.stats.cache_hits), len(f.stats.cache_misses)) for f in all})"
    )
    assert run(code) == "{(1, 0)}\n"


def test_a_change_to_any_kernel_source_changes_the_folder(tmp_path):
    copy = tmp_path / "tonecount_kernels"
    shutil.copytree(Path(tonecount_kernels.__file__).parent, copy)
    environment = {"PYTHONPATH": tmp_path, "TONECOUNT_CACHE_DIR": tmp_path / "cache"}
    before = run(FOLDER, **environment)
    assert Path(before.strip()).parent == tmp_path / "cache"
    source = copy / "numerics" / "vectors.py"
    source.write_text(source.read_text() + "\n")
    assert run(FOLDER, **environment) != before


def test_a_program_compiles_without_the_others(tmp_path):
    code = "from tonecount_kernels.json.writer import PROGRAM; PROGRAM.load(print)"
    assert "Compiling the JSON kernels" in run(code, TONECOUNT_CACHE_DIR=tmp_path)
    assert {file.name.partition(".")[0] for file in tmp_path.rglob("*.nbc")} == {"text"}
    assert run(code, TONECOUNT_CACHE_DIR=tmp_path) == ""


def test_a_temporary_folder_serves_where_no_cache_can_be_made(tmp_path):
    (tmp_path / "file").touch()
    blocked = tmp_path / "file" / "cache"
    places = dict.fromkeys(("TONECOUNT_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), blocked)
    assert Path(run(FOLDER, TMPDIR=tmp_path, **places).strip()).parents[1] == tmp_path


def test_importing_the_library_loads_no_numba():
    assert run("import sys, tonecount; print('numba' in sys.modules)") == "False\n"
