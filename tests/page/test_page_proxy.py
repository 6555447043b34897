"""The page and the API reference behind a real nginx, with TLS and a prefix."""

import pytest

from proxies import nginx_before

pytestmark = pytest.mark.browser


def test_the_page_counts_and_the_reference_loads(visit, server, tmp_path):
    with nginx_before(server, tmp_path) as proxy:
        page = visit(proxy.url, ignore_https_errors=True)
        page.locator("#count", has_text="3").wait_for()
        assert page.url == f"{proxy.url}/"
        page.goto(f"{proxy.url}/docs/")
        page.get_by_text("/v1/estimate").first.wait_for()
        assert page.url.partition("#")[0] == f"{proxy.url}/docs"


def test_the_page_names_the_cure_for_a_rewritten_host(visit, server, tmp_path):
    with nginx_before(server, tmp_path, host="localhost") as proxy:
        notice = visit(proxy.url, ignore_https_errors=True).locator("#notice", has_text="proxy")
        assert "the Host with its port" in notice.inner_text()
