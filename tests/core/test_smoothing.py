import numpy as np
import pytest

from tonecount import InputError, Smoother


def test_it_is_the_count_with_the_most_faded_votes():
    rng = np.random.default_rng(0)
    counts, confidences = rng.integers(4, size=3000), rng.random(3000)
    votes, expected = np.zeros(4), []
    for count, confidence in zip(counts, confidences, strict=True):
        votes *= 0.8
        votes[count] += confidence
        expected.append(votes.argmax())
    assert Smoother().extend(counts, confidences) == expected


@pytest.mark.parametrize(("confidence", "frames"), [(1, 4), (None, 4), (np.nan, 4), (0.05, 14)])
def test_unsure_frames_take_longer_to_change_it(confidence, frames):
    smoother = Smoother()
    smoother.extend([2] * 100, [1] * 100)
    assert smoother.extend([3] * 20, [confidence] * 20).index(3) + 1 == frames


def test_an_invalid_frame_has_no_vote():
    assert Smoother().extend([-1, 2, -1], [np.nan, 0.5, np.nan]) == [None, 2, 2]


@pytest.mark.parametrize("frames", [1, 0, np.nan, np.inf])
def test_its_memory_must_be_above_a_frame(frames):
    with pytest.raises(InputError, match="frames"):
        Smoother(frames)
