"""Helpers for driving the live page."""

import csv
import io
import os
import shutil
import threading
from contextlib import contextmanager

import numpy as np
import soundfile

from tonecount_client import Client

QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def find_chromium():
    names = os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"
    return next(filter(None, map(shutil.which, names)), None)


def tones(frequencies, seconds=1.0, rate=8000, amplitude=0.2):
    time = np.arange(int(seconds * rate)) / rate
    noise = np.random.default_rng(len(frequencies)).normal(scale=0.01, size=len(time))
    return noise + sum(amplitude * np.cos(2 * np.pi * each * time) for each in frequencies)


def wav_bytes(samples, rate=8000, **encoding):
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, **{"format": "WAV"} | encoding)
    return buffer.getvalue()


def drop_file(page, data, name="tones.wav"):
    transfer = page.evaluate_handle(
        """([bytes, name]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([Uint8Array.from(bytes, (c) => c.charCodeAt(0))], name));
            return transfer;
        }""",
        [data.decode("latin-1"), name],
    )
    page.dispatch_event("#spectrum", "drop", {"dataTransfer": transfer})


def open_controls(page):
    """At a phone's width they are folded away."""
    page.get_by_role("button", name="Source and settings").click()


def wait_for_tones(page, frequencies, within=2.0, amplitude=None):
    """Until the count and the tone table show these frequencies, in the table's unit."""
    page.wait_for_function(
        """([wanted, within, amplitude]) => {
            const number = (cell) => parseFloat(cell?.textContent.replace("−", "-"));
            const rows = [...document.querySelectorAll("#tones tbody tr")].map((row) => row.cells);
            return document.getElementById("count").textContent === String(wanted.length)
                && wanted.every((each, i) => Math.abs(number(rows[i]?.[1]) - each) <= within
                    && (!amplitude || Math.abs(number(rows[i][3]) / amplitude - 1) < 0.05));
        }""",
        arg=[frequencies, within, amplitude],
    )


def marked_pixels(page, plot):
    """How much of a plot's canvas has the colour of counted tones."""
    return page.locator(f"#{plot} canvas").evaluate(
        """(canvas) => {
            const context = canvas.getContext("2d");
            const { data } = context.getImageData(0, 0, canvas.width, canvas.height);
            return data.filter((red, i) => i % 4 === 0 && red < 60 && data[i + 2] > 180).length;
        }"""
    )


def colours_at(page, plot, places):
    """A plot's colour at each (across, up), which are shares of its area inside the axes."""
    return np.array(
        page.locator(f"#{plot}").evaluate(
            """(box, places) => {
                const [canvas, area] = ["canvas", ".u-over"].map((each) => box.querySelector(each));
                const context = canvas.getContext("2d");
                return places.map(([across, up]) => [...context.getImageData(
                    area.offsetLeft + across * area.offsetWidth,
                    area.offsetTop + (1 - up) * area.offsetHeight, 1, 1).data.slice(0, 3)]);
            }""",
            places,
        )
    )


def until(page, condition):
    """Plots are drawn some time after their data come."""
    for _ in range(600):
        if condition():
            return
        page.wait_for_timeout(100)
    raise AssertionError("the page never showed it")


def table(page, name):
    """Each row's leading numbers, with NaN for a cell that has none."""
    return np.array(
        page.locator(f"#{name} tbody tr").evaluate_all(
            """(rows) => rows.map((row) =>
                [...row.cells].map((cell) => parseFloat(cell.textContent.replace("−", "-"))))"""
        )
    )


def shows(page, name, columns, wanted, within):
    found = table(page, name)
    if len(found) != len(wanted) or found.shape[1] <= max(columns):
        return False
    return np.allclose(sorted(found[:, columns].tolist()), wanted, rtol=0, atol=within)


def saved(page, kind):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Save {kind} as CSV").click()
    with open(download.value.path(), newline="") as file:
        return download.value.suggested_filename, list(csv.DictReader(file))


@contextmanager
def sending(url, block, token=None, period=0.05, **settings):
    """Another client, which streams this block every `period` seconds."""
    stop = threading.Event()

    def blocks():
        while not stop.wait(period):
            yield from block if isinstance(block, list) else [block]

    with Client(url, token=token) as client, client.stream(**settings) as stream:
        reader = threading.Thread(target=lambda: list(stream.feed(blocks())))
        reader.start()
        try:
            yield
        finally:
            stop.set()
            reader.join()
