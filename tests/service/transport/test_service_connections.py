"""Senders that offer an upgrade which the server does not take, and idle connections."""

import json
import shutil
import subprocess
import time
from http.client import HTTPResponse

import pytest
from wire import PATIENCE, raw_connection, two_tones

from servers import running_server

BODY = json.dumps({"samples": two_tones(4096).tolist(), "detail": "count"}).encode()
POST = b"POST /v1/estimate HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
H2C = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
SIZED = b"Content-Length: %d\r\n\r\n" % len(BODY), BODY
CHUNKED = b"Transfer-Encoding: chunked\r\n\r\n", b"%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)
HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
JAVA = """
import java.net.URI;
import java.net.http.*;
import java.nio.file.Path;

class Post {
    public static void main(String[] words) throws Exception {
        var request = HttpRequest.newBuilder(URI.create(words[0]))
            .POST(HttpRequest.BodyPublishers.ofFile(Path.of(words[1]))).build();
        var reply = HttpClient.newHttpClient().send(request, HttpResponse.BodyHandlers.ofString());
        System.out.print(reply.body());
    }
}
"""


def answer(connection):
    reply = HTTPResponse(connection)
    reply.begin()
    return json.loads(reply.read())


@pytest.mark.parametrize("offer", [H2C, b"Connection: upgrade\r\nUpgrade: TLS/1.2\r\n"])
@pytest.mark.parametrize(("framing", "body"), [SIZED, CHUNKED], ids=["sized", "chunked"])
def test_a_body_after_an_offer_is_read_however_it_is_cut(service, offer, framing, body):
    head = POST + offer + framing
    with raw_connection(service) as connection:
        for cut in (0, len(head) - 2, len(head), len(head) + 5):
            connection.sendall((head + body)[:cut])
            time.sleep(0.01)  # so that most pieces arrive in reads of their own
            connection.sendall((head + body)[cut:])
            assert answer(connection)["count"] == 2


def test_offers_may_be_pipelined_and_may_close(service):
    request, last = POST + H2C + b"".join(SIZED), H2C.replace(b"Upgrade,", b"close, Upgrade,")
    with raw_connection(service, request * 2 + POST + last + b"".join(CHUNKED)) as connection:
        assert connection.makefile("rb").read().count(b'"count":2') == 3


def test_an_offer_may_wait_for_leave_to_send(service):
    with raw_connection(service, POST + H2C + b"Expect: 100-continue\r\n" + SIZED[0]) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 100")
        connection.sendall(BODY)
        assert answer(connection)["count"] == 2


def test_a_broken_body_after_an_offer_is_refused(service):
    with raw_connection(service, POST + H2C + CHUNKED[0] + b"no size\r\n") as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 400")


@pytest.mark.parametrize("program", ["curl", "javac"])
def test_real_clients_that_offer_http2(service, tmp_path, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    (tmp_path / "body").write_bytes(BODY)
    (tmp_path / "Post.java").write_text(JAVA)
    url = f"{service.url}/v1/estimate"
    command = {
        "curl": ["curl", "--http2", "--noproxy", "*", "--data-binary", "@body", url],
        "javac": ["java", "Post.java", url, "body"],
    }[program]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=PATIENCE, check=True)
    assert json.loads(done.stdout)["count"] == 2


def test_an_idle_connection_lasts_for_keep_alive_and_no_other_limit():
    with (
        running_server("--idle-timeout", 0.3, "--keep-alive", 7, wait_ready=False) as server,
        raw_connection(server, HEALTH) as used,
        raw_connection(server, HEALTH) as left,
    ):
        assert answer(used) == answer(left) == {"status": "ok"}
        time.sleep(5.5)  # beyond uvicorn's own default
        used.sendall(HEALTH)
        assert answer(used) == {"status": "ok"}
        left.settimeout(30)  # short of our default
        assert left.recv(1) == b""
