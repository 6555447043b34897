"""What the names of columns, variables and settings mean."""

import re
import unicodedata

from tonecount._units import PREFIXES

_TIME = re.compile(
    r"(relative|elapsed|rel|abs)?(time|timestamp|times|zeit|temps|tiempo|tempo)\w*"
    r"|t|xaxis|datetime|millis|micros|时间|時間|время"
    r"|elapsed|(milli|micro|nano)?sec(ond)?s(elapsed|since\w+)|elapsed(milli|micro|nano)?sec(ond)?s"
)
# Words in the names of further clocks, of their parts, and of counters.
_CLOCK = re.compile(
    r"time|stamp|clock|epoch|utc|unix|(?<!s)tick|elapsed|counter|packet|frame|seq|^date|sec(s|onds?)?$"
    r"|^(year|month|day|hour|minute|min)s?$|^[mun]s$"
)
_FREQ = r"f|freqs?|frequenc(y|ies)|frequenz|fr[eé]quence|frecuencia|stimulus|频率|周波数|частота"
_FREQUENCY = re.compile(rf"{_FREQ}|({_FREQ})?[kmg]?hz")
_INDEX = re.compile(r"index|idx|sequence|seq|samplen(o|r|umber)|sampleindex|points?|n[or]?|row")
_SECONDS = re.compile(r"(f|p|n|u|μ|m|milli|micro|nano|)(s|secs?|seconds?)")
SCALES = PREFIXES | {"u": 1e-6, "μ": 1e-6, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "K": 1e3}
_LONG_UNITS = {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "days": 86400.0}
_RATE_UNIT = re.compile(r"([kKMG]?)(?i:hz|sa?/s|sps|samples?/s(ec)?)")
_OTHER_UNIT = re.compile(r"[muμk]?(v|volts?|a|amps?|w|pa|g)|unit|db\w?|sequence")
_PAIRS = [("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary")]
_PAIRS += [("inphase", "quadrature"), ("realteil", "imaginärteil")]
_SETTINGS = {
    "rate": re.compile(
        r"(adc)?(sampl(e|ing)|samp)(rate|freq|frequency)|fs|sr|srate|rate|samplespersecond"
    ),
    "interval": re.compile(
        r"(sampl(e|ing)|time)(interval|period|step)|(x|time)?increment|[tx]inc|d(elta)?[tx]"
        r"|xdelta|xspacing|wfincrement|tinterval|ts|hresolution|interval"
    ),
    "center": re.compile(r"(center|centre|carrier)freq(uency)?|fc|inputcenter"),
}


def _tidy(label: str) -> str:
    return unicodedata.normalize("NFKC", label).strip()


def split_unit(label: str) -> tuple[str, str]:
    """A label's bare name, in lower case, and its unit: `Time (ms)`, `time_ms` or `t in ms`."""
    label = _tidy(label).rstrip(":= ")
    name, unit = label, ""
    if match := re.fullmatch(r"(.*?)[(\[](.*)[)\]]", label, re.S):
        name, unit = match[1], match[2].strip()
    elif (match := re.fullmatch(r"(.*?)(?:\bin |[_/ ,])(\w+)", label)) and (
        seconds_in(match[2]) or hertz_in(match[2])
    ):
        name, unit = match.groups()
    return re.sub(r"[\W_]", "", name).casefold(), unit


def seconds_in(unit: str) -> float | None:
    """The seconds in a unit of time, or None if it is no such unit."""
    unit = _tidy(unit).lower()
    match = _SECONDS.fullmatch(unit)
    return SCALES[match[1]] if match else _LONG_UNITS.get(unit)


def hertz_in(unit: str) -> float | None:
    match = _RATE_UNIT.fullmatch(_tidy(unit))
    return SCALES[match[1]] if match else None


def is_unit(label: str) -> bool:
    name, unit = split_unit(label)
    return bool(seconds_in(name or unit) or _OTHER_UNIT.fullmatch(name or unit.lower()))


def is_time(label: str) -> bool:
    name, unit = split_unit(label)
    # A bare `s` or `h` is as likely the name of a signal.
    return bool(_TIME.fullmatch(name) or seconds_in(unit) or (len(name) > 2 and seconds_in(name)))


def may_be_clock(label: str) -> bool:
    name = split_unit(label)[0]
    return (is_time(label) and name != "t") or is_index(label) or bool(_CLOCK.search(name))


def is_index(label: str) -> bool:
    return bool(_INDEX.fullmatch(split_unit(label)[0]))


def is_frequency(label: str) -> bool:
    name, unit = split_unit(label)
    return bool(_FREQUENCY.fullmatch(name)) or unit.lower().endswith("hz")


def frequency_unit(label: str) -> float | None:
    """The hertz in the unit that a frequency column's label gives: `Freq (GHz)`, `freq_mhz`."""
    name, unit = split_unit(label)
    match = re.search(r"([kmg]?)hz$", unit.lower() or name)
    if match and match[1] == "m" and unit == "mHz":
        return 1e-3
    return {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}[match[1]] if match else None


def time_unit(label: str) -> str | None:
    """The unit that a time column's label gives, whether or not it is known."""
    name, unit = split_unit(label)
    name = {"millis": "ms", "micros": "us"}.get(name, name)
    bare = re.sub(r"^time(stamp)?|elapsed|since\w+", "", name)
    return unit or next((each for each in (name, bare) if seconds_in(each)), None)


def find_pairs(names: list[str]) -> list[tuple[int, int]]:
    """Each two names that differ only in being I and Q: `re`, `im`; `ch1_I`, `ch1_Q`."""
    words = [
        re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
        for name in (re.sub(r"(?i)in[- ]?phase", "inphase", _tidy(name)) for name in names)
    ]
    places = {tuple(parts): index for index, parts in reversed(list(enumerate(words)))}
    pairs: dict[int, int] = {}
    for index, parts in enumerate(words):
        for in_phase, quadrature in _PAIRS:
            partner = tuple(quadrature if word == in_phase else word for word in parts)
            if in_phase in parts and partner in places:
                pairs.setdefault(index, places[partner])
    return [*pairs.items()]


def setting_kind(label: str) -> str | None:
    """`rate`, `interval` or `center`, if the label names such a setting."""
    name = split_unit(label)[0]
    return next((kind for kind, names in _SETTINGS.items() if names.fullmatch(name)), None)
