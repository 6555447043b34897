"""Whether what a page shows is true of what was printed.

A page may round, and leave out keys of JSON. In text, `...` stands for any lines, and the id and
time of an event are the reader's own.
"""

import json
import re
from decimal import Decimal

NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?)")
EVENT_STAMP = re.compile(r"^ *\d+ +\d{4}-\d\d-\d\d [\d:.]+Z", re.MULTILINE)
# In the last digit shown. Another processor may round the other way.
SLACK = Decimal(1)


def _rounds_to(value, shown):
    places = shown.as_tuple().exponent
    return abs(value - shown) <= (SLACK.scaleb(places) if places else 0)


def _is_same_line(line, shown):
    parts, shown_parts = NUMBER.split(line), NUMBER.split(shown)
    numbers = zip(map(Decimal, parts[1::2]), map(Decimal, shown_parts[1::2]), strict=True)
    return parts[::2] == shown_parts[::2] and all(_rounds_to(*pair) for pair in numbers)


def _has_lines(lines, shown):
    if not shown:
        return not lines
    if shown[0] == "...":
        return any(_has_lines(lines[skip:], shown[1:]) for skip in range(len(lines) + 1))
    return bool(lines) and _is_same_line(lines[0], shown[0]) and _has_lines(lines[1:], shown[1:])


def _has_value(value, shown):
    if isinstance(shown, Decimal):
        return isinstance(value, Decimal) and _rounds_to(value, shown)
    if type(value) is not type(shown):
        return False
    if isinstance(shown, dict):
        return all(key in value and _has_value(value[key], shown[key]) for key in shown)
    if isinstance(shown, list):
        return len(value) == len(shown) and all(map(_has_value, value, shown))
    return value == shown


def _lines(text):
    return [" ".join(line.split()) for line in EVENT_STAMP.sub("", text).strip().splitlines()]


def _value(text):
    return json.loads(text, parse_float=Decimal, parse_int=Decimal)


def agrees(printed, shown, language):
    if language == "json":
        return _has_value(_value(printed), _value(shown))
    return _has_lines(_lines(printed), _lines(shown))
