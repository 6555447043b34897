from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TREES = "kernels", "core", "service", "clients", "benchmarks", "tests"
MOST_FILES = 20


def test_no_folder_holds_too_many_source_files():
    sizes = Counter(
        str(path.parent.relative_to(ROOT))
        for tree in TREES
        for path in (ROOT / tree).rglob("*")
        if path.suffix in (".py", ".js", ".css", ".html")
    )
    assert sizes["core/tonecount"] > 0
    assert {folder: size for folder, size in sizes.items() if size > MOST_FILES} == {}
