"""The tutorial and the README run as they are written, and print what they show."""

import os
import re
import shutil
from pathlib import Path

import pytest
from markdown_blocks import code_blocks, commands
from page_reader import Reader
from shown_output import agrees

from servers import clean_environment, running_server
from tonecount_client import Client

ROOT = Path(__file__).resolve().parents[2]
PAGES = "docs/tutorial.md", "README.md"


@pytest.fixture(scope="module")
def server():
    with running_server() as running:
        # Someone who follows the events then has one to see.
        with Client(running.url) as client, client.stream(datatype="ri8", frame_length=64):
            pass
        yield running


@pytest.fixture
def reader(server, tmp_path, monkeypatch):
    if not shutil.which("curl"):
        pytest.skip("curl is not on PATH")
    monkeypatch.chdir(tmp_path)
    for name in os.environ.keys() - clean_environment().keys():
        monkeypatch.delenv(name)
    monkeypatch.setenv("TONECOUNT_URL", server.url)
    monkeypatch.setenv("COLUMNS", "120")
    return Reader(server)


@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs_and_prints_what_it_shows(page, reader):
    blocks = code_blocks((ROOT / page).read_text(encoding="utf-8"))
    assert blocks
    wrong = []
    for block in blocks:
        printed, shown = reader.run(block), block.shown
        if shown and not agrees(printed, shown.text, shown.language):
            wrong.append(f"{page}:{shown.line} shows\n{shown.text}\nbut this came:\n{printed}")
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


@pytest.mark.parametrize("page", [*PAGES, "docs/README.md"])
def test_the_links_and_pictures_of_a_page_exist(page):
    text = (ROOT / page).read_text(encoding="utf-8")
    for name, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in titles]


@pytest.mark.parametrize(
    ("printed", "shown", "language", "is_true"),
    [
        ("a  1.234\nb\nc", "a 1.23\n...", "text", True),
        ("a 1.26", "a 1.23", "text", False),
        ("6 tones", "5 tones", "text", False),
        ("5 tracks", "5 tones", "text", False),
        ("a\nb", "a", "text", False),
        ("a\nb", "b\n...", "text", False),
        ('{"a": [0.504], "b": 1}', '{"a": [0.50]}', "json", True),
        ('{"a": [0.54]}', '{"a": [0.50]}', "json", False),
        ('{"a": [1, 2]}', '{"a": [1]}', "json", False),
        ('{"a": 1}', '{"b": 1}', "json", False),
    ],
)
def test_only_rounding_and_marked_omissions_pass(printed, shown, language, is_true):
    assert agrees(printed, shown, language) == is_true


def test_a_command_may_take_several_lines():
    script = "a '1\n2'  # it's one\n\n# none\nb \\\n  c\n"
    assert [words for _, words in commands(script)] == [["a", "1\n2"], ["b", "c"]]
