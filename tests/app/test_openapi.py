"""The published schema."""

import json

import pytest

from app.api import openapi_schema
from mcrisk.job import Job
from mcrisk.kinds import KINDS


@pytest.fixture(scope="module")
def published(pytestconfig):
    return json.loads((pytestconfig.rootpath / "openapi" / "openapi.json").read_text())


def references(value):
    if isinstance(value, dict):
        if "$ref" in value:
            yield value["$ref"]
        yield from value.get("discriminator", {}).get("mapping", {}).values()
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from references(item)


def test_the_file_has_not_drifted(published):
    assert published == json.loads(json.dumps(openapi_schema())), "run `make openapi`"


def test_the_service_serves_the_schema_and_its_docs(service):
    assert service.client.get("/openapi.json").json() == json.loads(json.dumps(openapi_schema()))
    assert "/openapi.json" in service.client.get("/docs").text


def test_every_reference_resolves(published):
    known = {f"#/components/schemas/{name}" for name in published["components"]["schemas"]}
    found = list(references(published))
    assert found
    assert [target for target in found if not isinstance(target, str) or target not in known] == []


def test_every_field_and_parameter_has_a_description(published):
    fields = {
        f"{owner}.{name}": field
        for owner, schema in published["components"]["schemas"].items()
        for name, field in schema.get("properties", {}).items()
    }
    fields |= {
        f"{path}: {parameter['name']}": parameter
        for path, operations in published["paths"].items()
        for operation in operations.values()
        for parameter in operation.get("parameters", [])
    }
    assert len(fields) > 500
    assert [name for name, field in fields.items() if not field.get("description")] == []


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_a_typed_result(published, kind):
    def target(value):
        (reference,) = references(value)
        return published["components"]["schemas"][reference.rpartition("/")[2]]

    for status in ("200", "202"):
        job = target(published["paths"][f"/v1/{kind}"]["post"]["responses"][status])
        result = target(job["properties"]["result"])
        assert result["properties"].keys() == KINDS[kind].result_type.model_fields.keys()
        has_estimates = bool(list(references(result["properties"][result["required"][0]])))
        assert has_estimates == (kind != "calibrate")


@pytest.mark.parametrize("kind", KINDS)
def test_every_example_runs(published, service, kind):
    body = published["paths"][f"/v1/{kind}"]["post"]["requestBody"]
    examples = body["content"]["application/json"]["examples"]
    assert examples
    for name, example in examples.items():
        job = service.finish(kind, example["value"])
        assert job["status"] == "succeeded", (name, job["error"])
        Job[KINDS[kind].result_type].model_validate(job)
