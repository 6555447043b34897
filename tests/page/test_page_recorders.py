"""The page reads particular recorders' files as the library does."""

import base64

import numpy as np
import pytest
from page_driver import drop_file, wait_for_tones

import tonecount
from cli.cli_tools import tones
from files.file_makers import kiwi_wav, padded_24_bits, save

pytestmark = pytest.mark.browser

IQ = tones([0.11], 20 * 512, iq=True)
KIWI_NAME = "20250607T081500Z_9996000_roof.wav"
_READ = """async ([bytes, name, first]) => {
    const folder = new URL("sources/", document.querySelector("script[type=module]").src);
    const { openWav } = await import(new URL("wav.js", folder));
    const { judgeStereo } = await import(new URL("stereo.js", folder));
    const wav = await openWav(new Blob([Uint8Array.from(atob(bytes), (c) => c.charCodeAt(0))]));
    const start = Math.max(first, wav.length - 20000);
    const samples = (await wav.samples(start, wav.length - start)).map((each) => [...each]);
    return { ...(await judgeStereo(wav, name, () => false)), rate: wav.sampleRate, start, samples };
}"""


def read(page, data, first):
    return page.evaluate(_READ, [base64.b64encode(data).decode(), KIWI_NAME, first])


def test_24_bits_in_four_bytes(page):
    words = np.rint(np.c_[IQ.real, IQ.imag] * 2**23).astype(np.int64)
    words[:5000] = 0  # silence fits both
    for stored in (words, words % 2**24, words << 8):
        for claimed in (None, 0):
            found = read(page, padded_24_bits(stored, claimed), 7)
            np.testing.assert_array_equal(found["samples"], words[7:].T / 2**23)


def test_a_kiwisdr_gives_the_librarys_samples_rate_and_centre(page, tmp_path):
    for data in (
        kiwi_wav(IQ, true_rate=12_001.2, first_second=604_799.5),
        kiwi_wav(IQ, true_rate=12_001.2, age=255)[:-1001],
        kiwi_wav(np.tile(IQ, 110), true_rate=11_998.87),  # more than is scanned at once
    ):
        found = read(page, data, 700)
        recording = tonecount.read(save(tmp_path / KIWI_NAME, data), start=found["start"])
        np.testing.assert_array_equal(np.dot([1, 1j], found["samples"]), recording.samples)
        assert (found["rate"], found["centerFrequency"]) == (recording.sample_rate, 9.996e6)
    drop_file(page, kiwi_wav(IQ))
    wait_for_tones(page, [0.11 * 12_000])


def test_a_kiwisdrs_gaps_and_damage_are_refused(page):
    drop_file(page, kiwi_wav(IQ, dropped=[8, 9]))
    page.get_by_text("dropped blocks after 4096 samples").wait_for()
    whole = kiwi_wav(IQ)
    drop_file(page, whole[:3000] + whole[3004:])
    page.get_by_text("stop alternating after 1024 samples").wait_for()
