import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tonecount.datatypes import Datatype
from tonecount.framing import FrameRun
from tonecount_service._cluster import messages
from tonecount_service._cluster.messages import AnswerParts, Failure, MessageError, Packed
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.counters import ToneCounter
from tonecount_service._work.outcomes import Gap, Results

# Written out, because servers and workers of different releases must go on reading it.
BATCH = (
    b'{"type":"tonecount.batch","version":1,"software":"0.1.0","stream":"a1","first_frame":7,'
    b'"first_sample":14,"frames":3,"datatype":"ru8","frame_length":4,"hop":2,"detail":"tones",'
    b'"options":{"max_order":1}}\n01\n34567'
)
OUTCOMES = [
    Results(0, 2, json.dumps([{"note": "é\n" * 300}, {}]).encode(), 3),
    Gap(2, 1, "invalid", "line\nbreak"),
    Packed(3, 9, bytes(range(256)) + b"\n"),
    Results(12, 1, b"[{}]"),
]


def test_reads_a_version_1_batch():
    batch, run = messages.decode_batch(BATCH)
    assert (batch.detail, batch.options) == ("tones", {"max_order": 1})
    assert run == FrameRun(7, 14, 3, b"01\n34567", Datatype.parse("ru8"), 4, 2)


def test_reads_a_version_1_answer_in_text():
    answer = (
        b'{"type":"tonecount.answer","version":1,"id":"a","part":0,"parts":1}\n'
        b'{"type":"results","first_frame":7,"frames":1,"last_count":2}\n[{}]\n'
        b'{"type":"gap","first_frame":8,"frames":2,"code":"invalid","reason":"why"}'
    )
    assert AnswerParts().add(answer) == [Results(7, 1, b"[{}]", 2), Gap(8, 2, "invalid", "why")]


def test_skips_keys_that_a_later_release_adds():
    later = BATCH.replace(b'"hop"', b'"priority":3,"hop"')
    assert messages.decode_batch(later) == messages.decode_batch(BATCH)


@pytest.mark.parametrize("first_frame", [10**digits for digits in range(8)])
def test_samples_lie_aligned_whatever_the_headers_length(first_frame):
    datatype = Datatype.parse("cf64_le")
    spec = StreamSpec("s", ToneCounter({}, 16, True), datatype, 1, 1, "count", overflow="block")
    message = messages.encode_batch(
        spec, b"{}", FrameRun(first_frame, 0, 1, b"x" * 16, datatype, 1, 1)
    )
    assert message.index(b"x" * 16) % 8 == 0


def test_the_longest_header_fits_its_allowance():
    datatype = Datatype.parse("cf64_le")
    spec = StreamSpec(
        "f" * 32, ToneCounter({}, 16, True), datatype, 1, 2**63, "count", overflow="block"
    )
    run = FrameRun(2**63, 2**63, 1, b"x" * 16, datatype, 1, 2**63)
    message = messages.encode_batch(spec, b"{}", run)
    assert messages.decode_batch(message)[1] == run
    assert len(message) < messages.HEADER_BYTES


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "expected a tonecount.batch message"),
        (b"[1]\n", "expected a tonecount.batch message"),
        (b"\xff\x00", "expected a tonecount.batch message"),
        (BATCH.replace(b"batch", b"answer"), "expected a tonecount.batch message"),
        (BATCH.replace(b'"version":1', b'"version":2'), "version 1, got version 2"),
        (BATCH.replace(b'"hop":2', b'"hop":0'), "hop in a tonecount.batch"),
        (BATCH.replace(b'"tones"', b'"all"'), "detail in a tonecount.batch"),
        (BATCH[:-1], "expected 8 bytes of samples in the batch, got 7"),
    ],
)
def test_an_unreadable_batch_names_the_cause(message, cause):
    with pytest.raises(MessageError, match=cause):
        messages.decode_batch(message)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(limit=st.integers(messages.HEADER_BYTES + 20, 4000), seed=st.integers(0, 1000))
def test_an_answer_survives_any_limit_order_and_repetition(limit, seed):
    # A second worker's answer differs, and is never whole: none of it may get in.
    rival = messages.encode_answer([Results(0, 4, b"9" * 5000)], limit)[1:]
    sent = messages.encode_answer(OUTCOMES, limit) * 2 + rival
    random.Random(seed).shuffle(sent)
    assert max(map(len, sent)) <= limit
    assert next(filter(None, map(AnswerParts().add, sent))) == OUTCOMES


def test_a_failure_arrives_as_one():
    (message,) = messages.encode_answer([Failure("why")], 1000)
    assert AnswerParts().add(message) == [Failure("why")]


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"[]",
        b'{"type":"other"}',
        b'{"type":"gap"}',
        b'{"type":"results","first_frame":0,"frames":1}',
        b'{"type":"packed","first_frame":0,"frames":1,"size":4}\nabc',
    ],
)
def test_a_damaged_answer_is_refused(body):
    with pytest.raises(MessageError, match="damaged"):
        AnswerParts().add(messages.pack(messages.Answer, body, id="a", part=0, parts=1))
