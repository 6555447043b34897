import queue
import time

from tonecount.files._frames import Framing
from tonecount_cli._output import core_share
from tonecount_cli._output.live import LiveTable, of_frames
from tonecount_cli._output.tally import Tally


def test_the_share_of_this_process_is_its_processor_time_over_the_time_passed(monkeypatch):
    monkeypatch.setattr(core_share.time, "process_time", iter([5.0, 5.5, 8.5]).__next__)
    monkeypatch.setattr(core_share.time, "monotonic", iter([100.0, 102.0, 104.0]).__next__)
    probe = core_share.of_this_process()
    shares = [probe(), probe()]
    monkeypatch.undo()
    assert shares == [0.25, 1.5]


def test_the_table_shows_the_servers_share_while_it_has_one():
    def wait_for(text):
        deadline = time.monotonic() + 60
        while text not in table._status(time.monotonic()).plain:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    answers = queue.Queue()
    table = LiveTable("bow", of_frames(Framing(64, 64, None)), lambda: 1 / answers.get())
    answers.put(4)
    wait_for("a second, 25% of a core, none lost")
    answers.put(0)  # which makes the question fail
    wait_for("a second, none lost")
    table.finish(Tally())
    answers.put(1)
