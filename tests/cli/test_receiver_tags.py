"""A USRP's overflows and retunes, from its tags to frames. Each sample is its own tick."""

import itertools
import struct
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tonecount import InputError
from tonecount.files._frames import Framing
from tonecount_cli._counting import count_here
from tonecount_cli._sources import zeromq
from tonecount_cli._sources.intake import OVERFLOW, Intake, on_grid
from tonecount_cli._sources.source import Hole, Tuning
from tonecount_cli._sources.tunings import count_each_tuning
from tonecount_cli._sources.wire import Packing, unpack

RATE = 1000.0
TENS = Framing(10, 10, RATE)
DOUBLES = Packing.interleaved("rf64_le", 1)


def double(value):
    return b"\4" + struct.pack(">d", value)


def stamp(tick, rate=RATE):
    seconds, ticks = divmod(tick, rate)
    whole = b"\x0b" + struct.pack(">Q", 1_800_000_000 + int(seconds))
    return b"\x0c\0\0\0\2" + whole + double(ticks / rate)


def usrp(tick, center=1e8, rate=RATE):
    return {"rx_time": stamp(tick), "rx_rate": double(rate), "rx_freq": double(center)}


def messages(data, tags, item=8, size=17, first=0):
    """`data` from item `first` on, in messages of `size` items. `tags` are by offset."""
    for start in range(first, len(data) // item, size):
        own = [
            struct.pack("<Q", at)
            + b"\2"
            + struct.pack(">H", len(key))
            + key.encode()
            + value
            + b"\1"
            for at in range(start, start + size)
            for key, value in tags.get(at, {}).items()
        ]
        header = struct.pack("<HBQQ", 0x5FF0, 1, start, len(own))
        yield header + b"".join(own) + data[start * item : (start + size) * item]


def ticks(*spans):
    return np.concatenate([np.arange(*span, dtype=float) for span in spans]).tobytes()


class Echo:
    batch_frames = 3

    def __call__(self, frames, first_frame, first_sample):
        return [
            {"count": 0, "frame": first_frame + at, "first_sample": 0, "samples": row}
            for at, row in enumerate(frames)
        ]


def frames_of(sent, framing=TENS, center=None, packing=DOUBLES):
    """Each frame's samples and centre frequency, or the reason for its gap."""
    pieces = zeromq.payloads(sent, packing, framing.sample_rate, center)
    blocks = (b if isinstance(b, Hole | Tuning) else b[:, 0].real for b in unpack(pieces, packing))
    intake = Intake(on_grid(blocks, framing, None), framing, drop=False)

    def count(blocks, center):
        return count_here(blocks, framing, False, Echo())

    frames = []
    for record in itertools.chain(*count_each_tuning(intake, framing, center, count)):
        assert record.get("frame", record.get("first_frame")) == len(frames)
        if "samples" in record:
            frames.append((record["samples"].tolist(), record.get("center_frequency")))
        else:
            frames += [record["reason"]] * record["frames"]
    return frames


def outline(*arguments, **keywords):
    """Each frame's first tick and centre frequency, or None. No frame may be stitched."""
    frames = frames_of(*arguments, **keywords)
    assert all((np.diff(each[0]) == 1).all() for each in frames if not isinstance(each, str))
    return [None if isinstance(each, str) else (each[0][0], each[1]) for each in frames]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    runs=st.lists(
        st.tuples(st.integers(1, 60), st.sampled_from([0, 0, 1, 7, 45]), st.booleans()),
        min_size=1,
        max_size=6,
    ),
    frame_length=st.integers(4, 20),
    hop=st.integers(2, 30),
    size=st.integers(1, 50),
)
def test_frames_keep_their_true_time_and_tuning(runs, frame_length, hop, size):
    """Each run has a length, the samples lost before it, and whether it was retuned."""
    centers, tags, sent, center = [], {}, [], 1e8  # centers: by tick, None for one given up
    for length, lost, is_retuned in runs:
        lost, is_retuned = (lost, is_retuned) if sent else (0, False)
        center += 1e6 * is_retuned
        centers += [None] * lost
        tags[len(sent)] = usrp(len(centers), center)
        sent += range(len(centers), len(centers) + length)
        centers += [None if is_retuned and not lost else center] + [center] * (length - 1)

    framing = Framing(frame_length, hop, RATE)
    frames = outline(messages(np.array(sent, float).tobytes(), tags, size=size), framing)
    starts = range(0, len(centers) - frame_length + 1, hop)
    assert frames == [
        None if None in centers[at : at + frame_length] else (at, centers[at]) for at in starts
    ]


def test_an_overflow_and_a_retune_are_named():
    tags = {0: usrp(0), 15: usrp(20), 35: usrp(40, 2e8)}
    reasons = [each for each in frames_of(messages(ticks((15,), (20, 60)), tags)) if each[0] == "t"]
    assert reasons == ["the receiver lost samples", "the receiver was retuned"]


@pytest.mark.parametrize(
    "tags",
    [
        {25: usrp(500)},
        {0: usrp(900), 25: usrp(500)},
        {0: usrp(0), 25: usrp(10**9)},
        {0: usrp(0), 25: usrp(0) | {"rx_time": double(np.nan)}},
        {0: usrp(0), 25: usrp(0) | {"rx_time": b"\2\0\3now"}},
        {at: {"rx_rate": double(RATE), "rx_freq": double(1e8)} for at in (0, 25)},
    ],
    ids=["joined late", "clock set back", "clock set ahead", "NaN", "text", "Soapy, no clock"],
)
def test_a_break_of_unknown_length_is_a_gap(tags):
    frames = outline(messages(ticks((25,), (500, 520)), tags))
    assert [each and each[0] for each in frames] == [0, 10, None, 500, 510]
    assert frames[-1][1] == 1e8


def test_a_frequency_tag_alone_is_a_retune():
    sent = messages(ticks((40,)), {15: {"rx_freq": b"\3" + struct.pack(">i", 7000)}})
    assert outline(sent, center=5000.0) == [(0, 5000), None, (20, 7000), (30, 7000)]


def test_the_flag_names_the_first_centre_and_retunes_move_it():
    sent = messages(ticks((30,)), {0: usrp(0, 350e6), 15: usrp(15, 351e6)})
    assert outline(sent, center=10.1e9) == [(0, 10.1e9), None, (20, 10.101e9)]


def test_a_sender_that_starts_again_forgets_its_tuning():
    tags = {0: usrp(0)}
    sent = [*messages(ticks((60,)), tags), *messages(ticks((25,)), tags, first=5)]
    assert outline(sent)[5:] == [(50, 1e8), None, (5, None), (15, None)]


def test_a_dropped_message_is_not_counted_again_by_the_next_stamp():
    sent = list(messages(ticks((70,)), {0: usrp(0), 55: usrp(55)}, size=10))
    del sent[3]
    assert [each and each[0] for each in outline(sent)] == [0, 10, 20, None, 40, 50, 60]


def test_stamps_through_a_decimator_are_no_breaks(capsys):
    tags = {round(tick): usrp(tick, rate=8 * RATE) for tick in (0, 10.375, 20.625, 33.5)}
    assert outline(messages(ticks((40,)), tags)) == [(at, 1e8) for at in range(0, 40, 10)]
    assert "rx_rate is 8 kS/s" in capsys.readouterr().err


def test_the_tags_own_rate_measures_a_loss_without_the_flag():
    sent = messages(ticks((15,), (32, 50)), {0: usrp(0), 15: usrp(32)})
    assert outline(sent, Framing(10, 10, None)) == [(0, 1e8), None, None, None, (40, 1e8)]


def test_a_new_rate_is_an_error_rather_than_wrong_hertz():
    sent = messages(ticks((40,)), {0: usrp(0), 15: usrp(15, rate=2 * RATE)})
    with pytest.raises(InputError, match="changed from 1 kS/s to 2 kS/s"):
        frames_of(sent)


@pytest.mark.parametrize("offset", [50, 51])
@pytest.mark.parametrize("start", [{}, {0: usrp(0)}], ids=["unknown length", "known length"])
def test_a_tag_between_i_and_q_leaves_them_in_step(offset, start):
    shorts = np.c_[np.arange(60), np.full(60, -1)].astype("<i2").tobytes()
    sent = messages(shorts, start | {offset: usrp(25, 2e8)}, item=2)
    frames = frames_of(sent, packing=Packing.interleaved("ci16_le", 1))
    assert [isinstance(each, str) for each in frames] == [False, False, True, False, False, False]
    assert (np.diff(frames[3][0]) == 2**-15).all()
    assert frames[3][1] == 2e8


def test_retunes_outlive_a_full_queue_without_filling_it():
    exhausted, drained = threading.Event(), threading.Event()

    def source():
        yield np.zeros(2**16)
        for center in range(100):
            yield from (Hole(1, "retuned"), Tuning(center), np.zeros(9))
        exhausted.set()
        drained.wait(60)
        yield np.ones(5)

    blocks = iter(Intake(source(), TENS, drop=True))
    assert exhausted.wait(60)
    assert len(next(blocks)) == 2**16
    drained.set()
    hole, tuning, samples = blocks
    assert (hole, tuning, len(samples)) == (Hole(1000, OVERFLOW), Tuning(99), 5)
