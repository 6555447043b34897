"""The channels' places as users give them, for arrays and radars alike."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tonecount._errors import InputError
from tonecount_kernels.layout import Floats

Positions = list[float] | list[Annotated[list[float], Field(min_length=2, max_length=3)]]


def of_one_form(places: Any) -> Any:
    """Before they are validated: a list of [x] is one of x, and forms may not be mixed."""
    if isinstance(places, list):
        forms = {len(place) if isinstance(place, list) else None for place in places}
        if forms == {1}:
            return [place[0] for place in places]
        if len(forms) > 1 or not forms <= {None, 2, 3}:
            raise InputError(
                "positions: give x for each channel, or [x, y] for each, or [x, y, z]", "positions"
            )
    return places


def in_space(positions: Positions) -> Floats:
    """[channels, 3]."""
    given = np.array(positions, float).reshape(len(positions), -1)
    return np.pad(given, ((0, 0), (0, 3 - given.shape[1])))
