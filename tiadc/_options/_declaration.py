"""How a job declares its options once, for Python, the command line, REST and the bench file.

    @dataclass(frozen=True, kw_only=True)
    class ExampleOptions(Options):
        taps: int | None = option(whole(1, 2049), "The filter's length.")

Each front end builds its flags, fields or keys from `declared(ExampleOptions)`.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from tiadc._core import Option, TiadcError
from tiadc._options._kinds import Kind

Arguments = ParamSpec("Arguments")
Chosen = TypeVar("Chosen", bound="Options")
Subject = TypeVar("Subject")
Result = TypeVar("Result")

REQUIRED: Any = MISSING


@dataclass(frozen=True)
class Declared:
    """One option.

    Attributes:
        description: For every front end, so it names no flag.
        default: `REQUIRED` if it has none.
        metavar: Stands for the value in `--help`.
    """

    name: str
    kind: Kind
    description: str
    default: Any
    metavar: str

    def read(self, value: object) -> Any:
        """Return the value in its usual form. None means the default."""
        return self.default if value is None and self.default is not REQUIRED else self.kind.read(value)


def option(kind: Kind, description: str, default: Any = None, *, metavar: str | None = None) -> Any:
    """Declare a field of an `Options` class."""
    metadata = {"kind": kind, "help": description, "metavar": kind.metavar if metavar is None else metavar}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    """The base of each job's options. Every value is checked, and put in its usual form."""

    def __post_init__(self) -> None:
        for each in declared(type(self)):
            try:
                object.__setattr__(self, each.name, each.read(getattr(self, each.name)))
            except TiadcError as error:
                raise error.about(Option(each.name), ": ") from None


def declared(options: type[Options]) -> tuple[Declared, ...]:
    """List a class's options."""
    return tuple(
        Declared(
            each.name, each.metadata["kind"], each.metadata["help"], each.default, each.metadata["metavar"]
        )
        for each in fields(options)
    )


def takes(
    options: Callable[Arguments, Chosen],
) -> Callable[[Callable[[Subject, Chosen], Result]], Callable[Concatenate[Subject, Arguments], Result]]:
    """Turn `function(subject, options)` into one that has each option as an argument, in `help()` too."""

    def decorate(
        function: Callable[[Subject, Chosen], Result],
    ) -> Callable[Concatenate[Subject, Arguments], Result]:
        own = inspect.signature(function)
        subject = next(iter(own.parameters.values()))

        @functools.wraps(function)
        def with_options(*arguments: Any, **keywords: Any) -> Result:
            given = signature.bind(*arguments, **keywords).arguments
            return function(given.pop(subject.name), options(**given))  # type: ignore[call-arg]

        signature = own.replace(parameters=[subject, *inspect.signature(options).parameters.values()])
        lines = [f"{each.name}: {each.description}" for each in declared(cast(type[Options], options))]
        described = "\n".join(textwrap.fill(line, 100, subsequent_indent="    ") for line in lines)
        with_options.__doc__ = (inspect.getdoc(function) or "").replace(
            "    options: …", textwrap.indent(described, "    ")
        )
        with_options.__signature__ = signature  # type: ignore[attr-defined]
        return with_options

    return decorate
