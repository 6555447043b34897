"""The service leans on uvicorn's internals in one file. These fail when the ground moves."""

import ast
import hashlib
import inspect
from pathlib import Path

import pytest

import tonecount_service
from tonecount_service._transport import uvicorn_internals

# When one differs, read what uvicorn changed in that class, mend ours, and put the new digest here.
REVIEWED = {
    "HttpProtocol": "94a148c66b4a82bb",
    "Link": "cfe82876266b3473",
    "Server": "3e01b862c593af26",
}


@pytest.mark.parametrize("name", REVIEWED)
def test_the_classes_that_we_extend_are_those_that_were_reviewed(name):
    base = getattr(uvicorn_internals, name).__bases__[-1]
    assert base.__module__.startswith("uvicorn.")
    assert hashlib.sha256(inspect.getsource(base).encode()).hexdigest()[:16] == REVIEWED[name]


def test_no_other_file_imports_uvicorn():
    def imports(path):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield (node.module or "").partition(".")[0]

    sources = Path(tonecount_service.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "uvicorn" in imports(path)] == ["uvicorn_internals.py"]
