import struct

import h5py
import numpy as np
import pytest
import scipy.io

from tests.captures import capture_makers as make
from tests.captures.capture_makers import CUBE_BYTES, PAYLOAD
from tonecount import InputError
from tonecount.captures import read_cubes

CUBES = make.random_cubes(3)
SCALED = CUBES / 2**15
DATA = make.board_bytes(CUBES)
CHIRPS = {"sample_rate": 4e6, "slope": 50e12, "start_frequency": 77e9, "chirp_period": 70e-6}


@pytest.fixture
def read(tmp_path):
    def read(data, name="adc_data.bin", **keywords):
        (tmp_path / name).write_bytes(data)
        return read_cubes(tmp_path / name, make.profile(tmp_path), **keywords)

    return read


@pytest.mark.parametrize("q_first", [False, True])
@pytest.mark.parametrize(("lanes", "receivers"), [(2, 4), (2, 1), (4, 4), (4, 2)])
def test_the_profile_gives_the_order_of_a_boards_words(tmp_path, lanes, receivers, q_first):
    cubes = make.random_cubes(2, (8, 2 * receivers, 64))
    path = tmp_path / "adc_data.bin"
    path.write_bytes(make.board_bytes(cubes, lanes=lanes, q_first=q_first, receivers=receivers))
    profile = make.profile(tmp_path, q_first=q_first, apart=lanes == 2)
    assert (read_cubes(path, profile, receivers=receivers).cubes == cubes / 2**15).all()
    swapped = read_cubes(path, profile, receivers=receivers, swap_iq=True).cubes
    assert (swapped == (cubes.imag + 1j * cubes.real) / 2**15).all()


def test_a_profile_that_does_not_match_is_refused_and_a_cut_capture_can_be_read(read):
    with pytest.raises(InputError, match=r"8 loops × 2 TX × 4 RX × 64 IQ .* frames 2 reads"):
        read(DATA[:-400])
    with pytest.raises(InputError, match="profile does not match"):
        read(make.packet_capture(make.card_datagrams(DATA[:-400])), "a.pcap")
    assert (read(DATA[:-400], frames=2).cubes == SCALED[:2]).all()


@pytest.mark.parametrize("start", [0, 1, 2])
@pytest.mark.parametrize("packet", [0, 11, 12, 22, 30])
def test_zeros_in_place_of_a_packet_cost_the_cubes_that_it_touches(read, packet, start):
    data = bytearray(DATA)
    data[packet * PAYLOAD : (packet + 1) * PAYLOAD] = bytes(PAYLOAD)
    touched = {packet * PAYLOAD // CUBE_BYTES, ((packet + 1) * PAYLOAD - 1) // CUBE_BYTES}
    capture = read(data, start=start)
    assert capture.numbers == [each for each in range(start, 3) if each not in touched]
    assert {each for run in capture.lost for each in run} == touched - {*range(start)}
    assert (capture.cubes == SCALED[capture.numbers]).all()


@pytest.mark.parametrize("has_headers", [False, True])
def test_a_capture_in_several_files_is_one(read, tmp_path, has_headers):
    packets = [each[10:] for each in make.card_datagrams(DATA)]
    if has_headers:
        headers = (
            struct.pack("<IIIH", n + 1, len(p), n * PAYLOAD, 0) for n, p in enumerate(packets)
        )
        packets = [*map(bytes.__add__, headers, packets)]
    (tmp_path / "adc_data_Raw_1.bin").write_bytes(b"".join(packets[15:]))
    for start in range(3):
        capture = read(b"".join(packets[:15]), "adc_data_Raw_0.bin", start=start)
        assert (capture.cubes == SCALED[start:]).all()


@pytest.mark.parametrize("link", make.LINK_HEADERS)
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_every_form_of_packet_capture_is_read(read, form, order, link):
    data = make.packet_capture(make.card_datagrams(DATA), form=form, order=order, link=link)
    assert (read(data, "capture").cubes == SCALED).all()


def test_packets_are_placed_by_their_byte_count(read):
    packets = make.card_datagrams(DATA)
    shuffled = [*packets[:3], packets[4], packets[3], *packets[3:15], *packets[16:]]
    capture = read(make.packet_capture(shuffled), "a.pcap")
    assert (capture.numbers, capture.lost) == ([0, 2], [range(1, 2)])
    assert (capture.cubes == SCALED[::2]).all()
    joined_late = read(make.packet_capture(packets[2:-2])[:-7], "a.pcap")
    assert (joined_late.cubes == SCALED[1:2]).all()
    assert sum("left out" in note for note in joined_late.notes) == 2


@pytest.mark.parametrize(
    ("keywords", "message"), [({"port": 5000}, "give port, from 5000"), ({"snap": 96}, "cut short")]
)
def test_a_packet_capture_without_the_samples_says_why(read, keywords, message):
    with pytest.raises(InputError, match=message):
        read(make.packet_capture(make.card_datagrams(DATA), **keywords), "a.pcap")


@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_a_damaged_packet_capture_is_read_or_refused(read, form):
    whole, random = (
        make.packet_capture(make.card_datagrams(DATA), form=form),
        np.random.default_rng(0),
    )
    outcomes = set()
    for place in range(0, 260, 2):
        damaged = bytearray(whole)
        damaged[place : place + 2] = random.bytes(2)
        try:
            outcomes.add(len(read(damaged, "a.pcap").cubes) > 0)
        except InputError:
            outcomes.add("refused")
    assert outcomes >= {True, "refused"}


def test_a_real_cards_packets(shared_data):
    sizes = {"loops": 16, "receivers": 1, "samples": 256, "q_first": True}
    samples = read_cubes(shared_data / "radar/dca1000.pcap", **CHIRPS, **sizes).cubes.ravel()
    assert (samples[[415, 4065]] * 2**15).tolist() == [-88 + 193j, 223 + 120j]


@pytest.mark.parametrize(
    ("stored", "axes"),
    [
        (CUBES, None),
        (CUBES.reshape(3, 16, 4, 64), None),
        (CUBES.reshape(3, 16, 4, 64).T, None),
        (CUBES.reshape(3, 16, 4, 64).transpose(2, 0, 1, 3).reshape(4, -1), None),
        (CUBES.reshape(3, 8, 2, 4, 64).transpose(4, 1, 3, 2, 0), None),
        (np.stack([CUBES.real, CUBES.imag], -1), None),
        (CUBES.real % 2**16 + 1j * (CUBES.imag % 2**16), None),
        (CUBES.swapaxes(1, 2), "cubes,channels,loops,samples"),
    ],
)
def test_an_arrays_axes_are_found_from_the_config(tmp_path, stored, axes):
    np.save(tmp_path / "a.npy", stored)
    assert (read_cubes(tmp_path / "a.npy", make.profile(tmp_path), axes=axes).cubes == CUBES).all()


def test_named_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", cube=CUBES[0], times=np.arange(9))
    scipy.io.savemat(tmp_path / "a.mat", {"cube": CUBES[0], "other": CUBES[1], "fs": 4e6})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/cube"] = CUBES[0]
    for name, variable in ("a.npz", None), ("a.mat", "cube"), ("a.h5", None):
        capture = read_cubes(tmp_path / name, CHIRPS, transmitters=2, variable=variable)
        assert (capture.cubes == CUBES[:1]).all()
        assert capture.config.receivers == 4


@pytest.mark.parametrize(
    ("stored", "keywords", "message"),
    [
        (CUBES[..., :32], {}, "32 samples, but the config says 64"),
        (CUBES.real, {}, "samples are real, but the config says IQ"),
        (CUBES[0].T, {}, "say what the axes"),
        (CUBES, {"axes": "loops,channels,samples"}, "each of the array's 4 axes"),
        (CUBES, {"axes": "a,b,c,d"}, "axes takes"),
        (CUBES, {"lanes": 2}, "lanes does not apply"),
        (CUBES, {"start": 3}, "past the last of 3 cubes"),
        (CUBES[0, 0, 0], {}, "profile does not match"),
    ],
)
def test_an_array_that_does_not_fit_is_refused_by_name(tmp_path, stored, keywords, message):
    np.save(tmp_path / "a.npy", stored)
    with pytest.raises(InputError, match=message):
        read_cubes(tmp_path / "a.npy", make.profile(tmp_path), **keywords)


def test_an_infineon_recording_brings_its_config(tmp_path):
    stored = np.random.default_rng(1).integers(0, 4096, (2, 3, 16, 32)).astype(np.uint16)
    (folder := tmp_path / "RadarIfxAvian_00").mkdir()
    np.save(folder / "radar.npy", stored)
    (folder / "config.json").write_text(make.infineon_config(16, 32))
    for path in tmp_path, folder, folder / "radar.npy":
        capture = read_cubes(path)
        assert ((capture.cubes + 1) * 2**15 == stored.swapaxes(1, 2)).all()
        assert capture.config.frame_period == 0.2
