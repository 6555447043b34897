"""From packets to frames, with no sockets: the samples are their own indices."""

import itertools
import struct
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tonecount import InputError
from tonecount.files._frames import Framing
from tonecount.files._packets.sequencer import in_order
from tonecount_cli._counting import count_here
from tonecount_cli._sources import udp, zeromq
from tonecount_cli._sources.dca1000 import chirp_packing
from tonecount_cli._sources.intake import OVERFLOW, Intake, on_grid
from tonecount_cli._sources.source import Hole
from tonecount_cli._sources.wire import Packing, unpack

seeded = settings(max_examples=120, deadline=None, derandomize=True, database=None)
RAMP = np.arange(1200.0)
DOUBLES = Packing.interleaved("rf64_le", 1)


class Echo:
    """Stands in for the estimator, and returns each frame's samples."""

    batch_frames = 3

    def __call__(self, frames, first_frame, first_sample):
        return [{"frame": first_frame + at, "samples": row} for at, row in enumerate(frames)]


def frames_of(pieces, framing, packing=DOUBLES, limit=None):
    """Each frame's samples in order, or None for a frame in a gap."""
    blocks = (each if isinstance(each, Hole) else each[:, 0] for each in unpack(pieces, packing))
    frames = []
    for records in count_here(on_grid(blocks, framing, limit), framing, False, Echo()):
        for record in records:
            assert record.get("frame", record.get("first_frame")) == len(frames)
            frames += [record["samples"]] if "samples" in record else [None] * record["frames"]
    return frames


@seeded
@given(
    size=st.integers(1, 300),
    frame_length=st.integers(4, 90),
    hop=st.integers(3, 120),
    lost=st.sets(st.integers(1, 40), max_size=6),
    seed=st.integers(0, 99),
)
def test_every_frame_is_whole_or_in_a_gap(size, frame_length, hop, lost, seed):
    data = RAMP.tobytes()[: 60 * size]
    packets = [(at, data[at : at + size]) for at in range(0, len(data), size)]
    lost = {index for index in lost if index < len(packets) - 1}
    arrived = np.ones(len(data), bool)
    for index in lost:
        arrived[index * size : (index + 1) * size] = False
    random = np.random.default_rng(seed)
    sent = [index for index in range(len(packets)) if index not in lost]
    sent += random.choice(sent, 4).tolist()  # copies
    sent.sort(key=lambda index: index + random.uniform(0, 5))

    framing = Framing(frame_length, hop, None)
    frames = frames_of(in_order(packets[index] for index in sent), framing)
    assert len(frames) == framing.frames_in(len(data) // 8)
    for index, frame in enumerate(frames):
        start, stop = index * hop, index * hop + frame_length
        if arrived[8 * start : 8 * stop].all():
            np.testing.assert_array_equal(frame, RAMP[start:stop])
        else:
            assert frame is None


def packets_of(first, last, size=100):
    return [(at, RAMP.tobytes()[at : at + size]) for at in range(first * size, last * size, size)]


def is_unbroken(frame):
    return bool((np.diff(frame) == 1).all() and frame[0].is_integer())


def test_joining_a_running_sender_starts_at_a_whole_sample():
    frames = frames_of(in_order(packets_of(3, 60)), Framing(16, 16, None))
    np.testing.assert_array_equal(frames[0], RAMP[38:54])


@pytest.mark.parametrize("again", [0, 3])
def test_a_sender_that_starts_again_makes_a_gap(again):
    pieces = in_order([*packets_of(0, 41), None, *packets_of(again, 50)])
    frames = frames_of(pieces, Framing(20, 20, None))
    assert sum(frame is None for frame in frames) == 1
    assert len(frames) > 50
    assert all(is_unbroken(frame) for frame in frames if frame is not None)


@pytest.mark.parametrize(("hop", "length", "gaps"), [(10, 30, 0), (10, 35, 1), (5, 30, 2)])
def test_no_frame_reaches_across_a_seam(hop, length, gaps):
    framing = Framing(10, hop, None)
    blocks = on_grid([RAMP[:length], Hole(0, "seam"), RAMP[:length]], framing, None)
    records = [each for batch in count_here(blocks, framing, False, Echo()) for each in batch]
    assert all(is_unbroken(each["samples"]) for each in records if "samples" in each)
    assert sum(each.get("frames", 0) for each in records) == gaps


def test_a_limit_on_frames_counts_lost_ones():
    pieces = [RAMP[:20].tobytes(), Hole(8000, "lost"), RAMP.tobytes()]
    assert len(frames_of(pieces, Framing(10, 5, None), limit=7)) == 7


@pytest.mark.parametrize("header", ["none", "sequence", "sequence-size"])
@pytest.mark.parametrize("payload", [bytes(64), RAMP[:8].tobytes(), b"\3" + bytes(63)])
def test_the_udp_header_is_recognised(header, payload):
    form = {"none": "", "sequence": "<Q", "sequence-size": "<QH6x"}[header]
    packets = [
        struct.pack(form, *(number, 80)[: len(form) // 2]) + payload for number in (7, 8, 10, 9)
    ]
    assert udp.detect_header(packets) == header


def test_drops_in_this_machines_buffer_are_announced_without_a_header():
    datagrams = [(b"", 0), (b"12345678", 0), (b"abcdefgh", 3), (b"", 0), (b"too late", 0)]
    pieces = list(udp.payloads(datagrams, "none"))
    assert pieces == [b"12345678", Hole(24, "the socket's buffer overflowed"), b"abcdefgh"]


def test_a_header_that_is_not_there_is_an_error():
    with pytest.raises(InputError, match="--udp-header"):
        list(udp.payloads([(RAMP[1:9].tobytes(), 0)], "sequence"))


def tagged(offset, items, *tags):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + b"".join(tags) + items


@pytest.mark.parametrize("vector", [1, 5])
@pytest.mark.parametrize("lost", [1, 2, 6])
def test_zeromq_offsets_show_what_was_dropped(vector, lost):
    # A key, then a dictionary that holds a vector of two floats, then false.
    tag = bytes(8) + b"\2\0\1k" + b"\x09\7\2\0\1a\x0a\x08\0\0\0\2\1\0" + bytes(8) + b"\6" + b"\1"
    messages = [
        tagged(start // vector, RAMP[start : start + 20].tobytes(), *[tag] * (start % 3))
        for start in range(0, 200, 20)
    ]
    del messages[lost]
    frames = frames_of(zeromq.payloads(messages, DOUBLES, None, None), Framing(20, 20, None))
    assert [None if frame is None else frame[0] for frame in frames] == [
        None if index == lost else 20 * index for index in range(10)
    ]


@seeded
@given(st.binary(max_size=60), st.integers(1, 3))
def test_any_bytes_for_tags_give_items_or_a_message(garbage, tags):
    message = struct.pack("<HBQQ", 0x5FF0, 1, 0, tags) + garbage
    try:
        [items] = zeromq.payloads([message], Packing.interleaved("ru8", 1), None, None)
    except InputError as error:
        items = b"" if "Pass Tags" in str(error) else None
    assert garbage.endswith(items)


@pytest.mark.parametrize(("lanes", "receivers"), [(2, 1), (2, 4), (4, 4)])
@pytest.mark.parametrize("datatype", ["ci16_le", "ri16_le"])
def test_dca1000_layouts_against_plain_loops(lanes, receivers, datatype):
    cube = np.random.default_rng(0).integers(-999, 999, (3, receivers, 6, 2))
    parts, words = range(2 if datatype == "ci16_le" else 1), []
    for chirp in cube:
        if lanes == 2:
            for receiver, pair, part in itertools.product(range(receivers), (0, 2, 4), parts):
                words += [chirp[receiver, pair, part], chirp[receiver, pair + 1, part]]
        else:
            for sample, part, receiver in itertools.product(range(6), parts, range(receivers)):
                words.append(chirp[receiver, sample, part])
    decoded = chirp_packing(datatype, 6, receivers, lanes).decode(np.array(words, "<i2").tobytes())
    expected = cube[..., 0] + 1j * cube[..., 1] * (len(parts) - 1)
    np.testing.assert_array_equal(decoded * 2**15, np.concatenate([chirp.T for chirp in expected]))


@pytest.mark.parametrize("drop", [True, False])
def test_a_stalled_reader_gets_bounded_memory_and_a_full_account(drop):
    exhausted = threading.Event()

    def source():
        yield from (np.full(10_000, float(index)) for index in range(100))
        exhausted.set()

    intake = Intake(source(), Framing(100, 100, 1000.0), drop=drop)
    assert exhausted.wait(60 if drop else 0.2) == drop
    blocks = list(intake)
    arrays = [block for block in blocks if not isinstance(block, Hole)]
    assert max(map(len, arrays)) <= 70_000
    holes = [block for block in blocks if isinstance(block, Hole)]
    assert holes == ([Hole(930_000, OVERFLOW)] if drop else [])
    assert sum(map(len, arrays)) == (70_000 if drop else 1_000_000)
