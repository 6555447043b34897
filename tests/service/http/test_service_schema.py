import subprocess
import sys

import jsonschema_rs
import pytest
from wire import assert_problem, open_stream

from servers import running_server
from tonecount import Options

# Samples and options that fit the schema can still contradict each other, so a 422 for valid data
# is right.
CONFIGURATION = """
[checks]
positive_data_acceptance.enabled = false
negative_data_rejection.expected-statuses = [400, 413, 415, 422]
"""


@pytest.fixture(scope="module")
def schema(http):
    return http.get("/openapi.json").json()


def test_schemathesis_finds_no_failure(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION)
    with running_server("--max-work", 0.3) as server:
        run = subprocess.run(
            [
                *[sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"],
                *["--phases", "examples,fuzzing"],
                *["--max-examples", "15", "--seed", "1", "--generation-database", "none"],
                *["--suppress-health-check", "all", "--request-timeout", "120", "--no-color"],
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("path", ["/v1/estimate", "/v1/batch"])
def test_the_examples_give_the_counts_they_promise(http, schema, path):
    operation = schema["paths"][path]["post"]
    examples = operation["requestBody"]["content"]["application/json"]["examples"]
    reply_schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
    counts = {}
    for name, example in examples.items():
        reply = http.post(path, json=example["value"]).json()
        jsonschema_rs.validate({**reply_schema, "components": schema["components"]}, reply)
        counts[name] = reply.get("results", [reply])[0]["count"]
    assert counts == {"real": 2, "iq": 1, "known": 2}


def test_every_option_is_described_in_the_body_and_in_the_query(schema):
    body = schema["components"]["schemas"]["EstimateRequest"]["properties"]
    query = {each["name"]: each for each in schema["paths"]["/v1/batch"]["post"]["parameters"]}
    for name, field in Options.model_fields.items():
        assert body[name]["description"] == field.description
        assert query[name]["description"].startswith(field.description)


def test_the_schema_names_every_key_that_is_sent(service, http, schema):
    models = schema["components"]["schemas"]
    body = {"samples": [1, 0, -1, 0] * 8, "center_frequency": 1e6}
    body |= {"sample_rate": 8, "carrier": 1e6}
    result = http.post("/v1/estimate", json=body).json()
    assert result.keys() == models["Result"]["properties"].keys() - {
        "tracks",
        "channel_noise_variances",
        "smoothed_count",
        "utc",
    }
    joint = {"channel_amplitudes", "channel_phases", "bearing_deg", "bearing_std_deg", "arrivals"}
    joint |= {"elevation_deg", "elevation_std_deg", "array_fit", "ambiguous_bearings_deg"}
    assert result["tones"][0].keys() == models["Tone"]["properties"].keys() - joint
    with open_stream(service):
        (*_, entry) = http.get("/v1/streams").json()["streams"]
    assert entry.keys() == models["StreamInfo"]["properties"].keys()


def test_the_analysis_routes_share_the_errors_and_have_a_small_body_limit(http, schema):
    for path in (path for path in schema["paths"] if path.startswith("/v1/analysis")):
        as_json = {"Content-Type": "application/json"}
        assert_problem(http.post(path, content="{", headers=as_json), 400)
        assert_problem(http.post(path, content=" " * 2**21, headers=as_json), 413, "body", "1 MiB")
        assert http.post(path, content="[" * 100_000, headers=as_json).status_code == 400
        assert http.post(path, json=[1]).json()["status"] == 422
    assert "/v1/analysis/tune" in schema["paths"]
