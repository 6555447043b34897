"""A call's keywords, checked here as the server would check them."""

import math
from collections.abc import Mapping
from typing import Any

from tonecount import InputError, JointEstimator, JointOptions, Options, radar
from tonecount.datatypes import Datatype
from tonecount.internal.inputs import as_config
from tonecount.internal.times import Time, parse_time, utc_text
from tonecount.options import parse_options, reject_unknown
from tonecount.tracks import TrackOptions

Radar = radar.Config | Mapping[str, Any]

_JOINT_ONLY = JointOptions.model_fields.keys() - Options.model_fields.keys()
_OWN = "track", "start_time"  # of a batch or a stream, and not of its estimator


def is_joint(options: Mapping[str, Any]) -> bool:
    return any(options.get(name) is not None for name in _JOINT_ONLY)


def for_frames(options: Mapping[str, Any]) -> dict[str, Any]:
    """As JSON values: those of one channel or of several, with `track` and its own."""
    reject_unknown(options, [*JointOptions.model_fields, *TrackOptions.model_fields, *_OWN])
    model = JointOptions if is_joint(options) else Options
    given = parse_options(_only(options, model.model_fields), model).given()
    tracking = TrackOptions.parse(_only(options, TrackOptions.model_fields))
    return given | tracking.model_dump(exclude_unset=True) | _own(options)


def for_cubes(config: Radar, options: Mapping[str, Any]) -> dict[str, Any]:
    """The same for a radar stream, with its `frame_length`."""
    stated = as_config(config)
    cubes = {"radar": stated.given(), "frame_length": math.prod(stated.shape)}
    return for_batch_of_cubes(options) | cubes


def for_batch_of_cubes(options: Mapping[str, Any]) -> dict[str, Any]:
    own = radar.Options(**{name: value for name, value in options.items() if name not in _OWN})
    return own.given() | _own(options)


def format_of(one: Datatype, given: Mapping[str, Any]) -> Datatype:
    """The format of raw samples with these options: a sample holds a value of every channel."""
    if "radar" in given or not is_joint(given):
        return one
    return JointEstimator(**_only(given, JointOptions.model_fields)).datatype(one)


def as_times(**times: Time | None) -> dict[str, str]:
    """Those that are given, as text."""
    return {name: utc_text(parse_time(at, name)) for name, at in times.items() if at is not None}


def _own(options: Mapping[str, Any]) -> dict[str, Any]:
    if options.get("track") not in (None, False, True):
        raise InputError("track must be True or False", "track")
    start = as_times(start_time=options.get("start_time"))
    return {"track": True} | start if options.get("track") else start


def _only(values: Mapping[str, Any], names: Mapping[str, object]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in names}
