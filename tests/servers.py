"""A real `tonecount serve` process on a loopback port, for tests and benchmarks."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

COMMAND = [sys.executable, "-c", "import sys, tonecount_cli.main as m; sys.exit(m.main())"]
# Long enough to compile the kernels on a loaded machine.
START_TIMEOUT = 600


@dataclass
class Server:
    process: subprocess.Popen
    port: int
    secure: bool
    log_path: Path

    @property
    def url(self):
        return f"{'https' if self.secure else 'http'}://127.0.0.1:{self.port}"

    @property
    def ws_url(self):
        return "ws" + self.url.removeprefix("http")

    def log(self):
        return self.log_path.read_text()

    def wait_for(self, path):
        """Poll a health check until it answers 200."""
        deadline = time.monotonic() + START_TIMEOUT
        with httpx.Client(verify=False, trust_env=False) as client:
            while self.process.poll() is None and time.monotonic() < deadline:
                try:
                    if client.get(self.url + path).status_code == 200:
                        return
                except httpx.TransportError:
                    pass
                time.sleep(0.02)
        raise RuntimeError(f"the server never answered {path}:\n{self.log()}")

    def stop(self, timeout=15):
        """Send SIGTERM, and return the exit code."""
        self.process.terminate()
        try:
            return self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def clean_environment(env=None):
    """The caller's environment without its own server settings, plus `env`."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("TONECOUNT_") or "CACHE" in name
    }
    return inherited | (env or {})


@contextmanager
def running_server(*flags, env=None, port=None, wait_ready=True, prelude=""):
    """Run the server until the block ends. With `wait_ready=False`, wait only until it listens.

    `prelude` is Python that its process runs first.
    """
    port = port or free_port()
    flags = [str(flag) for flag in flags]
    with tempfile.TemporaryDirectory() as folder:
        log_path = Path(folder) / "server.log"
        with log_path.open("wb") as log:
            process = subprocess.Popen(
                [*COMMAND[:-1], f"{prelude}\n{COMMAND[-1]}", "serve", "--port", str(port), *flags],
                env=clean_environment(env),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        server = Server(process, port, "--ssl-certfile" in flags, log_path)
        try:
            server.wait_for("/readyz" if wait_ready else "/healthz")
            yield server
        finally:
            server.stop()
