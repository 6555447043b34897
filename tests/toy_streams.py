"""A stream in this process, with a scripted client and an estimator that knows nothing of tones."""

import asyncio
import json
from dataclasses import replace

import numpy as np

from tonecount.datatypes import Datatype
from tonecount.options import parse_options
from tonecount_service._base.fields import StreamFields
from tonecount_service._base.settings import Settings
from tonecount_service._streams.inlet import SpoolRoom
from tonecount_service._streams.stream import Stream
from tonecount_service._work.backend import StreamSpec
from tonecount_service._work.pools import Pools

END = '{"type": "end"}'


class Peaks:
    """Columns with a field of their own, to which a later step can add more."""

    def __init__(self, count, **more):
        self.count, self.more, self.valid = count, more, count >= 0

    def problem(self, index):
        return None if self.valid[index] else "a channel is dead"

    def _texts(self, detail, frames, lead, labels):
        for row, label in zip(frames, labels.tolist(), strict=True):
            fields = {name: int(column[row]) for name, column in self.more.items()}
            text = json.dumps({"count": int(self.count[row]), **fields}).encode()
            yield memoryview(lead % tuple(label) + text[1:])


class PeakCounter:
    """Reads a frame as two channels, and counts the instants at which both are above zero."""

    kind, programs, channels, is_blocked = "peaks", (), 1, False

    def __init__(self, options, frame_length, is_complex):
        self.options = parse_options(options)

    def given(self):
        return self.options.given()

    def work(self, frames):
        return 0.01 * frames  # so that batches are short, and several are under way

    def count(self, run, halt=None):
        channels = run.frames().reshape(run.count, -1, 2)
        peaks = (channels > 0).all(axis=2).sum(axis=1)
        return Peaks(np.where(channels.any(axis=1).all(axis=1), peaks, -1))

    def pack(self, columns, detail):
        return columns.count.astype("<i8").tobytes()

    def unpack(self, data, frames, detail):
        return Peaks(np.frombuffer(data, "<i8", frames))


class ScriptedLink:
    def __init__(self, *messages):
        self.incoming, self.sent = messages, []

    def listen(self, listener):
        for message in self.incoming:
            listener(message, False)

    async def send_text(self, *pieces):
        self.sent.append(json.loads(b"".join(pieces)))

    def hold(self, held):
        pass

    def rest(self, seconds):
        pass

    def discard_input(self):
        pass


async def run_stream(backend, *blocks, counter=PeakCounter, step=None, **fields):
    """All the messages that a client gets for these blocks of frames of 16 `ri8` samples."""
    fields = StreamFields(datatype="ri8", frame_length=16, **fields)
    form = Datatype.parse("ri8"), 16, 16, "count", fields.overflow
    if step:
        step.frame_seconds, step.notice = 0.0, None
    spec = StreamSpec("toy", counter({}, 16, False), *form, step)
    link = ScriptedLink(*blocks, END)
    stream = Stream(link, fields, spec, Settings(), Pools(2), SpoolRoom(0))
    done = await stream.run(backend, asyncio.Event())
    return [*link.sent, {"type": "done", **done}]


async def assert_a_step_reads_columns_in_order(backend):
    """The step keeps a running total, as a tracker keeps its tracks."""
    samples = np.random.default_rng(0).choice(np.array([-9, 9], np.int8), (300, 8, 2))
    samples[70, :, 1] = 0
    total = 0

    def add_totals(counted, run):
        nonlocal total
        count = counted.columns.count
        totals = total + np.cumsum(count.clip(0))
        total = totals[-1]
        return replace(counted, columns=Peaks(count, total=totals))

    messages = await run_stream(backend, samples.tobytes(), step=add_totals)
    expected, so_far = [], 0
    for frame, pairs in enumerate(samples.tolist()):
        so_far += (count := pairs.count([9, 9]))
        expected.append(
            {"frame": frame, "first_sample": 16 * frame, "count": count, "total": so_far}
        )
    del expected[70]
    assert [result for each in messages for result in each.get("results", ())] == expected
    (gap,) = [each for each in messages if each["type"] == "gap"]
    assert (gap["first_frame"], gap["frames"], gap["reason"]) == (70, 1, "a channel is dead")
