"""Kernels that are not compiled yet hold up only the clients that need them."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
from wire import END, PATIENCE, exchange, metric, open_stream, read, read_to_end, results_in

import tonecount_kernels
from served_scenes import channels, compiler_waiting_for
from servers import COMMAND, running_server
from tonecount._streaming.programs import NAMES, _program


def test_others_are_served_while_the_compiler_runs(tmp_path):
    samples, gate = channels(64).real, tmp_path / "compiled"
    with (
        running_server("--threads", 1, prelude=compiler_waiting_for(gate)) as server,
        open_stream(server, channel_count=4, track=True) as patient,
        open_stream(server, channel_count=4, track=True, overflow="drop") as live,
        ThreadPoolExecutor() as pool,
    ):
        query = {"datatype": "rf64_le", "frame_length": 64, "track": True}
        batch = {"content": samples[0].tobytes(), "params": query, "timeout": PATIENCE}
        request = pool.submit(httpx.post, f"{server.url}/v1/batch", **batch)
        try:
            for socket in patient, live:
                assert "tracks kernels are being compiled" in read(socket)["message"]
                socket.send(samples.T.tobytes())
            while (gap := read(live))["type"] == "notice":
                pass
            assert (gap["code"], "compiled" in gap["reason"]) == ("overflow", True)
            assert results_in(exchange(server, [samples[0].tobytes()]))[0]["count"] == 2
            body = {"channels": samples.tolist()}
            assert httpx.post(f"{server.url}/v1/joint", json=body).json()["count"] == 2
            assert httpx.get(f"{server.url}/readyz").status_code == 200
            assert metric(server, "tonecount_compiling") == 1
            assert not request.done()
        finally:
            gate.touch()
        patient.send(END)
        assert results_in(read_to_end(patient))[0]["count"] == 2
        assert request.result().json()["results"][0]["count"] == 2
        assert server.log().count("compiling kernels") == 1


def test_every_program_can_be_compiled_ahead():
    sources = Path(tonecount_kernels.__file__).parent.rglob("*.py")
    declared = sum(source.read_text().count(" = Program(") for source in sources)
    assert len({_program(name) for name in NAMES}) == declared - len(["JSON"])


def test_the_command_compiles_by_name():
    def run(*names):
        return subprocess.run([*COMMAND, "compile", *names], capture_output=True, text=True)

    assert "Compiled: one channel, tracks." in run("tracks").stderr
    assert "joint, tracks" in (refused := run("sonar")).stderr
    assert refused.returncode == 2
