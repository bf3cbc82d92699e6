"""The public interface as a sorted list of facts, one a line. A later release must still have every one.

To pin a release, run `python tests/support/surface.py > tests/structure/samples/surface-COMMIT.txt`.
"""

import dataclasses
import importlib
import inspect
import tempfile
from pathlib import Path

import httpx
import pydantic
import typer.main

from tiadc.bench import BenchFile
from tiadc_api._cli import build_app
from tiadc_api._service._server import Settings, running

PUBLIC_MODULES = [
    "tiadc",
    "tiadc.analysis.planning",
    "tiadc.bench",
    "tiadc.formats",
    "tiadc.fpga",
    "tiadc.reconstruction.dft",
    "tiadc.reconstruction.jitter",
    "tiadc.reconstruction.lattice",
    "tiadc.reconstruction.multicoset",
    "tiadc.report",
    "tiadc_api.client",
    "tiadc_api.pytest_plugin",
    "tiadc_drivers",
    "tiadc_simulator",
]
# Users get these from a method. Their constructors take private types.
NOT_CONSTRUCTED = {"Corrector", "FixedPointDesign"}


def argument_facts(name, function):
    """Each argument's name, its place if it has one, and its default. A new required argument is a break too."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name[0] != "_"]
    for place, each in enumerate(parameters):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL) or each.name == "self":
            continue
        yield f"{name} takes {each.name}"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name} takes {each.name} at {place}"
        if each.default is each.empty:
            yield f"{name} requires {each.name}"
        elif isinstance(each.default, str | int | float | None):
            yield f"{name} has {each.name}={each.default!r}"


def class_facts(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("tiadc")]
    members = {member for base in ours for member in vars(base)}
    if dataclasses.is_dataclass(kind):
        members |= {each.name for each in dataclasses.fields(kind)}
    if issubclass(kind, pydantic.BaseModel):
        members = {each for each in members if not each.startswith("model_")} | set(kind.model_fields)
    elif (
        "__init__" in members
        and kind.__name__ not in NOT_CONSTRUCTED
        and not getattr(kind, "_is_protocol", False)
    ):
        yield from argument_facts(name, kind)
    if issubclass(kind, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:])
    for member in (each for each in members if each[0] != "_"):
        yield f"{name}.{member}"
        if inspect.isfunction(value := getattr(kind, member, None)) or inspect.ismethod(value):
            yield from argument_facts(f"{name}.{member}", value)


def python_facts():
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for member in module.__all__:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            yield name
            if inspect.isclass(value):
                yield from class_facts(name, value)
            elif inspect.isfunction(value):
                yield from argument_facts(name, value)


def command_facts(name, command):
    yield name
    for place, each in enumerate(each for each in command.params if each.param_type_name == "argument"):
        yield f"{name} takes {'files' if each.nargs < 0 else 'a file'} at {place}"
    for each in (each for each in command.params if each.param_type_name == "option"):
        for flag in (*each.opts, *each.secondary_opts):
            yield f"{name} takes {flag} {'alone' if each.is_flag else 'with a value'}"
            if each.multiple:
                yield f"{name} takes {flag} several times"
        if each.required:
            yield f"{name} requires {each.opts[0]}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from command_facts(f"{name} {word}", inner)


def schema_fields(schema, document, prefix=""):
    """Yield the dotted name of each field at any depth, and whether it is required."""
    if reference := schema.get("$ref"):
        schema = document
        for key in reference.split("/")[1:]:
            schema = schema[key]
    for inner in (*schema.get("anyOf", ()), *schema.get("allOf", ()), *filter(None, [schema.get("items")])):
        yield from schema_fields(inner, document, prefix)
    for name, inner in schema.get("properties", {}).items():
        yield prefix + name, name in schema.get("required", ())
        yield from schema_fields(inner, document, f"{prefix}{name}.")


def input_facts(name, fields):
    for field, required in fields:
        yield f"{name} takes {field}"
        if required and "." not in field:
            yield f"{name} requires {field}"


def route_facts(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            name = f"{method.upper()} {path}"
            yield f"{name} is {operation['operationId']}"
            parameters = operation.get("parameters", ())
            yield from input_facts(name, [(each["name"], each.get("required")) for each in parameters])
            for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
                yield f"{name} takes {media_type}"
                yield from input_facts(name, schema_fields(body["schema"], document))
            for status, response in operation["responses"].items():
                for body in response.get("content", {}).values() if status[0] == "2" else ():
                    yield f"{name} answers {status}"
                    yield from (
                        f"{name} returns {field}"
                        for field, _ in schema_fields(body.get("schema", {}), document)
                    )


def surface(openapi):
    """Return the facts of Python, the command line, the bench file and the routes."""
    keys = BenchFile.model_json_schema()
    return sorted(
        {
            *python_facts(),
            *command_facts("tiadc", typer.main.get_command(build_app())),
            *input_facts("bench.toml", schema_fields(keys, keys)),
            *route_facts(openapi),
        }
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, running(Settings(data_dir=Path(folder))) as server:
        print(*surface(httpx.get(f"{server.url}/openapi.json", trust_env=False).json()), sep="\n")
