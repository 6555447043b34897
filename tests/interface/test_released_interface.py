"""Programs written against the release keep working: names may be added, after the old ones."""

import json
from pathlib import Path

import pytest
import surface

from servers import running_server

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def breaks(old, new, where=""):
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{where}/{name} is gone" for name in old if name not in new]
        for name in old.keys() & new.keys():
            found += breaks(old[name], new[name], f"{where}/{name}")
        return found
    if where.endswith("/required"):
        return [] if set(new.split()) <= set(old.split()) else [f"{where} has grown to {new!r}"]
    if old == "" and "/keywords/" in where:  # it had no default, and may gain one
        return []
    kept = new[: len(old)] if isinstance(old, list) else new
    return [] if kept == old else [f"{where} was {old!r}, and is {new!r}"]


@pytest.fixture(scope="module")
def server():
    with running_server() as running:
        yield running


@pytest.mark.parametrize("part", surface.IN_PROCESS, ids=lambda part: part.__name__)
def test_the_library_and_the_command_keep_what_was_released(part):
    assert breaks(RELEASED[part.__name__], part()) == []


@pytest.mark.parametrize("part", surface.SERVED, ids=lambda part: part.__name__)
def test_the_server_keeps_what_was_released(part, server):
    assert breaks(RELEASED[part.__name__], part(server)) == []


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda samples, points=8, window=None, *, threads=1, joint=False: 0, False),
        (lambda samples, window=None, points=8, *, threads=1: 0, True),
        (lambda frame, points=8, *, threads=1: 0, True),
        (lambda samples, points=9, *, threads=1: 0, True),
        (lambda samples, points=8: 0, True),
        (lambda samples, points=8, *, threads=1, joint: 0, True),
    ],
)
def test_only_additions_pass(changed, is_break):
    released = surface.signature(lambda samples, points=8, *, threads=1: 0)
    assert bool(breaks(released, surface.signature(changed))) == is_break
