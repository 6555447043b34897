"""A dropped file's lines, speeds and envelope."""

import numpy as np
import pytest
from page_driver import drop_file, saved, shows, table, tones, until, wait_for_tones, wav_bytes
from playwright.sync_api import expect

pytestmark = pytest.mark.browser


def enter(page, label, value):
    field = page.get_by_label(label, exact=True)
    field.fill(str(value))
    field.blur()


def test_lines_that_no_one_frame_length_shows_are_listed_once(page):
    samples = tones([1000, 1002], seconds=8, amplitude=0.02)
    for onset in (2, 5):
        samples[onset * 8000 :][:400] += (
            0.3 * np.hanning(400) * np.cos(np.pi * 0.625 * np.arange(400))
        )
    drop_file(page, wav_bytes(samples))

    expect(page.locator("#lines-title")).to_have_text("3 lines in the file")
    assert shows(page, "lines", [0], [[1000], [1002], [2500]], 10)
    assert np.allclose(np.sort(table(page, "lines")[:, 0])[:2], [1000, 1002], atol=0.2)

    button = page.get_by_role("button", name="Count in frames of")
    length = button.inner_text().split()[-1].replace(",", "")
    button.click()
    expect(page.get_by_label("Frame length")).to_have_value(length)

    page.get_by_label("Scene", exact=True).check()
    expect(page.locator("#lines-card")).to_be_hidden()


def test_a_carrier_gives_speeds_in_the_chosen_unit(page):
    drop_file(page, wav_bytes(tones([1600], seconds=2)))
    wait_for_tones(page, [1600])
    enter(page, "Carrier (Hz)", 24e9)
    speed = 1600 * 299_792_458 / (2 * 24e9)
    until(page, lambda: shows(page, "lines", [0, 2], [[1600, speed]], 0.1))
    until(page, lambda: shows(page, "tracks", [2], [[speed]], 0.1))

    page.get_by_label("Unit of speeds").select_option("km/h")
    for name, column in ("lines", 2), ("tracks", 2), ("tones", 6):
        until(
            page, lambda name=name, column=column: shows(page, name, [column], [[3.6 * speed]], 0.2)
        )
    expect(page.locator("#status")).to_have_text("Counted")
    speeds = [float(row["velocity_mps"]) for row in saved(page, "tracks")[1]]
    assert np.median(speeds) == pytest.approx(speed, abs=0.02)


def test_the_rate_that_modulates_noise_is_counted(page):
    time = np.arange(8 * 8192) / 8192
    noise = np.random.default_rng(0).normal(scale=0.1, size=len(time))
    drop_file(page, wav_bytes(noise * (1 + 0.3 * np.cos(2 * np.pi * 12 * time)), 8192))
    expect(page.locator("#lines-title")).to_have_text("0 lines in the file")

    enter(page, "Demodulate from", 1000)
    enter(page, "Demodulate up to", 3000)
    wait_for_tones(page, [12], within=0.1)
    until(page, lambda: shows(page, "lines", [0], [[12]], 0.1))
