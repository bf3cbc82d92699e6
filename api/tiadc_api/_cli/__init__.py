"""The command line. Each command is a function in `commands`, and its flags come from its options.

Those functions import the library when they run, which keeps `tiadc --help` quick.
"""

from collections.abc import Callable
from typing import Annotated

import typer

import tiadc
from tiadc_api._cli.commands import bench, captures, correction, export, inspect, plan, serve, simulate
from tiadc_api._cli.flags import as_flag, as_key
from tiadc_api._cli.running import as_command

_GROUPS = {
    "bench": "Work with the instruments in a bench file.",
    "plan": "Choose rates, patterns, delays and tones beforehand.",
    "simulate": "Make captures, or serve instruments, from a model.",
}
_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "": [
        *(inspect.inspect, captures.analyze, captures.calibrate, captures.check),
        *(correction.correct, correction.resample, export.export, simulate.demo, serve.serve),
    ],
    "bench": [bench.check, bench.capture, bench.run],
    "plan": [plan.pattern, plan.delays, plan.converter],
    "simulate": [simulate.capture, simulate.bench],
}


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tiadc {tiadc.__version__}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate and correct time-interleaved ADCs. Start with `tiadc demo`.

    Exit codes: 0 done, 1 the converter missed its limits, 2 bad input or usage, 3 the bench failed.
    """


def build_app() -> typer.Typer:
    """Assemble all commands."""
    app = typer.Typer(
        callback=_top_level,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "terminal_width": 100},
    )
    for name, functions in _COMMANDS.items():
        group = typer.Typer(help=_GROUPS[name], no_args_is_help=True) if name else app
        for function in functions:
            group.command()(as_command(function, as_key if name == "bench" else as_flag))
        if name:
            app.add_typer(group, name=name)
    return app


def main() -> None:
    """Run the `tiadc` command."""
    build_app()(prog_name="tiadc")
