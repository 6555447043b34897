"""What a stream promises whatever its backend does, shown with one scripted to misbehave."""

import asyncio
import json

from wire import END, assert_accounted, gaps_in

from tonecount_service._base.settings import Settings
from tonecount_service._http.stream_routes import _parse_opening
from tonecount_service._service import Service
from tonecount_service._streams.stream import Stream
from tonecount_service._work.backend import BackendStatus
from tonecount_service._work.outcomes import outcomes_of


class UnrulyBackend:
    """Answers later batches first, fails on frames 6 and 7, and changes its depth as it goes."""

    depth, max_frames = 2, 2
    running = most_running = closed = 0

    def status(self):
        return BackendStatus("unruly", True, "", self.running)

    def open(self, spec, notify):
        self.spec, self.notify = spec, notify
        return self

    async def process(self, run):
        self.depth = 5 if run.first_frame < 20 else 1
        self.running += 1
        self.most_running = max(self.most_running, self.running)
        for _ in range(200 - 5 * run.first_frame):
            await asyncio.sleep(0)
        self.running -= 1
        if run.first_frame == 6:
            self.notify("a worker died")
            raise RuntimeError("an internal matter")
        return outcomes_of(self.spec.estimator.estimate_batch(run), run, "count")

    def close(self):
        self.closed += 1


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


def test_order_is_restored_and_a_failed_batch_becomes_a_gap():
    backend, link = UnrulyBackend(), ScriptedLink(bytes(40 * 16), END)
    service = Service(Settings(), backend)
    opening = _parse_opening(service, '{"datatype": "ri8", "frame_length": 16}')
    done = asyncio.run(Stream(service, link, *opening).run())

    assert_accounted([*link.sent, {"type": "done", **done}], 40)
    (gap,) = gaps_in(link.sent)
    assert (gap["first_frame"], gap["frames"], gap["code"]) == (6, 2, "failed")
    assert "internal matter" not in gap["reason"]
    assert {"type": "notice", "message": "a worker died"} in link.sent
    assert (backend.most_running, backend.closed, service.streams) == (5, 1, {})
