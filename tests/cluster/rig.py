"""A real nats-server, real workers and a plain stream client, for tests and benchmarks."""

import asyncio
import json
import os
import shutil
import socket
import subprocess
import sysconfig
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import httpx
import nats
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.servers import COMMAND, START_TIMEOUT, clean_environment, free_port
from tonecount import InputError
from tonecount_service._cluster.broker import Broker
from tonecount_service._cluster.settings import BrokerSettings

NATS_SERVER = shutil.which(
    "nats-server", path=os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
)
TIMEOUT = 120


def wait_until(condition, timeout=TIMEOUT):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


class Process:
    """A child with its output in a file, which is killed when the block ends."""

    def __init__(self, command, log_path, env=None):
        self._command, self._log_path, self._env = list(map(str, command)), log_path, env
        self.start()

    def start(self):
        with self._log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, env=clean_environment(self._env), stdout=log, stderr=log
            )

    def log(self):
        return self._log_path.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


class NatsServer(Process):
    def __init__(self, folder, config=""):
        assert NATS_SERVER, 'nats-server is missing: run pip install ".[test]"'
        self.port = free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        self._config = path = folder / f"nats-{self.port}.conf"
        path.write_text(config)
        command = [NATS_SERVER, "--config", path, "--addr", "127.0.0.1", "--port", self.port]
        if "jetstream: disabled" not in config:
            command += ["--jetstream", "--store_dir", folder / f"store-{self.port}"]
        super().__init__(command, path.with_suffix(".log"))

    def start(self):
        super().start()
        wait_until(self._listens)

    def restart(self, config):
        self.kill()
        self._config.write_text(config)
        self.start()

    def _listens(self):
        assert self.process.poll() is None, self.log()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def call(self, action):
        """Return `await action(jetstream)`, on a connection of its own."""

        async def connected():
            async with await nats.connect(self.url) as client:
                return await action(client.jetstream(timeout=TIMEOUT))

        return asyncio.run(connected())


@contextmanager
def three_brokers(folder, config=""):
    """A NATS cluster, by its servers' names."""
    ports = {name: free_port() for name in "abc"}
    routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in ports.values())
    with ExitStack() as stack:
        yield {
            name: stack.enter_context(
                NatsServer(
                    folder,
                    f"{config}server_name: {name}\n"
                    f'cluster {{ name: trio, listen: "127.0.0.1:{port}", routes: [{routes}] }}',
                )
            )
            for name, port in ports.items()
        }


def problem(*urls, **settings):
    """Connect once, and return what stood in the way."""
    broker = Broker(BrokerSettings(nats=urls, **settings), "test")

    async def stop(*_):
        broker.stopping.set()

    async def attach(link):
        return [stop()]

    broker.pause = stop
    try:
        asyncio.run(broker.run(attach, fail_if_refused=True))
    except InputError as error:
        return f"fatal: {error}"
    return broker.problem


class Worker(Process):
    def __init__(self, folder, *flags, prelude="", env=None):
        command = [*COMMAND[:-1], f"{prelude}\n{COMMAND[-1]}", "worker", "--threads", 1, *flags]
        super().__init__(command, folder / f"worker-{time.monotonic_ns()}.log", env)

    def connected(self):
        def has_connected():
            assert self.process.poll() is None, self.log()
            return "broker connected" in self.log()

        wait_until(has_connected, START_TIMEOUT)
        return self


def metric(server, name):
    lines = httpx.get(f"{server.url}/metrics", trust_env=False, timeout=TIMEOUT).text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"tonecount_{name} "))


class Stream:
    """Keeps every message of one stream."""

    def __init__(self, websocket):
        self.websocket = websocket
        self.messages = []

    def send(self, data, end=True):
        """On a thread, since the server stops reading when the workers are behind."""

        def send_all():
            with suppress(ConnectionClosed):
                for start in range(0, len(data), 2**16):
                    self.websocket.send(data[start : start + 2**16])
                if end:
                    self.websocket.send('{"type": "end"}')

        sender = threading.Thread(target=send_all, daemon=True)
        sender.start()
        return sender

    def read_until(self, kind):
        deadline = time.monotonic() + TIMEOUT  # for all, since notices could come for ever
        while True:
            message = json.loads(self.websocket.recv(max(0, deadline - time.monotonic())))
            self.messages.append(message)
            if message["type"] == kind:
                return message
            assert message["type"] not in ("error", "done"), message

    def of_type(self, kind):
        return [message for message in self.messages if message["type"] == kind]

    @property
    def results(self):
        return [result for message in self.of_type("results") for result in message["results"]]

    @property
    def frames(self):
        """The number of every frame, as a result or in a gap, in the order told."""
        numbers = []
        for message in self.messages:
            if message["type"] == "gap":
                numbers += range(message["first_frame"], message["first_frame"] + message["frames"])
            numbers += [result["frame"] for result in message.get("results", ())]
        return numbers


@contextmanager
def open_stream(server, expect="ready", **settings):
    options = {"compression": None, "max_size": None, "ping_interval": None, "proxy": None}
    with connect(f"{server.ws_url}/v1/stream", close_timeout=0.1, **options) as websocket:
        websocket.send(json.dumps(settings))
        stream = Stream(websocket)
        stream.read_until(expect)
        yield stream
