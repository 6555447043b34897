"""Checking options and samples as the library does, before it is called."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tonecount._planning import check_frame_length
from tonecount._samples import as_samples
from tonecount._text_forms import form_of, json_or_text
from tonecount.datatypes import Datatype
from tonecount.joint._options import OF_EACH_CHANNEL
from tonecount.joint._planning import check_shape
from tonecount.joint._samples import as_channels
from tonecount.radar._config import as_config
from tonecount.radar._cubes import as_numbers
from tonecount.radar._profiles.boards import BOARDS
from tonecount.tracks._options import check_frames

__all__ = [
    "BOARDS",
    "OF_EACH_CHANNEL",
    "as_channels",
    "as_config",
    "as_numbers",
    "as_samples",
    "check_frame_length",
    "check_frames",
    "check_shape",
    "form_of",
    "json_or_text",
    "top_bytes",
    "word_of",
]


def word_of(datatype: Datatype) -> np.dtype[Any]:
    return datatype._word


def top_bytes(datatype: Datatype, words: NDArray[Any]) -> NDArray[np.uint8]:
    return datatype._top_bytes(words)
