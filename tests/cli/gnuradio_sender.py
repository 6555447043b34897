"""A flowgraph for GNU Radio's own Python: a tagged tone at 5 kHz, into each sink named."""

import sys

import pmt
from gnuradio import analog, blocks, gr, network, zeromq

RATE = 64_000
graph = gr.top_block()
tone = analog.sig_source_c(RATE, analog.GR_COS_WAVE, 5000, 0.5)
noise = analog.noise_source_c(analog.GR_GAUSSIAN, 0.01, 1)
add, throttle = blocks.add_cc(), blocks.throttle(8, RATE)
value = pmt.to_pmt({"time": (3, 0.5), "name": "x", "list": [1, 2j], "big": 2**40, "flag": True})
value = pmt.dict_add(value, pmt.intern("taps"), pmt.init_c32vector(2, [1, 1j]))
tags = blocks.tags_strobe(8, value, 700, pmt.intern("note"))
graph.connect(tone, (add, 0))
graph.connect(noise, (add, 1))
graph.connect(tags, (add, 2))
graph.connect(add, throttle)


def usrp_tags(offset, lost, center):
    """As gr-uhd makes them, on the first item after a start, an overflow or a retune."""
    seconds, samples = divmod(offset + lost, RATE)
    time = pmt.make_tuple(pmt.from_uint64(1_800_000_000 + seconds), pmt.from_double(samples / RATE))
    values = {"rx_time": time, "rx_rate": pmt.from_double(RATE), "rx_freq": pmt.from_double(center)}
    return [
        gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("usrp")))
        for key, value in values.items()
    ]


for argument in sys.argv[1:]:
    kind, port = argument.split(":")
    address = f"tcp://127.0.0.1:{port}"
    if kind.startswith("udp"):
        graph.connect(
            throttle, network.udp_sink(8, 1, "127.0.0.1", int(port), int(kind[3]), 1472, True)
        )
    elif kind == "pub":
        graph.connect(throttle, zeromq.pub_sink(8, 1, address, 100, True, -1, "radar"))
    elif kind == "push":
        graph.connect(throttle, zeromq.push_sink(8, 1, address, 100, False))
    elif kind == "usrp":
        marks = usrp_tags(0, 0, 915e6) + usrp_tags(2500, 2000, 915e6) + usrp_tags(6000, 2000, 916e6)
        receiver = blocks.add_cc()
        graph.connect(throttle, receiver, zeromq.push_sink(8, 1, address, 100, True))
        graph.connect(blocks.vector_source_c([0] * RATE, False, 1, marks), (receiver, 1))
    else:
        vectors = blocks.stream_to_vector(8, 64)
        graph.connect(throttle, vectors, zeromq.rep_sink(8, 64, address, 100, True))
graph.start()
sys.stdin.read()
