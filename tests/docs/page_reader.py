"""Types a page's blocks as a reader would, in the present folder, against the test's own server."""

import io
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
from contextlib import redirect_stdout

from markdown_blocks import commands

from servers import COMMAND, START_TIMEOUT
from tonecount_cli.main import main

# By their first words.
SKIPPED = {
    "scripts/serve": "installs, and takes port 8000",
    "scripts/test": "installs, and runs these tests",
    ". .venv/bin/activate": "needs that install",
    "pip install": "installs",
    "git clone": "installs",
    "tonecount compile": "is part of the install: scripts/test runs it",
    "rtl_sdr": "needs a receiver",
    "arecord": "needs a sound card",
}
UNTIL_CTRL_C = ("tonecount radar demo", "tonecount stream radar", "tonecount events --follow")

DEFAULT_ADDRESS = re.compile(r"(localhost|127\.0\.0\.1):8000")
ANY_ADDRESS = re.compile(r"(?:://|\blocalhost)[^\s/'\"]*")
NEEDS_A_SHELL = re.compile(r"[|&;<>$*?]")
COLOUR = re.compile(r"\x1b\[[0-9;]*m")
PRELUDE = f"""set -eo pipefail
tonecount() {{ {shlex.join(COMMAND)} "$@"; }}
python() {{ {shlex.quote(sys.executable)} "$@"; }}
curl() {{ command curl --disable --fail-with-body --noproxy '*' "$@"; }}
"""


class Terminal(io.BytesIO):
    def isatty(self):
        return True


class InterruptingPipe(io.BytesIO):
    """Presses Ctrl-C once, at the first output."""

    def write(self, data):
        is_first, written = bool(data) and not self.tell(), super().write(data)
        if is_first:
            signal.raise_signal(signal.SIGINT)
        return written


def _printing_to(file):
    return redirect_stdout(io.TextIOWrapper(file, encoding="utf-8", write_through=True))


class Reader:
    def __init__(self, server):
        self.server, self.names = server, {}

    def run(self, block):
        """What the block prints."""
        text = DEFAULT_ADDRESS.sub(f"127.0.0.1:{self.server.port}", block.text)
        others = set(ANY_ADDRESS.findall(text)) - {f"://127.0.0.1:{self.server.port}"}
        with _printing_to(Terminal()) as terminal:
            if block.language == "python":
                assert not others, f"not the test's server: {others}"
                exec(text, self.names)
            else:
                for command, words in commands(text):
                    self._type(command, words, others)
        return COLOUR.sub("", terminal.buffer.getvalue().decode())

    def _type(self, command, words, other_addresses):
        plain = " ".join(words)
        if plain.startswith(tuple(SKIPPED)):
            return
        assert not any(each in plain for each in other_addresses), f"not the test's server: {plain}"
        if plain.startswith("tonecount serve"):
            assert plain == "tonecount serve", "the test's server runs with no flags"
        elif plain.startswith(UNTIL_CTRL_C):
            _interrupt_once_it_prints(words)
        elif words[0] == "tonecount" and not NEEDS_A_SHELL.search(plain):
            # In this process, since each new one takes seconds to load the kernels.
            assert main(words[1:]) == 0, command
        else:
            done = subprocess.run(
                ["bash", "-c", PRELUDE + command],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=START_TIMEOUT,
            )
            assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
            print(done.stdout)


def _interrupt_once_it_prints(words):
    patience = threading.Timer(START_TIMEOUT, os.kill, (os.getpid(), signal.SIGINT))
    patience.start()
    try:
        with _printing_to(InterruptingPipe()) as pipe:
            assert main(words[1:]) == 0, words
    finally:
        patience.cancel()
    assert pipe.buffer.getvalue(), words
