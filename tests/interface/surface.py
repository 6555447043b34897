"""What other programs can depend on, read from the installed code as JSON values.

In these descriptions a list is a sequence whose order matters, and a dictionary is a set of names.
`released.json` is this script's output with the released code installed:

    PYTHONPATH=tests python tests/interface/surface.py > tests/interface/released.json
"""

import argparse
import contextlib
import dataclasses
import enum
import importlib
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import httpx
import numpy as np
import pydantic
from websockets.sync.client import connect

import tonecount
from servers import running_server
from tonecount_cli.main import _build_parser, main

MODULES = ["tonecount", "tonecount_client"] + [
    f"tonecount.{name}"
    for name in ("analysis", "criteria", "datatypes", "framing", "limits", "options")
]
DETAILS = "count", "tones", "full"
PROTOCOLS = re.compile(r"__(call|len|getitem|a?iter|a?next|a?enter|a?exit)__")
PATIENCE = 120

# One tone in noise. With max_order=1 its result has a warning, so that every key shows.
SAMPLES = np.cos(0.9 * np.arange(64)) + np.random.default_rng(0).normal(0, 0.1, 64)
OPTIONS = {"sample_rate": 8000, "max_order": 1, "compare": ["bic"]}


def plain(value):
    is_simple = value is None or type(value) in (bool, int, float, str)
    return repr(value) if is_simple else "..."


def signature(function):
    """`positional` may only grow at its end. `required` may not grow at all."""
    positional, keywords, required = [], {}, []
    for name, each in inspect.signature(function).parameters.items():
        if name == "self":
            continue
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            keywords["*" if each.kind == each.VAR_POSITIONAL else "**"] = ""
            continue
        if each.default is each.empty:
            required.append(name)
        if each.kind != each.KEYWORD_ONLY:
            positional.append(name)
        if each.kind != each.POSITIONAL_ONLY:
            keywords[name] = "" if each.default is each.empty else plain(each.default)
    return {"positional": positional, "keywords": keywords, "required": " ".join(required)}


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("tonecount")


def describe_class(kind):
    found = {}
    for base in filter(is_ours, kind.__mro__[::-1]):
        for name in vars(base):
            if PROTOCOLS.fullmatch(name) or not name.startswith(("_", "model_")):
                member = getattr(kind, name)
                is_method = inspect.isroutine(member) and callable(member)
                found[name] = signature(member) if is_method else {}
    if issubclass(kind, BaseException):
        found["(bases)"] = {base.__name__: {} for base in kind.__mro__[1:]}
    # The other classes are only ever handed out, so their arguments are no one's business.
    is_record = dataclasses.is_dataclass(kind) or issubclass(kind, tuple | pydantic.BaseModel)
    is_made = kind.__name__.endswith(("Client", "Estimator", "Framer", "Error"))
    if (is_record or is_made) and not issubclass(kind, enum.Enum):
        with contextlib.suppress(ValueError):  # an exception with no arguments of its own
            found["(call)"] = signature(kind)
    return found


def python_names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        names = module.__all__
        for name in names:
            thing = getattr(module, name)
            if inspect.isclass(thing):
                description = describe_class(thing)
            else:
                description = signature(thing) if inspect.isfunction(thing) else {}
            found[f"{module.__name__}.{name}"] = description
    return found


def choices():
    from tonecount._results.advisories import advisories

    return {
        "criteria": {
            name: dict.fromkeys(criterion.params, "")
            for name, criterion in tonecount.criteria.CRITERIA.items()
        },
        "datatypes": dict.fromkeys(tonecount.datatypes.DATATYPE_NAMES, ""),
        "warnings": {each.code: "" for each in advisories(63)},
    }


def flags():
    (commands,) = (
        action.choices
        for action in _build_parser([])._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    return {
        command: {
            "required": " ".join(a.dest for a in parser._actions if a.required),
            **{
                flag: {
                    "alone" if action.nargs == 0 else "with a value": "",
                    **dict.fromkeys(map(str, action.choices or ()), ""),
                }
                for action in parser._actions
                for flag in action.option_strings
            },
        }
        for command, parser in commands.items()
    }


def shape(value):
    """A JSON value's keys in their order, and the shapes of the objects inside it."""
    if isinstance(value, list):
        return shape(value[0]) if value else None
    if not isinstance(value, dict):
        return None
    inner = {key: found for key, item in value.items() if (found := shape(item))}
    return {"(keys)": list(value), **inner}


def results():
    result = tonecount.estimate(SAMPLES, **OPTIONS)
    return {detail: shape(result.to_dict(detail)) for detail in DETAILS}


def printed(*words):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "tone.npy"), np.hstack([SAMPLES, SAMPLES * np.nan, SAMPLES]))
        given = "--sample-rate 8000 --max-order 1 --center-frequency 1e6 --frame-length 64"
        with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as out:
            assert main(["count", str(path), *given.split(), *words]) == 0
        return out.buffer.getvalue().decode().splitlines()


def command_output():
    lines = {detail: printed("--json", "--detail", detail) for detail in DETAILS}
    return {
        "csv": printed("--csv")[0].split(","),
        "csv with --compare": printed("--csv", "--compare", "bic")[0].split(","),
        "gap": shape(json.loads(lines["full"][1])),
        **{detail: shape(json.loads(first)) for detail, (first, *_) in lines.items()},
    }


def routes(server):
    schema = httpx.get(server.url + "/openapi.json", timeout=PATIENCE).json()

    def names(node):
        """The properties of a schema, and those of the schemas inside it."""
        if "$ref" in node:
            return names(schema["components"]["schemas"][node["$ref"].rpartition("/")[2]])
        found = {name: names(each) for name, each in node.get("properties", {}).items()}
        for each in (*node.get("anyOf", ()), *node.get("allOf", ()), node.get("items")):
            found |= names(each) if isinstance(each, dict) else {}
        return found

    def bodies(message):
        content = message.get("content", {})
        return {kind: names(each.get("schema", {})) for kind, each in content.items()}

    found = {
        f"{method.upper()} {path}": {
            "query": {each["name"]: {} for each in operation.get("parameters", ())},
            "body": bodies(operation.get("requestBody", {})),
            "reply": bodies(operation["responses"]["200"]),
        }
        for path, methods in schema["paths"].items()
        for method, operation in methods.items()
    }
    for path in ("/", "/docs", "/metrics"):
        found.setdefault(f"GET {path}", {})["status"] = httpx.get(server.url + path).status_code
    return found


def messages(server):
    """Those of a real stream, of its watcher, and of requests."""
    found = {}

    def note(name, socket, last):
        while True:
            message = json.loads(socket.recv(PATIENCE))
            found[f"{name}: {message['type']}"] = shape(message)
            if message["type"] == last:
                return

    settings = {"datatype": "rf64_le", "frame_length": 64, "hop": 64, "detail": "full"}
    settings |= {"overflow": "block", "name": "pinned", "first_frame": 0, **OPTIONS}
    watching = "stream=pinned&results=true&spectrum=true&rate=30&points=64&compare=bic"
    with connect(server.ws_url + "/v1/stream") as stream:
        stream.send(json.dumps(settings))
        note("stream", stream, "ready")
        with connect(f"{server.ws_url}/v1/watch?{watching}") as watcher:
            note("watch", watcher, "ready")
            stream.send(json.dumps({"type": "gap", "samples": 64, "reason": "a test"}))
            stream.send(SAMPLES.tobytes())
            note("stream", stream, "results")
            found["streams"] = shape(httpx.get(server.url + "/v1/streams").json())
            stream.send(json.dumps({"type": "end"}))
            note("stream", stream, "done")
            note("watch", watcher, "done")
    with connect(server.ws_url + "/v1/stream") as stream:
        stream.send("{}")
        note("stream", stream, "error")
    for name, path, body in (
        ("estimate", "/v1/estimate", {"samples": SAMPLES.tolist()}),
        ("batch", "/v1/batch", {"frames": [SAMPLES.tolist()] * 3}),
        ("problem", "/v1/estimate", {}),
    ):
        reply = httpx.post(server.url + path, json=body | OPTIONS, timeout=PATIENCE)
        found[name] = shape(reply.json())
    return dict(sorted(found.items()))


def metrics(server):
    text = httpx.get(server.url + "/metrics").text
    return dict(re.findall(r"# TYPE (tonecount_\w+) (\w+)", text))


IN_PROCESS = python_names, choices, flags, results, command_output
SERVED = routes, messages, metrics

if __name__ == "__main__":
    parts = {part.__name__: part() for part in IN_PROCESS}
    with running_server() as server:
        parts |= {part.__name__: part(server) for part in SERVED}
    rows = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in parts.items()
    )
    print("{" + ",\n".join(rows) + "}")
