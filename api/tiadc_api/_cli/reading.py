"""The options that every command which reads a capture file shares."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from tiadc.formats import ReadOptions, flag
from tiadc_api._cli.output import warn

if TYPE_CHECKING:
    from tiadc import Capture


def _parameter(option: "dataclasses.Field[Any]") -> inspect.Parameter:
    kind: Any = bool if option.type is bool else str | None if str in get_args(option.type) else int | None
    described = typer.Option(
        flag(option.name), metavar=option.metadata["metavar"] or None, help=option.metadata["help"]
    )
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=option.default,
        annotation=Annotated[kind, described],
    )


def with_read_options(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of `ReadOptions`, and hand it their values as `reading`."""
    added = [_parameter(option) for option in dataclasses.fields(ReadOptions)]
    signature = inspect.signature(function, eval_str=True)
    parameters = [own for own in signature.parameters.values() if own.name != "reading"] + added

    @functools.wraps(function)
    def with_reading(**arguments: Any) -> None:
        reading = ReadOptions(**{parameter.name: arguments.pop(parameter.name) for parameter in added})
        function(**arguments, reading=reading)

    with_reading.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_reading.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_reading


def read_captures(paths: Sequence[Path], reading: ReadOptions) -> list["Capture"]:
    """Read every segment of every file, and print the doubts that arose."""
    from tiadc.formats import read_many

    captures = read_many(paths, reading)
    several = len(paths) > 1 and not reading.interleave
    warn(f"{capture.name}: {text}" if several else text for capture in captures for text in capture.warnings)
    return captures


def read_capture(path: Path, reading: ReadOptions) -> "Capture":
    """Read one capture, and print the doubts that arose."""
    from tiadc.formats import read_one

    capture = read_one(path, reading)
    warn(capture.warnings)
    return capture
