"""Build the Dockerfile with buildah, and get counts from its containers.

    sudo python3 docker/check_image.py

It needs Debian's buildah, mmdebstrap, nats-server and curl, but no Docker engine and no image
registry. Servers listen on loopback, and all that it makes is removed. docs/container.md says what
it covers.
"""

import argparse
import json
import math
import os
import re
import secrets
import shlex
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
BASE, IMAGE = "localhost/stand-in", "localhost/tonecount"
USER, PORT, BROKER_PORT = 10001, 8000, 4222
KERNELS, VOLUME = "/opt/tonecount/kernels", "/var/cache/tonecount"
HISTORY = "/var/lib/tonecount"
PROGRAMS = "buildah", "mmdebstrap", "nats-server", "curl"
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"
TOKEN = secrets.token_hex(24)
WORKERS = 3
OTHER_CPU = {"NUMBA_CPU_NAME": "generic"}  # which the build did not compile for
PATIENCE = 3600  # seconds: enough to compile the kernels on a busy machine
RATE, TONES = 8000, [697, 1209]
SAMPLES = [sum(math.cos(math.tau * tone * n / RATE) for tone in TONES) for n in range(800)]
RADAR = ["stream", "radar", "--frames", "20", "--speed", "100", "--json"]


def expect(condition: object, claim: str, evidence: object = "") -> None:
    if not condition:
        sys.exit(f"FAILED: {claim}\n{evidence}")
    print(f"ok: {claim}", flush=True)


def tones_in(result: str) -> list[int]:
    return [round(tone["frequency"]) for tone in json.loads(result)["tones"]]


class Buildah:
    """buildah with a store of its own, which leaves the machine's images alone."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.command = ["buildah", "--storage-driver", "vfs"]
        self.command += ["--root", str(folder / "store"), "--runroot", str(folder / "run")]

    def __call__(self, *words: object, data: bytes = b"") -> str:
        done = subprocess.run([*self.command, *map(str, words)], input=data, capture_output=True)
        if done.returncode:
            sys.exit(f"FAILED: buildah {words[0]}\n{(done.stdout + done.stderr).decode()}")
        return done.stdout.decode().strip()

    def container(self, image: str) -> str:
        return self("from", "--pull-never", image)

    def config(self) -> Any:
        return json.loads(self("inspect", "--type", "image", IMAGE))["Docker"]["config"]


def run_words(container: str, env: dict[str, object], *volumes: str) -> list[str]:
    flags = [f"--env={name}={value}" for name, value in env.items()]
    flags += [f"--volume={volume}" for volume in volumes]
    return ["run", "--isolation", "chroot", *flags, container, "--"]


def make_base(buildah: Buildah) -> None:
    """Debian 12 with its own Python 3.11, in place of the official Python images."""
    archive = buildah.folder / "base.tar"
    packages = "--include=python3-venv,python-is-python3,ca-certificates"
    command = ["mmdebstrap", "--quiet", "--variant=minbase", packages, "bookworm", str(archive)]
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL)
    container = buildah.container("scratch")
    buildah("add", container, archive, "/")
    # Behind a proxy, pip must trust what this machine trusts.
    buildah("copy", container, CERTIFICATES, CERTIFICATES)
    path = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    buildah("config", "--env", path, "--env", f"PIP_CERT={CERTIFICATES}", container)
    buildah("commit", "--rm", container, BASE)


def build(buildah: Buildah) -> None:
    flags = ["--isolation", "chroot", "--pull-never", "--tag", IMAGE]
    flags += ["--format", "docker"]  # OCI's format has no health check
    flags += [f"--build-arg={name}_IMAGE={BASE}" for name in ("BASE", "BUILD")]
    buildah("build", *flags, ROOT)
    expect(buildah.config()["User"] == str(USER), f"the Dockerfile builds, for user {USER}")


@dataclass
class Server:
    container: str
    host: str
    process: subprocess.Popen[bytes]
    log_path: Path

    @property
    def url(self) -> str:
        return f"http://{self.host}:{PORT}"

    @property
    def log(self) -> str:
        return self.log_path.read_text()

    @property
    def pid(self) -> int:
        self.wait_until(lambda: re.search(r"^pid \d+\n", self.log, re.MULTILINE))
        return int(re.findall(r"^pid (\d+)", self.log, re.MULTILINE)[0])

    @property
    def compiled(self) -> list[str]:
        return re.findall(r"data saved to '(.*?)'", self.log)

    def wait_until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"FAILED: the server did not start\n{self.log}")
            time.sleep(1)

    def ask(self, path: str, body: object = None) -> Any:
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(self.url + path, data, headers), None, 60) as reply:
            return reply.read().decode()

    def is_ready(self) -> bool:
        with suppress(OSError):
            return bool(self.ask("/readyz"))
        return False

    def counts_right(self) -> bool:
        body = {"samples": SAMPLES, "sample_rate": RATE}
        return tones_in(self.ask("/v1/estimate", body)) == TONES

    def stop(self) -> int:
        if self.process.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGTERM)
        return self.process.wait(PATIENCE)


def listening_on(host: str) -> dict[str, object]:
    """The port is what Kubernetes sets for a Service named tonecount, which must be ignored."""
    return {"TONECOUNT_HOST": host, "TONECOUNT_PORT": f"tcp://{host}:{PORT + 1}"}


def free_address(port: int) -> str:
    host = socket.inet_ntoa(bytes([127, 1, *secrets.token_bytes(2)]))
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        sys.exit(f"this needs port {port} on loopback: {error}")
    return host


@contextmanager
def running(
    buildah: Buildah, *volumes: str, arguments: Sequence[str] = (), **env: object
) -> Iterator[Server]:
    """A new container of the image. Under chroot it shares this machine's network and pids."""
    container, host = buildah.container(IMAGE), free_address(PORT)
    env |= listening_on(host) | {"TONECOUNT_TOKEN": TOKEN}
    env |= {"NUMBA_DEBUG_CACHE": 1, "PYTHONUNBUFFERED": 1}  # which logs each kernel that is saved
    config = buildah.config()
    words = ["sh", "-c", 'echo pid $$; exec "$@"', "sh", *config["Entrypoint"]]
    words += arguments or config["Cmd"]
    log_path = buildah.folder / f"{host}.log"
    with log_path.open("wb") as log:
        command = [*buildah.command, *run_words(container, env, *volumes), *words]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    server = Server(container, host, process, log_path)
    try:
        yield server
    finally:
        server.stop()


@contextmanager
def broker() -> Iterator[str]:
    """The URL of a NATS server with the compose file's configuration."""
    host = free_address(BROKER_PORT)
    with tempfile.TemporaryDirectory() as store:
        command = ["nats-server", "--config", str(ROOT / "docker/nats.conf"), "--addr", host]
        with subprocess.Popen([*command, "--store_dir", store], stderr=subprocess.DEVNULL) as nats:
            try:
                yield f"nats://{host}:{BROKER_PORT}"
            finally:
                nats.terminate()


def readme_request(server: Server) -> tuple[str, str]:
    """The answer to the README's curl command, and the answer that the README shows."""
    readme = (ROOT / "README.md").read_text()
    command, shown = re.findall(r"```sh\n(curl .*?)```\s*```json\n(.*?)```", readme, re.DOTALL)[0]
    words = [*shlex.split(command), "--noproxy", "*", "--connect-to", f"::{server.host}:{PORT}"]
    words += ["--header", f"Authorization: Bearer {TOKEN}"]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout, shown


def is_healthy(buildah: Buildah, server: Server) -> bool:
    words = run_words(server.container, listening_on(server.host))
    check = buildah.config()["Healthcheck"]["Test"][1:]
    command = [*buildah.command, *words, *check]
    return not subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL).returncode


def radar_counts(buildah: Buildah, container: str, program: str, *flags: str) -> list[int]:
    lines = buildah(*run_words(container, {"TONECOUNT_TOKEN": TOKEN}), program, *RADAR, *flags)
    return [json.loads(line)["count"] for line in lines.splitlines()]


def piped_tones(buildah: Buildah, container: str, server: Server) -> list[list[int]]:
    words = [*run_words(container, {"TONECOUNT_TOKEN": TOKEN}), "tonecount", "stream", "-"]
    words += ["--datatype=rf64_le", f"--sample-rate={RATE}", f"--frame-length={len(SAMPLES)}"]
    data = struct.pack(f"<{len(SAMPLES)}d", *SAMPLES) * 2
    lines = buildah(*words, "--server", server.url, data=data)
    return [tones_in(line) for line in lines.splitlines()]


def install_client(buildah: Buildah) -> tuple[str, str]:
    """A bare base with the client-only install: the container, and its command."""
    container = buildah.container(BASE)
    run = run_words(container, {}, f"{ROOT}:/source:ro")
    buildah(*run, "python", "-m", "venv", "/client")
    pins = "--constraint=/source/constraints.txt"
    buildah(*run, "/client/bin/pip", "install", "--no-cache-dir", pins, "/source/clients")
    size = buildah(*run, "du", "-sm", "/client").split()[0]
    print(f"the client-only install takes {size} MiB")
    return container, "/client/bin/tonecount"


def check_one_server(buildah: Buildah) -> None:
    other = buildah.container(IMAGE)
    run = run_words(other, {})
    size = buildah(*run, "du", "-sm", "/opt/tonecount").split()[0]
    print(f"the image's install takes {size} MiB")
    writable = buildah(*run, "find", "/opt/tonecount", "-writable")
    expect(not writable, "its user cannot write to the install", writable)
    held = buildah(*run, "ls", "-A", VOLUME)
    expect(not held, "there is nothing to copy into a new volume", held)
    buildah(*run, "python", "-c", "import nats, paho.mqtt.client, zmq")
    counts = radar_counts(buildah, other, "tonecount")
    expect(len(counts) == 20 and counts[0] == 3, "the command counts the radar's targets", counts)

    with running(buildah) as server:
        server.wait_until(server.is_ready)
        owner = Path(f"/proc/{server.pid}").stat().st_uid
        expect(owner == USER, f"the server runs as user {USER}", owner)
        expect(not server.compiled, "it starts from the kernels of the build", server.log)
        expect(is_healthy(buildah, server), "the health check passes")
        answer, shown = readme_request(server)
        expect(tones_in(answer) == tones_in(shown), "the README's request gets its tones", answer)
        expect("<html" in server.ask("/") and server.ask("/static/icon.svg"), "the page is served")
        for name, sender in (
            ("a second container", (other, "tonecount")),
            ("the client-only install", install_client(buildah)),
        ):
            remote = radar_counts(buildah, *sender, "--server", server.url)
            expect(remote == counts, f"a stream from {name} gets the same counts", remote)
        piped = piped_tones(buildah, other, server)
        expect(piped == [TONES] * 2, "samples piped into a container are counted", piped)
        expect(server.stop() == 0, "SIGTERM stops the server cleanly", server.log)
        expect(not is_healthy(buildah, server), "the health check then fails")


def new_volume(buildah: Buildah, name: str) -> Path:
    (volume := buildah.folder / name).mkdir()
    os.chown(volume, USER, USER)
    return volume


def check_the_history(buildah: Buildah) -> None:
    """Docker gives a new volume the owner of the image's folder."""
    run = run_words(buildah.container(IMAGE), {})
    owner = buildah(*run, "stat", "--format=%u", HISTORY)
    expect(owner == str(USER), f"the history's folder belongs to user {USER}", owner)
    mount = f"{new_volume(buildah, 'history')}:{HISTORY}"
    arguments = "serve", "--history", f"{HISTORY}/sidecar.db"
    with running(buildah, mount, arguments=arguments) as first:
        first.wait_until(first.is_ready)
        radar_counts(buildah, first.container, "tonecount", "--server", first.url)
    with running(buildah, mount, arguments=arguments) as second:
        second.wait_until(second.is_ready)
        kinds = [event["type"] for event in json.loads(second.ask("/v1/events"))["events"]]
        is_whole = {"stream_started", "count_changed", "stream_ended"} <= set(kinds)
        expect(is_whole, "a new container lists the events that the last left in a volume", kinds)


def check_an_old_volume(buildah: Buildah) -> None:
    """An older image leaves kernels under other fingerprints."""
    volume = new_volume(buildah, "old")
    copy = f'cd {KERNELS}; for each in *; do cp -r "$each" "{VOLUME}/old-$each"; done'
    buildah(*run_words(buildah.container(IMAGE), {}, f"{volume}:{VOLUME}"), "sh", "-ec", copy)
    with running(buildah, f"{volume}:{VOLUME}", TONECOUNT_PRELOAD="all") as server:
        server.wait_until(server.is_ready)
        claim = "with an older image's volume, all the kernels of the build are used"
        is_old = any(volume.rglob("*.nbc"))
        expect(is_old and server.counts_right() and not server.compiled, claim, server.log)


def check_an_empty_volume(buildah: Buildah) -> None:
    """A cluster's first start, on a processor that the build did not compile for."""
    volume = new_volume(buildah, "empty")
    mount = f"{volume}:{VOLUME}"
    with ExitStack() as stack:
        env = OTHER_CPU | {"TONECOUNT_NATS": stack.enter_context(broker())}
        gateway, *workers = (
            stack.enter_context(running(buildah, mount, arguments=[command], **env))
            for command in ("serve", *["worker"] * WORKERS)
        )
        started_together = not any(volume.rglob("*.nbc"))
        for worker in workers:
            worker.wait_until(lambda worker=worker: "broker connected" in worker.log)
        gateway.wait_until(gateway.is_ready)
        piped = piped_tones(buildah, gateway.container, gateway)
        claim = f"a gateway and {WORKERS} workers that start together on an empty volume count"
        expect(started_together and piped == [TONES] * 2, claim, piped)
        saved = Counter(path for each in (gateway, *workers) for path in each.compiled)
        stored = len(list(volume.rglob("*.nbc")))
        expect(0 < stored == saved.total(), "they compile each kernel once between them", saved)
    with running(buildah, f"{mount}:ro", **OTHER_CPU) as server:
        server.wait_until(server.is_ready)
        claim = "a later server counts from that volume, read-only, without compiling"
        expect(server.counts_right() and not server.compiled, claim, server.log)


def main() -> None:
    formatter = argparse.RawDescriptionHelpFormatter
    argparse.ArgumentParser(description=__doc__, formatter_class=formatter).parse_args()
    if os.geteuid() or not all(map(shutil.which, PROGRAMS)):
        sys.exit(f"run this as root, after: apt-get install {' '.join(PROGRAMS)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="tonecount-image-") as folder:
        buildah = Buildah(Path(folder))
        for step in (
            make_base,
            build,
            check_one_server,
            check_the_history,
            check_an_old_volume,
            check_an_empty_volume,
        ):
            print(f"{step.__name__.replace('_', ' ')} ...", flush=True)
            step(buildah)
    print("all checks passed")


if __name__ == "__main__":
    main()
