import h5py
import numpy as np
import pytest
import scipy.io

import tonecount
from cli.cli_tools import tones
from tonecount import InputError

X, Y = tones([0.1], 300), tones([0.23], 300)
TIME = np.arange(300) * 4.0
WORDS = (X * 2000).astype(np.int16)


@pytest.fixture
def hdf5(tmp_path):
    """Names with an @ are attributes."""

    def save_and_read(content, **keywords):
        with h5py.File(tmp_path / "logger.dat", "w") as file:
            for name, value in content.items():
                owner, is_attribute, attribute = name.partition("@")
                if is_attribute:
                    file[owner or "/"].attrs[attribute] = value
                else:
                    file[name] = value
        return tonecount.read(tmp_path / "logger.dat", **keywords)

    return save_and_read


KINDS = {
    "its own attribute": ({"a/b/v": X, "a/b/v@SampleRate": 512, "@fs": 9}, X, 512),
    "its group's": ({"a/v": X, "a@sampling_rate": [250.0], "@dt": 0.5}, X, 250),
    "the file's, as text": ({"v": X, "@sample_rate": np.bytes_("48 kHz")}, X, 48e3),
    "an interval": ({"strain/Strain": X, "strain/Strain@Xspacing": 1 / 4096}, X, 4096),
    "a dataset elsewhere": ({"data/v": X, "meta/fs": 100, "meta/site": "pier"}, X, 100),
    "a time with its unit": ({"t": TIME, "t@units": "ms since 2020-01-01", "v": X}, X, 250),
    "a table": ({"log": np.rec.fromarrays([TIME, X], names="time,v")}, X, 0.25),
    "complex": ({"z": X + 1j * Y}, X + 1j * Y, None),
    "a pair of fields": ({"z": np.rec.fromarrays([X, Y], names="I,Q")}, X + 1j * Y, None),
    "channels": ({"v": np.c_[X, Y, X], "v@fs": 8}, [X, Y, X], 8),
    "integers": ({"v": WORDS.astype(">i2")}, WORDS / 2**15, None),
    "packed, with gaps": (
        {"v": WORDS, "v@scale_factor": 0.5, "v@add_offset": 3, "v@_FillValue": WORDS[9]},
        np.where(np.equal(WORDS, WORDS[9]), np.nan, WORDS / 2 + 3),
        None,
    ),
    "links": ({"v": X, "a/up": h5py.SoftLink("/"), "far": h5py.ExternalLink("no", "/")}, X, None),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_its_samples_and_rate(hdf5, kind):
    content, samples, rate = KINDS[kind]
    recording = hdf5(content)
    np.testing.assert_array_equal(recording.samples, samples)
    assert recording.sample_rate == rate


def test_each_signal_has_its_own_rate_and_no_other(hdf5, tmp_path):
    content = {"a/x": X, "a/x@fs": 10, "b/y": Y, "b@fs": 20, "c/z": X}
    with pytest.raises(InputError, match=r"variable from a/x \(300\), b/y"):
        hdf5(content)
    assert [hdf5(content, variable=name).sample_rate for name in ("/a/x", "y", "z")] == [
        10,
        20,
        None,
    ]
    scipy.io.savemat(tmp_path / "a.mat", {"a": {"x": X, "fs": 10}, "b": {"x": Y, "fs": 20}})
    assert tonecount.read(tmp_path / "a.mat", variable="b.x").sample_rate == 20
    timed = {"a/t": TIME, "a/x": X, "b/t": TIME / 2, "b/x": Y}
    assert hdf5(timed, variable="b/x").sample_rate == 0.5
    assert hdf5({"clock": TIME, "x": X}, time_column="clock").sample_rate == 0.25
