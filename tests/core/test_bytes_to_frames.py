from dataclasses import replace

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from tonecount import Estimator, InputError
from tonecount.datatypes import DATATYPE_NAMES, PACKED_NAMES, Datatype, sigmf_name
from tonecount.framing import Framer


@pytest.mark.parametrize("name", DATATYPE_NAMES)
def test_decoding_matches_the_sigmf_package(name, tmp_path):
    datatype = Datatype.parse(name)
    samples = np.linspace(-1, 0.98, 32)
    samples = samples.view(complex) if datatype.is_complex else samples
    data = datatype.encode(samples)
    (tmp_path / "x.sigmf-data").write_bytes(data)
    recording = sigmf.SigMFFile(
        data_file=tmp_path / "x.sigmf-data", global_info={"core:datatype": name}
    )
    assert datatype.decode(data) == pytest.approx(recording.read_samples(), abs=1e-6)
    assert datatype.decode(data) == pytest.approx(samples, abs=1 / 128)


@pytest.mark.parametrize("name", DATATYPE_NAMES + PACKED_NAMES)
@pytest.mark.parametrize("hop", [40, 64, 100])
@pytest.mark.parametrize("misaligned", [False, True])
def test_raw_frames_count_as_decoded_ones_do(name, hop, misaligned):
    datatype = Datatype.parse(name)
    samples = 0.5 * np.exp(0.9j * np.arange(300)) + np.random.default_rng(0).normal(0, 0.05, 300)
    run = Framer(datatype, 64, hop).push(
        datatype.encode(samples if name[0] == "c" else samples.real)
    )
    if misaligned:
        run = replace(run, data=memoryview(b"x" + run.data)[1:])
    estimator = Estimator()
    assert list(estimator.estimate_batch(run)) == list(estimator.estimate_batch(run.frames()))
    with pytest.raises(InputError, match="not the run's"):
        estimator.estimate_batch(replace(run, count=run.count + 1))


def test_a_cut_sample_is_refused():
    with pytest.raises(InputError, match="no whole number of ci16_le samples"):
        Datatype.parse("ci16_le").decode(bytes(6))


@pytest.mark.parametrize(("typed", "meant"), [("cf32", "cf32_le"), ("cu8_le", "cu8")])
def test_a_wrong_datatype_suggests_the_right_one(typed, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'"):
        Datatype.parse(typed)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    length=st.integers(1, 12),
    hop=st.integers(1, 30),
    cuts=st.lists(st.integers(0, 90), max_size=12),
    run_length=st.integers(1, 4),
)
def test_frames_do_not_depend_on_the_cuts(length, hop, cuts, run_length):
    data = np.arange(600, dtype="<i2").tobytes()[: sum(cuts)]
    samples = np.arange(len(data) // 4 * 2.0).view(complex) / 2**15
    starts = range(0, len(samples) - length + 1, hop)

    framer, found, position = Framer("ci16_le", length, hop), [], 0
    for cut in cuts:
        run = framer.push(data[position : position + cut])
        position += cut
        for part in run.split(run_length) if run else ():
            assert (part.first_frame, part.first_sample) == (len(found), starts[len(found)])
            found += part.frames().tolist()

    assert found == [samples[start : start + length].tolist() for start in starts]
    assert framer.leftover_samples == len(samples) - (starts[-1] + length if starts else 0)
    assert framer.leftover_bytes == len(data) % 4


@pytest.mark.parametrize("name", PACKED_NAMES)
def test_24_bit_samples_are_pythons_integers_of_three_bytes(name):
    signed, order = name[1] == "i", "little" if name.endswith("le") else "big"
    steps = [-(2**23), -70000, -256, -1, 0, 1, 0x123456, 2**23 - 1]
    data = b"".join((n if signed else n + 2**23).to_bytes(3, order, signed=signed) for n in steps)
    values = np.array(steps) / 2**23
    samples = values.view(complex) if name[0] == "c" else values
    datatype = Datatype.parse(name)
    assert datatype.decode(data).tolist() == samples.tolist()
    assert datatype.encode(samples) == datatype.encode(samples.reshape(2, -1)) == data
    assert datatype.decode(datatype.encode([-3.0, 3.0])).real.tolist() == [-1, 1 - 2**-23]
    assert datatype.decode(b"").size == 0


def test_24_bits_in_four_bytes_are_not_taken_for_three():
    spellings = ["S24_3LE", "U24_3BE", "ci24", "S16_3LE"]
    assert [*map(sigmf_name, spellings)] == ["ri24_le", "ru24_be", "ci24_le", "S16_3LE"]
    for name in ("S24_LE", "int24"):
        with pytest.raises(InputError, match="in four, ri32_le"):
            Datatype.parse(sigmf_name(name))
