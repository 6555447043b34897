"""The live page in headless Chromium, against a real server."""

import re

import httpx
import numpy as np
import pytest
from page_driver import (
    drop_file,
    marked_pixels,
    open_controls,
    sending,
    tones,
    wait_for_tones,
    wav_bytes,
)
from playwright.sync_api import expect

from servers import running_server
from tonecount import Estimate, Tone
from tonecount_client import Lost

pytestmark = pytest.mark.browser

REAL_STREAM = {"datatype": "rf32_le", "frame_length": 400, "sample_rate": 8000}


def test_a_newcomer_sees_tones_counted_and_why(page):
    expect(page.locator("#status")).to_have_text("Live")
    expect(page.locator("#count-note")).to_contain_text(re.compile(r"holds 3.\sRight in \d\d"))
    expect(page.locator("#tones tbody tr")).to_have_count(3)
    expect(page.locator("#orders-title")).to_have_text("Why 3 tones")
    expect(page.locator("#comparison")).to_contain_text("bic3")
    expect(page.locator("#rate")).to_have_text(re.compile(r"^[1-9]"))
    expect(page.locator("#dropped")).to_have_text("0")
    reason = page.locator("#reason").inner_text()
    gain, cost, next_gain, next_cost = map(float, re.findall(r"\d+(?:\.\d+)?", reason))
    assert (gain > cost, next_gain < next_cost) == (True, True)
    assert all(marked_pixels(page, plot) > 50 for plot in ("spectrum", "orders"))
    expect(page.locator("#tracks-title")).to_have_text("3 tracks")


def test_the_scenes_controls_and_presets(page):
    preset = page.get_by_label("Preset")
    preset.select_option("Paper's scenario")
    wait_for_tones(page, [1600, 1662.5, 1725], within=0.05, amplitude=np.sqrt(2 * 10**-0.4))
    expect(page.get_by_role("combobox", name="Criterion")).to_have_value("pmep-ir")
    preset.select_option("Half a bin apart")
    wait_for_tones(page, [1600, 1615.6])
    preset.select_option("Noise alone")
    expect(page.locator("#tones")).to_contain_text("No tone stands out")
    preset.select_option("Coloured noise")
    expect(page.locator("#count")).to_have_text("2")
    page.get_by_role("combobox", name="Criterion").select_option("aic")
    expect(page.locator("#warnings")).to_contain_text("white noise")

    page.get_by_role("combobox", name="Criterion").select_option("auto")
    page.get_by_label("Noise colour").select_option("pink")
    page.get_by_label("Tones move").uncheck()
    for slider, value in ("tones", "4"), ("spacing", "4"), ("snr", "20"):
        page.locator(f"[name={slider}]").fill(value)
    wait_for_tones(page, [1600, 1850, 2100, 2350], amplitude=np.sqrt(200))
    expect(preset).to_have_value("Your own")


def test_families_in_the_scene(page):
    page.get_by_label("Preset").select_option("Harmonics")
    families = page.locator("#tones tbody td:nth-child(6)")
    expect(page.locator("#families")).to_have_text("in 2 families")
    expect(families.filter(has_text="×")).to_have_count(4)
    expect(page.locator("#count-note")).to_contain_text("holds 5")


def test_a_tuned_receiver_with_a_mirror_image(visit, server):
    wave = np.exp(2j * np.pi * 211e3 / 2.4e6 * np.arange(1024))
    block = wave + 0.03 * wave.conj() + tones([], 0.256).view(complex)
    tuning = {"sample_rate": 2.4e6, "center_frequency": 433.92e6}
    with sending(server.url, block, name="sdr", datatype="cf32_le", frame_length=1024, **tuning):
        page = visit(f"{server.url}/?stream=sdr")
        wait_for_tones(page, [-211, 211], within=0.1)
        expect(page.locator("#families")).to_have_text("in 1 family")
        expect(page.locator("#tones tbody td:nth-child(6)")).to_have_text(["0: image", "0: ×1"])
        expect(page.locator("#tones small").last).to_have_text(re.compile(r"434\.13\d+ MHz"))
        expect(page.locator("#stream-list")).to_contain_text("tuned to 433.92 MHz")


def test_when_a_tone_starts_and_stops(page):
    tone = Tone(1000, 1, 0, 20, 0.1, start=0.0125, stop=1.5)
    texts = page.evaluate(
        """async (tones) => {
            const { showTones } = await import("./static/views/tables.js");
            return ["Hz", "cycles/sample"].map((name) => {
                showTones(tones, { name, size: 1 });
                return document.querySelector("#tones td:last-child").textContent;
            });
        }""",
        Estimate(1, [tone]).to_dict()["tones"],
    )
    assert texts == ["starts at 12.5 ms, stops at 1.50 s", "starts at sample 0, stops at sample 2"]


def test_settings_that_the_server_refuses_are_explained(page):
    page.get_by_label("Preset").select_option("Paper's scenario")
    page.get_by_role("combobox", name="Criterion").select_option("rrt")
    expect(page.locator("#notice")).to_contain_text("unknown noise only")
    page.get_by_role("combobox", name="Criterion").select_option("gic")
    expect(page.locator("#notice")).to_be_hidden()


def test_dropped_wav_files_in_every_encoding(page):
    encodings = [
        *({"subtype": s} for s in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        {"subtype": "PCM_24", "endian": "BIG"},
        {"subtype": "FLOAT", "format": "WAVEX"},
        {"format": "RF64"},
    ]
    for index, encoding in enumerate(encodings):
        frequencies = [697, 1209 + 100 * index]
        drop_file(page, wav_bytes(tones(frequencies, 0.5), **encoding))
        wait_for_tones(page, frequencies, amplitude=0.2)


def test_a_files_channels_and_position(page):
    left = np.concatenate([tones([500]), tones([900])])
    stereo = wav_bytes(np.column_stack([left, tones([3000], 2)]))
    page.get_by_label("WAV file", exact=True).check()
    page.set_input_files("[name=file]", {"name": "a.wav", "mimeType": "", "buffer": stereo})
    page.get_by_role("slider", name="Position").fill("5")
    wait_for_tones(page, [500, 3000], amplitude=0.1)
    page.get_by_role("combobox", name="Channel").select_option("Channel 1")
    for frame, frequency in ("50", 900), ("5", 500):
        page.get_by_role("slider", name="Position").fill(frame)
        wait_for_tones(page, [frequency], amplitude=0.2)
    expect(page.get_by_role("slider", name="Position")).to_have_value("5")
    page.get_by_role("button", name="Play").click()
    wait_for_tones(page, [900], amplitude=0.2)

    iq = tones([], 1) + 0.3 * np.exp(-2j * np.pi * 1234 * np.arange(8000) / 8000)
    drop_file(page, wav_bytes(np.column_stack([iq.real, iq.imag])))
    wait_for_tones(page, [1234])
    page.get_by_role("combobox", name="Channel").select_option("I and Q")
    wait_for_tones(page, [-1234], amplitude=0.3)


def test_a_file_that_cannot_be_counted_says_why(page):
    good = wav_bytes(tones([440], 0.1))
    for data, words in [
        (b"time,volts\n0,1\n", "<b>x</b>.wav: it is not a WAV file"),
        (good[:30], "cut short"),
        (good[:44], "no samples"),
        (wav_bytes(tones([440], 0.1), subtype="ULAW"), "tonecount count"),
        (good[:46], "only 1 sample"),
    ]:
        drop_file(page, data, "<b>x</b>.wav")
        expect(page.locator("#notice")).to_contain_text(words)
        expect(page.locator("#count")).to_be_empty()
    drop_file(page, good[:-301])
    wait_for_tones(page, [440])


def test_the_microphone(visit, server):
    page = visit(server.url)
    page.get_by_label("Microphone").check()
    page.get_by_role("button", name="Start the microphone").click()
    expect(page.locator("#notice")).to_contain_text(re.compile("not allowed|microphone failed"))
    # On a busy machine the fake device stutters, so most frames hold more than its two tones.
    page.get_by_role("combobox", name="Largest count").select_option("2")
    page.get_by_role("combobox", name="Frame length").select_option("512")
    page.get_by_role("combobox", name="Criterion").select_option("gic")
    page.context.grant_permissions(["microphone"])
    page.get_by_role("button", name="Start the microphone").click()
    wait_for_tones(page, [1000, 2500], amplitude=0.2)
    page.get_by_role("button", name="Stop the microphone").click()
    expect(page.locator("#status")).to_have_text("Connected")


def test_an_operator_sees_what_the_hardware_sends(visit, server):
    lossy = [tones([1500], 0.05), Lost(samples=400, reason="<i>a packet</i>")]
    with sending(server.url, lossy, name="bow", detail="count", **REAL_STREAM):
        page = visit(server.url)
        wait_for_tones(page, [1500])
        expect(page.locator("#dropped")).to_have_text(re.compile("^[1-9]"))
        expect(page.locator("#warnings")).to_contain_text("<i>a packet</i>")
        expect(page.locator("#tracks")).to_contain_text("did not ask for tracks")
        expect(page.locator("#tones-card .save-note")).to_contain_text("only the frames")
    expect(page.locator("#notice")).to_contain_text("“bow” is not running")
    with sending(server.url, tones([300, 700], 0.05), name="bow", **REAL_STREAM):
        wait_for_tones(page, [300, 700])


def test_a_stream_without_results_is_not_called_live(visit, server):
    with sending(server.url, np.full(400, np.nan), name="broken", **REAL_STREAM):
        page = visit(f"{server.url}/?stream=broken")
        expect(page.locator("#warnings")).to_contain_text("NaN")
        expect(page.locator("#status")).to_have_text("No results")
        expect(page.locator("#dropped")).to_have_text(re.compile("^[1-9]"))


def test_stream_names_are_shown_as_text(page, server):
    name = """<img src=x onerror="document.title='taken'"><b>&amp;""" + "W" * 40
    page.set_viewport_size({"width": 360, "height": 740})
    open_controls(page)
    with (
        sending(server.url, tones([600], 0.05), name="first", **REAL_STREAM),
        sending(server.url, tones([2000], 0.05), name=name, **REAL_STREAM),
    ):
        page.locator("[value=streams]").check()
        page.get_by_label(name).check()
        wait_for_tones(page, [2000])
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    expect(page.locator("#notice")).to_contain_text(name)
    assert (page.locator("main img, main b").count(), page.title()) == (0, "tonecount")


def test_by_keyboard(page):
    def tab_to(selector):
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus-visible").count():
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab_to("#pause")
    page.keyboard.press("Enter")
    expect(page.locator("#status")).to_have_text("Paused")
    tab_to("#zoom")
    page.keyboard.press("Space")
    expect(page.locator("#zoom")).to_have_text("Show the whole band")
    tab_to("[name=tones]")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#count-note")).to_contain_text("holds 4")
    tab_to("[name=source]")
    page.keyboard.press("ArrowRight")
    tab_to("[name=file]")
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Space")
    chooser.value.set_files({"name": "a.wav", "mimeType": "", "buffer": wav_bytes(tones([440]))})
    wait_for_tones(page, [440])


def test_at_phone_width(visit, server):
    page = visit(server.url, viewport={"width": 320, "height": 640}, is_mobile=True)
    expect(page.locator("#count")).to_have_text("3")
    expect(page.locator("#count")).to_be_in_viewport(ratio=1)
    expect(page.locator("#spectrum")).to_be_in_viewport(ratio=0.5)
    open_controls(page)
    for source in "scene", "file", "microphone", "streams":
        page.locator(f"[value={source}]").check()
        assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_token_and_a_server_that_goes_and_returns(visit):
    token = "pa55word+with/odd~characters??>>"
    with running_server(env={"TONECOUNT_TOKEN": token}) as first:
        page = visit(first.url)
        addresses = []
        page.on("websocket", lambda socket: addresses.append(socket.url))
        for attempt in "not the token", token:
            expect(page.get_by_label("Token")).to_be_focused()
            page.keyboard.type(attempt + "\n")
            if attempt != token:
                expect(page.get_by_text("refused that token")).to_be_visible()
        expect(page.locator("#count")).to_have_text("3")
    expect(page.locator("#status")).to_have_text("Server gone")
    expect(page.locator("#notice")).to_contain_text("reconnects")
    page.locator("[name=tones]").fill("5")

    with running_server(env={"TONECOUNT_TOKEN": token}, port=first.port):
        expect(page.locator("#count")).to_have_text("5")
        expect(page.locator("#notice")).to_be_hidden()
        assert addresses
        assert not any("pa55word" in each for each in addresses)

        assert httpx.post(f"{first.url}/page/stereo", trust_env=False).status_code == 401
        drop_file(page, wav_bytes(np.stack([tones([500])] * 2, axis=1)), "roof_IQ.wav")
        expect(page.get_by_role("combobox", name="Channel")).to_have_value("iq")

        page.get_by_role("link", name="API").click()
        route = page.locator("api-request[path='/v1/criteria']")
        route.get_by_role("button", name="TRY").click()
        expect(route).to_contain_text("Nadler and Kontorovich")
        expect(route).not_to_contain_text("None Applied")
        expect(route).to_contain_text("""-H 'authorization: Bearer '"$TONECOUNT_TOKEN"''""")
        expect(route).not_to_contain_text(token)
