"""The piecewise JSON parser, against a slow and obvious twin."""

import json
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from tonecount import InputError
from tonecount_service._base import json_body
from tonecount_service._base.problems import Problem

quick = settings(
    derandomize=True, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)


@pytest.mark.parametrize("form", ["", "-le", "-be"])
@pytest.mark.parametrize("encoding", ["UTF-16", "UTF-32"])
def test_wide_encodings_are_refused_by_name(encoding, form):
    with pytest.raises(Problem, match=f"400: the body is {encoding}: send JSON as UTF-8"):
        json_body.parse_with_array('{"frames": [[1, 2]]}'.encode(encoding + form), "frames")


def test_raw_samples_are_not_taken_for_a_wide_encoding():
    with pytest.raises(Problem, match="not valid JSON"):
        json_body.parse_with_array(np.arange(9, dtype="<i2").tobytes(), "frames")


def parse_in_pieces(text, piece_bytes):
    with mock.patch.object(json_body, "_PIECE_BYTES", piece_bytes):
        return json_body.parse_with_array(text.encode(), "frames")


@quick
@given(
    arrays(
        float, array_shapes(max_dims=3), elements=st.floats(allow_nan=False, allow_infinity=False)
    ),
    st.sampled_from([None, 0, 3]),
    st.integers(10, 60),
)
def test_an_array_is_the_same_however_it_is_cut(array, indent, piece_bytes):
    others = {"bands": [[1, 2]], "criterion": 'a "frames": [1]'}
    text = json.dumps({**others, "frames": array.tolist(), "z": [3]}, indent=indent)
    fields, parsed = parse_in_pieces(text, piece_bytes)
    assert fields == {**others, "z": [3]}
    assert parsed.tolist() == array.tolist()


@quick
@given(st.integers(1, 40), st.integers(0, 2), st.text("[], 1", max_size=2), st.integers(1, 12))
def test_a_damaged_array_is_refused_exactly_when_plain_parsing_refuses_it(at, cut, added, size):
    whole = "[[[1,2],[3,4]],[[5,6],[7,8]],[[9,0],[1,2]]]"
    text = '{"frames":' + whole[:at] + added + whole[at + cut :] + "}"
    try:
        expected = np.array(json.loads(text)["frames"], float).tolist()
    except ValueError:
        with pytest.raises((InputError, Problem)):
            parse_in_pieces(text, size)
    else:
        assert parse_in_pieces(text, size)[1].tolist() == expected
