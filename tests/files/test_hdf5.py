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
BUT_9 = np.where(np.equal(WORDS, WORDS[9]), np.nan, WORDS)
OFFSET = (WORDS.astype(int) + 2**15).astype(np.uint16).view(np.int16)


def pairs(names):
    return np.rec.fromarrays([WORDS, WORDS[::-1]], names=names)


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
    **{
        f"integers in {names}": ({"z": pairs(names)}, (WORDS + 1j * WORDS[::-1]) / 2**15, None)
        for names in ("r,i", "real,imag", "re,im", "I,Q", "Real,Imag")
    },
    "integers with a fill": ({"v": WORDS, "v@_FillValue": WORDS[9]}, BUT_9 / 2**15, None),
    "several marks": (
        {"v": X.astype("f4"), "v@missing_value": [X[3], X[9]]},
        np.where(np.isin(np.arange(300), [3, 9]), np.nan, X.astype("f4")),
        None,
    ),
    "a valid range": (
        {"v": np.r_[X[:9], 1e9, X[10:]], "v@valid_range": [-1, 1]},
        np.r_[X[:9], np.nan, X[10:]],
        None,
    ),
    "unsigned": (
        {"v": OFFSET, "v@_Unsigned": "true", "v@_FillValue": OFFSET[9], "v@scale_factor": 2},
        2 * (BUT_9 + 2**15),
        None,
    ),
    "a time with a fill": (
        {"t": TIME.astype("i4"), "t@_FillValue": np.int32(-1), "t@units": "ms", "v": X},
        X,
        250,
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


@pytest.mark.parametrize("subchannels", [1, 3])
def test_digital_rf_gives_its_rate_its_gaps_and_no_fill(tmp_path, subchannels):
    kind = pairs("r,i").dtype
    with h5py.File(path := tmp_path / "rf@1700000000.000.h5", "w") as file:
        fill = np.array((-(2**15), -(2**15)), kind)
        data = file.create_dataset("rf_data", (340, subchannels), kind, fillvalue=fill)
        data[40:] = np.repeat(pairs("r,i")[:, np.newaxis], subchannels, axis=1)
        data.attrs.update(
            sample_rate_numerator=np.uint64(10**6), sample_rate_denominator=np.uint64(3)
        )
        file["rf_data_index"] = np.array([[2**60, 0], [2**60 + 1190, 190]], np.uint64)
    recording = tonecount.read(path, channel=subchannels)
    np.testing.assert_array_equal(recording.samples, (WORDS + 1j * WORDS[::-1]) / 2**15)
    assert recording.sample_rate == 10**6 / 3
    np.testing.assert_allclose(recording.frame_times, [40 * 3e-6, 1190 * 3e-6])


def test_classic_netcdf_with_unsigned_and_unwritten_values(tmp_path):
    with scipy.io.netcdf_file(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 300)
        for name, values, attributes in (
            ("time", TIME, {"units": "milliseconds since 2025-01-01"}),
            ("level", OFFSET, {"_Unsigned": "true", "_FillValue": OFFSET[9]}),
            ("speed", np.r_[X[:200], np.full(100, 9.969209968386869e36)].astype("f4"), {}),
        ):
            variable = file.createVariable(name, values.dtype, ["time"])
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)
    level = tonecount.read(path, variable="level")
    np.testing.assert_array_equal(level.samples, BUT_9 / 2**15)
    assert level.sample_rate == 250
    np.testing.assert_array_equal(
        tonecount.read(path, variable="speed").samples, X[:200].astype("f4")
    )
