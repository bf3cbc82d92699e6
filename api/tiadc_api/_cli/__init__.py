"""The command line. Each module in `commands` adds its commands through `register(app)`.

Those modules import the library inside their functions, which keeps `tiadc --help` quick.
"""

import pkgutil
from importlib import import_module
from typing import Annotated

import typer

import tiadc
from tiadc_api._cli import commands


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
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    """Run the `tiadc` command."""
    build_app()(prog_name="tiadc")
