"""What every command shares: results on standard output, everything else on standard error."""

import functools
import io
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from tiadc import BenchError, TiadcError, TiadcWarning

if TYPE_CHECKING:
    from tiadc._core import Progress

EXIT_LIMITS_MISSED = 1
EXIT_BAD_INPUT = 2
EXIT_BENCH_FAILED = 3

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's errors into a message and an exit code. Its `--json` flag must be named `as_json`."""

    @functools.wraps(function)
    def guarded(**arguments: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            # A redirected stream on Windows has a legacy code page that lacks some of our symbols.
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="replace")
        as_json = arguments.get("as_json", False)
        with warnings.catch_warnings():
            warnings.simplefilter("always", TiadcWarning)
            warnings.showwarning = lambda message, *_, **__: warn([str(message)])
            try:
                function(**arguments)
            except TiadcError as error:
                _fail(
                    str(error),
                    EXIT_BENCH_FAILED if isinstance(error, BenchError) else EXIT_BAD_INPUT,
                    as_json,
                )
            except MemoryError:
                _fail("There is not enough memory for this. Use fewer samples.", EXIT_BAD_INPUT, as_json)

    return guarded


def _fail(message: str, exit_code: int, as_json: bool) -> NoReturn:
    typer.secho(f"error: {_printable(message)}", err=True, fg="red")
    if as_json:
        print_json({"error": message, "exit_code": exit_code})
    raise typer.Exit(exit_code)


def _printable(text: str) -> str:
    """Keep control characters in users' text from reaching the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def warn(messages: Iterable[str]) -> None:
    """Print warnings on standard error, each once."""
    for message in dict.fromkeys(messages):
        typer.secho(f"warning: {_printable(message)}", err=True, fg="yellow")


def say(text: str = "") -> None:
    """Print a line of the readable result."""
    typer.echo(_printable(text))


def print_json(result: Mapping[str, Any]) -> None:
    """Print the one object that `--json` promises."""
    import json

    typer.echo(json.dumps(result, indent=2, allow_nan=False))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """Print a table of plain text. The first `left` columns are aligned left, the rest right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, show_header=any(headings))
    for index, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 160)
    console.print(Text(_printable(title), style="bold"))
    console.print(table)
    console.print()


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """Yield a progress callback that draws on standard error where that is a terminal."""
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress as Display,
        TaskProgressColumn,
        TextColumn,
        TimeRemainingColumn,
    )

    console = Console(stderr=True)
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Display(
        *columns, console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as display:
        task = display.add_task("", total=1.0)
        yield lambda fraction, step: display.update(task, completed=fraction, description=_printable(step))
