"""What the OpenAPI document says of a request. Checks and messages read it, so they cannot disagree with it."""

from collections.abc import Iterator, Mapping
from typing import Any

from fastapi import Request
from starlette.routing import compile_path

Schema = Mapping[str, Any]


def operation(request: Request) -> dict[str, Any]:
    """Return the description of the route that a request has reached."""
    paths = request.app.openapi()["paths"]
    return dict(paths[request.scope["route"].path_format][request.method.lower()])


def methods(request: Request) -> list[str]:
    """Return the methods of a request's path. Starlette knows only those of the first route that has it."""
    for path, operations in request.app.openapi()["paths"].items():
        if compile_path(path)[0].match(request.scope["path"]):
            return [method.upper() for method in operations]
    return []


def choices(schema: Schema) -> list[Any]:
    """Return the alternatives that a schema allows, however they are nested."""
    return [each for inner in schema["anyOf"] for each in choices(inner)] if "anyOf" in schema else [schema]


def body_fields(request: Request) -> dict[str, Schema]:
    """Return the schema of each field of a route's body. An inner one has a name such as `limits.enob`."""
    models = request.app.openapi()["components"]["schemas"]

    def within(schema: Schema, prefix: str) -> Iterator[tuple[str, Schema]]:
        for choice in choices(schema):
            model = models[choice["$ref"].rpartition("/")[2]] if "$ref" in choice else choice
            for name, field in model.get("properties", {}).items():
                yield prefix + name, field
                yield from within(field, f"{prefix}{name}.")

    bodies = operation(request).get("requestBody", {}).get("content", {}).values()
    return dict(field for body in bodies for field in within(body["schema"], ""))


def is_list(field: Schema) -> bool:
    """Tell whether a field may be a list."""
    return any(choice.get("type") == "array" for choice in choices(field))
