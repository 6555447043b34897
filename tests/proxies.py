"""A real nginx with TLS on loopback, set up as the manual says."""

import os
import re
import shutil
import socket
import ssl
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from certificates import self_signed
from servers import free_port

NGINX = shutil.which("nginx", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
MANUAL = Path(__file__).resolve().parents[1] / "docs" / "operations.md"
_SPOOLS = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"


@dataclass
class Proxy:
    origin: str
    certificate: Path

    @property
    def url(self):
        return f"{self.origin}/tonecount"

    @property
    def ws_url(self):
        return "ws" + self.url.removeprefix("http")

    @property
    def trust(self):
        return ssl.create_default_context(cafile=self.certificate)


@contextmanager
def nginx_before(server, folder, host="$http_host"):
    """`host` is what it sends as the Host."""
    if not NGINX:
        pytest.skip("nginx is not installed")
    certificate, _ = self_signed(folder, "sensors")
    (site,) = re.findall(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    port = free_port()
    for theirs, ours in {
        "listen 443": f"listen 127.0.0.1:{port}",
        "127.0.0.1:8000": f"127.0.0.1:{server.port}",
        "/etc/ssl/": f"{folder}/",
        "Host $http_host": f"Host {host}",
    }.items():
        assert theirs in site
        site = site.replace(theirs, ours)
    spools = "".join(f"{name}_temp_path {name};" for name in _SPOOLS)
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}\n"
        f"http {{ access_log off; {spools}\n{site} }}"
    )
    command = [NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            while not _listens(port):
                with pytest.raises(subprocess.TimeoutExpired):
                    process.wait(0.02)
            yield Proxy(f"https://127.0.0.1:{port}", certificate)
        finally:
            process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
