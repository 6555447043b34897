"""The parts of the OpenAPI schema that FastAPI cannot infer.

The counting routes read their own bodies, and every error is a problem document. Their schemas come
from the same models that parse the requests.
"""

import cmath
import itertools
import math
from typing import Any

from fastapi import FastAPI

from tonecount import JointOptions, limits, radar
from tonecount.internal.inputs import form_of
from tonecount_service._base.fields import EventFields, SoundFields
from tonecount_service._base.problems import MEDIA_TYPE
from tonecount_service._http.access import HEALTH_PATHS
from tonecount_service._http.replies import ProblemDetails
from tonecount_service._http.uploads import (
    BATCH,
    ESTIMATE,
    FORMS,
    JOINT,
    RADAR,
    RADAR_BATCH,
    RAW_MEDIA_TYPE,
    RAW_ONLY,
    SURVEY,
    WAV_MEDIA_TYPE,
    Form,
)

Schema = dict[str, Any]

_COMMON_ERRORS = {"400": "The Host is unknown, or the body is not valid JSON"}
_TOKEN_ERRORS = {"401": "The token is missing or wrong"}
_POST_ERRORS = {
    "403": "The Origin is foreign",
    "408": "The body stopped arriving",
    "413": "The body, the work or the reply would be too large",
    "415": "The Content-Type is not supported",
    "422": "The samples or the options cannot be used",
    "503": "The server is busy; try again after Retry-After",
}
_EVENT_ERRORS = {
    "422": "A parameter, or Last-Event-ID, cannot be used",
    "503": "The history cannot be read at the moment, or too many are following it",
}


def install(app: FastAPI, *, needs_token: bool) -> None:
    """Extend the schema when it is first asked for, which keeps that work out of the start."""
    inferred = app.openapi

    def openapi() -> Schema:
        schema = inferred()
        if "ProblemDetails" not in schema["components"]["schemas"]:
            for route, form in FORMS.items():
                name = f"{route.title().replace('/', '')}Request"
                _describe_upload(schema, f"/v1/{route}", name, form)
            _describe_errors(schema, needs_token)
            _describe_events(schema)
        return schema

    app.openapi = openapi  # type: ignore[method-assign]


def _reference(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _describe_errors(schema: Schema, needs_token: bool) -> None:
    models = schema["components"]["schemas"]
    models["ProblemDetails"] = ProblemDetails.model_json_schema()
    for unused in ("HTTPValidationError", "ValidationError"):
        models.pop(unused, None)
    content = {MEDIA_TYPE: {"schema": _reference("ProblemDetails")}}
    if needs_token:
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            errors = _COMMON_ERRORS | (_POST_ERRORS if method == "post" else {})
            if needs_token and path not in HEALTH_PATHS:
                operation["security"] = [{"token": []}]
                errors |= _TOKEN_ERRORS
            for status, description in sorted(errors.items()):
                operation["responses"][status] = {"description": description, "content": content}


def _describe_events(schema: Schema) -> None:
    operation = schema["paths"]["/v1/events"]["get"]
    fields = EventFields.model_json_schema()["properties"]
    fields["type"] = {"type": "string", "description": fields["type"]["description"]}
    operation["parameters"] = [_parameter(*each) for each in fields.items()]
    responses = operation["responses"]
    for status, description in _EVENT_ERRORS.items():
        responses[status] = responses["400"] | {"description": description}


def _describe_upload(schema: Schema, path: str, name: str, form: Form) -> None:
    models = schema["components"]["schemas"]
    options = (form.model or JointOptions).model_json_schema()["properties"]
    required = {form.key: _samples_schema(form)}
    in_query = form.raw_fields.model_json_schema()["properties"] | options
    binary = {"schema": {"type": "string", "format": "binary"}}
    binaries = {RAW_MEDIA_TYPE: binary}
    if form.is_radar:
        models["RadarConfig"] = radar.Config.model_json_schema()
        required["config"] = _reference("RadarConfig")
        in_query |= models["RadarConfig"]["properties"]
        in_query["config"] = {"type": "string", "description": "The whole config, as JSON."}
    else:
        binaries[WAV_MEDIA_TYPE] = binary
        in_query |= SoundFields.model_json_schema()["properties"]
    models[name] = {
        "type": "object",
        "required": list(required),
        "additionalProperties": False,
        "properties": {
            **required,
            **form.json_fields.model_json_schema()["properties"],
            **{name: field for name, field in options.items() if name not in RAW_ONLY},
        },
    }
    operation = schema["paths"][path]["post"]
    operation["requestBody"] = {
        "required": True,
        "content": {
            "application/json": {"schema": _reference(name), "examples": _examples(form)},
            **binaries,
        },
    }
    operation["parameters"] = [_parameter(*each) for each in in_query.items()]


def _samples_schema(form: Form) -> Schema:
    what, depths = {
        ESTIMATE: ("One frame of", [0]),
        BATCH: (
            "Frames of one length, each with rows of channels if channel_count is given:",
            [1, 2],
        ),
        SURVEY: ("A recording, with a row for each channel if channel_count is given, of", [0, 1]),
        JOINT: ("A row for each channel, of", [1]),
        RADAR: ("[loops][transmitters × receivers][samples], or one channel's:", [1, 2]),
        RADAR_BATCH: ("Cubes of one shape, each as /v1/radar takes it:", [2, 3]),
    }[form]
    number = {"type": "number"}
    pair = {"type": "array", "items": number, "minItems": 2, "maxItems": 2}
    lengths = {"minItems": limits.MIN_FRAME_LENGTH, "maxItems": limits.MAX_FRAME_LENGTH}
    shapes: list[Schema] = []
    for depth, sample in itertools.product(depths, (number, pair)):
        shapes.append({"type": "array", "items": sample, **lengths})
        for _ in range(depth):
            shapes[-1] = {"type": "array", "items": shapes[-1], "minItems": 1}
    return {"description": f"{what} real numbers, or [i, q] pairs.", "anyOf": shapes}


def _parameter(name: str, field: Schema) -> Schema:
    """A query parameter has no null, and lists as text. A default would be sent by API viewers."""
    description = field["description"]
    option = JointOptions.model_fields.get(name)
    if example := option and form_of(option).example:
        schema = {"type": "string"}
        description += f" As JSON, or like `{example}`."
    elif name == "frame_lengths":
        schema = {"type": "string"}
    else:
        schema = field.get("anyOf", [field])[0]
        schema = {k: v for k, v in schema.items() if k not in ("default", "description", "title")}
    return {"name": name, "in": "query", "description": description, "schema": schema}


def _wave(*turns: float) -> list[float]:
    value = cmath.exp(2j * math.pi * sum(turns))
    return [round(value.real, 2), round(value.imag, 2)]


def _examples(form: Form) -> Schema:
    if form is JOINT:
        rows = [[_wave(0.1625 * n, 0.25 * channel) for n in range(16)] for channel in range(3)]
        array = {"sample_rate": 8000, "positions": [0, 0.5, 1], "wavelength": 1}
        value = {**array, "dynamic_range_db": 30, "channels": rows}
        return {"line": {"summary": "One IQ tone from 30°, at three antennas", "value": value}}
    if form.is_radar:
        cube = [
            [[_wave(0.271 * n, 0.13 * loop, 0.25 * rx) for n in range(16)] for rx in range(2)]
            for loop in range(4)
        ]
        config = {"sample_rate": 1e6, "slope": 1e13, "start_frequency": 77e9, "chirp_period": 1e-4}
        value = {"config": config, "dynamic_range_db": 30}
        value[form.key] = [cube] if form.is_batch else cube
        return {"target": {"summary": "A target at 4 m and 30°, moving away", "value": value}}
    key = form.key
    times = [n / 8000 for n in range(48)]
    keypad = [round(sum(math.cos(2 * math.pi * f * t) for f in (697, 1209)), 2) for t in times]
    pairs = [_wave(-1300 * t) for t in times[:16]]
    cases = {
        "real": ("Two real tones: the telephone key 1", keypad, {}),
        "iq": ("One IQ tone at −1300 Hz", pairs, {}),
        "known": (
            "Which of three known frequencies are present, by the paper's PMEP-IR",
            keypad,
            {"frequencies": [697, 1209, 1633], "criterion": "pmep-ir"},
        ),
    }
    return {
        name: {
            "summary": summary,
            "value": {"sample_rate": 8000, **options, key: [frame] if key == "frames" else frame},
        }
        for name, (summary, frame, options) in cases.items()
    }
