import io
import itertools
import json
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import soundfile
import zmq
from cli_tools import TIMEOUT, finish, frequencies, run, start, strongest, tones

from files.file_makers import kiwi_wav, padded_24_bits
from servers import free_port, running_server
from tonecount import Options, estimate
from tonecount.datatypes import Datatype
from tonecount_cli._sources import radar
from tonecount_client import Client

IQ = tones([-0.2, 0.1], 4096, iq=True)
SURE = ("--false-alarm", 1e-9)
GNU_RADIO = "/usr/bin/python3"


@pytest.fixture
def stream(capsys):
    return lambda *words: run(capsys, "stream", *words)


@pytest.fixture
def piped(stream, monkeypatch, tmp_path):
    def feed(data, *flags):
        (tmp_path / "input").write_bytes(data)
        with (tmp_path / "input").open() as file:
            monkeypatch.setattr(sys, "stdin", file)
            return stream("-", *flags)

    return feed


def outline(records):
    """Each frame's count, or the code of its gap."""
    return [
        each
        for record in records
        for each in (
            [record["count"]] if "count" in record else [record["code"]] * record["frames"]
        )
    ]


def test_raw_standard_input_counts_like_the_file(piped, capsys, tmp_path):
    flags = ("--datatype", "cu8", "--sample-rate", 2.4e6, "--center-frequency", 1e8, "--hop", 700)
    flags += ("--frame-length", 1024, "--detail", "full", "--json")
    outcome = piped(Datatype.parse("cu8").encode(IQ) + b"\0", *flags)
    assert outcome.records == run(capsys, "count", tmp_path / "input", *flags).records
    assert frequencies(outcome.records[0]) == pytest.approx([-480e3, 240e3], abs=20)
    assert "left out 1 byte" in outcome.err
    assert "counted 5 frames, leaving 272 samples over" in outcome.err


def wav(subtype, form="WAV"):
    both = np.c_[tones([440], 1024, 8000), tones([1500], 1024, 8000)]
    soundfile.write(file := io.BytesIO(), both, 8000, subtype, format=form)
    return file.getvalue()


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize(("form", "claimed"), [("WAV", 0), ("WAV", 2**31), ("WAVEX", 301)])
def test_a_wav_streams_length_is_not_trusted(piped, subtype, form, claimed):
    content = bytearray(wav(subtype, form))
    struct.pack_into("<I", content, content.index(b"data") + 4, claimed)
    records = piped(content, "--channel", "right", *SURE).records
    assert [frequencies(each) for each in records] == [pytest.approx([1500], abs=1)] * 4
    assert records[0]["tones"][0]["amplitude"] == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("shift", [0, 8], ids=["arecord", "high bytes"])
def test_a_stream_of_24_bits_in_four_bytes(piped, shift):
    words = np.rint(IQ.real[:, np.newaxis] * 2**23).astype(int) << shift
    records = piped(padded_24_bits(words, 2**31), "--frame-length", 2048, *SURE).records
    amplitudes = [tone["amplitude"] for each in records for tone in each["tones"]]
    assert amplitudes == pytest.approx([0.25] * 4, abs=0.002)


def test_a_kiwisdrs_stream_is_iq_and_shows_its_losses(piped):
    records = piped(kiwi_wav(IQ, dropped=[5]), "--frame-length", 1024, *SURE).records
    assert outline(records) == [2, 2, "lost", 2]
    assert frequencies(records[-1]) == pytest.approx([-2400, 1200], abs=0.1)


def test_a_centre_is_not_added_to_cycles_a_sample(piped):
    outcome = piped(IQ.tobytes(), "--datatype", "cf64_le", "--center-frequency", "7M")
    assert [each["count"] for each in outcome.records] == [2] * 4
    assert "absolute" not in outcome.out
    assert "no absolute frequencies" in outcome.err


def test_chunks_and_a_second_wav_are_not_samples(piped):
    content = wav("PCM_16") + b"LIST" + struct.pack("<I", 2001) + bytes(2002)
    assert outline(piped(2 * content, *SURE).records) == [2] * 4 + ["lost"] + [2] * 4


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        (bytes(99), [], "--datatype"),
        (b"", ["--datatype", "cu8"], "ended before any sample"),
        (wav("PCM_16"), ["--datatype", "cu8"], "states its format"),
        (wav("PCM_16")[:30], [], "ends before"),
        (wav("ULAW"), [], "format 7"),
    ],
    ids=range(5),
)
def test_standard_input_that_is_refused(piped, data, flags, message):
    outcome = piped(data, *flags)
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rader"], "no file and no source"),
        (["udp://127.0.0.1", "--datatype", "cu8"], "HOST:PORT"),
        (["udp://127.0.0.1:0"], "--datatype"),
        (["dca1000://127.0.0.1:0"], "--frame-length"),
        (["radar", "--loop"], "--loop does not apply"),
        (["radar", "--name", "x"], "needs --server"),
        (["radar", "--center-frequency", 24e9, "--frequencies", 24e9 + 700], "give 700"),
    ],
)
def test_bad_sources_and_flags(stream, words, message):
    outcome = stream(*words)
    assert outcome.status == 2
    assert message in outcome.err


def test_a_busy_port_is_named(stream):
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        outcome = stream(f"udp://127.0.0.1:{taken.getsockname()[1]}", "--datatype", "cu8")
    assert outcome.status == 2
    assert "cannot listen" in outcome.err


def test_the_radars_counts_are_its_targets(stream):
    records = stream("radar", "--frames", 200, "--speed", 1e6, "--seed", 3, *SURE).records
    truth = [targets for _, targets in itertools.islice(radar.dwells(3), 200)]
    assert len({len(targets) for targets in truth}) > 1
    for record, targets in zip(records, truth, strict=True):
        assert frequencies(record) == pytest.approx(np.array(targets) * radar.SAMPLE_RATE, abs=3)


def test_a_replay_keeps_its_pace_and_marks_its_seam(stream, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", tones([440], 600, 8000), 8000, "FLOAT")
    began = time.monotonic()
    records = stream(path, "--loop", "--frame-length", 256, "--frames", 8, *SURE).records
    assert time.monotonic() - began > 3 * 600 / 8000 - 0.02
    assert outline(records) == [1, 1, "lost", 1, 1, "lost", 1, 1]


def wait_for(process, pattern):
    for line in process.stderr:
        if match := re.search(pattern, line.decode()):
            return match
    raise AssertionError(f"the command ended without saying {pattern!r}")


def receive_datagrams(datagrams, scheme, *flags):
    with start("stream", f"{scheme}://127.0.0.1:0", *SURE, *flags, bufsize=0) as process:
        port = int(wait_for(process, r"listening on .* port (\d+)")[1])
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for datagram in datagrams:
                sender.sendto(datagram, ("127.0.0.1", port))
        return finish(process)


def gnu_radio_packets():
    """Packet 7, samples 1098 to 1280, is lost, and two others change places."""
    data = IQ.astype("<c8").tobytes()
    numbers = [1, 2, 3, 4, 5, 6, 8, 10, 9, *range(11, 23)]
    return [struct.pack("<Q", n) + data[(n - 1) * 1464 : n * 1464] for n in numbers] + [b""] * 3


UDP_FLAGS = ("--datatype", "cf32_le", "--frame-length", 256)
UDP_OUTLINE = [2] * 4 + ["lost"] * 2 + [2] * 9


def test_udp_loss_is_a_gap():
    outcome = receive_datagrams(gnu_radio_packets(), "udp", *UDP_FLAGS)
    assert outline(outcome.records) == UDP_OUTLINE
    assert "no result for 2 frames: packets were lost" in outcome.err


def test_dca1000_chirps_stay_aligned_after_a_loss():
    beats = [[0.3, 0.05 + 0.02 * chirp] for chirp in range(12)]
    cube = np.array([[tones([beat], 128, iq=True) for beat in pair] for pair in beats]) * 2**15
    pairs = cube.reshape(-1, 2)
    data = np.hstack([pairs.real, pairs.imag]).round().astype("<i2").tobytes()
    packets = [
        struct.pack("<I", at // 1456 + 1) + at.to_bytes(6, "little") + data[at : at + 1456]
        for at in range(0, len(data), 1456)
    ]
    del packets[3]  # bytes 4368 to 5823: chirps 4 and 5
    flags = ("--frame-length", 128, "--channel-count", 2, "--channel", 2, "--frames", 12)
    records = receive_datagrams(packets, "dca1000", *flags).records
    assert outline(records) == [1] * 4 + ["lost"] * 2 + [1] * 6
    for record in (each for each in records if "count" in each):
        assert frequencies(record) == pytest.approx([beats[record["frame"]][1]], abs=1e-3)


def captured_datagrams(path, port):
    """The UDP payloads for `port` in a pcap file of Ethernet frames."""
    content, at = path.read_bytes(), 24
    while at < len(content):
        (size,) = struct.unpack_from("<I", content, at + 8)
        frame, at = content[at + 16 : at + 16 + size], at + 16 + size
        _, destination, length = struct.unpack_from(">HHH", frame, 34)
        if destination == port:
            yield frame[42 : 34 + length]


def test_a_real_dca1000s_packets_give_its_samples(shared_data):
    packets = list(captured_datagrams(shared_data / "radar" / "dca1000.pcap", 4098))
    words = np.frombuffer(b"".join(packet[10:] for packet in packets), "<i2").tolist()
    samples = np.array(
        [complex(words[at + 2 + n], words[at + n]) for at in range(0, 8192, 4) for n in (0, 1)]
    )
    assert samples[[415, 4065]].tolist() == [-88 + 193j, 223 + 120j]  # as its publisher reads them
    expected = [estimate(chirp, noise_model="white") for chirp in samples.reshape(16, 256) / 2**15]

    flags = ("--frame-length", 256, "--frames", 16, "--noise-model", "white")
    flags += ("--false-alarm", Options().false_alarm)
    records = receive_datagrams(packets, "dca1000", *flags, "--swap-iq").records
    for record, truth in zip(records, expected, strict=True):
        assert strongest(record)["frequency"] > 0  # an echo's beat
        for name in ("frequency", "amplitude", "phase"):
            found = [tone[name] for tone in record["tones"]]
            assert found == pytest.approx([getattr(tone, name) for tone in truth.tones], abs=1e-6)

    del packets[3]  # bytes 4368 to 5823: chirps 4 and 5
    mirrored = receive_datagrams(packets, "dca1000", *flags)
    assert [at for at, each in enumerate(outline(mirrored.records)) if each == "lost"] == [4, 5]
    assert all(strongest(each)["frequency"] < 0 for each in mirrored.records if "count" in each)


@pytest.mark.parametrize("flags", [[], ["--swap-iq"], ["--datatype", "ri16_le"]])
def test_a_dca1000s_order_of_i_and_q_is_not_assumed_silently(stream, flags):
    outcome = stream("dca1000://127.0.0.1:0", "--frame-length", 64, "--idle-timeout", 0.01, *flags)
    assert ("sends Q first (--swap-iq)" in outcome.err) == (not flags)


def test_a_zeromq_sink_that_comes_back_is_not_stitched(stream):
    port, data = free_port(), IQ[:600].astype("<c8").tobytes()

    def send_twice():
        for _ in range(2):
            with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
                sink.sndtimeo = sink.linger = TIMEOUT * 1000
                sink.bind(f"tcp://127.0.0.1:{port}")
                sink.send(data)
            time.sleep(0.5)

    threading.Thread(target=send_twice, daemon=True).start()
    flags = ("--zmq-socket", "pull", "--frames", 4, *UDP_FLAGS, *SURE)
    assert outline(stream(f"zmq://127.0.0.1:{port}", *flags).records) == [2, 2, "lost", 2]


def test_silence_ends_a_stream_on_request(stream):
    outcome = stream("udp://127.0.0.1:0", "--idle-timeout", 0.1, *UDP_FLAGS)
    assert outcome.records == []
    assert "nothing arrived for 0.1 s" in outcome.err


def from_gnu_radio(stream, sink, source, *flags):
    if not list(Path("/usr/lib/python3/dist-packages").glob("gnuradio/zeromq")):
        pytest.skip("Debian's gnuradio is not installed")
    port = free_port()
    script = Path(__file__).with_name("gnuradio_sender.py")
    with subprocess.Popen(
        [GNU_RADIO, "-I", script, f"{sink}:{port}"], stdin=subprocess.PIPE
    ) as sender:
        flags = [*flags, "--datatype", "cf32_le", "--sample-rate", 64e3, "--frame-length", 1024]
        flags += ["--frames", 30, "--idle-timeout", 120, "--overflow", "block", *SURE]
        try:
            return stream(f"{source}://127.0.0.1:{port}", *flags)
        finally:
            sender.kill()


def test_a_usrps_tags_as_real_gnu_radio_sends_them(stream):
    """2,000 samples are lost after sample 2,500, and sample 8,000 is retuned."""
    records = from_gnu_radio(stream, "usrp", "zmq", "--zmq-socket", "pull").records
    assert outline(records) == [1] * 2 + ["lost"] * 3 + [1] * 2 + ["lost"] + [1] * 22
    found = [strongest(each)["absolute_frequency"] for each in records if "count" in each]
    assert found == pytest.approx([915_005_000] * 4 + [916_005_000] * 22, abs=1)


@pytest.mark.parametrize(
    ("sink", "source", "flags", "note"),
    [
        ("udp0", "udp", [], "header: none"),
        ("udp1", "udp", [], "header: sequence"),
        ("pub", "zmq", ["--zmq-key", "radar"], "as SUB"),
        ("push", "tcp", ["--zmq-socket", "pull"], "passes no tags"),
        ("rep", "zmq", ["--zmq-socket", "req"], "as REQ"),
    ],
)
def test_real_gnu_radio(stream, sink, source, flags, note):
    outcome = from_gnu_radio(stream, sink, source, *flags)
    assert note in outcome.err
    results = [record for record in outcome.records if "count" in record]
    assert len(outline(outcome.records)) == 30
    assert len(results) >= (1 if source == "udp" else 30)  # a loaded machine may drop datagrams
    assert all(frequencies(record) == pytest.approx([5000], abs=0.5) for record in results)


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_terminal_gets_a_live_table_and_ctrl_c_a_clean_end(server, is_remote):
    flags = ["--server", server.url, "--token", "a-token-for-the-tests"] * is_remote
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    env = {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    with ExitStack() as cleanup:
        process = cleanup.enter_context(start("stream", "radar", *flags, stdout=terminal, env=env))
        cleanup.callback(process.kill)
        cleanup.callback(os.close, screen)
        os.close(terminal)
        shown = b""
        deadline = time.monotonic() + 120
        while not (b"SNR (dB)" in shown and b"% of a core" in shown):
            assert time.monotonic() < deadline
            shown += os.read(screen, 4096)
        assert b"3 tones" in shown
        process.send_signal(signal.SIGINT)
        assert process.wait(TIMEOUT) == 0
        assert b"counted" in process.stderr.read()


@pytest.fixture(scope="module")
def server():
    with running_server("--token", "a-token-for-the-tests") as running:
        yield running


def test_a_server_gives_the_same_lines(stream, server):
    flags = ("radar", "--frames", 30, "--speed", 1e6, "--hop", 500, "--center-frequency", 24e9)
    remote = stream(*flags, "--server", server.url, "--token", "a-token-for-the-tests")
    assert remote.records == stream(*flags).records


def scan(folder, datatype="cu8"):
    """A SigMF recording that is retuned twice, and whose first tuning ends inside a frame."""
    (folder / "scan.sigmf-data").write_bytes(Datatype.parse(datatype).encode(IQ))
    captures = [(0, 100e6), (1100, 101e6), (2124, 102e6)]
    meta = {
        "global": {"core:datatype": datatype, "core:sample_rate": 1e6, "core:version": "1.0.0"},
        "captures": [{"core:sample_start": at, "core:frequency": hz} for at, hz in captures],
        "annotations": [],
    }
    (folder / "scan.sigmf-meta").write_text(json.dumps(meta))
    return folder / "scan.sigmf-meta"


@pytest.mark.parametrize("hop", [200, 512, 700])
def test_a_replay_follows_its_retunes_here_and_on_a_server(stream, server, tmp_path, hop):
    flags = (scan(tmp_path), "--frame-length", 512, "--hop", hop, *SURE)
    records = stream(*flags).records
    results = [each for each in records if "count" in each]
    centers = [round(each["tones"][1]["absolute_frequency"], -3) - 100e3 for each in results]
    assert centers == [each["center_frequency"] for each in results]
    assert [center for center, _ in itertools.groupby(centers)] == [100e6, 101e6, 102e6]
    assert all(each["first_sample"] == each["frame"] * hop for each in results)
    remote = stream(*flags, "--server", server.url, "--token", "a-token-for-the-tests").records
    assert outline(remote) == outline(records)
    assert [each for each in remote if "count" in each] == results


def stored_as(kind, folder):
    """A file, and the flags that read it."""
    if kind.startswith("sigmf"):
        return [scan(folder, kind.split()[1])]
    if kind.startswith("wav"):
        soundfile.write(folder / "a.wav", np.c_[IQ.real, IQ.imag], 8000, kind.split()[1])
        return [folder / "a.wav", *kind.split()[2:]]
    np.save(folder / "a.npy", IQ.astype(kind))
    return [folder / "a.npy", "--sample-rate", 8000]


@pytest.mark.parametrize(
    ("kind", "datatype"),
    [
        ("sigmf cu8", "cu8"),
        ("sigmf ci16_be", "ci16_be"),
        ("wav PCM_16 --iq", "ci16_le"),
        ("wav PCM_24 --channel 2", "ri32_le"),
        ("wav PCM_16 --average", "rf64_le"),
        ("complex64", "cf32_le"),
        ("complex128", "cf64_le"),
    ],
)
def test_a_replay_reaches_a_server_in_the_files_own_datatype(
    stream, server, tmp_path, monkeypatch, kind, datatype
):
    opened, open_stream = [], Client.stream

    def spy(client, **settings):
        opened.append(settings["datatype"])
        return open_stream(client, **settings)

    monkeypatch.setattr(Client, "stream", spy)
    flags = (*stored_as(kind, tmp_path), "--frame-length", 512, "--frames", 2, "--speed", 1e3)
    remote = stream(*flags, "--server", server.url, "--token", "a-token-for-the-tests").records
    assert opened == [datatype]
    local = stream(*flags).records
    assert outline(remote) == outline(local)
    for there, here in zip(remote, local, strict=True):
        assert there["noise_variance"] == pytest.approx(here["noise_variance"], rel=1e-9)
        assert frequencies(there) == pytest.approx(frequencies(here), rel=1e-9)


def test_a_replay_keeps_the_time_that_a_recording_lost(stream, tmp_path):
    meta = json.loads((path := scan(tmp_path)).read_text())
    for capture, index in zip(meta["captures"], (0, 5000, 9216), strict=True):
        capture["core:global_index"] = index
    path.write_text(json.dumps(meta))
    records = stream(path, "--frame-length", 1024).records
    starts = [each["first_sample"] for each in records if "count" in each]
    assert starts == [0, 5120, 9216]


def test_a_sweep_is_not_replayed(stream, tmp_path):
    rows = "".join(f"{1000 + point} 0.5 {10 * point}\n" for point in range(32))
    (path := tmp_path / "cable.s1p").write_text(f"# MHz S MA R 50\n{rows}")
    outcome = stream(path)
    assert outcome.status == 2
    assert "use tonecount count" in outcome.err


def test_a_server_learns_each_centre_frequency(server):
    token, port = "a-token-for-the-tests", free_port()
    words = ["stream", f"zmq://127.0.0.1:{port}", "--zmq-socket", "pull", *UDP_FLAGS, *SURE]
    words += ["--center-frequency", 5e6, "--server", server.url, "--token", token, "--name", "hop"]
    retune = struct.pack("<Q", 768) + b"\2\0\7rx_freq\4" + struct.pack(">d", 6e6) + b"\1"
    with ExitStack() as stack:
        sink = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.PUSH))
        sink.sndtimeo, sink.linger = TIMEOUT * 1000, 0
        sink.bind(f"tcp://127.0.0.1:{port}")
        client = stack.enter_context(Client(server.url, token=token))
        process = stack.enter_context(start(*words, bufsize=0))
        stack.callback(process.kill)
        for frames, center in (([0, 1, 2], 5e6), ([3, 4], 6e6)):
            for frame in frames:
                header = struct.pack("<HBQQ", 0x5FF0, 1, 256 * frame, frame == 3)
                sink.send(header + retune * (frame == 3) + IQ[:256].astype("<c8").tobytes())
            records = [json.loads(process.stdout.readline()) for _ in frames]
            assert records[-1]["center_frequency"] == center
            assert "absolute_frequency" not in records[-1]["tones"][0]  # as there is no rate
            listed = [each for each in client.streams() if each.name == "hop"]
            assert listed[-1].options["center_frequency"] == center
        assert outline(records) == ["lost", 2]


def test_a_server_gives_the_same_gaps(server):
    flags = (*UDP_FLAGS, "--server", server.url, "--token", "a-token-for-the-tests")
    assert outline(receive_datagrams(gnu_radio_packets(), "udp", *flags).records) == UDP_OUTLINE


def test_a_named_stream_runs_until_sigterm(server):
    env = {"TONECOUNT_TOKEN": "a-token-for-the-tests"}
    words = ("stream", "radar", "--server", server.url, "--name", "front")
    with start(*words, env=env, bufsize=0) as process:
        try:
            assert json.loads(process.stdout.readline())["frame"] == 0
            with Client(server.url, token=env["TONECOUNT_TOKEN"]) as client:
                assert "front" in [each.name for each in client.streams()]
        finally:
            process.terminate()
        outcome = finish(process)
    assert f"counted {len(outcome.records) + 1} frame" in outcome.err


def test_a_wrong_token_or_no_server_is_one_line(stream, server):
    refused = stream("radar", "--server", server.url, "--token", "wrong")
    absent = stream("radar", "--server", f"127.0.0.1:{free_port()}", "--wait", 0.2)
    assert (refused.status, absent.status) == (1, 1)
    assert "token" in refused.err.splitlines()[-1]
    assert absent.err.splitlines()[-1].startswith("tonecount: error:")
