"""Holding the read API's answers to the schemas that it publishes."""

import re

import jsonschema


def assert_described(answer, schema):
    """The answer fits, and has no key that the schema leaves out."""
    jsonschema.validate(answer, _closed(schema))


def read_described(deployment, path, **query):
    """An answer of the analyzer, held to its route's schema."""
    paths = deployment.request("analyzer", "GET", "/openapi.json").json()["paths"]
    listed = re.sub("(?<=metrics/).+", "{name}", path)
    [content] = paths[listed]["get"]["responses"]["200"]["content"].values()
    assert_described(found := deployment.read(path, **query), content["schema"])
    return found


def _closed(schema):
    if isinstance(schema, list):
        return [*map(_closed, schema)]
    if not isinstance(schema, dict):
        return schema
    closing = {"additionalProperties": False} if schema.get("properties") else {}
    return closing | {key: _closed(value) for key, value in schema.items()}
