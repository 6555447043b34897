"""A radar's files, written word by word as the vendors describe them."""

import json
import struct

import numpy as np

PROFILE = """\
% a board with two transmitters
channelCfg 15 3 0
adcCfg 2 1
adcbufCfg -1 0 {q_first} {apart} 1
profileCfg 0 77 40 6 30 0 0 50 1 64 4000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 2
frameCfg 0 1 8 0 50 1 0
"""
SHAPE = 8, 8, 64
CUBE_BYTES = 4 * 8 * 8 * 64
PAYLOAD = 1456


def profile(folder, *, q_first=True, apart=True):
    path = folder / "profile.cfg"
    path.write_text(PROFILE.format(q_first=int(q_first), apart=int(apart)))
    return path


def random_cubes(count, shape=SHAPE):
    """Whole numbers, as a converter gives."""
    parts = np.random.default_rng(3).integers(-900, 900, (2, count, *shape))
    return parts[0] + 1j * parts[1]


def board_bytes(cubes, *, lanes=2, q_first=True, receivers=4):
    words = []
    for chirp in np.reshape(cubes, (-1, receivers, cubes.shape[-1])):
        first, second = (chirp.imag, chirp.real) if q_first else (chirp.real, chirp.imag)
        if lanes == 2:
            for one, other in zip(first.tolist(), second.tolist(), strict=True):
                for at in range(0, len(one), 2):
                    words += one[at : at + 2] + other[at : at + 2]
        else:
            unused = [0] * (4 - receivers)
            for one, other in zip(first.T.tolist(), second.T.tolist(), strict=True):
                words += one + unused + other + unused
    return np.rint(words).astype("<i2").tobytes()


def card_datagrams(data):
    return [
        struct.pack("<I", at // PAYLOAD + 1) + at.to_bytes(6, "little") + data[at : at + PAYLOAD]
        for at in range(0, len(data), PAYLOAD)
    ]


LINK_HEADERS = {
    "ethernet": (1, bytes(12) + b"\x08\0"),
    "vlan": (1, bytes(12) + b"\x81\0\0\5\x08\0"),
    "any": (113, bytes(14) + b"\x08\0"),
    "any2": (276, b"\x08\0" + bytes(18)),
    "loopback": (0, b"\2\0\0\0"),
    "raw": (101, b""),
}


def packet_capture(datagrams, *, form="pcap", order="<", link="ethernet", port=4098, snap=None):
    """The datagrams, after one of the card's replies on its command port."""
    kind, header = LINK_HEADERS[link]
    frames = []
    for to, data in [(4096, bytes.fromhex("5aa509000000aaee")), *((port, d) for d in datagrams)]:
        ip = struct.pack(">BBHHHBBH8x", 0x45, 0, 28 + len(data), 0, 0x4000, 64, 17, 0)
        frames.append((header + ip + struct.pack(">4H", 1024, to, 8 + len(data), 0) + data)[:snap])
    if form == "pcap":
        records = (struct.pack(f"{order}4I", 0, 0, len(each), len(each)) + each for each in frames)
        return struct.pack(f"{order}IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, kind) + b"".join(records)

    def block(code, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", code) + size + body + size

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks.append(block(1, struct.pack(f"{order}HHI", kind, 0, 0)))
    blocks += [block(6, struct.pack(f"{order}5I", 0, 0, 0, len(f), len(f)) + f) for f in frames]
    return b"".join([*blocks, block(5, bytes(12))])


def infineon_config(loops, samples):
    shape = {
        "start_frequency_Hz": 58e9,
        "end_frequency_Hz": 60e9,
        "sample_rate_Hz": 2e6,
        "num_samples_per_chirp": samples,
        "num_chirps_per_frame": loops,
        "chirp_repetition_time_s": 3e-4,
        "frame_repetition_time_s": 0.2,
        "rx_antennas": [1, 2, 3],
    }
    return json.dumps({"device_config": {"fmcw_single_shape": shape}})
