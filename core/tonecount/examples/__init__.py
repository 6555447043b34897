"""Small made-up recordings with their truth, to try tonecount with no hardware.

>>> import tonecount
>>> hum = tonecount.example("hum")
>>> len(tonecount.survey(hum.samples, **hum.options).lines) == len(hum.truth)
True
"""

from tonecount._errors import InputError
from tonecount.examples import _hum, _radar, _sonar
from tonecount.examples._example import Example, TrueLine

__all__ = ["NAMES", "Example", "TrueLine", "example"]

_MAKERS = {"hum": _hum.make, "sonar": _sonar.make, "radar": _radar.make}
NAMES = tuple(_MAKERS)


def example(name: str) -> Example:
    """Make the example `hum`, `sonar` or `radar`. Each call gives the same samples."""
    if not isinstance(name, str) or name not in _MAKERS:
        raise InputError(f"there is no example {name!r}: choose from {', '.join(NAMES)}", "name")
    return _MAKERS[name]()
