"""JSON Schemas of what the services take and give, for their OpenAPI documents."""

from typing import Any

Schema = dict[str, Any]

TEXT: Schema = {"type": "string"}
INTEGER: Schema = {"type": "integer"}
NUMBER: Schema = {"type": "number"}
FLAG: Schema = {"type": "boolean"}
OBJECT: Schema = {"type": "object"}
BINARY: Schema = {"type": "string", "contentMediaType": "application/octet-stream"}


def record(**fields: Schema) -> Schema:
    return {"type": "object", "properties": fields, "required": list(fields)}


def sometimes(schema: Schema, **fields: Schema) -> Schema:
    """A record with more fields, which need not be there."""
    return schema | {"properties": schema["properties"] | fields}


def explained(schema: Schema, /, **meanings: str) -> Schema:
    """A record in which these fields say what they mean."""
    return schema | {"properties": explained_fields(schema["properties"], **meanings)}


def explained_fields(fields: dict[str, Schema], /, **meanings: str) -> dict[str, Schema]:
    return fields | {key: fields[key] | {"description": text} for key, text in meanings.items()}


def many(schema: Schema) -> Schema:
    return {"type": "array", "items": schema}


def optional(schema: Schema) -> Schema:
    return {"oneOf": [schema, {"type": "null"}]}


PROBLEM = record(type=TEXT, title=TEXT, status=INTEGER, retry=FLAG)
RECEIPT = record(id=TEXT)
TASK = record(version=INTEGER, kind=TEXT, name=TEXT)
TASKS = record(tasks=many(record(id=TEXT, name=TEXT, kind=TEXT)))
OPRF_KEY = record(public_key=TEXT)
ESTIMATE = {"item": TEXT, "estimate": NUMBER, "std_error": NUMBER, "low": NUMBER, "high": NUMBER}
GUARANTEE = record(epsilon=NUMBER, delta=NUMBER)
