"""The waterfall, tracks, bearings and radar views, in headless Chromium against a real server."""

import json
import re

import httpx
import numpy as np
import pytest
from page_driver import (
    colours_at,
    drop_file,
    marked_pixels,
    open_controls,
    saved,
    sending,
    shows,
    tones,
    until,
    wait_for_tones,
    wav_bytes,
)
from playwright.sync_api import expect

import tonecount
from benchmarks.arrays import fields
from served_scenes import CONFIG, compiler_waiting_for, cubes
from servers import running_server

pytestmark = pytest.mark.browser

PHONE = {"width": 390, "height": 844}


def is_white(page, plot, places):
    """Which places have the waterfall's or the map's brighter shades."""
    return (colours_at(page, plot, places).min(axis=1) > 120).tolist()


def fits(page, name):
    return page.locator(f"#{name}").evaluate(
        """(table) => [table.parentElement, document.body, ...table.querySelectorAll("td")]
            .every((each) => each.scrollWidth <= each.clientWidth)"""
    )


def test_a_long_file_is_counted_whole_drawn_and_saved(page):
    rate, time = 200, np.arange(200 * 320) / 200  # it would play for longer than the test waits
    later = 0.2 * (time >= 160) * np.cos(2 * np.pi * 70 * time)
    samples = (tones([20], 320, rate) + later).astype(np.float32)
    drop_file(page, wav_bytes(samples, rate, subtype="FLOAT"), "=long one.wav")
    expect(page.locator("#status")).to_have_text("Counted")
    expect(page.locator("#frames")).to_have_text("250")
    until(page, lambda: shows(page, "tracks", [0, 1], [[0, 20], [1, 70]], 0.1))
    expect(page.locator("#tracks td:last-child").last).to_have_text(re.compile(r"16\d–320"))

    def has_colour_of(row, across, up):
        mark = page.locator("#tracks .tag").nth(row).evaluate("(tag) => tag.style.cssText")
        wanted = list(bytes.fromhex(re.search("#(.{6})", mark)[1]))
        near = colours_at(page, "waterfall", [[across + k / 1000, up] for k in range(-3, 4)])
        return bool(np.abs(near - wanted).max(axis=1).min() < 70)

    until(page, lambda: has_colour_of(1, 0.7, 0.8))
    assert (has_colour_of(0, 0.2, 0.2), has_colour_of(1, 0.7, 0.2)) == (True, False)
    assert marked_pixels(page, "numbers") > 100

    name, rows = saved(page, "tracks")
    assert name == "long-one-tracks.csv"
    for track in tonecount.track(samples, 256, sample_rate=rate).tracks:
        own = [row for row in rows if int(row["id"]) == track.id]
        assert [int(row["frame"]) for row in own] == track.frames.tolist()
        assert [float(row["frequency"]) for row in own] == pytest.approx(track.frequency)
    _, rows = saved(page, "tones")
    batch = tonecount.estimate_batch(samples.reshape(-1, 256), sample_rate=rate)
    wanted = [(1.28 * k, tone.frequency) for k in range(250) for tone in batch[k].tones]
    assert np.allclose([(float(row["time"]), float(row["frequency"])) for row in rows], wanted)

    area = page.locator("#waterfall .u-over")
    area.click(position={"x": 50, "y": 0.8 * area.bounding_box()["height"]})
    wait_for_tones(page, [20])
    expect(page.locator("#tracks-title")).to_have_text("1 track")


def zoom_parts_two_lines(page):
    """50 and 57.5 Hz in bins of 1 Hz, which one point of the whole band covers."""
    spectra = []

    def keep(text):
        if (message := json.loads(text))["type"] == "spectrum":
            spectra.append([message["frequency"], message["power_db"]])

    page.on("websocket", lambda socket: socket.on("framereceived", keep))
    page.get_by_label("tracks", exact=True).uncheck()
    page.get_by_label("counted tones", exact=True).uncheck()
    for edge, value in ("Highest", "65"), ("Lowest", "45"):
        page.get_by_label(f"{edge} frequency shown").fill(value)
        page.keyboard.press("Enter")
    places = [[(each - 45) / 20, 0.99] for each in (50, 53.75, 57.5)]
    until(page, lambda: is_white(page, "waterfall", places) == [True, False, True])
    until(page, lambda: spectra and spectra[-1][0][0] >= 45)
    first, between, second = np.interp([50, 53.75, 57.5], *spectra[-1])
    assert [first, second] == pytest.approx([20 * np.log10(0.2)] * 2, abs=0.3)
    assert between < first - 30


def test_zoom_brings_a_long_frames_full_resolution(page, server):
    rate = 2**14
    samples = tones([50, 57.5], 2, rate)
    drop_file(page, wav_bytes(samples, rate))
    page.get_by_role("combobox", name="Frame length").select_option(str(rate))
    wait_for_tones(page, [50, 57.5], within=0.1)
    zoom_parts_two_lines(page)

    settings = {"datatype": "rf32_le", "frame_length": rate, "sample_rate": rate}
    with sending(server.url, samples, name="mains", overflow="drop", period=0.5, **settings):
        page.goto(f"{server.url}/?stream=mains")
        wait_for_tones(page, [50, 57.5], within=0.1)
        zoom_parts_two_lines(page)

        area = page.locator("#waterfall .u-over")
        width = area.bounding_box()["width"]
        ends = [{"x": share * width, "y": 50} for share in (0.5, 0.75)]
        area.drag_to(area, source_position=ends[0], target_position=ends[1])
        edges = [float(page.input_value(f"#band-{edge}")) for edge in ("low", "high")]
        assert edges == pytest.approx([55, 60], abs=0.1)


def test_the_search_band_and_the_rates_reach_the_server(page, server):
    page.get_by_label("Tones move").uncheck()
    page.get_by_role("combobox", name="False alarms").select_option("1e-6")
    page.get_by_role("combobox", name="False tracks").select_option("1e-9")
    page.get_by_label("Search from").fill("1800")
    page.keyboard.press("Tab")
    wait_for_tones(page, [2100, 2600])
    streams = httpx.get(f"{server.url}/v1/streams", trust_env=False).json()["streams"]
    wanted = {"search_band": [1800, 4000], "false_alarm": 1e-6, "false_tracks": 1e-9}
    assert wanted.items() <= streams[-1]["options"].items()
    expect(page.locator("#band-low")).to_have_value("1800")
    page.get_by_role("combobox", name="Criterion").select_option(
        "bic"
    )  # which takes no false-alarm rate
    page.get_by_role("combobox", name="Tracking").select_option("off")
    expect(page.locator("#tracks")).to_contain_text("Tracks are off")
    wait_for_tones(page, [2100, 2600])


def test_the_history_takes_each_frame_once_and_lets_old_ones_go(page):
    kept = page.evaluate(
        """async () => {
            const { History } = await import("./static/record/history.js");
            const history = new History();
            for (const frame of [0, 1, 2, 3, 2, 3, 4, 5]) {
                const tracks = [{ id: frame < 2 ? 7 : 8, snr_db: frame }];
                history.add(frame, { count: 0, tones: [], tracks, warnings: [] });
            }
            history.forgetBefore(3);
            const frames = (items) => items.map(({ frame }) => frame);
            const tracks = [...history.tracks].map(([id, { states }]) => [id, frames(states)]);
            return [frames(history.frames), tracks, history.isCut];
        }"""
    )
    assert kept == [[3, 4, 5], [[8, [3, 4, 5]]], True]


def test_silence_is_not_drawn_as_a_level(page):
    page.evaluate(
        """() => {
            const { fillText } = CanvasRenderingContext2D.prototype;
            window.written = new Set();
            CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
                if (this.canvas.closest("#spectrum")) written.add(String(text));
                fillText.call(this, text, ...place);
            };
        }"""
    )
    drop_file(page, wav_bytes(np.zeros(1024)))
    page.get_by_role("combobox", name="Criterion").select_option(
        "pmep-ir"
    )  # which counts at least one tone
    page.wait_for_function("() => written.has('This frame is silent.')")
    expect(page.locator("#status")).to_have_text("Counted")
    until(page, lambda: marked_pixels(page, "spectrum") == 0)
    assert [text for text in page.evaluate("[...written]") if re.match(r"−[34]\d\d", text)] == []


def test_bearings_in_the_array_scene_and_in_a_file_on_a_phone(visit, server):
    page = visit(server.url, viewport=PHONE, is_mobile=True)
    open_controls(page)
    page.get_by_label("Preset").select_option("Array")
    page.get_by_label("Tones move").uncheck()
    page.locator("[name=snr]").fill("10")
    wanted = [[1600, -40], [2100, 10], [2600, 35]]
    until(page, lambda: shows(page, "tones", [1, 6], wanted, 1))
    until(page, lambda: shows(page, "tracks", [1, 4], wanted, 1))
    assert marked_pixels(page, "bearings") > 50
    assert (fits(page, "tones"), fits(page, "tracks")) == (True, True)

    time = np.arange(2048)[:, None] / 8000 + np.arange(4) * 0.5 * np.sin(np.radians(-25)) / 1500
    noise = np.random.default_rng(0).normal(scale=0.01, size=time.shape)
    drop_file(page, wav_bytes(0.2 * np.cos(2 * np.pi * 900 * time) + noise))
    page.get_by_role("combobox", name="Channel").select_option("All, as an array")
    page.get_by_label("Spacing (m)").fill("0.5")
    page.keyboard.press("Tab")
    until(page, lambda: shows(page, "tones", [1, 6], [[900, -25]], 1))


def test_a_files_array_at_typed_positions(page):
    places, late = fields.ring(), np.arange(8) / (8 * fields.RATE)
    samples = fields.heard(np.random.default_rng(0), places, 2000, -120, 35, db=50, late=late)
    drop_file(page, wav_bytes(samples.T / 100, fields.RATE))
    page.get_by_role("combobox", name="Channel").select_option("All, as an array")
    page.get_by_label("Waves (m/s)").fill("343")
    page.get_by_label("Delays (s)").fill(" ".join(map(str, late)))
    page.get_by_label("Or places (m)").fill("0:0, 1:one")
    page.keyboard.press("Tab")
    expect(page.locator("#notice")).to_contain_text("“Or places”, item 2")
    page.get_by_label("Or places (m)").fill(", ".join(f"{x}: {y}" for x, y, _ in places))
    page.keyboard.press("Tab")
    until(page, lambda: shows(page, "tones", [6, 7], [[-120, 35]], 0.5))
    expect(page.get_by_label("Spacing (m)")).to_be_disabled()


def test_the_bearing_time_record_of_a_ring(visit, server):
    places, rng = fields.ring(), np.random.default_rng(0)
    blocks = [fields.heard(rng, places, 2000, -120, 35, db=40) for _ in range(4)]
    settings = {"datatype": "rf32_le", "frame_length": 1024, "positions": places, **fields.OPTIONS}
    with sending(server.url, blocks, name="ring", track=True, dynamic_range_db=15, **settings):
        page = visit(f"{server.url}/?stream=ring")
        until(page, lambda: shows(page, "tones", [6, 7], [[-120, 35]], 1))
        until(page, lambda: shows(page, "tracks", [4, 5], [[-120, 35]], 1))
        page.get_by_label("tracks", exact=True).uncheck()
        marks = [[(bearing + 180) / 360, 0.98] for bearing in (-120, -60, 120)]
        until(page, lambda: is_white(page, "bearing-time", marks) == [True, False, False])

        area = page.locator("#bearing-time .u-over")
        ends = [{"x": share * area.bounding_box()["width"], "y": 50} for share in (0, 1 / 3)]
        area.drag_to(area, source_position=ends[1], target_position=ends[0])
        until(page, lambda: is_white(page, "bearing-time", [[0.5, 0.98]]) == [True])
        page.get_by_role("button", name="All bearings").click()
        until(page, lambda: is_white(page, "bearing-time", marks) == [True, False, False])


def test_a_radar_streams_map_and_targets(visit, server):
    cube = cubes(1)[0]
    with sending(server.url, cube, name="door", datatype="cf32_le", radar=CONFIG, track=True):
        page = visit(f"{server.url}/?stream=door")
        wanted = [[3, 0, -20], [7, 1.5, 25]]
        until(page, lambda: shows(page, "targets", [1, 2, 3], wanted, [0.2, 0.2, 3]))
        expect(page.locator("#count")).to_have_text("2")
        expect(page.locator("#targets th").first).to_have_text("id")
        expect(page.locator("#waterfall")).to_be_hidden()

        # The map's cells are centred on their ranges and velocities.
        def place(range_m, velocity):
            across = range_m / CONFIG.max_range + 0.5 / CONFIG.samples
            return [across, (velocity / CONFIG.max_velocity + 1) / 2 + 0.5 / CONFIG.loops]

        def brightness(plot, places):
            return colours_at(page, plot, places).max(axis=1)

        until(page, lambda: brightness("map", [place(7, 1.5)]) > 200)
        assert brightness("map", [place(7, -1.5)]) < 120

        def lie_apart():
            sides = page.locator("#above canvas").evaluate(
                """(canvas) => [...document.querySelectorAll("#targets .tag")].map((tag) => {
                    const { width, height } = canvas;
                    const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
                    const rgb = getComputedStyle(tag).backgroundColor.match(/\\d+/g).map(Number);
                    const at = data.findLastIndex((_, i) => rgb.every((v, k) => data[i + k] === v));
                    return [at / 4 % width > width / 2, Math.floor(at / 4 / width)];
                })"""
            )
            (left, near_top), (right, far_top) = sorted(sides)
            return (left, right, far_top < near_top) == (False, True, True)

        until(page, lie_apart)  # objects take three cubes to be confirmed

        _, rows = saved(page, "targets")
        assert {round(float(row["range_m"])) for row in rows if row["id"]} == {3, 7}
        _, rows = saved(page, "objects")
        assert {(row["id"], round(float(row["range_m"]))) for row in rows} == {("0", 3), ("1", 7)}
        page.set_viewport_size(PHONE)
        until(page, lambda: fits(page, "targets"))


def test_the_page_says_that_kernels_are_being_compiled(visit, tmp_path):
    with running_server(prelude=compiler_waiting_for(tmp_path / "gate")) as server:
        page = visit(server.url)
        expect(page.locator("#tracks")).to_contain_text("No line has been confirmed")
        expect(page.locator("#notice")).to_contain_text("compil")
        (tmp_path / "gate").touch()
        expect(page.locator("#tracks-title")).to_have_text("3 tracks")
        expect(page.locator("#notice")).to_be_hidden()


def test_an_unsure_count_is_marked_and_the_orders_have_chances(page):
    drop_file(page, wav_bytes(tones([500, 1500], 0.5), subtype="FLOAT"))
    wait_for_tones(page, [500, 1500])
    expect(page.locator("#confidence")).to_have_text(re.compile(r"^confidence 9\d%$"))
    expect(page.locator("#count-card")).not_to_have_class(re.compile("unsure"))
    _, rows = saved(page, "tones")
    assert list(rows[0])[-2:] == ["confidence", "tone_confidence"]
    assert 0.5 < float(rows[0]["confidence"]) < float(rows[0]["tone_confidence"])

    drop_file(page, wav_bytes(tones(range(300, 3700, 300), 0.5, amplitude=0.05), subtype="FLOAT"))
    expect(page.locator("#confidence")).to_have_text("unsure: confidence 0%")
    expect(page.locator("#count-card")).to_have_class(re.compile("unsure"))
    expect(page.locator("#warnings")).to_contain_text("a clear peak that has no tone")
