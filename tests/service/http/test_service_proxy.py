"""REST and streams behind a real nginx, with TLS and a prefix."""

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from wire import PATIENCE, RAW, assert_problem, dial, open_stream, read, two_tones

from proxies import nginx_before
from servers import running_server
from tonecount_client import Client

TOKEN = "behind-a-proxy"
FRAME = {"samples": two_tones(64).tolist()}


@pytest.fixture(scope="module")
def guarded():
    with running_server("--allowed-hosts", "sensors.example", "--token", TOKEN) as server:
        yield server


@pytest.fixture(scope="module")
def proxy(guarded, tmp_path_factory):
    with nginx_before(guarded, tmp_path_factory.mktemp("nginx")) as running:
        yield running


def client_of(proxy):
    headers = {"Authorization": f"Bearer {TOKEN}", "Origin": proxy.origin}
    return httpx.Client(base_url=proxy.url, verify=proxy.trust, headers=headers, timeout=PATIENCE)


def test_requests_by_address_and_by_name_are_counted(proxy):
    named = {"Host": "sensors.example", "Origin": "https://sensors.example"}
    beyond_nginxs_own_limit = two_tones(2**18).tobytes()
    with client_of(proxy) as http:
        assert http.post("v1/estimate", json=FRAME).json()["count"] == 2
        assert http.post("v1/estimate", json=FRAME, headers=named).json()["count"] == 2
        path = "v1/batch?datatype=rf64_le&frame_length=65536"
        results = http.post(path, content=beyond_nginxs_own_limit, headers=RAW).json()["results"]
        assert [result["count"] for result in results] == [2] * 4


def test_streams_from_the_client_and_from_a_page_are_counted(proxy):
    with (
        Client(proxy.url, token=TOKEN, verify=proxy.certificate) as client,
        client.stream(datatype="rf64_le", frame_length=256) as stream,
    ):
        assert [result.count for result in stream.feed([two_tones(1024)])] == [2] * 4
    as_a_page = {"ssl": proxy.trust, "origin": proxy.origin}
    as_a_page["additional_headers"] = {"Authorization": f"Bearer {TOKEN}"}
    with open_stream(proxy, as_a_page) as socket:
        socket.send(two_tones(64).tobytes())
        assert read(socket)["results"][0]["count"] == 2


@pytest.mark.parametrize(
    ("asked", "meant"),
    [("docs/", "docs"), ("v1/criteria/?a=%2F&b", "v1/criteria?a=%2F&b"), ("static", "static/")],
)
def test_a_slash_is_mended_under_the_same_prefix(proxy, http, asked, meant):
    with client_of(proxy) as proxied:
        for client in (proxied, http):
            assert client.get(asked).next_request.url == client.build_request("GET", meant).url


def test_a_redirected_post_keeps_its_body(proxy):
    with client_of(proxy) as http:
        assert http.post("v1/estimate/", json=FRAME, follow_redirects=True).json()["count"] == 2


def test_a_browser_with_no_token_yet_is_redirected_too(proxy):
    page = {"verify": proxy.trust, "headers": {"Accept": "text/html"}, "follow_redirects": True}
    reply = httpx.get(f"{proxy.url}/docs/", **page)
    assert (reply.status_code, reply.url) == (401, f"{proxy.url}/docs")
    assert "<html" in reply.text


@pytest.mark.parametrize(
    ("host", "status", "field"),
    [("localhost", 403, "Origin"), ("$host", 403, "Origin"), ("$proxy_host", 400, "Host")],
)
def test_a_rewritten_host_is_refused_with_its_cure(guarded, tmp_path, host, status, field):
    cure = "proxy_set_header Host $http_host"
    with nginx_before(guarded, tmp_path, host) as proxy, client_of(proxy) as http:
        assert_problem(http.post("v1/estimate", json=FRAME), status, field, cure)
        with pytest.raises(InvalidStatus) as refusal:
            dial(proxy, ssl=proxy.trust, origin=proxy.origin).__enter__()
    assert cure in refusal.value.response.body.decode()
