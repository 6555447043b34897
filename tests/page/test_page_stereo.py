"""The page tells IQ from stereo as the command does."""

import httpx
import numpy as np
import pytest
from page_driver import drop_file, wait_for_tones
from playwright.sync_api import expect

from files.file_makers import SPLIT_NUMBERS, STEREO_MARKS, marked_stereo, unmarked_pairs, wav_bytes

pytestmark = pytest.mark.browser

_JUDGE = """async ([bytes, name]) => {
    const folder = new URL("sources/", document.querySelector("script[type=module]").src);
    const { openWav } = await import(new URL("wav.js", folder));
    const { judgeStereo } = await import(new URL("stereo.js", folder));
    const wav = await openWav(new Blob([Uint8Array.from(bytes, (c) => c.charCodeAt(0))]));
    return judgeStereo(wav, name, () => false);
}"""


def test_the_page_has_the_commands_rule(page):
    def judge(data, name="a.wav"):
        return page.evaluate(_JUDGE, [data.decode("latin-1"), name])

    for name, auxi, is_iq, center in STEREO_MARKS:
        found = judge(marked_stereo(np.zeros((9, 2)), auxi), name)
        assert (found["isIq"], found["centerFrequency"]) == (is_iq, center), name
    for name, center in SPLIT_NUMBERS:
        found = judge(wav_bytes(np.zeros((9, 2))), f"{name}.wav")
        assert (found["centerFrequency"], bool(found["notes"])) == (center, not center), name
    pairs = unmarked_pairs()
    for kind, (samples, is_iq) in pairs.items():
        assert bool(judge(wav_bytes(samples))["iqNote"]) == is_iq, kind

    data, lines = wav_bytes(pairs["two lines"][0]), np.array([-1.9, 0.7]) * 8000 / (2 * np.pi)
    drop_file(page, data)
    page.locator("#file-facts", has_text="look like I and Q").wait_for()
    drop_file(page, data, "iq_433_92MHz.wav")
    doubt = "'433_92MHz' in the name may be one number or two, so no centre frequency is taken"
    expect(page.locator("#file-facts")).to_contain_text(f"{doubt} from it.")
    drop_file(page, data, "HackRF_20250607_081500Z_868300kHz_IQ.wav")
    wait_for_tones(page, lines.tolist())


def test_a_file_waits_for_a_server_that_is_away(page):
    outages = [lambda route: route.abort(), lambda route: route.fulfill(status=502)]
    page.route("**/page/stereo?*", lambda route: outages.pop()(route), times=len(outages))
    drop_file(page, wav_bytes(unmarked_pairs()["two lines"][0]), "roof_IQ.wav")
    expect(page.get_by_role("combobox", name="Channel")).to_have_value("iq")
    assert outages == []


@pytest.mark.parametrize(
    ("query", "size", "status", "field"),
    [
        ("", 0, 200, None),
        ("", 15, 422, "body"),
        ("auxi_bytes=17", 16, 422, "body"),
        ("auxi_bytes=-16", 16, 422, "auxi_bytes"),
        ("", 2**20 + 16, 413, "body"),
    ],
)
def test_the_route_checks_its_body(server, query, size, status, field):
    reply = httpx.post(f"{server.url}/page/stereo?{query}", content=bytes(size), trust_env=False)
    assert (reply.status_code, reply.json().get("field")) == (status, field)
