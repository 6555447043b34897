"""What an operator's display asks for: rows of mean power, and a band at full resolution."""

import json

import numpy as np
import pytest
from wire import END, dial, exchange, open_stream, read, read_to_end, two_tones

from served_scenes import in_blocks


def rows_in(messages):
    return [row for each in messages if each["type"] == "waterfall" for row in each["rows"]]


def axis_in(messages):
    first = next(each for each in messages if each["type"] == "waterfall")
    return first["low"] + first["step"] * np.arange(len(first["rows"][0]["power_db"]))


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_senders_rows_are_the_mean_of_a_plain_transform(service, is_complex):
    samples = two_tones(64 * 23, is_complex)
    samples[64 * 9] = np.nan
    data, size = samples.tobytes(), 64 * samples.itemsize
    lost = json.dumps({"type": "gap", "samples": 64 * 5})
    blocks = [*in_blocks(data[: 11 * size]), lost, *in_blocks(data[16 * size :])]
    datatype = "cf64_le" if is_complex else "rf64_le"
    messages = exchange(service, blocks, datatype=datatype, waterfall={"frames": 4})
    frequency, window = axis_in(messages), np.hanning(66)[1:-1]
    assert (frequency[0], len(frequency)) == ((-0.5, 128) if is_complex else (0, 65))
    basis = np.exp(-2j * np.pi * np.outer(np.arange(64), frequency)) * (2 - is_complex)
    powers = abs(samples.reshape(-1, 64) * window / window.sum() @ basis) ** 2
    members = [[0, 1, 2, 3], [4, 5, 6, 7], [8, 10], [16, 17, 18, 19], [20, 21, 22]]
    for row, frames in zip(rows_in(messages), members, strict=True):
        assert (row["first_frame"], row["frames"]) == (frames[0], len(frames))
        assert row["power_db"] == pytest.approx(10 * np.log10(powers[frames].mean(0)), abs=0.051)


def test_silence_and_the_largest_values_stay_finite_and_messages_small(service):
    samples = np.repeat([0.0, 1e150], 4096 * 30)
    waterfall = {"points": 8192}
    messages = exchange(service, [samples.tobytes()], frame_length=4096, waterfall=waterfall)
    rows = rows_in(messages)
    assert len(rows) == 60
    assert set(rows[0]["power_db"]) == {-200}
    assert np.ptp(rows[-1]["power_db"]) <= 200.1


def test_a_band_splits_lines_that_the_whole_spectrum_merges(service):
    time = np.arange(8000) / 8000
    samples = np.cos(2 * np.pi * 50 * time) + 0.5 * np.cos(2 * np.pi * 57.5 * time)
    samples += 0.01 * np.random.default_rng(0).normal(size=8000)
    query = "stream=hum&spectrum=true&waterfall=1&points=128&band=40:70"
    with (
        open_stream(service, name="hum", frame_length=8000, sample_rate=8000) as socket,
        dial(service, f"/v1/watch?{query}") as watcher,
    ):
        read(watcher)
        socket.send(samples.tobytes())
        socket.send(END)
        messages = read_to_end(watcher)
    (view,) = [each for each in messages if each["type"] == "spectrum"]
    curves = (
        (view["frequency"], view["power_db"]),
        (axis_in(messages), rows_in(messages)[0]["power_db"]),
    )
    for frequency, power in curves:
        assert len(frequency) <= 128
        assert (frequency[0], frequency[-1]) == pytest.approx((40, 70), abs=0.5)
        first, between, second = np.interp([50, 53.75, 57.5], frequency, power)
        assert (first, second) == pytest.approx((0, -6), abs=0.5)
        assert between < -40


@pytest.mark.parametrize("band", ["0.3:0.1", "1", "a:b", "0.6:0.9", "0:inf"])
def test_a_band_that_cannot_be_shown_is_refused(service, band):
    with (
        open_stream(service, name="bands"),
        dial(service, f"/v1/watch?stream=bands&spectrum=true&band={band}") as watcher,
    ):
        assert read(watcher)["field"] == "band"


@pytest.mark.parametrize(
    ("length", "options", "line"),
    [(2**21, {"search_band": [999, 1001]}, 1000), (2**15, {"demodulate": [900, 1100]}, 20)],
)
def test_a_band_that_is_counted_alone_is_shown_alone(service, length, options, line):
    time = np.arange(length) / 8000
    samples = (1 + 0.1 * np.cos(2 * np.pi * 20 * time)) * np.cos(2 * np.pi * 1000 * time)
    samples += 0.1 * np.random.default_rng(0).normal(size=length)
    settings = {"frame_length": length, "sample_rate": 8000, "datatype": "rf32_le", **options}
    messages = exchange(service, [samples.astype("f4").tobytes()], waterfall={}, **settings)
    (row,), frequency = rows_in(messages), axis_in(messages)
    assert np.ptp(frequency) < 400
    assert frequency[np.argmax(np.where(frequency > 2, row["power_db"], -999))] == pytest.approx(
        line, abs=0.2
    )
