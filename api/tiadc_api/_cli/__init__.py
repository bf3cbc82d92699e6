"""The command line. Each command is a function in `commands`, and its flags come from its options.

Those functions import the library when they run, which keeps `tiadc --help` quick.
"""

from collections.abc import Callable
from typing import Annotated

import typer

import tiadc
from tiadc._core import Speller
from tiadc_api._cli.commands import (
    analyze,
    bench,
    calibrate,
    check,
    correction,
    export,
    inspect,
    plan,
    serve,
    simulate,
    trim,
)
from tiadc_api._cli.flags import as_flag, as_key
from tiadc_api._cli.running import GroupedHelp, as_command


def _show_version(wanted: bool) -> None:
    if wanted:
        from tiadc.reconstruction import kernel_name  # It imports NumPy, which --help must not.

        typer.echo(f"tiadc {tiadc.__version__}\nCorrector kernel: {kernel_name()}")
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
    _add(app, inspect.inspect, analyze.analyze, analyze.linearity, calibrate.calibrate, check.check)
    _add(app, correction.correct, correction.resample, export.export, trim.trim, simulate.demo, serve.serve)
    benches = _group(app, "bench", "Work with the instruments in a bench file.")
    _add(benches, bench.check, bench.capture, bench.run, bench.off, speller=as_key)
    plans = _group(app, "plan", "Choose rates, patterns, delays and tones beforehand.")
    _add(plans, plan.pattern, plan.delays, plan.converter)
    simulations = _group(app, "simulate", "Make captures, or serve instruments, from a model.")
    _add(simulations, simulate.capture, simulate.bench)
    return app


def _group(app: typer.Typer, name: str, description: str) -> typer.Typer:
    group = typer.Typer(help=description, no_args_is_help=True)
    app.add_typer(group, name=name)
    return group


def _add(group: typer.Typer, *functions: Callable[..., None], speller: Speller = as_flag) -> None:
    for function in functions:
        group.command(cls=GroupedHelp)(as_command(function, speller))


def main() -> None:
    """Run the `tiadc` command."""
    build_app()(prog_name="tiadc")
