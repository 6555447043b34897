"""The container files, as far as they can be tested with no Docker engine."""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from tests.cluster.rig import NatsServer, Process, wait_until
from tests.servers import COMMAND, START_TIMEOUT, clean_environment, free_port
from tonecount.limits import MAX_FRAME_LENGTH
from tonecount_cli._flags import given_options
from tonecount_cli._sources import open_source
from tonecount_cli.main import _build_parser
from tonecount_service._cluster.messages import HEADER_BYTES

ROOT = Path(__file__).resolve().parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
POD, SERVICE = yaml.safe_load_all((ROOT / "docker/kubernetes.yml").read_text())
TOKEN = "compose-token"
HISTORY_FOLDER = "/var/lib/tonecount"


def test_compose_accepts_the_file():
    if not shutil.which("docker-compose"):
        pytest.skip("docker-compose is not installed")
    command = ["docker-compose", "--profile", "cluster", "config", "--services"]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert set(listed.stdout.split()) == set(SERVICES)


def test_everything_copied_exists_and_is_in_the_build_context():
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    sources = {source for copy in copies for source in copy.split()}
    assert sources == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert [source for source in sources if not (ROOT / source).exists()] == []


def test_nothing_runs_as_root_or_is_published_beyond_loopback():
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["10001"]
    for service in SERVICES.values():
        assert service.get("user", "10001" if "build" in service else "root") == "10001"
        assert service["read_only"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


def start(name, folder, hosts=None, **env):
    """Run a service's command and environment, with loopback addresses for the other services."""
    service = SERVICES[name]
    command = [(hosts or {}).get(word, word) for word in service["command"]]
    command = [word.replace(HISTORY_FOLDER, str(folder)) for word in command]
    for key, value in service.get("environment", {}).items():
        env[key] = value.replace("${TONECOUNT_TOKEN:-}", TOKEN)
    return Process([*COMMAND, *command], folder / f"{name}.log", env)


def health_check(port, **env):
    command = [sys.executable, ROOT / "docker" / "healthcheck.py"]
    env = clean_environment({"TONECOUNT_PORT": str(port)} | env)
    return subprocess.run(command, env=env, capture_output=True, text=True)


def counted_streams(port):
    # The Host that the other containers send.
    headers = {"Authorization": f"Bearer {TOKEN}", "Host": "sidecar:8000"}
    reply = httpx.get(f"http://127.0.0.1:{port}/v1/streams", headers=headers, trust_env=False)
    return [stream["name"] for stream in reply.json()["streams"] if stream["count"] is not None]


def test_the_acquisition_service_feeds_the_sidecar(tmp_path):
    port = free_port()
    assert health_check(port).returncode == 1
    with start("sidecar", tmp_path, TONECOUNT_PORT=str(port)):
        wait_until(lambda: health_check(port).returncode == 0, START_TIMEOUT)
        with start("acquisition", tmp_path, {"http://sidecar:8000": f"http://127.0.0.1:{port}"}):
            assert wait_until(lambda: counted_streams(port)) == ["radar"]
    assert (tmp_path / "sidecar.db").read_bytes().startswith(b"SQLite")
    for name in "sidecar", "gateway":
        assert f"history:{HISTORY_FOLDER}" in SERVICES[name]["volumes"]
    # A new volume takes the owner of the image's folder.
    assert re.search(rf"install -d -o 10001 .*{HISTORY_FOLDER}", DOCKERFILE)


@pytest.mark.cluster
def test_the_cluster_profile_counts_and_is_unhealthy_without_its_broker(tmp_path):
    port = free_port()
    with ExitStack() as stack:
        broker = stack.enter_context(NatsServer(tmp_path, (ROOT / "docker/nats.conf").read_text()))
        hosts = {"nats://broker:4222": broker.url, "http://gateway:8000": f"127.0.0.1:{port}"}
        stack.enter_context(start("worker", tmp_path, hosts))
        stack.enter_context(start("gateway", tmp_path, hosts, TONECOUNT_PORT=str(port)))
        wait_until(lambda: health_check(port).returncode == 0, START_TIMEOUT)
        stack.enter_context(start("channel", tmp_path, hosts))
        assert wait_until(lambda: counted_streams(port)) == ["channel"]
        assert broker.call(max_payload) > 16 * MAX_FRAME_LENGTH + HEADER_BYTES
        broker.kill()
        wait_until(lambda: health_check(port).returncode == 1)
        assert "the broker is unreachable" in health_check(port).stdout


async def max_payload(jetstream):
    return jetstream._nc.max_payload


@pytest.mark.parametrize("port", ["http", "0", "65536", "80.5"])
def test_the_health_check_names_a_bad_port(port):
    outcome = health_check(port)
    assert outcome.returncode == 1
    assert outcome.stderr.startswith("TONECOUNT_PORT must be")


def test_the_manuals_commands_for_hardware_have_usable_flags():
    text = (ROOT / "docs/container.md").read_text().replace("\\\n", " ")
    commands = [shlex.split(each) for each in re.findall(r" (stream \S+ --.*)", text)]
    assert len(commands) == 3
    for words in commands:
        args = _build_parser(words).parse_args(words)
        rate = given_options(args)["sample_rate"]
        if args.source != "-":  # which would be read at once, where a socket opens only later
            with ExitStack() as resources:
                assert open_source(args, rate, resources).framing.sample_rate == rate


@pytest.fixture
def pod_address():
    """A loopback address of its own, on which the pod's fixed port is free."""
    address = socket.inet_ntoa(bytes([127, 2, *divmod(os.getpid() % 2**16, 256)]))
    try:
        socket.create_server((address, 8000)).close()
    except OSError as error:
        pytest.skip(f"port 8000 is not free on {address}: {error}")
    return address


def start_container(container, address, folder):
    """Run a container's arguments, with what Kubernetes adds for the Service."""
    name, port = SERVICE["metadata"]["name"].upper(), SERVICE["spec"]["ports"][0]["port"]
    env = {f"{name}_SERVICE_HOST": address, f"{name}_SERVICE_PORT": str(port)}
    env |= dict.fromkeys([f"{name}_PORT", f"{name}_PORT_{port}_TCP"], f"tcp://{address}:{port}")
    env |= {each["name"]: each.get("value", TOKEN) for each in container["env"]}
    words = [word.replace("127.0.0.1", address) for word in container["args"]]
    log_path = folder / f"{container['name']}.log"
    return Process([*COMMAND, *words], log_path, env | {"TONECOUNT_HOST": address})


def test_the_pod_counts_and_answers_its_probes(pod_address, tmp_path):
    [sidecar], [acquisition] = POD["spec"]["initContainers"], POD["spec"]["containers"]
    ports = {each["name"]: each["containerPort"] for each in sidecar["ports"]}
    port = ports[SERVICE["spec"]["ports"][0]["targetPort"]]
    assert SERVICE["spec"]["selector"].items() <= POD["metadata"]["labels"].items()

    def get(path, host="10.244.0.7", port=port, **headers):
        """The kubelet and Prometheus name the pod by its address, in the Host header."""
        headers["Host"] = f"{host}:{port}"
        return httpx.get(f"http://{pod_address}:{port}{path}", headers=headers, trust_env=False)

    def is_healthy():
        assert server.process.poll() is None, server.log()
        return not health_check(f"tcp://{pod_address}:80", TONECOUNT_HOST=pod_address).returncode

    def counted():
        streams = get("/v1/streams", "tonecount.default.svc", **token).json()["streams"]
        return [stream["name"] for stream in streams if stream["count"] is not None]

    token = {"Authorization": f"Bearer {TOKEN}"}
    with start_container(sidecar, pod_address, tmp_path) as server:
        wait_until(is_healthy, START_TIMEOUT)
        for kind in ("startup", "readiness", "liveness"):
            probe = sidecar[f"{kind}Probe"]["httpGet"]
            assert get(probe["path"], port=ports[probe["port"]]).status_code == 200
        with start_container(acquisition, pod_address, tmp_path):
            assert wait_until(counted) == ["radar"]
        assert "tonecount_frames_total" in get("/metrics", **token).text
        assert get("/v1/streams", "tonecount").status_code == 401
        assert get("/v1/streams", "elsewhere.example", **token).status_code == 400
