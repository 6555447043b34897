"""What the page tells an operator while senders, links and the server come and go."""

import csv
import io
import json
import re
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from page_driver import saved, sending, shows, tones, until, wait_for_tones
from playwright.sync_api import expect
from websockets.sync.client import connect

from served_scenes import CONFIG, cubes
from servers import running_server
from tests.cli.cli_tools import run
from tests.client.flaky_link import FlakyLink
from tonecount_client import Client, Lost

pytestmark = pytest.mark.browser

# Twenty frames a second. A block's noise comes again and again, and would be tracked as lines.
STREAM = {"datatype": "rf32_le", "frame_length": 400, "sample_rate": 8000, "track": True}
STREAM |= {"dynamic_range_db": 20}


def sender(url, *frequencies, **settings):
    """In few blocks, since the page draws after each."""
    return sending(url, tones(frequencies, 0.4), period=0.4, **STREAM, **settings)


@contextmanager
def by_hand(server, **settings):
    """A client that knows nothing of `sender`. It yields a function that sends frames."""

    def send(frames, frequency):
        socket.send(tones([frequency], frames / 20).astype("<f4").tobytes())

    with connect(f"{server.ws_url}/v1/stream", max_queue=None) as socket:
        socket.send(json.dumps(STREAM | settings))
        send.id = json.loads(socket.recv())["id"]
        yield send


def watched(page, send, frequency, first=0):
    """Sends frames until the page shows one, and returns the number of the next."""

    def is_shown():
        nonlocal first
        send(1, frequency)
        first += 1
        return shows(page, "tones", [1], [[frequency]], 2)

    until(page, is_shown)
    return first


def reaches(page, frame):
    expect(page.locator("#count-note")).to_contain_text(f"in frame {frame:,},")


def frequencies(page, kind):
    return {round(float(row["frequency"]), -1) for row in saved(page, kind)[1] if row["frequency"]}


def has_only(page, frequency):
    """In its table of tracks, and in their file."""
    wait_for_tones(page, [frequency])
    expect(page.locator("#tracks-title")).to_have_text("1 track")
    cells = page.locator("#tracks tbody td:nth-child(2)")

    def listed():
        return {round(float(each.split()[0]), -1) for each in cells.all_inner_texts()}

    until(page, lambda: listed() == {frequency})
    return frequencies(page, "tracks") == {frequency}


def covered(rows):
    """The frames that a file of tones accounts for."""
    spans = {(int(row["frame"]), int(row["gap_frames"] or 1)) for row in rows}
    return [frame for first, count in sorted(spans) for frame in range(first, first + count)]


@pytest.fixture(scope="module", autouse=True)
def stalled(browser, server):
    """A page whose sender stops now, so that the other tests use the ten seconds of its stall."""
    with by_hand(server, name="stalling") as send, browser.new_context() as context:
        (page := context.new_page()).goto(f"{server.url}/?stream=stalling")
        end = watched(page, send, 600) + 150
        send(150, 600)
        reaches(page, end - 1)
        page.locator("#status").evaluate(
            "(s) => setTimeout(() => (window.said = s.innerText), 10000)"
        )
        yield page, send, covered(saved(page, "tones")[1])


def test_senders_that_look_alike_stay_apart_through_a_restart(visit):
    pairs = {None: (600, 2000), "bow": (1000, 3000)}
    with ExitStack() as stack:
        first = stack.enter_context(running_server())
        senders = stack.enter_context(ExitStack())
        for name, pair in pairs.items():
            for frequency in pair:
                senders.enter_context(sender(first.url, frequency, name=name))
        pages = {name: visit(first.url) for name in pairs}
        pages["bow"].get_by_label("bow").first.check()
        assert all(has_only(pages[name], pair[0]) for name, pair in pairs.items())

        first.stop()
        with running_server(port=first.port), senders:
            for name, (own, other) in pairs.items():
                page, rows = pages[name], pages[name].get_by_label(name or "unnamed")
                expect(page.locator("#tracks .ended")).to_have_count(1)  # the first server's
                assert has_only(page, own)
                kept = saved(page, "tones")[1]
                assert {row["gap_code"] for row in kept} == {"", "missed"}
                assert (np.diff(covered(kept)) == 1).all()

                expect(rows).to_have_count(2)
                rows.and_(page.locator(":not(:checked)")).click()
                assert has_only(page, other)


def test_an_unnamed_client_that_carries_on_is_found_again(visit, server):
    with by_hand(server) as send:
        page = visit(f"{server.url}/?stream={send.id}")
        end = watched(page, send, 600)
    expect(page.locator("#notice")).to_contain_text("if its sender reconnects")
    with by_hand(server, first_frame=end) as send:
        watched(page, send, 2000)
        assert frequencies(page, "tones") == {600, 2000}


def test_a_senders_restart_keeps_the_earlier_run(visit, server):
    page = visit(f"{server.url}/?stream=again")
    for frequency in 600, 2000:
        with by_hand(server, name="again") as send:
            end = watched(page, send, frequency) + 20
            send(20, frequency)
            reaches(page, end - 1)
    until(page, lambda: shows(page, "tracks", [0, 1], [[0, 600], [0, 2000]], 2))
    expect(page.locator("#tracks .ended")).to_contain_text("600")
    _, rows = saved(page, "tones")
    runs = {
        (row["run"], row["frequency"][:3].replace("599", "600"), row["gap_code"]) for row in rows
    }
    assert {each for each in runs if each[0] == "0"} == {("0", "600", ""), ("0", "", "restart")}
    assert min(int(row["frame"]) for row in rows if row["frame"]) >= 0
    assert (rows[-1]["run"], int(rows[-1]["frame"])) == ("1", end - 1)


def marked_columns(page, plot, sign):
    """Whether each column, or for the waterfall each row, has an amber pixel (1) or a blue (−1)."""
    return np.array(
        page.locator(f"#{plot}").evaluate(
            """(box, sign) => {
                const { offsetLeft: left, offsetTop: top, offsetWidth: width, offsetHeight: height }
                    = box.querySelector(".u-over");
                const pixels = box.querySelector("canvas").getContext("2d");
                const { data } = pixels.getImageData(left, top, width, height);
                const marked = new Array(box.id === "waterfall" ? height : width).fill(false);
                for (let at = 0; at < width * height; at++) {
                    const line = box.id === "waterfall" ? Math.floor(at / width) : at % width;
                    marked[line] ||= sign * (data[4 * at] - data[4 * at + 2]) > 100;
                }
                return marked;
            }""",
            sign,
        )
    )


def test_frames_missed_in_a_cut_are_a_gap_in_the_file_and_in_the_charts(visit, server):
    link = FlakyLink(server.port)
    with by_hand(server, name="far") as send:
        page = visit(f"{link.url}/?stream=far")
        start = watched(page, send, 600) + 60
        send(60, 600)
        reaches(page, start - 1)
        link.refusing = True
        link.cut()
        expect(page.locator("#status")).to_have_text("Server gone")
        send(60, 600)
        link.refusing = False
        reaches(page, start + 59)
        send(60, 600)
        reaches(page, start + 119)
        gaps = [row for row in saved(page, "tones")[1] if row["gap_code"]]
        assert [(row["frame"], row["gap_frames"], row["gap_code"]) for row in gaps] == [
            (str(start), "60", "missed")
        ]

        # The hole is a third of the time. The chart's line is blue, and the trail amber.
        def has_hole(plot, colour):
            steps = np.diff(np.flatnonzero(marked_columns(page, plot, colour)))
            return len(steps) and 0.2 < steps.max() / steps.sum() < 0.4

        until(page, lambda: has_hole("numbers", -1) and has_hole("waterfall", 1))
    link.close()


def test_the_choice_outlasts_a_reload_and_can_change_in_a_pause(visit, server):
    with (
        sender(server.url, 600, name="twin"),
        sender(server.url, 2000, name="twin"),
        sender(server.url, 1000, 3000, name="twin"),
    ):
        page = visit(server.url)
        page.get_by_label("twin").nth(1).check()
        wait_for_tones(page, [2000])
        page.reload()
        expect(page.get_by_label("twin").nth(1)).to_be_checked()
        wait_for_tones(page, [2000])

        page.get_by_role("button", name="Pause").click()
        page.get_by_label("twin").nth(2).check()
        wait_for_tones(page, [1000, 3000])
        expect(page.locator("#tracks-title")).to_have_text("2 tracks")
        expect(page.locator("#status")).to_have_text("Paused")


def test_the_timeline_outlasts_a_reload_and_a_restart(visit, tmp_path, capsys):
    flags, name = ("--history", tmp_path / "history.db"), '=<b>"bow", 1</b>'
    start = {"start_time": "2026-03-01T09:30:00Z"}
    with running_server(*flags) as first, Client(first.url) as client:
        page = visit(f"{first.url}/?stream=none", timezone_id="Asia/Kolkata")
        expect(page.locator("#events")).to_contain_text("No events")
        with client.stream(name=name, **STREAM, **start) as stream:
            blocks = [tones([600], 5), Lost(samples=8000, reason="a\rb"), tones([600, 2000], 4)]
            assert len([*stream.feed(blocks)]) == 181
        with client.stream(
            name="door", datatype="cf32_le", radar=CONFIG, track=True, **start
        ) as door:
            assert len([*door.feed(cubes(20))]) == 20
        rows = page.locator("#events tbody tr")
        expect(rows).to_have_count(len(client.events()))
        told = rows.all_inner_texts()
        assert f"2026-03-01 15:00:05.000\t{name}\t20 frames in 1 gap (lost): a b" in told
        assert any(
            re.search(r"door\ttrack 1 ended \(end\) .* 9\.\d\d m, \+1\.\d\d m/s", each)
            for each in told
        )
    expect(page.locator("#status")).to_have_text("Server gone")
    assert rows.all_inner_texts() == told

    with running_server(*flags, port=first.port):
        page.reload()
        expect(rows).to_have_count(len(told))
        assert (rows.all_inner_texts(), page.locator("main b").count()) == (told, 0)

        # The axis holds 20 s, up to the last event at 10 s.
        row = page.locator("#stream-rows .row").first.bounding_box()
        bar = page.locator(
            "#stream-rows .track", has_text=re.compile("^(1999|2000)")
        ).bounding_box()
        edges = (bar["x"] - row["x"] + np.array([0, bar["width"]])) / row["width"] * 20 - 10
        assert edges == pytest.approx([6.1, 10], abs=0.15)
        expect(page.locator("#stream-rows .track", has_text="m/s")).to_have_count(2)

        def numbers(rows):
            is_number = re.compile(r"-?\d+(\.\d+)?(e-\d+)?").fullmatch
            return [{k: float(v) if is_number(v) else v for k, v in row.items()} for row in rows]

        printed = run(capsys, "events", "--server", first.url, "--csv").out
        assert numbers(saved(page, "events")[1]) == numbers(csv.DictReader(io.StringIO(printed)))

        page.get_by_label("Whose events").select_option("door")
        page.get_by_label("up to", exact=True).fill("2026-03-01T15:00:01")
        expect(rows).to_have_count(4)
        assert {row["stream"] for row in saved(page, "events")[1]} == {"door"}


def test_an_events_frequency_has_its_unit(visit, server):
    page = visit(f"{server.url}/?stream=none")
    for rate, told in (8000, r"(599|600)[.\d]* Hz"), (None, r"0\.07\d+ cycles/sample"):
        settings = STREAM | {"sample_rate": rate, "name": f"at {rate}"}
        with Client(server.url) as client, client.stream(**settings) as stream:
            assert len([*stream.feed([tones([600])])]) == 20
        rows = page.locator("#events tbody tr", has_text=f"at {rate}").filter(has_text="track 0")
        expect(rows).to_have_text([re.compile(f"frequency {told}, ")] * 2)
        expect(page.locator("#stream-rows")).to_contain_text(re.compile(told))


def test_a_stall_is_shown_and_costs_no_history(stalled):
    page, send, before = stalled
    assert page.wait_for_function("() => window.said").json_value() == "No results"
    send(200, 600)  # what waited meanwhile
    reaches(page, before[-1] + 200)
    expect(page.locator("#status")).to_have_text("Live")
    assert covered(saved(page, "tones")[1]) == [*range(before[0], before[-1] + 201)]
