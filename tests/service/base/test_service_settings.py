import argparse
import socket as sockets
import subprocess

import pytest

from servers import COMMAND, clean_environment
from tonecount import InputError
from tonecount_service._base.flags import add_flags, load
from tonecount_service._base.settings import Settings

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
