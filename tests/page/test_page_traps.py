"""What could mislead a newcomer: stale settings, partial files, foreign words, a small screen."""

import csv
import io
import re

import numpy as np
import pytest
from page_driver import (
    drop_file,
    open_controls,
    saved,
    table,
    tones,
    until,
    wait_for_tones,
    wav_bytes,
)
from playwright.sync_api import expect

from tests.cli.cli_tools import run
from tonecount._results import advisories
from tonecount.joint import _batch

pytestmark = pytest.mark.browser


@pytest.fixture
def idle(visit, server):
    """The page with nothing to draw, which is ready sooner than one with a scene."""
    opened = visit(f"{server.url}/?stream=none")
    expect(opened.locator("#status")).to_have_text("Connected")
    return opened


def enter(page, label, value):
    field = page.get_by_label(label, exact=True)
    field.fill(str(value))
    field.blur()


def drop_paths(page, *paths):
    """As from a file manager, since a script cannot make a folder to drop."""
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": [*map(str, paths)], "dragOperationsMask": 1}
    for step in "dragEnter", "dragOver", "drop":
        session.send("Input.dispatchDragEvent", {"type": step, "x": 600, "y": 200, "data": data})


def test_bands_are_in_the_views_unit_and_do_not_outlast_their_file(idle):
    page = idle
    drop_file(page, wav_bytes(tones([20_000, 60_000], 0.05, 192_000), 192_000), "bat.wav")
    wait_for_tones(page, [20, 60], within=0.1)
    expect(page.locator("#search-title")).to_have_text("Search (kHz)")
    enter(page, "Search from", 50)
    enter(page, "Search up to", 200)
    expect(page.locator("#notice")).to_contain_text(re.compile("“Search”: 50 to 200 kHz .*96 kHz"))
    enter(page, "Search up to", 70)
    page.get_by_label("Frame length").select_option("2048")
    wait_for_tones(page, [60], within=0.1)
    enter(page, "Demodulate from", 50)
    enter(page, "Demodulate up to", 70)
    expect(page.locator("#notice")).to_contain_text("half the band's width, 10 kHz")

    drop_file(page, wav_bytes(tones([10_000], 0.05, 192_000), 192_000))
    wait_for_tones(page, [10], within=0.1)
    expect(page.locator("#file-note")).to_have_text(
        "It replaces bat.wav, and resets “Frame length”, “Search”, “Demodulate” and the zoom."
    )
    expect(page.get_by_label("Frame length")).to_have_value("")
    expect(page.locator("#band-low")).to_have_value("0")


def test_clearing_search_undoes_its_zoom_but_not_the_users(idle):
    page = idle
    drop_file(page, wav_bytes(tones([500, 3000], 0.2)))
    wait_for_tones(page, [500, 3000])
    for own_zoom, shown in (None, "0"), (2500, "2500"):
        enter(page, "Search from", 2000)
        wait_for_tones(page, [3000])
        expect(page.locator("#band-low")).to_have_value("2000")
        if own_zoom:
            enter(page, "Lowest frequency shown", own_zoom)
        enter(page, "Search from", "")
        wait_for_tones(page, [500, 3000])
        assert page.input_value("#band-low") == shown


def test_a_file_is_saved_whole_with_the_commands_columns(idle, tmp_path, capsys):
    page = idle
    # The count cannot finish until the page's last message is let through.
    page.evaluate(
        """() => {
            const { send } = WebSocket.prototype;
            WebSocket.prototype.send = function (data) {
                if (data.includes?.('"waterfall"')) this.isCount = true;
                if (this.isCount && data === '{"type":"end"}') {
                    window.finish = () => send.call(this, data);
                } else send.call(this, data);
            };
        }"""
    )
    (path := tmp_path / "a.wav").write_bytes(wav_bytes(tones([500, 1000, 1730], 0.512)))
    drop_paths(page, path)
    expect(page.locator("#file-progress")).to_have_text("Counting: 16 of 16 frames.")
    expect(page.locator("#tones-card .save-note")).to_contain_text("once the whole file is counted")
    expect(page.locator("#save-tones")).to_be_disabled()
    expect(page.locator("#save-tracks")).to_be_disabled()
    page.evaluate("finish()")

    _, rows = saved(page, "tones")
    expect(page.locator("#tones-card .save-note")).to_be_hidden()
    printed = run(capsys, "count", str(path), "--frame-length", "256", "--csv").out
    wanted = list(csv.DictReader(io.StringIO(printed)))
    assert list(rows[0]) == list(wanted[0])
    assert [row["family_count"] for row in rows] == [row["family_count"] for row in wanted]


def test_warnings_are_the_frames_own_and_the_zooms_tracks_come_first(idle):
    page = idle
    samples = tones([500, 3000])
    samples[:256] = np.clip(samples[:256], -0.2, 0.2)
    drop_file(page, wav_bytes(samples))
    expect(page.locator("#status")).to_have_text("Counted")
    position = page.get_by_role("slider", name="Position")
    position.fill("0")
    expect(page.locator("#warnings")).to_contain_text("clipping")
    position.fill("20")
    expect(page.locator("#count-note")).to_contain_text("in frame 20,")
    assert "clipping" not in page.locator("#warnings").inner_text()

    for low, high, first in (2900, 3100, 3000), (400, 600, 500):
        enter(page, "Lowest frequency shown", low)
        enter(page, "Highest frequency shown", high)
        until(page, lambda first=first: abs(table(page, "tracks")[0, 1] - first) < 5)
        expect(page.locator("#tracks tbody tr").last).to_have_class(re.compile("outside"))

    page.get_by_label("Largest count").select_option("2")
    position.fill("0")
    expect(page.locator("#warnings")).to_contain_text("Raise “Largest count”")

    messages = [each.message for table in (advisories, _batch) for each in table._BY_FLAG.values()]
    worded = page.evaluate(
        """async (messages) => {
            const { inPageWords } = await import("./static/wording.js");
            return messages.map((each) => inPageWords(each));
        }""",
        [*messages, advisories._UNEXPLAINED],
    )
    # The page leaves channel_noise adaptive, so it never gets the advice to make it so.
    assert [each for each in worded if "_" in each and "channel_noise" not in each] == []


def test_odd_drops_get_plain_messages(idle, tmp_path):
    page = idle
    drop_file(page, b"", "none.wav")
    expect(page.locator("#notice")).to_have_text("Cannot read none.wav: it is empty.")
    drop_paths(page, tmp_path)
    expect(page.locator("#notice")).to_contain_text("it is a folder")

    paths = tmp_path / "a.wav", tmp_path / "b.wav"
    for path in paths:
        path.write_bytes(wav_bytes(tones([1000], 0.025)))
    drop_paths(page, *paths)
    wait_for_tones(page, [1000])
    expect(page.locator("#file-note")).to_have_text(
        "The page takes one file at a time, so it left out b.wav. "
        "The file is shorter than a frame of 256, so its 200 samples are counted as one frame."
    )


def test_a_live_tables_text_can_be_selected(page):
    rows = page.locator("#tones tbody")
    rows.scroll_into_view_if_needed()
    box = rows.bounding_box()
    page.mouse.move(box["x"] + 2, box["y"] + 12)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 2, box["y"] + 12, steps=3)
    page.mouse.up()
    held, frames = rows.inner_text(), int(page.inner_text("#frames"))
    until(page, lambda: int(page.inner_text("#frames")) > frames + 3)
    assert ("±" in page.evaluate("String(getSelection())"), rows.inner_text()) == (True, held)
    page.locator("#tones-title").click()
    until(page, lambda: rows.inner_text() != held)


def test_a_control_its_result_and_its_error_share_a_phones_screen(visit, server):
    page = visit(server.url, viewport={"width": 390, "height": 844}, is_mobile=True)
    open_controls(page)
    page.locator("#tones-card").scroll_into_view_if_needed()
    page.get_by_label("Tones move").uncheck()
    enter(page, "Search from", 1800)
    expect(page.locator("#count-brief")).to_have_text("2 tones")
    enter(page, "Search up to", 9000)
    expect(page.locator("#notice")).to_contain_text("“Search”")
    for shown in "[name=search_high]", "#sheet-handle", "#notice":
        expect(page.locator(shown)).to_be_in_viewport(ratio=0.5)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
