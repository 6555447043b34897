import json
import tarfile

import numpy as np
import pytest
import sigmf

import tonecount
from cli.cli_tools import tones
from files.file_makers import save, save_sigmf
from tonecount import InputError

IQ, OTHER = tones([0.1], 900, iq=True), tones([-0.3], 900, iq=True)
same = np.testing.assert_array_equal


def stamps(*seconds):
    return [{"datetime": f"2025-03-01T23:59:{each}Z"} for each in seconds]


def indices(*values):
    return [{"global_index": each} for each in values]


def both(first, second):
    return [a | b for a, b in zip(first, second, strict=True)]


# The rate, three captures of 300 samples, the seconds lost before each, and where they break.
BREAKS = {
    "an unbroken counter": (1e6, indices(70, 370, 670), [0, 0, 0], []),
    "a counter that jumps": (1e6, indices(70, 2370, 2671), [0, 2e-3, 2.001e-3], [300, 600]),
    "beyond a double": (1e6, indices(2**60, 2**60 + 301, 2**60 + 601), [0, 1e-6, 1e-6], [300]),
    "a counter that restarts": (1e6, indices(900, 0, 300), [0, 0, 0], [300]),
    "unbroken stamps": (1e6, stamps("00", "00.0003", "00.000600"), [0, 0, 0], []),
    "a short drop": (1e6, stamps("00.000000", "00.000340", "00.000640"), [0, 4e-5, 4e-5], [300]),
    "one sample": (1e6, stamps("00.000000", "00.000300", "00.000601"), [0, 0, 1e-6], [600]),
    "nanoseconds": (1e7, stamps("00.0", "00.000030800", "00.000060800"), [0, 8e-7, 8e-7], [300]),
    "rounded to µs": (7e6, stamps("00.000000", "00.000042", "00.000085"), [0, 0, 0], []),
    "rounded to ms": (44100, stamps("00.000", "00.007", "00.014"), [0, 0, 0], []),
    "whole seconds": (1e3, stamps("00", "00", "09"), [0, 0, 8.7], [300, 600]),
    "jitter": (1e3, stamps("00.000", "00.304", "00.600"), [0, 4e-3, 4e-3], [300, 600]),
    "jitter beside a counter": (
        1e3,
        both(stamps("00.000", "00.304", "00.600"), indices(0, 300, 600)),
        [0, 0, 0],
        [],
    ),
    "a gap that both show": (
        1e3,
        both(stamps("00.0", "02.3", "02.6"), indices(0, 2300, 2600)),
        [0, 2, 2],
        [300],
    ),
    "a pause that the counter misses": (
        1e3,
        both(stamps("00.0", "00.3", "05.6"), indices(0, 300, 600)),
        [0, 0, 5],
        [600],
    ),
    "a capture with no stamp": (1e3, [*stamps("00.0"), {}, *stamps("00.6")], [0, 0, 0], []),
    "an unreadable stamp": (1e3, [{}, {"datetime": "noon"}, {}], [0, 0, 0], [300]),
}


@pytest.mark.parametrize("kind", BREAKS)
def test_frames_stop_at_a_break_and_times_allow_for_it(tmp_path, kind):
    rate, captures, lost, breaks = BREAKS[kind]
    captures = [each | {"sample_start": 300 * at} for at, each in enumerate(captures)]
    path = save_sigmf(tmp_path, IQ.tobytes(), captures=captures, sample_rate=rate)
    recording = tonecount.read(path, frame_length=300)
    assert [segment.start for segment in recording.segments] == [0, *breaks]
    np.testing.assert_allclose(recording.frame_times, np.array([0, 300, 600]) / rate + lost)
    same(recording.samples, IQ)


@pytest.mark.parametrize(
    ("start", "first"), [("0.1s", 100), ("1s", 300), ("2.4s", 400), (450, 450)]
)
def test_a_start_in_seconds_counts_the_gaps(tmp_path, start, first):
    captures = [{"sample_start": 0}, {"sample_start": 300, "global_index": 2300}]
    path = save_sigmf(tmp_path, IQ.tobytes(), captures=captures)
    same(tonecount.read(path, start=start).samples, IQ[first:])


@pytest.fixture
def collection(tmp_path):
    def make(**second):
        tuned = [{"sample_start": 0, "frequency": 9e6}]
        second = {"data": OTHER.tobytes(), "captures": tuned} | second
        metas = [
            save_sigmf(tmp_path, IQ.tobytes(), captures=tuned, name="north"),
            save_sigmf(tmp_path, name="east", **second),
        ]
        made = sigmf.SigMFCollection([meta.name for meta in metas], base_path=tmp_path)
        made.tofile(tmp_path / "array.sigmf-collection")
        return tmp_path / "array.sigmf-collection"

    return make


def test_a_collections_recordings_are_channels(collection, tmp_path):
    path = collection()
    with tarfile.open(tmp_path / "all.sigmf", "w") as tar:
        for each in sorted(tmp_path.glob("*.sigmf-*")):
            tar.add(each, f"all/{each.name}")
    pairs = {"collection": {"core:streams": [["north", "0"], ["east", "0"]]}}
    older = save(tmp_path / "old.sigmf-collection", json.dumps(pairs).encode())
    for each in (path, tmp_path / "all.sigmf", older):
        recording = tonecount.read(each)
        same(recording.samples, [IQ, OTHER])
        assert recording.channel_names == ["north", "east"]
        assert (recording.sample_rate, recording.center_frequency) == (1e3, 9e6)
    same(tonecount.read(path, channel=[2, 1]).samples, [OTHER, IQ])
    same(tonecount.read(path, average=True).samples, (IQ + OTHER) / 2)


def test_unlike_recordings_are_read_one_at_a_time(collection, tmp_path):
    path = collection(data=OTHER.real[:500].tobytes(), datatype="rf64_le", sample_rate=5e3)
    with pytest.raises(InputError, match=r"north and east differ in sample rate.*channel"):
        tonecount.read(path)
    for name, samples, rate in (("north", IQ, 1e3), ("east", OTHER.real[:500], 5e3)):
        recording = tonecount.read(path, channel=name)
        same(recording.samples, samples)
        assert (recording.sample_rate, recording.samples.dtype) == (rate, samples.dtype)
    (tmp_path / "east.sigmf-meta").unlink()
    with pytest.raises(InputError, match=r"east\.sigmf-meta is missing"):
        tonecount.read(path)


def test_an_archives_folders_may_use_one_name(tmp_path):
    with tarfile.open(tmp_path / "all.sigmf", "w") as tar:
        for folder, samples in (("day/one", IQ), ("day/../../two", OTHER)):
            save_sigmf(tmp_path, samples.tobytes(), name="rx")
            for each in (*tmp_path.glob("rx.*"), save(tmp_path / "README", b"notes")):
                tar.add(each, f"{folder}/{each.name}")
    recording = tonecount.read(tmp_path / "all.sigmf")
    same(recording.samples, [IQ, OTHER])
    assert recording.channel_names == ["one/rx", "two/rx"]
    same(tonecount.read(tmp_path / "all.sigmf", channel="two/rx").samples, OTHER)


def test_an_unknown_extension_is_refused_unless_it_is_optional(tmp_path):
    def read(extensions):
        return tonecount.read(save_sigmf(tmp_path, IQ.tobytes(), extensions=extensions)).samples

    packed = {"name": "packing", "version": "1.0.0", "optional": False}
    for harmless in ([packed | {"optional": True}], [packed | {"name": "antenna"}]):
        same(read(harmless), IQ)
    same(read({"packing": "optional"}), IQ)
    for required in ([packed], {"packing": "v1.0.0"}):
        with pytest.raises(InputError, match="needs the extension 'packing'"):
            read(required)


def test_a_short_recording_does_not_cut_the_others(collection):
    recording = tonecount.read(collection(data=OTHER[:500].tobytes()))
    same(recording.samples, [IQ, np.r_[OTHER[:500], np.full(400, np.nan)]])
