import base64
import json
import ssl

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from wire import assert_problem, dial, metric, open_stream, read, two_tones

from certificates import self_signed
from servers import running_server

TOKEN = "s3cr3t/+=?~token"
ENCODED = base64.urlsafe_b64encode(TOKEN.encode()).decode().rstrip("=")
BEARER = {"Authorization": f"Bearer {TOKEN}"}
FRIEND = "https://console.example"


@pytest.fixture(scope="module")
def guarded():
    flags = ["--allowed-origins", FRIEND, "--allowed-hosts", "sidecar", "--log-level", "debug"]
    with running_server(*flags, env={"TONECOUNT_TOKEN": TOKEN}) as server:
        yield server


@pytest.fixture(scope="module")
def client(guarded):
    with httpx.Client(base_url=guarded.url, timeout=120) as client:
        yield client


def handshake_status(server, path="/v1/stream", **options):
    try:
        with dial(server, path, **options):
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def test_every_route_but_the_health_checks_needs_the_token(client):
    schema = client.get("/openapi.json", headers=BEARER).json()
    routes = [(method, path) for path in schema["paths"] for method in schema["paths"][path]]
    for method, path in [*routes, *(("get", p) for p in ["/", "/docs", "/openapi.json", "/x"])]:
        if path in ("/healthz", "/readyz"):
            assert client.request(method, path).status_code == 200
            continue
        for headers in [{}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": TOKEN}]:
            assert_problem(
                reply := client.request(method, path, headers=headers), 401, "Authorization"
            )
            assert reply.headers["www-authenticate"] == "Bearer"
        assert client.request(method, path, headers=BEARER).status_code not in (401, 500)


def test_a_browser_gets_the_page_that_asks_for_the_token(client):
    reply = client.get("/", headers={"Accept": "text/html"})
    assert reply.status_code == 401
    assert reply.text == client.get("/", headers=BEARER).text
    assert_problem(client.get("/metrics", headers={"Accept": "text/html"}), 401, "Authorization")


@pytest.mark.parametrize("path", ["/v1/stream", "/v1/watch?stream=x"])
def test_websockets_need_the_token(guarded, path):
    assert handshake_status(guarded, path) == 401
    for wrong in ["bearer.AAAA", "bearer.A", "bearer."]:
        assert handshake_status(guarded, path, subprotocols=["tonecount", wrong]) == 401
    assert handshake_status(guarded, path, additional_headers=BEARER) == 101


def test_logs_are_json_with_no_token_and_no_samples(guarded, client):
    as_a_browser = {"subprotocols": ["tonecount", f"bearer.{ENCODED}"], "origin": guarded.url}
    with open_stream(guarded, as_a_browser) as socket:
        assert socket.subprotocol == "tonecount"
        socket.send(two_tones(64).tobytes())
        assert read(socket)["results"][0]["count"] == 2
    client.post("/v1/estimate", json={"samples": [0.987654321] * 8, "hop": 1}, headers=BEARER)
    client.get(f"/{ENCODED}", params={"token": TOKEN})
    assert handshake_status(guarded, f"/v1/stream?token={ENCODED}") == 401
    assert metric(guarded, "tonecount_requests_total", BEARER, route="/v1/estimate", status="422")
    log = guarded.log()
    assert {"listening", "ready", "request", "stream started"} <= {
        json.loads(line)["event"] for line in log.splitlines()
    }
    for secret in ["s3cr3t", ENCODED, "987654321", '"level": "error"']:
        assert secret not in log + client.get("/metrics", headers=BEARER).text


@pytest.mark.parametrize("origin", ["https://elsewhere.example", "null", "http://127.0.0.1:1"])
def test_foreign_pages_are_refused(service, http, origin):
    assert handshake_status(service, origin=origin) == 403
    assert_problem(http.post("/v1/estimate", headers={"Origin": origin}), 403, "Origin")
    assert (
        "access-control-allow-origin"
        not in http.get("/healthz", headers={"Origin": origin}).headers
    )


@pytest.mark.parametrize(
    ("origin", "host", "status"),
    [
        ("https://sidecar", "sidecar:443", 200),
        ("http://sidecar", "sidecar:80", 200),
        ("https://sidecar:8443", "sidecar:8443", 200),
        ("http://sidecar", "sidecar:443", 403),
        ("https://sidecar:8443", "sidecar", 403),
    ],
)
def test_a_page_is_the_servers_own_only_on_the_same_port(client, origin, host, status):
    headers = {"Origin": origin, "Host": host, **BEARER}
    reply = client.post("/v1/estimate", json={"samples": [0] * 8}, headers=headers)
    assert reply.status_code == status


def test_an_allowed_origin_gets_websockets_and_cors(guarded, client):
    assert handshake_status(guarded, origin=FRIEND, additional_headers=BEARER) == 101
    asking = {"Origin": FRIEND, "Access-Control-Request-Method": "POST"}
    asking["Access-Control-Request-Headers"] = "authorization,content-type"
    preflight = client.options("/v1/estimate", headers=asking)
    assert (preflight.status_code, preflight.headers["access-control-allow-origin"]) == (
        200,
        FRIEND,
    )


def test_host_must_be_loopback_or_allowed(http, client):
    for host in ["localhost:8000", "LOCALHOST", "127.0.0.1", "[::1]:8000"]:
        assert http.get("/healthz", headers={"Host": host}).status_code == 200
    for host in ["sidecar", "localhost.example", "127.0.0.1.example", "[::1"]:
        assert_problem(http.get("/healthz", headers={"Host": host}), 400, "Host", "--allowed-hosts")
    assert client.get("/healthz", headers={"Host": "sidecar:8000"}).status_code == 200


@pytest.mark.parametrize("host", ["10.1.2.3:8000", "[fd00::7]:8000", ""])
def test_probes_and_scrapes_may_come_by_address(client, host):
    for path in ("/healthz", "/readyz", "/metrics"):
        assert client.get(path, headers={"Host": host, **BEARER}).status_code == 200
        assert client.get(path, headers={"Host": "10.1.2.3.example", **BEARER}).status_code == 400
    assert client.get("/metrics", headers={"Host": host}).status_code == 401
    assert_problem(client.get("/v1/streams", headers={"Host": host, **BEARER}), 400, "Host")


def test_tls(tmp_path):
    certificate, key = self_signed(tmp_path, "test")
    trust = ssl.create_default_context(cafile=certificate)
    flags = ["--ssl-certfile", certificate, "--ssl-keyfile", key]
    # Not waiting for readiness also shows that a stream opened during the warm-up is served.
    with running_server(*flags, wait_ready=False) as server:
        with open_stream(server, {"ssl": trust}) as socket:
            socket.send(two_tones(64).tobytes())
            assert read(socket)["results"][0]["count"] == 2
        assert httpx.get(f"{server.url}/readyz", verify=trust).status_code == 200
