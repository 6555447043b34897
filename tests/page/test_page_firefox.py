"""The page's main paths in Firefox, where it is installed."""

import csv
import io
import shutil

import pytest
from firefox_driver import firefox_tab
from page_driver import sending, tones, wav_bytes

pytestmark = pytest.mark.browser

STREAM = {"datatype": "rf32_le", "frame_length": 400, "sample_rate": 8000, "dynamic_range_db": 20}


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("firefox is not on PATH")
    with firefox_tab(program, tmp_path_factory.mktemp("firefox")) as tab:
        yield tab


def saved_frequencies(tab, kind):
    rows = csv.DictReader(io.StringIO(tab.saved(kind)))
    return {round(float(row["frequency"]), -1) for row in rows if row["frequency"]}


def test_the_scene_and_a_chosen_file(firefox, server, tmp_path):
    (path := tmp_path / "a.wav").write_bytes(wav_bytes(tones([500, 1730])))
    firefox.visit(server.url)
    firefox.wait_for("#count", "3")
    firefox.click("[value=file]")
    firefox.choose_file(path)
    firefox.wait_for("#status", "Counted")
    firefox.wait_for("#lines-title", "2 lines")
    assert saved_frequencies(firefox, "tones") == {500, 1730}
    assert firefox.faults == []


def test_a_stream_and_its_events_at_a_phones_width(firefox, server):
    with sending(server.url, tones([600], 0.4), period=0.4, name="roof", track=True, **STREAM):
        firefox.visit(f"{server.url}/?stream=roof", width=390)
        firefox.wait_for("#count", "1")
        firefox.wait_for("#events", "rooftrack 0 started")
        assert 600 in saved_frequencies(firefox, "events")
        assert firefox.evaluate("document.documentElement.scrollWidth") <= 390
    assert firefox.faults == []
