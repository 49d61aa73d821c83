"""Requests generated from the schema, valid and not. MCRISK_TEST_CASES makes the run longer."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

import mcrisk
from app.api import openapi_schema
from mcrisk.kinds import KINDS
from tests.support.service import api_in_a_thread

CASES = int(os.environ.get("MCRISK_TEST_CASES", 10))
CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]
CALL = {"checks": CHECKS, "timeout": 120, "proxies": {"no_proxy": "127.0.0.1"}}
OPERATIONS = [
    (method.upper(), path)
    for path, methods in openapi_schema()["paths"].items()
    for method in methods
    if path != "/readyz"  # rightly a 503 with no worker
]


@pytest.fixture(scope="module")
def schema(new_store):
    """Of an API with no workers, since a generated job may ask for hours."""
    with api_in_a_thread(new_store()) as client:
        loaded = schemathesis.openapi.from_dict(client.get("/openapi.json").json())
        loaded.config.update(base_url=str(client.base_url))
        yield loaded


@pytest.mark.parametrize(("method", "path"), OPERATIONS)
def test_no_server_error_no_hang_and_every_reply_conforms(schema, method, path):
    operation = schema[path][method]

    @seed(1)
    @settings(
        max_examples=CASES,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]))
    def check(case):
        if 0 < _seconds(case.query.get("wait")) <= 60:
            case.query["wait"] = 0.001
        case.call_and_validate(**CALL)

    check()


def test_replies_with_results_conform_too(schema, service):
    def call(method, path, **parts):
        case = schema[path][method].Case(**parts)
        reply = case.call_and_validate(base_url=str(service.client.base_url), **CALL)
        assert reply.status_code == 200
        return reply.json()

    for kind in KINDS:
        request = mcrisk.example(kind)
        request.get("simulation", {}).update(paths=200, target=None)
        job = call("POST", f"/v1/{kind}", body=request, query={"wait": 60})
        assert call("GET", "/v1/jobs/{id}", path_parameters={"id": job["id"]})["result"]
    for path in ("/v1/jobs", "/v1/overview", "/readyz"):
        call("GET", path)


def _seconds(value):
    try:
        return float(value[-1] if isinstance(value, list) else value)
    except (TypeError, ValueError, IndexError, OverflowError):
        return 0.0
