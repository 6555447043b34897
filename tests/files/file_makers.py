"""Files as their formats' documents describe them."""

import io
import json
import struct

import numpy as np
from scipy.io import wavfile


def wav_bytes(samples, rate=8000):
    wavfile.write(file := io.BytesIO(), rate, samples)
    return file.getvalue()


def save(path, content):
    path.write_bytes(content)
    return path


def save_sigmf(folder, data, datatype="cf64_le", captures=(), name="a", **fields):
    fields = {"datatype": datatype, "sample_rate": 1e3, "version": "1.2.0"} | fields
    metadata = {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": [{f"core:{key}": value for key, value in each.items()} for each in captures],
        "annotations": [],
    }
    save(folder / f"{name}.sigmf-data", data)
    return save(folder / f"{name}.sigmf-meta", json.dumps(metadata).encode())


def with_chunk(wav, name, content):
    at = wav.index(b"data")
    return wav[:at] + name + struct.pack("<I", len(content)) + content + wav[at:]


def binary_auxi(center):
    return bytes(32) + struct.pack("<I", center) + bytes(32)


def rf64_header(data_bytes, rate=8000):
    """Of one channel of 16 bits."""
    sizes = struct.pack("<4sIQQQI", b"ds64", 28, 72 + data_bytes, data_bytes, data_bytes // 2, 0)
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, rate, 2 * rate, 2, 16)
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + form + b"data\xff\xff\xff\xff"


_XML = '<?xml version="1.0"?><Definition RadioCenterFreq="5800000000" SampleRate="8000"/>'
# A name and an auxi chunk; whether they mark IQ, and the centre frequency.
STEREO_MARKS = [
    ("a.wav", binary_auxi(7_100_000), True, 7.1e6),
    ("a.wav", _XML.encode("utf-16-le"), True, 5.8e9),
    ("a.wav", _XML.encode("utf-16"), True, 5.8e9),
    ("a_IQ_3MHz.wav", binary_auxi(7_100_000), True, 7.1e6),
    ("SDRSharp_20250101_120000Z_7100000Hz_IQ.wav", None, True, 7.1e6),
    ("roof_SDRSharp_20170312_060959Z_137650kHz_IQ (2).wav", None, True, 137.65e6),
    ("HackRF_20250607_081500Z_868300kHz_IQ.wav", None, True, 868.3e6),
    ("AirSpy_20250607_081500Z_89700kHz_IQ.wav", None, True, 89.7e6),
    ("HDSDR_20250101_120000Z_7100kHz_RF.wav", None, True, 7.1e6),
    ("SDRuno_20250907_184033Z_88110kHz.wav", None, True, 88.11e6),
    ("SDRconnect_IQ_20250211_155243_98500000HZ.wav", None, True, 98.5e6),
    ("baseband_145800000Hz_10-11-12_01-02-2025.wav", None, True, 145.8e6),
    ("beacon-iq-433.92MHz.wav", None, True, 433.92e6),
    ("iq_48kHz_7100kHz.wav", None, True, None),
    ("doppler iq.wav", None, True, None),
    ("HDSDR_20250101_120000Z_7100kHz_AF.wav", binary_auxi(7_100_000), False, None),
    ("audio_145800000Hz_10-11-12_01-02-2025.wav", None, False, None),
    ("liquid_440Hz.wav", None, False, None),
]
# Names with digits before their frequency, and the centre where it is beyond doubt.
SPLIT_NUMBERS = [
    ("capture_433,92MHz_IQ", 433.92e6),
    ("iq_2p45GHz", 2.45e9),
    ("iq_take_2_433.92MHz", 433.92e6),
    ("iq_2025-03-14_12-30-45_145MHz", 145e6),
    ("iq_20250314_145MHz", 145e6),
    ("iq_007_145MHz", 145e6),
    ("iq_3_7100kHz", 7.1e6),
    *((name, None) for name in ("iq_433_92MHz", "iq 433-92MHz", "iq_7,100kHz", "iq_433M92Hz")),
    *((name, None) for name in ("iq_7_100_000Hz", "iq_20250314_145_8125MHz", "iq_7,100,000Hz")),
]


def marked_stereo(samples, auxi):
    content = wav_bytes(samples)
    return content if auxi is None else with_chunk(content, b"auxi", auxi)


def unmarked_pairs(length=6000):
    """Two real channels of each kind, and whether they look like I and Q."""
    random, time = np.random.default_rng(5), np.arange(length)
    noise = random.normal(0, 0.02, (length, 2))
    wave, other = 0.3 * np.exp(0.7j * time), 0.1 * np.exp(-1.9j * time)
    leaning = 0.9 * (wave * np.exp(0.15j)).imag
    pairs = {
        "two lines": ((wave + other).real, (wave + other).imag, True),
        "a poor receiver with DC": (wave.real + 0.4, leaning, True),
        "a weak line": (wave.real / 12, wave.imag / 12, True),
        "one source": (wave.real, 0.8 * wave.real, False),
        "spaced microphones": (wave.real, (wave * np.exp(0.6j)).real, False),
        "two sources": (wave.real, other.real, False),
        "one dead": (wave.real, 0 * time, False),
        "noise": (0 * time, 0 * time, False),
        "rumble": (*np.cumsum(random.normal(0, 0.003, (2, length)), axis=1), False),
    }
    return {kind: (np.c_[a, b] + noise, is_iq) for kind, (a, b, is_iq) in pairs.items()}


def paths(delays_ns, frequencies, seed=0):
    """A network with these paths, each weaker than the one before, as an analyser measures it."""
    noise = np.random.default_rng(seed).normal(0, 1e-3, 2 * len(frequencies)).view(complex)
    return noise + sum(
        0.4 * 0.5**index * np.exp(-2j * np.pi * frequencies * delay * 1e-9)
        for index, delay in enumerate(delays_ns)
    )


def touchstone_pairs(values, form):
    degrees = np.angle(values, deg=True)
    parts = {
        "RI": (values.real, values.imag),
        "MA": (np.abs(values), degrees),
        "DB": (20 * np.log10(np.abs(values)), degrees),
    }[form]
    return [f"{a:.10g} {b:.10g}" for a, b in zip(*parts, strict=True)]


def touchstone(frequencies, matrices, form="RI", unit="Hz"):
    """Version 1: two ports go by columns on one line, and more by rows of at most four pairs."""
    scale = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}[unit.lower()]
    lines = ["! made by a test", f"# {unit} S {form} R 50"]
    for frequency, matrix in zip(frequencies, matrices, strict=True):
        rows = [matrix.T.ravel()] if len(matrix) == 2 else matrix
        pieces = [row[at : at + 4] for row in rows for at in range(0, len(row), 4)]
        text = "\n  ".join(" ".join(touchstone_pairs(piece, form)) for piece in pieces)
        lines.append(f"{frequency / scale:.10g} {text}")
    return "\n".join(lines) + "\n"


def wav_header(channels, rate, unit, bits, size=0):
    """As far as the end of a plain PCM format."""
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, channels, rate, rate * unit, unit, bits)
    return b"RIFF" + struct.pack("<I", 28 + size) + b"WAVE" + form


def padded_24_bits(words, claimed=None):
    """`words` are [samples, channels], of four bytes each, under a header that says 24 bits."""
    data = words.astype("<i4").tobytes()
    header = wav_header(words.shape[1], 8000, 4 * words.shape[1], 24, 8 + len(data))
    return header + b"data" + struct.pack("<I", len(data) if claimed is None else claimed) + data


def kiwi_wav(iq, true_rate=12_000, dropped=(), first_second=5000, age=0):
    """Blocks of 512 samples. As from a real receiver, the first stamp is 0."""
    words = np.rint(np.c_[iq.real, iq.imag] * 2**15).astype("<i2")
    body = b""
    for block in sorted({*range(len(iq) // 512)} - {*dropped}):
        now = round((first_second + block * 512 / true_rate) * 1e9) % (604_800 * 10**9)
        body += struct.pack("<4sIBBII", b"kiwi", 10, age, 0, *divmod(now * bool(block), 10**9))
        body += b"data" + struct.pack("<I", 2048) + words[512 * block :][:512].tobytes()
    return wav_header(2, 12_000, 4, 16, len(body)) + body
