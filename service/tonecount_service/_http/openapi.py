"""The parts of the OpenAPI schema that FastAPI cannot infer.

The counting routes read their own bodies, and every error is a problem document. Their schemas come
from the same models that parse the requests.
"""

import cmath
import math
from typing import Any

from fastapi import FastAPI

from tonecount import Options, limits
from tonecount_service._base.fields import FramedFields, RawFields, ReplyFields
from tonecount_service._base.problems import MEDIA_TYPE
from tonecount_service._http.access import HEALTH_PATHS
from tonecount_service._http.replies import ProblemDetails
from tonecount_service._http.uploads import RAW_MEDIA_TYPE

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
_TEXT_FORMS = {
    "params": "kappa=0.2,unevenness=2",
    "frequencies": "697,1209",
    "bands": "650:750,1150:1250",
    "search_band": "600,1700",
    "amplitude_envelopes": "1,0.9,0.8",
    "phase_envelopes": "0,0.1,0.4",
    "compare": "bic,pmep-ir",
}


def install(app: FastAPI, *, needs_token: bool) -> None:
    """Extend the schema when it is first asked for, which keeps that work out of the start."""
    inferred = app.openapi

    def openapi() -> Schema:
        schema = inferred()
        if "ProblemDetails" not in schema["components"]["schemas"]:
            _describe_upload(schema, "/v1/estimate", "EstimateRequest", batch=False)
            _describe_upload(schema, "/v1/batch", "BatchRequest", batch=True)
            _describe_errors(schema, needs_token)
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


def _describe_upload(schema: Schema, path: str, name: str, *, batch: bool) -> None:
    key = "frames" if batch else "samples"
    options = Options.model_json_schema()["properties"]
    schema["components"]["schemas"][name] = {
        "type": "object",
        "required": [key],
        "additionalProperties": False,
        "properties": {
            key: _samples_schema(batch),
            **ReplyFields.model_json_schema()["properties"],
            **options,
        },
    }
    operation = schema["paths"][path]["post"]
    operation["requestBody"] = {
        "required": True,
        "content": {
            "application/json": {"schema": _reference(name), "examples": _examples(key)},
            RAW_MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}},
        },
    }
    framing = (FramedFields if batch else RawFields).model_json_schema()["properties"]
    operation["parameters"] = [_parameter(*each) for each in (framing | options).items()]


def _samples_schema(batch: bool) -> Schema:
    number = {"type": "number"}
    pair = {"type": "array", "items": number, "minItems": 2, "maxItems": 2}
    lengths = {"minItems": limits.MIN_FRAME_LENGTH, "maxItems": limits.MAX_FRAME_LENGTH}
    forms: list[Schema] = [
        {"type": "array", "items": sample, **lengths} for sample in (number, pair)
    ]
    if batch:
        forms = [{"type": "array", "items": frame, "minItems": 1} for frame in forms]
    what = "Frames of one length, each of" if batch else "One frame of"
    return {"description": f"{what} real numbers, or of [i, q] pairs.", "anyOf": forms}


def _parameter(name: str, field: Schema) -> Schema:
    """A query parameter has no null, and lists as text. A default would be sent by API viewers."""
    description = field["description"]
    if name in _TEXT_FORMS:
        schema = {"type": "string"}
        description += f" As JSON, or like `{_TEXT_FORMS[name]}`."
    else:
        schema = field.get("anyOf", [field])[0]
        schema = {k: v for k, v in schema.items() if k not in ("default", "description", "title")}
    return {"name": name, "in": "query", "description": description, "schema": schema}


def _examples(key: str) -> Schema:
    times = [n / 8000 for n in range(48)]
    keypad = [round(sum(math.cos(2 * math.pi * f * t) for f in (697, 1209)), 2) for t in times]
    echo = [cmath.exp(-2j * math.pi * 1300 * t) for t in times[:16]]
    pairs = [[round(value.real, 2), round(value.imag, 2)] for value in echo]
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
