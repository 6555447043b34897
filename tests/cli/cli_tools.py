"""Ways to run the command and its readers in tests."""

import json
import socket
import subprocess
import sys
from typing import NamedTuple

import numpy as np

from servers import clean_environment
from tonecount.files._opening import open_recording
from tonecount.files._selection import reading_hints, select
from tonecount_cli.main import _build_parser, main

COMMAND = [sys.executable, "-m", "tonecount_cli"]
# Long enough to compile the kernels on a loaded machine.
TIMEOUT = 600


class Reading(NamedTuple):
    samples: np.ndarray
    rate: float | None
    center: float | None
    frame_length: int
    segments: list
    notes: str


def read(path, *flags):
    """What `tonecount count` would count, without the counting."""
    args = _build_parser(["count"]).parse_args(["count", str(path), *map(str, flags)])
    rate = args.sample_rate and float(args.sample_rate)
    with open_recording(args.file[0], reading_hints(args, rate)) as recording:
        chosen = select(recording, args, rate)
        return Reading(
            np.concatenate(
                [chosen.read(start, min(stop, start + 2**20)) for start, stop, _ in chosen.segments]
            ),
            chosen.framing.sample_rate,
            chosen.center_frequency,
            chosen.framing.frame_length,
            chosen.segments,
            "\n".join(chosen.notes),
        )


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def records(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


def run(capsys, *words):
    """The command, in this process."""
    try:
        status = main([str(word) for word in words])
    except SystemExit as stop:
        status = stop.code
    return Outcome(status, *capsys.readouterr())


def start(*words, env=None, **pipes):
    """The command, as a process of its own."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE} | pipes
    return subprocess.Popen(
        [*COMMAND, *map(str, words)], stderr=subprocess.PIPE, env=clean_environment(env), **pipes
    )


def finish(process, data=None):
    try:
        out, err = process.communicate(data, TIMEOUT)
    finally:
        process.kill()
    return Outcome(process.returncode, out.decode(), err.decode())


def from_a_card(datagrams, *words):
    """The command, which is sent these once it listens."""
    process = start(*words)
    port = next(int(line.split()[-1]) for line in process.stderr if b"listening" in line)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", port))
    return finish(process)


def tones(frequencies, length, rate=1.0, *, iq=False, noise=0.01):
    """Tones of amplitude 0.25 in seeded noise."""
    random = np.random.default_rng(1)
    time = np.arange(length) / rate
    signal = sum(0.25 * np.exp(2j * np.pi * frequency * time) for frequency in frequencies)
    signal = signal + random.normal(0, noise, 2 * length).view(complex)
    return signal if iq else signal.real


def frequencies(record):
    return [tone["frequency"] for tone in record["tones"]]


def strongest(record):
    return max(record["tones"], key=lambda tone: tone["amplitude"])
