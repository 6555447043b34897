import argparse
import dataclasses
import socket as sockets
import subprocess

import pytest

from servers import COMMAND, clean_environment
from tonecount import InputError
from tonecount_service._base.flags import add_flags, load
from tonecount_service._base.settings import Settings
from tonecount_service._cluster.settings import BrokerSettings

TOKEN = "s3cr3t/+=?~token"


def settings_from(flags):
    add_flags(parser := argparse.ArgumentParser(), Settings)
    return load(Settings, parser.parse_args(flags.split()))


def test_flags_win_over_variables_and_those_over_defaults(monkeypatch):
    monkeypatch.setattr("os.environ", {})
    assert (settings_from("").host, settings_from("").port) == ("127.0.0.1", 8000)
    variables = {"TONECOUNT_PORT": "9000", "TONECOUNT_ALLOWED_HOSTS": "a, b", "TONECOUNT_TOKEN": ""}
    monkeypatch.setattr("os.environ", variables)
    assert settings_from("") == Settings(port=9000, allowed_hosts=("a", "b"))
    assert settings_from("--port 9001").port == 9001
    variables["TONECOUNT_PORT"] = "eighty"
    with pytest.raises(InputError, match="TONECOUNT_PORT must be a whole number"):
        settings_from("")


def link_variables(service, protocol):
    """What Kubernetes sets for a Service of this name, and Docker for a link with this alias."""
    url, port = f"{protocol}://10.0.0.7:80", f"PORT_80_{protocol.upper()}"
    values = {"SERVICE_HOST": "10.0.0.7", "SERVICE_PORT": "80", "SERVICE_PORT_HTTP": "80"}
    values |= {"PORT": url, port: url, f"{port}_PROTO": protocol, f"{port}_PORT": "80"}
    values |= {f"{port}_ADDR": "10.0.0.7", "NAME": "/a/b", "ENV_TONECOUNT_PORT": "80"}
    return {f"{service.upper()}_{name}": value for name, value in values.items()}


@pytest.mark.parametrize("protocol", ["tcp", "udp", "sctp"])
@pytest.mark.parametrize("kind", [Settings, BrokerSettings])
def test_no_service_or_link_of_any_name_changes_a_setting(monkeypatch, kind, protocol):
    variables = {}
    for field in dataclasses.fields(kind):
        words = ["tonecount", *field.name.split("_")]
        for length in range(1, len(words) + 1):
            variables |= link_variables("_".join(words[:length]), protocol)
    monkeypatch.setattr("os.environ", variables)
    assert load(kind, argparse.Namespace()) == kind()
    with pytest.raises(InputError, match="--port must be a whole number"):
        settings_from(f"--port {variables['TONECOUNT_PORT']}")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "sidecar"])
def test_beyond_loopback_needs_a_token_or_the_opt_out(host):
    with pytest.raises(InputError, match=r"TONECOUNT_TOKEN.*--allow-unauthenticated"):
        Settings(host=host)
    assert TOKEN not in repr(Settings(host=host, token=TOKEN))
    assert settings_from(f"--host {host} --allow-unauthenticated").host == host


def test_a_token_file_is_read_and_must_not_be_empty(tmp_path):
    (path := tmp_path / "token").write_text(TOKEN + "\r\n")
    assert Settings(token_file=str(path)).read_token() == TOKEN
    path.write_text("\n")
    with pytest.raises(InputError, match="printable"):
        Settings(token_file=str(path)).read_token()


@pytest.mark.parametrize(
    ("flags", "cause"), [("", "already in use"), ("--ssl-certfile /no/such.pem", "TLS files")]
)
def test_a_server_that_cannot_start_says_why_in_one_line(flags, cause):
    with sockets.create_server(("127.0.0.1", 0)) as taken:
        command = [*COMMAND, "serve", "--port", str(taken.getsockname()[1]), *flags.split()]
        run = subprocess.run(
            command, env=clean_environment(), capture_output=True, text=True, timeout=120
        )
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert cause in run.stderr
