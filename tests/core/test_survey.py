import tracemalloc

import httpx
import numpy as np
import pytest
import soundfile
from scipy import signal

import tonecount
from servers import running_server
from tonecount import InputError, survey
from tonecount.internal.surveys import Signal, Stretch, survey_signal
from tonecount_client import Client

RATE = 8000
TIME = np.arange(24 * RATE) / RATE


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape or len(TIME))


def cosine(turns, amplitude=1.0):
    return amplitude * np.cos(2 * np.pi * turns + 0.3)


def column(found, name):
    return [getattr(line, name) for line in found.lines]


@pytest.fixture(scope="module")
def machine():
    """A weak hum, a close pair, a line that drifts, and pings, in red noise."""
    samples = signal.lfilter([0.3], [1, -0.7], noise(0))
    samples += sum(cosine(47 * k * TIME, 0.1) for k in range(1, 11))
    samples += cosine(1210 * TIME, 0.1) + cosine(1212 * TIME, 0.1)
    samples += cosine(2000 * TIME + 2.5 * TIME**2, 0.15)
    return samples + cosine(3300 * TIME) * (abs(TIME % 5 - 2) < 0.02)


def test_each_line_is_listed_once_at_a_length_that_shows_it(machine):
    shares = []
    found = survey(machine, sample_rate=RATE, progress=shares.append)
    *steady, drifting, pings = found.lines
    assert [line.frequency for line in steady] == pytest.approx(
        [*range(47, 471, 47), 1210, 1212], abs=0.03
    )
    assert column(found, "harmonic") == [*range(1, 11), 1, 1, 1, 1]
    assert column(found, "family") == [0] * 10 + [1, 2, 3, 4]
    assert [line.amplitude for line in steady] == pytest.approx([0.1] * 12, abs=0.03)
    assert (drifting.low, drifting.frequency, drifting.high) == pytest.approx(
        (2000, 2060, 2120), abs=4
    )
    assert (drifting.start, drifting.stop) == pytest.approx((0, 24), abs=0.5)
    assert pings.onsets == pytest.approx(np.arange(1.98, 24, 5), abs=0.01)
    assert (pings.start, pings.stop) == pytest.approx((1.98, 22.02), abs=0.01)
    frames = tonecount.framing.frame_view(machine, found.frame_length)
    assert np.median(tonecount.estimate_batch(frames, max_order=32).count) >= 12
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1, abs=0.02)
    assert found.to_table()["frequency"].tolist() == column(found, "frequency")
    assert tonecount.Survey.from_dict(found.to_dict()) == found


@pytest.mark.parametrize("iq", [False, True])
def test_a_lines_height_is_that_over_the_noise_in_a_bin(iq):
    samples = 0.1 * np.exp(2j * np.pi * 900 * TIME) + noise(1, 2 * len(TIME)).view(complex)
    (line,) = survey(samples if iq else samples.real, sample_rate=RATE).lines
    expected = line.frame_length * 0.01 / (2 if iq else 4)
    assert line.height_db == pytest.approx(10 * np.log10(expected), abs=1)


def test_sweeps_and_their_echoes():
    dry, starts = np.zeros(len(TIME)), (2, 9, 15)
    for start, (low, slope, bend) in zip(
        starts, [(500, 1200, 0), (3500, -1000, 0), (800, 0, 200)], strict=True
    ):
        own = TIME - start
        dry += cosine(low * own + slope * own**2 / 2 + bend * own**3) * (abs(own - 1) < 1)
    samples = dry + 0.3 * np.roll(dry, 500) + 0.15 * np.roll(dry, 900) + 0.1 * noise(2)
    lines = sorted(survey(samples, sample_rate=RATE).lines, key=lambda line: line.start)
    assert [line.start for line in lines] == pytest.approx(starts, abs=0.05)
    assert [line.low for line in lines] == pytest.approx([500, 1500, 800], abs=60)
    assert [line.high for line in lines] == pytest.approx([2900, 3500, 3200], abs=60)


def test_a_weak_line_that_a_strong_sweep_crosses_is_kept():
    sweep = cosine(500 * TIME + 60 * TIME**2, 3)
    found = survey(sweep + cosine(1500 * TIME, 0.08) + noise(3), sample_rate=RATE)
    assert column(found, "frequency") == pytest.approx([1500, 1940], rel=0.01)


@pytest.mark.parametrize("pole", [0, 0.9])
def test_noise_has_lines_no_more_often_than_is_stated(pole):
    runs = signal.lfilter([1], [1, -pole], noise(4, 60, 20_000))
    assert sum(bool(survey(each, false_alarm=0.1).lines) for each in runs) <= 10


def test_an_arrays_lines_have_bearings():
    places = np.arange(4) * 0.5
    time = TIME[:40_000] + places[:, np.newaxis] * np.sin(np.radians(30)) / 1500
    samples = cosine(700 * time, 0.1) + noise(5, 4, 40_000)
    (line,) = survey(samples, sample_rate=RATE, positions=places, wave_speed=1500).lines
    assert (line.frequency, line.bearing_deg) == pytest.approx((700, 30), abs=2)


def test_memory_is_flat_in_the_length():
    def read(start, stop):
        return (cosine(0.11 * np.arange(start, stop)) + noise(start, stop - start))[np.newaxis]

    def peak(length):
        tracemalloc.start()
        found = survey_signal(Signal(read, 1, False, [Stretch(0, length, 0, None)]), {}, [512])
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert column(found, "stop") == [length]
        return most

    survey(noise(0, 3000) + cosine(0.1 * TIME[:3000] * RATE) + cosine(0.3 * TIME[:3000] * RATE))
    assert peak(2**22) < 1.1 * peak(2**19)


def test_bad_input_is_named_and_lost_frames_are_noted():
    samples = cosine(900 * TIME[:8000]) + noise(6, 8000)
    samples[2000:3000] = np.nan
    found = survey(samples, sample_rate=RATE)
    assert (len(found.lines), found.notes) == (1, ["4 of 31 frames held NaN, and were left out"])
    for given, options, message in [
        (np.full(999, np.nan), {}, "every frame holds NaN"),
        ([1.0, 2.0], {}, "too few samples"),
        (np.zeros((1000, 2)), {}, "transpose"),
        (samples, {"frame_lengths": [9000]}, "frame_lengths must be from 4"),
        (samples, {"sample_rat": 1}, "did you mean 'sample_rate'"),
        (samples, {"false_alarm": 2}, "false_alarm"),
    ]:
        with pytest.raises(InputError, match=message):
            survey(given, **options)


def test_the_service_and_its_client_give_the_librarys_answer(machine, tmp_path):
    samples, rows = machine[:40_000], machine[:40_000].reshape(2, -1)
    expected = survey(samples, sample_rate=RATE)
    soundfile.write(tmp_path / "a.wav", samples, RATE, "DOUBLE")
    with running_server() as server, Client(server.url) as client:
        assert client.survey(samples, sample_rate=RATE) == expected
        assert client.survey(rows, frame_lengths=[512, 4096]) == survey(
            rows, frame_lengths=[512, 4096]
        )
        url = f"{server.url}/v1/survey"
        for request in [
            {"content": (tmp_path / "a.wav").read_bytes()},
            {"json": {"samples": samples.tolist(), "sample_rate": RATE}},
        ]:
            assert (
                httpx.post(url, **request, timeout=60).json()["lines"]
                == expected.to_dict()["lines"]
            )
        reply = httpx.post(url, json={"samples": rows.tolist(), "channel_count": 2}, timeout=60)
        assert reply.json() == survey(rows).to_dict()
        assert httpx.post(url, json={"samples": [1, 2]}).status_code == 422


def test_real_keys_and_mains(shared_data):
    keys = survey(tonecount.read(shared_data / "dtmf/stereo.wav"), dynamic_range_db=60)
    assert column(keys, "frequency") == pytest.approx([697, 770, 852, 941, 1209, 1336, 1477], abs=1)
    mains = survey(tonecount.read(shared_data / "mains/reference.wav"), dynamic_range_db=65)
    assert column(mains, "frequency") == pytest.approx([50, 100, 150], abs=0.05)
    assert column(mains, "harmonic") == [1, 2, 3]


@pytest.mark.parametrize(("period", "width", "amplitude"), [(1, 0.05, 20), (0.3, 0.08, 4)])
def test_pings_in_strict_time_are_one_line_and_no_comb(period, width, amplitude):
    time = TIME[: 8 * RATE]
    pings = cosine(1000 * time, amplitude) * (time % period > period - width)
    found = survey(pings + cosine(1500 * time, 0.2) + noise(0, len(time)), sample_rate=RATE)
    assert column(found, "frequency") == pytest.approx([1000, 1500], abs=1)
    assert found.lines[0].onsets[:3] == pytest.approx(np.arange(1, 4) * period - width, abs=0.01)


def test_a_hum_that_short_frames_mostly_lose_is_on_throughout():
    time, hum = TIME[: 8 * RATE], {50: 4, 100: 1, 150: 2, 250: 1.2, 350: 0.8}
    samples = sum(cosine(frequency * time, amplitude) for frequency, amplitude in hum.items())
    found = survey(samples + noise(0, len(time)), sample_rate=RATE)
    assert column(found, "frequency") == pytest.approx(list(hum), abs=0.05)
    assert min(column(found, "duty")) > 0.99


@pytest.mark.parametrize("gap", ["times", "nan"])
def test_a_line_is_not_unheard_while_there_are_no_samples(tmp_path, gap):
    time = TIME[: 12 * RATE]
    pulses = cosine(1500 * time, 3) * ((time < 1) | (time > 11))
    samples = cosine(900 * time, 3) + pulses + noise(0, len(time))
    is_kept = (time < 2) | (time >= 10)
    if gap == "times":
        table = np.c_[time, samples][is_kept]
        np.savetxt(tmp_path / "a.csv", table, "%.6f", ",", header="time (s),x", comments="")
        found = survey(tonecount.read(tmp_path / "a.csv"))
    else:
        found = survey(np.where(is_kept, samples, np.nan), sample_rate=RATE)
    assert column(found, "frequency") == pytest.approx([900, 1500], abs=1)
    assert column(found, "duty") == pytest.approx([1, 0.5], abs=0.03)
