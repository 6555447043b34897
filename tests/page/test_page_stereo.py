"""The page tells IQ from stereo as the command does."""

import numpy as np
import pytest
from page_driver import drop_file, wait_for_tones

from files.file_makers import SPLIT_NUMBERS, STEREO_MARKS, marked_stereo, unmarked_pairs, wav_bytes

pytestmark = pytest.mark.browser

_JUDGE = """async ([bytes, name]) => {
    const folder = new URL("sources/", document.querySelector("script[type=module]").src);
    const { openWav } = await import(new URL("wav.js", folder));
    const { stereoMarks, looksLikeIq } = await import(new URL("stereo.js", folder));
    const wav = await openWav(new Blob([Uint8Array.from(bytes, (c) => c.charCodeAt(0))]));
    return { ...stereoMarks(wav, name), looks: await looksLikeIq(wav) };
}"""


def test_the_page_has_the_commands_rule(page):
    def judge(data, name="a.wav"):
        return page.evaluate(_JUDGE, [data.decode("latin-1"), name])

    for name, auxi, is_iq, center in STEREO_MARKS:
        found = judge(marked_stereo(np.zeros((9, 2)), auxi), name)
        assert (found["isIq"], found["centerFrequency"]) == (is_iq, center), name
    for name, center in SPLIT_NUMBERS:
        found = judge(wav_bytes(np.zeros((9, 2))), f"{name}.wav")
        assert (found["centerFrequency"], bool(found["doubtful"])) == (center, not center), name
    pairs = unmarked_pairs()
    for kind, (samples, is_iq) in pairs.items():
        assert judge(wav_bytes(samples))["looks"] == is_iq, kind

    data, lines = wav_bytes(pairs["two lines"][0]), np.array([-1.9, 0.7]) * 8000 / (2 * np.pi)
    drop_file(page, data)
    page.locator("#file-facts", has_text="look like I and Q").wait_for()
    drop_file(page, data, "iq_433_92MHz.wav")
    page.locator("#file-facts", has_text='"433_92MHz" may be one number or two').wait_for()
    drop_file(page, data, "HackRF_20250607_081500Z_868300kHz_IQ.wav")
    wait_for_tones(page, lines.tolist())
