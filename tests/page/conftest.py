from urllib.parse import urlsplit

import pytest
from page_driver import QUIET_BROWSER, find_chromium, tones, wav_bytes

from servers import running_server

PATIENCE_MS = 60_000


@pytest.fixture(scope="session")
def server():
    with running_server("--preload", "all") as running:
        yield running


# Playwright keeps an event loop running, so it must be gone before other tests start theirs.
@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Chromium, whose microphone hears 1000 Hz and 2500 Hz."""
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := find_chromium()):
        pytest.skip("chromium is not on PATH, and CHROMIUM does not name it")
    api.expect.set_options(timeout=PATIENCE_MS)
    sound = tmp_path_factory.mktemp("microphone") / "sound.wav"
    sound.write_bytes(wav_bytes(tones([1000, 2500], rate=48_000), 48_000))
    microphone = [
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={sound}",
    ]
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET_BROWSER + microphone)


@pytest.fixture
def visit(browser):
    """Opens pages, and fails the test on a script error or a request to another origin."""
    contexts, faults = [], []

    def open_page(url, **settings):
        contexts.append(browser.new_context(**settings))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)

        def check_origin(request):
            parts = urlsplit(request.url)
            if parts.scheme != "data" and parts.netloc != urlsplit(url).netloc:
                faults.append(request.url)

        page.on("request", check_origin)
        page.on("websocket", check_origin)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        # Playwright starts to intercept choosers some time after the first listener is added, so
        # a key pressed just after `expect_file_chooser` could open one unseen.
        page.on("filechooser", lambda _: None)
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


@pytest.fixture
def page(visit, server):
    """The live page, once it is counting its first scene."""
    opened = visit(server.url)
    opened.locator("#count", has_text="3").wait_for()
    return opened
