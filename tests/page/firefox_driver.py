"""A stock Firefox, through WebDriver BiDi. Playwright needs a patched build of its own."""

import json
import subprocess
import time
from contextlib import contextmanager

from websockets.sync.client import connect

PATIENCE = 60


def eventually(probe):
    """Its first true answer."""
    deadline = time.monotonic() + PATIENCE
    while not (answer := probe()):
        assert time.monotonic() < deadline, "Firefox never came to it"
        time.sleep(0.1)
    return answer


class Tab:
    def __init__(self, socket, downloads):
        self._socket, self._downloads = socket, downloads
        self.faults = []
        self.call("session.new", capabilities={})
        self.call("session.subscribe", events=["log.entryAdded"])
        self.context = self.call("browsingContext.create", type="tab")["context"]

    def call(self, method, **params):
        self._socket.send(json.dumps({"id": 0, "method": method, "params": params}))
        while (message := json.loads(self._socket.recv(PATIENCE)))["type"] == "event":
            entry = message["params"]
            # Firefox also reports a socket that the page gave up before it had opened.
            if entry["level"] == "error" and "ws://" not in entry["text"]:
                self.faults.append(entry["text"])
        assert message["type"] == "success", message
        return message["result"]

    def visit(self, url, width=1400):
        size = {"width": width, "height": 850}
        self.call("browsingContext.setViewport", context=self.context, viewport=size)
        self.call("browsingContext.navigate", context=self.context, url=url, wait="complete")

    def evaluate(self, script):
        return self._run(script).get("value")

    def wait_for(self, selector, text):
        found = f"document.querySelector({selector!r})?.textContent.includes({text!r})"
        eventually(lambda: self.evaluate(found))

    def click(self, selector):
        origin = {"type": "element", "element": self._element(selector)}
        move = {"type": "pointerMove", "x": 0, "y": 0, "origin": origin}
        press = [{"type": step, "button": 0} for step in ("pointerDown", "pointerUp")]
        mouse = {"type": "pointer", "id": "mouse", "actions": [move, *press]}
        self.call("input.performActions", context=self.context, actions=[mouse])

    def choose_file(self, path):
        field = self._element("[type=file]")
        self.call("input.setFiles", context=self.context, element=field, files=[str(path)])

    def saved(self, kind):
        """The text of that CSV."""
        eventually(lambda: self.evaluate(f"!document.querySelector('#save-{kind}').disabled"))
        self.click(f"#save-{kind}")
        # The file is empty until the download is moved over it.
        files = self._downloads.glob
        path = eventually(lambda: next((p for p in files("*.csv") if p.stat().st_size), None))
        text = path.read_text()
        path.unlink()
        return text

    def _element(self, selector):
        self._run(f"document.querySelector({selector!r}).scrollIntoView({{block: 'center'}})")
        return {"sharedId": self._run(f"document.querySelector({selector!r})")["sharedId"]}

    def _run(self, script):
        target = {"context": self.context}
        reply = self.call("script.evaluate", expression=script, target=target, awaitPromise=True)
        assert reply["type"] == "success", reply
        return reply["result"]


@contextmanager
def firefox_tab(program, profile):
    """`profile` is an empty folder."""
    (downloads := profile / "downloads").mkdir()
    preferences = {
        "browser.download.folderList": 2,
        "browser.download.dir": str(downloads),
        "browser.download.alwaysOpenPanel": False,
    }
    lines = (f"user_pref({json.dumps(pair)[1:-1]});\n" for pair in preferences.items())
    (profile / "user.js").write_text("".join(lines))
    flags = "--headless", "--no-remote", "--remote-debugging-port", "0", "--profile", profile
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([program, *flags], **quiet) as process:
        try:
            told = profile / "WebDriverBiDiServer.json"
            port = json.loads(eventually(lambda: told.exists() and told.read_text()))["ws_port"]
            with connect(f"ws://127.0.0.1:{port}/session", max_size=None, proxy=None) as socket:
                yield Tab(socket, downloads)
        finally:
            process.terminate()
